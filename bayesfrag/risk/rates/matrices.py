"""Risk matrices, damage factors and the damage index of Vulpe and Carausu."""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import keeps_notices
from bayesfrag.risk.rates.hazard import Hazard, as_hazard
from bayesfrag.risk.rates.integration import bundles
from bayesfrag.validation import Floats, non_negative, positive, probabilities

ATC13_EDGES = (0.0, 0.01, 0.1, 0.3, 0.6, 1.0)


def _interval_labels(edges: Floats) -> list[str]:
    """A label for each interval between the edges, which must rise."""
    if edges.ndim != 1 or len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError("The edges must be two rising numbers or more. Put them in order.")
    return [f"{low:.3g} to {high:.3g}" for low, high in pairwise(edges)]


@keeps_notices
def damage_level_matrix(fragility: FragilityLike, edges: ArrayLike, *, hazard: Hazard | None = None) -> pd.DataFrame:
    """P(damage state | intensity between two edges), as a mean over the draws. Every column sums to 1.

    Args:
        fragility: A Fragility, or a fit that has one.
        edges: Rising intensities, in the hazard's unit, or else in the fragility's.
        hazard: Weights the curves by its rate of events within each interval (equation 2.9). Without one, they are read
            at each interval's middle (2.10).

    Returns:
        A row for each damage state from 0, and a column for each interval.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.risk.damage_level_matrix(bf.Fragility(0.5, 0.4), [0.25, 0.75, 1.25]).values.round(3).tolist()
        [[0.5, 0.042], [0.5, 0.958]]
    """
    fragility = as_fragility(fragility)
    cuts = non_negative(edges, "edges")
    names = _interval_labels(cuts)
    columns = []
    if hazard is not None:
        fragility = fragility.matched(
            as_hazard(hazard).measure, hazard.unit, what="The fragility", other="the hazard curve"
        )
    for name, (low, high) in zip(names, pairwise(cuts), strict=True):
        if hazard is None:
            nodes = np.array([(low + high) / 2])
            weights = np.ones(1)
        else:
            nodes, weights = _events(fragility, hazard, low, high)
        if not weights.sum() > 0:
            raise InputError(
                f"The hazard has no finite rate of events from {name}. Keep the edges within its table, and above "
                "zero for a power law."
            )
        if hazard is not None and not hazard.endless and _passes_an_end(hazard, low, high):
            warn(
                f"The hazard table does not span the intensities {name}, so that column stands only for the part "
                "within the table. Move the edges, or add levels.",
                "hazard-short",
            )
        columns.append(weights @ fragility.state_probability(nodes).mean("draw").values / weights.sum())
    index = pd.RangeIndex(fragility.n_damage_states + 1, name="damage_state")
    matrix = pd.DataFrame(np.column_stack(columns), index, pd.Index(names, name="intensity"))
    matrix.attrs = {"measure": fragility.measure, "unit": fragility.unit}
    return matrix


def _passes_an_end(hazard: Hazard, low: float, high: float) -> bool:
    return any(low < curve.levels[0] or high > curve.levels[-1] for curve in hazard.curves if len(curve.levels))


def _events(fragility: Fragility, hazard: Hazard, low: float, high: float) -> tuple[Floats, Floats]:
    """Intensities in an interval, and the rate of events that each stands for."""
    shares = hazard.one_site()
    if hazard.endless and not low > 0:  # a power law has no finite rate of events from zero
        return np.empty(0), np.empty(0)
    nodes = [np.empty(0)]
    weights = [np.empty(0)]
    for bundle in bundles(hazard, extrapolate=False):
        ends = np.log([max(low, 1e-300), high])
        start, stop = ends if hazard.endless else np.clip(ends, *bundle.log_levels[[0, -1]])
        panels = int(min((stop - start) / fragility.beta.min(), 200)) + 2
        x, w = bundle.rule(start, stop, np.append(np.linspace(start, stop, panels), np.log(fragility.breakpoints)))
        w[:, -1] *= ends[0] <= stop < ends[1]  # events beyond the table count at its last level
        nodes.append(np.exp(x))
        weights.append(shares[bundle.sites] @ w)
    return np.concatenate(nodes), np.concatenate(weights)


def beta_shapes(mean: ArrayLike, variance: ArrayLike) -> tuple[Floats, Floats]:
    """The two shapes of the Beta distribution of a damage factor (repair cost over replacement cost).

    Args:
        mean: The factor's mean, between 0 and 1.
        variance: Its variance, below mean x (1 - mean).

    Returns:
        The shapes a and b.

    Examples:
        >>> import bayesfrag as bf
        >>> [round(float(shape), 3) for shape in bf.risk.beta_shapes(0.2, 0.01)]
        [3.0, 12.0]
    """
    m = probabilities(mean, "mean", strict=True)
    v = positive(variance, "variance")
    if (size := m * (1 - m) / v - 1).min() <= 0:
        raise InputError("A damage factor's variance must be below mean x (1 - mean). Lower it.")
    return m * size, (1 - m) * size


def damage_factor_matrix(
    mean: ArrayLike, variance: ArrayLike, *, edges: ArrayLike = ATC13_EDGES, levels: pd.DataFrame | None = None
) -> pd.DataFrame:
    """P(damage factor between two edges), a column for each Beta distribution of this `mean` and `variance`.

    Args:
        mean: The mean of each damage factor, from 0 to 1.
        variance: The variance of each. A variance of 0 is a certain factor.
        edges: Rising factors from 0 to 1; by default those of ATC-13.
        levels: A damage-level matrix with a row for each mean. The columns are then its intensities instead.

    Returns:
        A row for each interval of the factor. Every column sums to 1.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.risk.damage_factor_matrix(0.5, 1 / 12).values.round(2).ravel().tolist()  # a uniform factor
        [0.01, 0.09, 0.2, 0.3, 0.4]
    """
    cuts = probabilities(edges, "edges")
    names = _interval_labels(cuts)
    m = np.ravel(probabilities(mean, "mean"))
    v = np.ravel(non_negative(variance, "variance"))
    if (cuts[0], cuts[-1]) != (0, 1) or v.shape != m.shape or (levels is not None and len(levels) != len(m)):
        raise InputError("Give edges from 0 to 1, and one mean and one variance for each column or damage state.")
    below = (cuts[:, None] > m) | (cuts[:, None] == 1)
    cumulative = below.astype(float)
    if (v > 0).any():
        cumulative[:, v > 0] = special.betainc(*beta_shapes(m[v > 0], v[v > 0]), cuts[:, None])
    matrix = np.diff(cumulative, axis=0)
    index = pd.Index(names, name="damage_factor")
    if levels is None:
        return pd.DataFrame(matrix, index)
    factors = pd.DataFrame(matrix @ levels.to_numpy(), index, levels.columns)
    factors.attrs = levels.attrs
    return factors


def damage_index(
    deformation: ArrayLike,
    energy: ArrayLike,
    *,
    yield_deformation: float,
    ultimate_deformation: float,
    yield_force: float,
) -> Floats:
    """Equation 3.1: (d - d_y) / (d_u - d_y) / (1 - E_h / (4 (d_u - d_y) F_y)); 1 is failure, and below 0 elastic.

    Args:
        deformation: The largest one met, d, in any unit of length or rotation.
        energy: The hysteretic energy dissipated, E_h, in the unit of force times that of deformation.
        yield_deformation: d_y, in the unit of `deformation`.
        ultimate_deformation: d_u, in the same unit.
        yield_force: F_y.

    Returns:
        The index, which has no unit.

    Examples:
        >>> import bayesfrag as bf
        >>> float(bf.risk.damage_index(2, 80, yield_deformation=1, ultimate_deformation=5, yield_force=10))
        0.5
    """
    past_yield = ultimate_deformation - positive(yield_deformation, "yield_deformation")
    plastic_range = float(positive(past_yield, "The ultimate less the yield deformation"))
    energy_left = 1 - non_negative(energy, "energy") / (4 * plastic_range * positive(yield_force, "yield_force"))
    if (energy_left <= 0).any():
        raise InputError(
            "The energy reaches 4 (d_u - d_y) F_y, where the member has failed and has no index. Check its unit."
        )
    return (non_negative(deformation, "deformation") - yield_deformation) / plastic_range / energy_left
