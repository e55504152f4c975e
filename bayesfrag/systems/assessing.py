"""From a system's logic and its basic events to its curve, its capacity and its rate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.capacity.tabulated import SystemFragility
from bayesfrag.display import listing
from bayesfrag.errors import InputError, held_notices, warn
from bayesfrag.inference.result import Fit
from bayesfrag.keeping import keeps_notices
from bayesfrag.limits import MOST_DIAGRAM_NODES, MOST_SYSTEM_DRAWS, USUAL_DIAGRAM_NODES
from bayesfrag.risk.rates.failure import failure_rate
from bayesfrag.risk.rates.hazard import Hazard, as_hazard
from bayesfrag.signatures import typed
from bayesfrag.systems import importance
from bayesfrag.systems.curves import Draws, curve_of, intensity_at
from bayesfrag.systems.diagram import diagram_of
from bayesfrag.systems.evaluation import INDEPENDENT, Evaluator, Loads
from bayesfrag.systems.events import BasicEvent, Events, three_weights
from bayesfrag.systems.logic import FaultTree, Gate
from bayesfrag.systems.result import EXTREMES, HCLPF_PROBABILITY, SystemAssessment
from bayesfrag.validation import Floats, non_negative, resolve_seed, whole
from bayesfrag.wording import with_interval

_USUAL_DRAWS = 1000
_FEWEST_DRAWS = 100
_WORK_FOR_DRAWS = 1e8  # nanoseconds at each level, which decide how many draws a large system gets by default
_DRAWS_FOR_SHARES = 200
_NOISY = 0.05  # the Monte Carlo error of the mean rate, over that rate, which draws a warning
_INTENSITIES_SHOWN = 9


def _as_tree(logic: FaultTree | Gate) -> FaultTree:
    return logic if isinstance(logic, FaultTree) else FaultTree("system", logic)


def _evaluator(tree: FaultTree, events: Events, max_nodes: int) -> Evaluator:
    most = whole(max_nodes, "max_nodes", least=16, most=MOST_DIAGRAM_NODES)
    return Evaluator(diagram_of(tree.top, events.system_of, most), events.fixed, events.system_of)


@typed
def top_probability(
    logic: FaultTree | Gate, events: Mapping[str, float] | None = None, *, max_nodes: int = USUAL_DIAGRAM_NODES
) -> float:
    """The exact probability of the top event, where the basic events are independent and have fixed probabilities.

    Args:
        logic: A gate, or a tree from `formats.read_fault_tree`.
        events: Probabilities by name. They take the place of the tree's own.
        max_nodes: The limit on the nodes of the decision diagram, each of which takes about 60 bytes.

    Returns:
        The probability.

    Examples:
        >>> from bayesfrag.systems import all_of, any_of, top_probability
        >>> top_probability(any_of(all_of("a", "b"), all_of("a", "c")), {"a": 0.5, "b": 0.5, "c": 0.5})
        0.375
    """
    tree = _as_tree(logic)
    evaluator = _evaluator(tree, Events.of(tree, events or {}, {}, {}), max_nodes)
    return float(evaluator.probability(np.empty((0, 1)), INDEPENDENT)[0])


def _number_of_draws(stated: int | None, events: Events, dependence: Dependence, evaluator: Evaluator) -> int:
    sizes = [dependence.n_draws, *(unit.curve.n_draws for unit in events.units.values())]
    if max(sizes) == 1 and not any(unit.beta_u for unit in events.units.values()):
        if stated is not None:
            warn("draws changed nothing, as no curve and no weight is uncertain.", "unused-option")
        return 1
    if stated is not None:
        return whole(stated, "draws", least=2, most=MOST_SYSTEM_DRAWS)
    work = evaluator.work(Loads(*np.sqrt(three_weights(dependence).mean(axis=0))))
    affordable = round(_WORK_FOR_DRAWS / work, -2)
    return int(np.clip(affordable, _FEWEST_DRAWS, _USUAL_DRAWS))


def _mean_of(curve: SystemFragility) -> SystemFragility:
    mean = curve.predictive()
    assert isinstance(mean, SystemFragility)
    return mean


def _rates(curve: SystemFragility, hazard: Hazard, *, extrapolate: bool) -> Floats:
    """Each draw's annual rate, as the mean over any branches of the hazard."""
    return hazard.one_site() @ failure_rate(curve, hazard, extrapolate=extrapolate).values[:, 0]


def _warn_of_noise(of_mean: SystemFragility, hazard: Hazard, *, extrapolate: bool) -> None:
    with held_notices():
        rates = _rates(of_mean, hazard, extrapolate=extrapolate)
    if len(rates) > 1 and (error := rates.std() / np.sqrt(len(rates))) > _NOISY * rates.mean():
        warn(
            f"A few of the {len(rates):,} draws make up much of the mean rate, whose Monte Carlo error is "
            f"{error / rates.mean():.0%}. Ask for more with --draws (draws=), up to as many as the fits have.",
            "monte-carlo-noise",
        )


def _intensities_across(curve: SystemFragility) -> Floats:
    """A few round intensities over the range in which the mean curve changes."""
    chances = curve.table[0, :, 0]
    change = np.cumsum(np.abs(np.diff(chances, prepend=chances[0])))
    low, high = curve.levels[np.searchsorted(change, change[-1] * np.array([1e-4, 0.99])).clip(1)]
    return np.unique([float(f"{x:.2g}") for x in np.geomspace(low, high, _INTENSITIES_SHOWN)])


def _notes(events: Events, dependence: Dependence, draws: Draws, seed: int) -> tuple[str, ...]:
    weights = ", ".join(f"{weight:.2g}" for weight in draws.weights.mean(axis=0))
    notes = [
        f"{len(events.units):,} basic event(s) have a fragility, and {len(events.fixed):,} a fixed probability.",
        f"The weights of all, system and component are {weights}.",
        *dependence.notes(),
    ]
    alone = [name for name, unit in events.units.items() if isinstance(unit.system, tuple)]
    if alone and draws.weights[:, 1].any():
        notes.append(f"In no system, and so sharing only the term of all events: {listing(alone)}.")
    if len(draws) > 1:
        notes.append(
            f"The quantiles are from {len(draws):,} draws of the curves and the weights, with the seed {seed}."
        )
    else:
        notes.append("The curves and the weights are taken as certain.")
    return tuple(notes)


def _with_rates(assessment: SystemAssessment, hazard: Hazard, *, extrapolate: bool) -> SystemAssessment:
    at_rest = assessment.mean_curve.table[0, 0, 0]
    if at_rest > 0 and (extrapolate or hazard.endless):
        raise InputError(
            f"The system fails with a probability of {at_rest:.2g} with no shaking, and a hazard that is continued "
            "down to zero has an infinite rate of events. Give the hazard as a table that starts at the least "
            "intensity that counts as a demand on the system, and do not extrapolate it."
        )
    rate = _rates(assessment.mean_curve, hazard, extrapolate=extrapolate).item()
    if np.isnan(rate):
        raise InputError(
            "The hazard is certain to be exceeded at every level, so it gives no rate. Give higher levels."
        )
    with held_notices():  # the rate of the mean curve has already given these warnings
        has_branches = hazard.weights is not None
        of_draws = failure_rate(assessment.fragility, hazard, extrapolate=extrapolate, over_branches=has_branches)
        rates = of_draws.values[0, 0]
        extremes = {
            name: _rates(curve, hazard, extrapolate=extrapolate).item() for name, curve in assessment.extremes.items()
        }
    return replace(assessment, rate=rate, rates=rates, extreme_rates=extremes)


def _with_drivers(
    assessment: SystemAssessment, evaluator: Evaluator, draws: Draws, hazard: Hazard | None, *, extrapolate: bool
) -> SystemAssessment:
    draws = draws.first(_DRAWS_FOR_SHARES)
    if hazard is not None and assessment.rate:
        shares = importance.shares_of_rate(evaluator, draws, assessment.mean_curve, hazard, extrapolate=extrapolate)
        shares_of = "the annual rate"
    else:
        capacities = (intensity_at(assessment.mean_curve, chance)[0] for chance in (HCLPF_PROBABILITY, 0.5))
        level = next((x for x in capacities if 0 < x < np.inf), np.median(assessment.intensities))
        shares = importance.mean_shares(evaluator, draws, np.array([level]), np.ones(1))
        shares_of = f"the failures at {with_interval(level, None, assessment.fragility.unit)}"
    order = np.argsort(-shares, kind="stable")
    by_event = {evaluator.diagram.events[i]: float(shares[i]) for i in order}
    return replace(assessment, shares=by_event, shares_of=shares_of)


@typed
@keeps_notices
def assess(
    logic: FaultTree | Gate,
    events: Mapping[str, BasicEvent],
    *,
    systems: Mapping[str, Sequence[str]] | None = None,
    dependence: Dependence | Weights | Fit = "recommended",
    hazard: Hazard | None = None,
    extrapolate: bool = False,
    at: ArrayLike = (),
    states: Mapping[str, int] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    max_nodes: int = USUAL_DIAGRAM_NODES,
) -> SystemAssessment:
    """The fragility curve of a system, its HCLPF capacity and its annual rate, under partly correlated capacities.

    Args:
        logic: A gate from `all_of`, `any_of`, `at_least` or `not_`, or a tree from `formats.read_fault_tree`.
        events: By name, each basic event's Fragility, fit or DoubleLognormal, or the fixed probability of a failure
            that is not seismic. They take the place of a tree's own probabilities.
        systems: For each system, the names of its events. One that is in none shares only the term of all events.
        dependence: The weights of all, system and component; a scheme's name; or a fit of weights.
        hazard: One site's hazard, or its branches.
        extrapolate: Whether to continue the end slopes of the hazard's table.
        at: Intensities at which to give the curve, in the unit of the first fragility.
        states: For an event whose fragility has several limit states, the state from which on it has failed.
        draws: The number of draws of uncertain curves and weights; by default 1,000, or fewer for a large system.
        seed: Repeats the draws.
        max_nodes: The limit on the nodes of the decision diagram, each of which takes about 60 bytes.

    Returns:
        The assessment. `summary()` has the capacities and the rate, `curve()` the probabilities, and `drivers` each
            event's share. It serves as a fragility elsewhere.

    Examples:
        >>> import bayesfrag as bf
        >>> pumps = dict.fromkeys(["A", "B"], bf.Fragility(0.8, 0.4, measure="PGA", unit="g"))
        >>> found = bf.systems.assess(bf.systems.all_of("A", "B"), pumps, systems={"pumps": ["A", "B"]}, at=[0.8])
        >>> found.curve()[["independent", "mean", "fully dependent"]].round(3).values.tolist()
        [[0.25, 0.398, 0.5]]
    """
    tree = _as_tree(logic)
    seed = resolve_seed(seed)
    dependence = dependence.dependence if isinstance(dependence, Fit) else as_dependence(dependence)
    exact_at = np.ravel(non_negative(at, "at"))
    three_weights(dependence)  # refuses weights that a system cannot take, before any work is done
    checked = Events.of(tree, events, systems or {}, states or {})
    if not checked.units:
        raise InputError(
            f"No basic event under {tree.name!r} has a fragility, so the system has no curve. Give some, under the "
            "events' names. For fixed probabilities alone, there is top_probability."
        )
    if hazard is not None:
        as_hazard(hazard).one_site()
    elif extrapolate:
        warn("extrapolate changed nothing, as there is no hazard.", "unused-option")
    checked = checked.on_axis(None, None) if hazard is None else checked.on_axis(hazard.measure, hazard.unit)
    evaluator = _evaluator(tree, checked, max_nodes)
    count = _number_of_draws(draws, checked, dependence, evaluator)
    drawn = Draws.of(checked, dependence, count, np.random.default_rng(seed))

    curve = of_mean = curve_of(evaluator, drawn, exact_at)
    if drawn.shifts.any():
        of_mean = curve_of(evaluator, drawn.of_mean(checked), exact_at)
    extremes = {
        name: _mean_of(curve_of(evaluator, drawn.of_mean(checked, w), exact_at)) for name, w in EXTREMES.items()
    }
    mean_curve = _mean_of(of_mean)
    assessment = SystemAssessment(
        name=tree.name,
        fragility=curve,
        mean_curve=mean_curve,
        extremes=extremes,
        intensities=exact_at if len(exact_at) else _intensities_across(mean_curve),
        seed=seed,
        notes=_notes(checked, dependence, drawn, seed),
    )
    if hazard is not None:
        assessment = _with_rates(assessment, hazard, extrapolate=extrapolate)
        _warn_of_noise(of_mean, hazard, extrapolate=extrapolate)
    return _with_drivers(assessment, evaluator, drawn.of_mean(checked), hazard, extrapolate=extrapolate)
