"""The uncertain inputs of an outcome, each with a few numbers per draw that say how it bears on the result."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.exposure import Exposure
from bayesfrag.errors import held_notices
from bayesfrag.risk.decisions.outcome import Outcome
from bayesfrag.validation import Floats, Ints

WEIGHTS = "weights"
HAZARD = "hazard"
_BINS = 48  # in the histogram of the log demands on a curve
_REALIZATIONS = 200  # the most that are read at each intensity, for that histogram
_LOG_RANGE = 12  # it leaves out the demands whose log is lower than the highest by more
_LEVELS = 160  # the most levels of demand at which a curve of collapse or irreparable damage is evaluated


@dataclass(frozen=True, eq=False)
class Source:
    """One uncertain input, which one component reads or several. `picks` is the draw that each run took.

    `features` are arrays (draw, feature), in the order in which a regression should try them.
    """

    names: tuple[str, ...]
    draws: Fragility | Dependence
    picks: Ints
    features: tuple[Floats, ...]
    is_component: bool

    @property
    def name(self) -> str:
        """Its name in tables."""
        return " + ".join(self.names)


def whitened(columns: Floats) -> Floats:
    """The principal components of the standardized columns, each of mean 0 and variance 1, the largest first."""
    varies = columns.std(axis=0) > 1e-9 * np.abs(columns).mean(axis=0)
    if not varies.any():
        return np.empty((len(columns), 0))
    scaled = (columns[:, varies] - columns[:, varies].mean(axis=0)) / columns[:, varies].std(axis=0)
    directions, singular_values, _ = np.linalg.svd(scaled, full_matrices=False)
    return directions[:, singular_values > 1e-3 * singular_values[0]] * np.sqrt(len(columns))


def parameters(curve: Fragility) -> Floats:
    """The independent directions in which a curve's log medians and log betas vary, as (draw, direction)."""
    return whitened(np.log(np.hstack([curve.median, curve.beta])))


def _polynomials(linear: Floats) -> tuple[Floats, ...]:
    """The first powers, then the second and the third of the two leading columns."""
    a = linear[:, :1]
    b = linear[:, 1:2] if linear.shape[1] > 1 else linear[:, :1]
    return linear, np.hstack([a**2, a * b, b**2]), np.hstack([a**3, a**2 * b, a * b**2, b**3])


def _state_rates(curve: Fragility, demands: Floats, weights: Floats) -> Floats:
    """How often each draw would reach each damage state, given demands (intensity, any) and their intensities' rates.

    A mean loss is nearly linear in these, however steeply they vary with the median and beta.
    """
    logs = np.log(np.maximum(demands, 1e-300))
    mass = np.broadcast_to(weights[:, None], demands.shape)
    kept = logs > logs.max() - _LOG_RANGE
    bin_mass, edges = np.histogram(logs[kept], _BINS, weights=mass[kept])
    weighted_logs, _ = np.histogram(logs[kept], edges, weights=(mass * logs)[kept])
    is_filled = bin_mass > 0
    centres = weighted_logs[is_filled] / bin_mass[is_filled]
    probabilities = curve.state_probability(np.exp(centres)).values[:, 1:]
    return np.tensordot(bin_mass[is_filled], probabilities, axes=1).T


def _component_rates(outcome: Outcome) -> dict[str, Floats]:
    """The first features of each component whose curve has draws: its rates of damage or, if rare, its mean costs."""
    damage = outcome.first.damage
    stride = -(-damage.realizations // _REALIZATIONS)
    readings = []
    with held_notices():  # the simulation has given them
        for scenario in outcome.scenarios:
            exposure = Exposure.of(damage.building, scenario.damage.demands, damage.settings.stated_factor)
            readings.append(exposure.readings(scenario.damage.each.demands[::stride]))
    demands = np.array(readings)  # (intensity, realization, reading)
    rates = {}
    mean_costs = outcome._expected.repairs_by_draw if outcome._is_rare else {}
    for t, (name, curve) in enumerate(exposure.fragilities.items()):
        if curve.n_draws > 1 and name in mean_costs:  # a rare loss turns on demands that few realizations reach
            rates[name] = (outcome._branches.rates @ mean_costs[name]).T
        elif curve.n_draws > 1:
            own = demands[..., exposure.reading_of_group[exposure.type_of_group == t]]
            rates[name] = _state_rates(curve, own.reshape(len(demands), -1), outcome.weights)
    return rates


def _cause_exposure(outcome: Outcome, cause: str) -> tuple[Fragility, Floats]:
    """A curve of collapse or of irreparable damage, and its demands as (intensity, realization, capacity)."""
    rules = outcome.first.replacement
    assert rules is not None
    with held_notices():  # the losses have given them
        exposures = [rules.exposure(scenario.damage, cause) for scenario in outcome.scenarios]
    curve, _ = exposures[0]
    # The ratio of the medians puts each intensity's demands in the unit of the first.
    return curve, np.array([demands * (curve.median[0, 0] / own.median[0, 0]) for own, demands in exposures])


def _cause_rates(outcome: Outcome, cause: str) -> Floats:
    curve, demands = _cause_exposure(outcome, cause)
    return _state_rates(curve, demands.max(axis=2), outcome.weights)[:, -1:]


def known_effects(outcome: Outcome, source: Source, rates: Floats) -> tuple[Floats, Floats] | None:
    """The effect of a draw of the collapse or the irreparable curve, which needs no regression.

    It is the event's probability at a level of demand, times what the event would add to the result there, summed over
    the levels. Returns the probabilities as (draw, level), and those additions, or stakes, as (set, run, level), under
    each set of `rates` (set, intensity). None for any other source, and where the effect does not have this form.
    """
    if source.is_component or len(source.names) > 1 or source.name not in outcome.other_curves:
        return None
    curve, demands = _cause_exposure(outcome, source.name)
    stakes = [s.at_stake(source.name) for s in outcome.scenarios]
    if demands.shape[2] > 1 or stakes[0] is None:
        return None
    logs = np.log(np.maximum(demands[..., 0], 1e-300))
    levels = np.unique(logs)
    if len(levels) > _LEVELS:
        lowest = np.log(curve.median[:, -1]) - 7 * curve.beta[:, -1]
        levels = np.linspace(min(max(np.quantile(lowest, 0.01), levels[0]), levels[-1] - 1), levels[-1], _LEVELS)
    # A stake is shared between the two levels around its demand.
    lower_level, fraction = np.divmod(np.interp(logs, levels, np.arange(len(levels))), 1)
    n_runs, repeats = outcome.runs.shape
    stake = np.array(stakes) * (logs >= levels[0]) / repeats
    run = np.arange(n_runs * repeats) // repeats
    # Each run has a row for each level, and a spare one for the zero share above the highest.
    row = run * (len(levels) + 1) + lower_level.astype(int)
    intensity = np.broadcast_to(np.arange(len(logs))[:, None], logs.shape)
    entries = np.ravel([stake * (1 - fraction), stake * fraction])
    rows = np.ravel([row, row + 1])
    columns = np.ravel([intensity, intensity])
    by_intensity = sparse.csr_array((entries, (rows, columns)), shape=(n_runs * (len(levels) + 1), len(logs)))
    by_run = (by_intensity @ rates.T).T.reshape(len(rates), n_runs, -1)
    return curve.exceedance(np.exp(levels))[..., -1], by_run[..., :-1]


def _same_draws(a: Fragility | Dependence, b: Fragility) -> bool:
    """Whether two inputs are one curve, whatever its unit."""
    if not isinstance(a, Fragility) or a.origin != b.origin or a.median.shape != b.median.shape:
        return False
    return np.allclose(a.median / a.median[0, 0], b.median / b.median[0, 0]) and np.allclose(a.beta, b.beta)


def sources_of(outcome: Outcome) -> list[Source]:
    """Every curve that has draws, and the weights if they have."""
    damage = outcome.first.damage
    rules = outcome.first.replacement
    repeats = damage.settings.repeats
    taken = dict(zip(damage.each.origins, damage.each.picks.T, strict=True))
    curves = []
    for name, rates in _component_rates(outcome).items():
        curve = damage.building.components[name].fragility
        curves.append((name, curve, taken[curve.origin], rates, True))
    for cause, picks in rules.draws(damage).items() if rules else ():
        if (curve := outcome.other_curves[cause]).n_draws > 1:
            curves.append((cause, curve, picks, _cause_rates(outcome, cause), False))
    sources: list[Source] = []
    for name, curve, picks, rates, is_component in curves:
        twin = next((i for i, other in enumerate(sources) if _same_draws(other.draws, curve)), None)
        if twin is None:
            _, *powers_of_rates = _polynomials(whitened(rates))
            features = rates, *_polynomials(parameters(curve)), *powers_of_rates
            sources.append(Source((name,), curve, picks[::repeats], features, is_component))
        else:
            other = sources[twin]
            other_rates, *polynomials = other.features
            features = np.hstack([other_rates, rates]), *polynomials
            is_component &= other.is_component
            sources[twin] = replace(other, names=(*other.names, name), features=features, is_component=is_component)
    if (dependence := damage.dependence).n_draws > 1:
        tables = [
            np.broadcast_to(t, (dependence.n_draws, t.shape[1]))
            for t in (dependence.weights, *dependence.by_type.values())
        ]
        picks = taken[dependence.origin][::repeats]
        sources.append(Source((WEIGHTS,), dependence, picks, _polynomials(whitened(np.hstack(tables))), False))
    return sources
