"""What an engineer should be told about a survey's fit."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import spatial

from bayesfrag.inference.checks.curve_checks import against_prior
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.models.field.cells import distinct
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.sampled import flattened
from bayesfrag.validation import Floats

_COARSE = 0.5  # of beta^2, left within the cells
_WIDEST_CELL = 0.1  # ranges; no default is wider
_WIDE_WEIGHT = 0.4  # the width of the weight's 90% interval; the prior's is 0.9
_CLOSE = 0.25  # ranges, within which the field's correlation is about a half or more
_LEAST_BORDERING = 0.25  # the share of the groups that must be close to another group or to a station
# Damage is said to fall with the median where at least so many rows have a correlation under this.
_LEAST_ROWS = 30
_FALLING_CORRELATION = -0.3


def doubts_about_survey(layout: FieldLayout, posterior: xr.Dataset) -> Iterator[Doubt]:
    """Every doubt about a fit, from its draws."""
    beta = flattened(posterior, "beta")
    of_class, classes = layout.classes
    median = flattened(posterior, "median").reshape(len(beta), len(classes), -1)
    for number, name in enumerate(classes):
        for class_doubt in _of_class(layout, layout.seen.state[of_class == number], median[:, number], beta[:, number]):
            yield class_doubt.within(None if layout.survey.by is None else name)
    noise = np.average(layout.noise, weights=layout.seen.count)
    widest = _WIDEST_CELL * layout.survey.shaking.range
    if noise > _COARSE * np.median(beta, axis=0).min() ** 2:
        message = (
            f"Within a cell of {layout.cell:.3g} km the shaking has a dispersion of {np.sqrt(noise):.2f}, which is "
            "large beside beta and was taken out of it. State smaller cells (--cell), and see whether beta moves."
        )
        yield doubt("data", message)
    elif noise > 1e-6 and layout.cell > widest * 1.001:
        message = (
            f"Cells of {layout.cell:.3g} km are over a tenth of the range, which can move beta by a quarter or more, "
            f"either way. State cells of {widest:.3g} km or less (--cell), or none."
        )
        yield doubt("data", message)
    yield from _direction(layout)
    if layout.survey.level is not None:
        yield from _confounding(layout, flattened(posterior, "weight"))


def _of_class(layout: FieldLayout, states: np.ndarray, median: Floats, beta: Floats) -> Iterator[Doubt]:
    prior = layout.prior
    unit = f" {layout.prior.unit}" if layout.prior.unit else ""
    bounds = []
    if states.max() < median.shape[1]:
        bounds.append((f"No building reached state {states.max() + 1}", "above", states.max(), 0.05))
    if states.min() > 0:
        bounds.append((f"Every building reached state {states.min()}", "below", states.min() - 1, 0.95))
    for cause, side, column, quantile in bounds:
        bound = np.quantile(median[:, column], quantile)
        message = (
            f"{cause}, so the data only bound its median: {side} {bound:.3g}{unit} with "
            "95% probability. Quote that bound: the central estimate comes from the prior."
        )
        if side == "below":
            message += " Check that undamaged buildings were listed."
        yield doubt("median-only-bounded", message)
    log_median, log_beta = prior.centres(median.shape[1])
    beta_sigma = np.hypot(prior.beta_sigma, layout.scale_sigma)

    def remedy() -> str:
        return " Try --prior wide (prior='wide')."

    yield from against_prior("beta", np.log(beta), log_beta.mean(), beta_sigma, remedy)
    if states.min() == 0 < states.max():
        yield from against_prior("the median", np.log(median[:, 0]), log_median[0], prior.median_sigma, remedy)


def _direction(layout: FieldLayout) -> Iterator[Doubt]:
    """A field can bend to fit damage that falls with the median, so the fit itself would not show the fault."""
    seen = layout.seen
    covariance = np.cov(np.log(seen.buildings.median), seen.state, aweights=seen.count, ddof=0)
    wide = covariance[0, 0] > np.mean(seen.buildings.phi**2) and len(seen.state) >= _LEAST_ROWS
    if wide and covariance[0, 1] < _FALLING_CORRELATION * np.sqrt(covariance.diagonal().prod()):
        yield doubt(
            "failures-fall", "Damage falls as the median rises. Check that the states are not reversed, and the demand."
        )


def _confounding(layout: FieldLayout, weight: Floats) -> Iterator[Doubt]:
    """Shaking is continuous across a border between groups, and capacity is not: that is what tells them apart."""
    level = layout.survey.level
    low, high = np.quantile(weight, [0.05, 0.95])
    start = f"The data cannot separate shared shaking from capacity shared by {level!r}"
    if (share := _bordering_share(layout)) < _LEAST_BORDERING:
        message = (
            f"{start}: {1 - share:.0%} of the groups have no station and no other group within "
            f"{_CLOSE * layout.survey.shaking.range:.3g} km, so each shows only the sum. The split rests on the stated "
            "phi and range. Survey across the groups' borders, or add stations inside them."
        )
        yield doubt("confounded", message)
    elif high - low > _WIDE_WEIGHT:
        message = (
            f"{start}: its weight may be anything from {low:.2f} to {high:.2f}. Survey more groups, on both sides of "
            "their borders."
        )
        yield doubt("confounded", message)


def _bordering_share(layout: FieldLayout) -> float:
    """The share of the groups that come close to another group or to a station."""
    cells, cell = layout.cells
    group = layout.groups.of_building
    first = np.unique(distinct(cell, group), return_index=True)[1]
    position = np.concatenate([cells.centre[cell[first]], layout.stations.centre])
    owner = np.append(group[first], [-1] * len(layout.stations))
    reach = _CLOSE * layout.survey.shaking.range
    tree = spatial.KDTree(position)

    def borders(g: int) -> bool:
        return any((owner[tree.query_ball_point(point, reach)] != g).any() for point in position[owner == g])

    return float(np.mean([borders(g) for g in range(len(layout.groups.names))]))
