"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), for many parameters at once.

Tests hold these to ArviZ's, which go one parameter at a time and take as long as the sampling itself.
Arrays are (parameter, chain, draw).
"""

import numpy as np
import xarray as xr
from scipy import special

from bayesfrag.validation import Floats

_CELLS = 2**18  # values held at once


def _halves(x: Floats) -> Floats:
    half = x.shape[2] // 2
    return np.concatenate([x[:, :, :half], x[:, :, -half:]], axis=1)


def _normal_scores(x: Floats) -> Floats:
    """Of each value's rank among its parameter's. Ties, as where a step was rejected, share their mean rank."""
    flat = x.reshape(len(x), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    rises = np.diff(np.take_along_axis(flat, order, axis=1)) > 0
    place = np.arange(size)
    edge = np.ones((len(x), 1), dtype=bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, rises]), place, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.hstack([rises, edge]), place, size)[:, ::-1], axis=1)[:, ::-1]
    by_rank = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, by_rank[first + last], axis=1)
    return scores.reshape(x.shape)


def _r_hat(x: Floats) -> Floats:
    n = x.shape[2]
    return np.sqrt(x.mean(axis=2).var(axis=1, ddof=1) / x.var(axis=2, ddof=1).mean(axis=1) + (n - 1) / n)


def _effective(x: Floats) -> Floats:
    """Geyer's estimate: autocorrelations are summed in pairs for as long as those are positive, and made to fall."""
    n = x.shape[2]
    size = x[0].size
    means = x.mean(axis=2, keepdims=True)
    spectrum = np.fft.rfft(x - means, length := 1 << (2 * n - 1).bit_length())
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n
    variance = covariance[:, :1]
    correlation = 1 - (variance * n / (n - 1) - covariance) / (variance + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    count = max((n - 1) // 2, 1)
    even = correlation[:, : 2 * count : 2]
    pairs = even + correlation[:, 1 : 2 * count : 2]
    used = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1, keepdims=True), count - 1)
    summed = (np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < used)).sum(axis=1)
    time = 2 * summed - 1 + np.maximum(np.take_along_axis(even, used, axis=1)[:, 0], 0)
    return size / np.fmax(time, 1 / np.log10(size))


def convergence(parameters: xr.Dataset) -> tuple[float, float]:
    """The largest rank-normalised R-hat and the smallest bulk or tail effective sample size."""
    values = np.concatenate([v.values.reshape(*v.shape[:2], -1) for v in parameters.data_vars.values()], axis=2)
    varying = np.moveaxis(values[:, :, np.ptp(values, axis=(0, 1)) > 0], 2, 0)  # a known curve has no R-hat
    if not varying.size or varying.shape[2] < 4:
        return np.inf, 0.0
    r_hats = []
    sizes = []
    with np.errstate(all="ignore"):
        for part in np.array_split(varying, min(-(-varying.size // _CELLS), len(varying))):
            x = np.ascontiguousarray(_halves(part))
            low, middle, high = np.quantile(x, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
            scores = _normal_scores(x)
            r_hats += [_r_hat(scores), _r_hat(_normal_scores(np.abs(x - middle)))]
            sizes += [_effective(scores), _effective((x <= low) * 1.0), _effective((x <= high) * 1.0)]
    return float(np.concatenate(r_hats).max()), float(np.concatenate(sizes).min())
