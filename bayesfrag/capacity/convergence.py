"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), for many parameters at once.

Tests hold these to ArviZ's, which go one parameter at a time and take as long as the sampling itself.
Arrays are (parameter, chain, draw).
"""

import math

import numpy as np
import xarray as xr
from scipy import special

from bayesfrag.validation import Floats

_CELLS = 2**18  # values held at once


def _split_chains(x: Floats) -> Floats:
    """Each half of each chain as a chain of its own. Of an odd number of draws, the middle one is dropped."""
    half = x.shape[2] // 2
    return np.concatenate([x[:, :, :half], x[:, :, -half:]], axis=1)


def _normal_scores(x: Floats) -> Floats:
    """The normal quantile of each value's rank among its parameter's draws.

    Ties, as where a step was rejected, share their mean rank.
    """
    flat = x.reshape(len(x), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    rises = np.diff(np.take_along_axis(flat, order, axis=1)) > 0
    place = np.arange(size)
    edge = np.ones((len(x), 1), dtype=bool)
    # The first and the last sorted position of each run of ties. Their sum indexes the mean ranks 1, 1.5, 2, ...
    first = np.maximum.accumulate(np.where(np.hstack([edge, rises]), place, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.hstack([rises, edge]), place, size)[:, ::-1], axis=1)[:, ::-1]
    plotting_position = (np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4)  # Blom: (rank - 3/8) / (size + 1/4)
    by_rank = special.ndtri(plotting_position)
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, by_rank[first + last], axis=1)
    return scores.reshape(x.shape)


def _r_hat(x: Floats) -> Floats:
    n = x.shape[2]
    variance_of_chain_means = x.mean(axis=2).var(axis=1, ddof=1)
    within_chain_variance = x.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(variance_of_chain_means / within_chain_variance + (n - 1) / n)


def _effective_sample_size(x: Floats) -> Floats:
    """By Geyer's initial monotone sequence.

    Autocorrelations are summed in pairs of an even and an odd lag, up to the first pair that is not positive. No pair
    counts for more than the one before it.
    """
    n = x.shape[2]
    size = x[0].size
    chain_means = x.mean(axis=2, keepdims=True)
    padded_length = 1 << (2 * n - 1).bit_length()  # a power of two, long enough that no lag wraps around
    spectrum = np.fft.rfft(x - chain_means, padded_length)
    autocovariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded_length)[:, :n] / n
    variance = autocovariance[:, :1]
    within_chain_variance = variance * n / (n - 1)
    total_variance = variance + chain_means.var(axis=1, ddof=1)
    autocorrelation = 1 - (within_chain_variance - autocovariance) / total_variance
    autocorrelation[:, 0] = 1

    n_pairs = max((n - 1) // 2, 1)
    even = autocorrelation[:, : 2 * n_pairs : 2]
    pairs = even + autocorrelation[:, 1 : 2 * n_pairs : 2]
    n_used = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1, keepdims=True), n_pairs - 1)
    summed = (np.minimum.accumulate(pairs, axis=1) * (np.arange(n_pairs) < n_used)).sum(axis=1)
    next_even = np.take_along_axis(even, n_used, axis=1)[:, 0]
    autocorrelation_time = 2 * summed - 1 + np.maximum(next_even, 0)
    return size / np.fmax(autocorrelation_time, 1 / np.log10(size))


def convergence(parameters: xr.Dataset) -> tuple[float, float]:
    """The largest rank-normalised R-hat and the smallest bulk or tail effective sample size."""
    values = np.concatenate([v.values.reshape(*v.shape[:2], -1) for v in parameters.data_vars.values()], axis=2)
    varying = np.moveaxis(values[:, :, np.ptp(values, axis=(0, 1)) > 0], 2, 0)  # a known curve has no R-hat
    if not varying.size or varying.shape[2] < 4:
        return np.inf, 0.0
    r_hats = []
    sizes = []
    n_parts = min(math.ceil(varying.size / _CELLS), len(varying))
    with np.errstate(all="ignore"):
        for part in np.array_split(varying, n_parts):
            x = np.ascontiguousarray(_split_chains(part))
            low, middle, high = np.quantile(x, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
            scores = _normal_scores(x)
            r_hats.append(_r_hat(scores))  # bulk
            r_hats.append(_r_hat(_normal_scores(np.abs(x - middle))))  # folded, which compares the chains' scales
            sizes.append(_effective_sample_size(scores))  # bulk
            sizes += [_effective_sample_size((x <= quantile) * 1.0) for quantile in (low, high)]  # tails
    # A folded R-hat is 0 / 0 where two chains are stuck at different values. The bulk one then tells.
    return float(np.fmax.reduce(np.concatenate(r_hats))), float(np.concatenate(sizes).min())
