"""The share of an effect's variance that a programme is expected to remove, with no further simulation of damage.

Each function takes the `effect` of each draw on the result. It supposes one draw after another to be the truth, makes
up the programme's data under it, and asks how well those data would tell the effect. Data are made up a specimen or a
building at a time, so a larger programme holds the smaller one's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.tabulated import TabulatedFragility
from bayesfrag.inference.engines.importance import systematic_picks
from bayesfrag.risk.decisions.sources import parameters, whitened
from bayesfrag.studies.calibration.experiments import Experiment, Survey
from bayesfrag.validation import Floats, Ints

_TRUTHS = 2000
_MOST_DRAWS = 4000
_BINS = 64
_SAME_SPECIMEN = 0.5  # the correlation of one specimen's log capacities: the middle of a fit's prior
_CELLS_AT_ONCE = 2**20


class Learned(NamedTuple):
    """The share of variance removed, its Monte Carlo error, and how many draws typically keep some weight."""

    share: float
    error: float
    draws_left: float = np.inf


def _truths(effect: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Evenly spread draws to take for the truth, and their weights. Those that make up the variance come more often."""
    chance = (1 + (effect - effect.mean()) ** 2 / effect.var()) / (2 * len(effect))
    order = np.argsort(effect, kind="stable")
    truths = order[systematic_picks(chance[order], _TRUTHS, rng)]
    weights = 1 / chance[truths]
    return truths, weights / weights.sum()


def _share(known: Floats, unknown: Floats, weights: Floats) -> tuple[float, float]:
    """From each truth's part of the variance that is removed and that is left: the share removed, and its error."""
    total = weights @ (known + unknown)
    share = float(weights @ known / total)
    terms = weights * (known - share * (known + unknown)) / total
    return share, float(np.sqrt((np.diff(terms) ** 2).sum() / 2))  # neighbouring truths are nearly alike


def _chances(curve: Fragility, experiment: Experiment) -> list[Floats]:
    """For each kind of specimen, the probability of each thing that it may show, as an array (draw, outcome)."""
    if experiment.method in ("B", "C"):
        return list(curve.state_probability(experiment.demands).values.transpose(0, 2, 1))
    edges = np.array(experiment.demands)
    if experiment.method == "A":  # narrow intervals, of equal predictive probability, stand for exact capacities
        median = np.log(curve.median[:, 0])
        spread = curve.beta[:, 0]
        grid = np.exp(np.linspace((median - 5 * spread).min(), (median + 5 * spread).max(), 400))
        reached = curve.exceedance(grid)[..., 0].mean(axis=0)
        fine = np.interp(special.ndtr(np.linspace(-3.5, 3.5, _BINS)), reached, grid)
        edges = np.append(fine[fine < edges.min(initial=np.inf)], edges)
    return [np.diff(curve.exceedance(edges)[..., 0], axis=1, prepend=0.0, append=1.0).clip(0)]


def by_reweighting(curve: Fragility, effect: Floats, experiment: Experiment, rng: np.random.Generator) -> Learned:
    """Weight the draws by the likelihood of each made-up data set."""
    kept = np.arange(0, len(effect), -(-len(effect) // _MOST_DRAWS))
    effect = effect[kept] - effect[kept].mean()
    kinds = [chances[kept] for chances in _chances(curve, experiment)]
    truths, weights = _truths(effect, rng)
    cumulative = [np.cumsum(chances[truths], axis=1)[:, :-1] for chances in kinds]
    counts = [np.zeros((_TRUTHS, chances.shape[1])) for chances in kinds]
    for _ in range(experiment.specimens):
        for seen, below in zip(counts, cumulative, strict=True):
            seen[np.arange(_TRUTHS), (below < rng.random((_TRUTHS, 1))).sum(axis=1)] += 1
    logs = np.log(np.maximum(np.hstack(kinds), 1e-300)).T
    moments = []
    for part in np.array_split(np.hstack(counts), -(-_TRUTHS * len(effect) // _CELLS_AT_ONCE)):
        posterior = special.softmax(part @ logs, axis=1)
        moments.append([posterior @ effect, posterior @ effect**2, 1 / np.einsum("ij,ij->i", posterior, posterior)])
    mean, square, left = np.concatenate(moments, axis=1)
    return Learned(*_share(mean**2, square - mean**2, weights), float(np.median(left)))


def _by_regression(summaries: Floats, effect: Floats, weights: Floats) -> Learned:
    """Predict each truth's effect from summaries of its data: by a linear index, then by a cubic in that."""
    root = np.sqrt(weights)[:, None]
    features = whitened(summaries)
    if features.shape[1] <= 4:
        features = np.hstack([features, *(features[:, [i]] * features[:, i:] for i in range(features.shape[1]))])

    def predicted(columns: Floats) -> Floats:
        design = np.column_stack([np.ones(len(effect)), columns])
        return design @ np.linalg.lstsq(design * root, effect * root[:, 0])[0]

    index = whitened(predicted(features)[:, None])
    estimate = predicted(np.hstack([features, index**2, index**3]))
    share, error = _share((estimate - weights @ effect) ** 2, (effect - estimate) ** 2, weights)
    by_chance = (features.shape[1] + 2) * (weights**2).sum()
    return Learned(max((share - by_chance) / (1 - by_chance), 0.0), error)


def _by_several_states(curve: Fragility, effect: Floats, experiment: Experiment, rng: np.random.Generator) -> Learned:
    """Specimens that each show the capacity of every state, with those of one specimen alike."""
    truths, weights = _truths(effect, rng)
    sums = np.zeros((2, _TRUTHS, curve.n_limit_states))
    demands = np.array(experiment.demands)
    for _ in range(experiment.specimens):
        normals = rng.standard_normal((_TRUTHS, curve.n_limit_states + 1))
        z = np.sqrt(_SAME_SPECIMEN) * normals[:, :1] + np.sqrt(1 - _SAME_SPECIMEN) * normals[:, 1:]
        seen = get_family(curve.family).capacity(z, curve.median[truths], curve.beta[truths])
        if experiment.method == "A":
            seen = np.minimum(seen, demands.min(initial=np.inf))
        else:
            seen = np.append(demands, 1.5 * demands[-1])[np.searchsorted(demands, seen)]
        sums += [np.log(seen), np.log(seen) ** 2]
    mean, square = sums / experiment.specimens
    return _by_regression(np.hstack([mean, np.sqrt((square - mean**2).clip(0)).round(6)]), effect[truths], weights)


def from_tests(curve: Fragility, effect: Floats, experiment: Experiment, rng: np.random.Generator) -> Learned:
    """What specimens of one curve would teach.

    Where all states move together, as a stated curve's do, one capacity says all that a specimen can.
    """
    apart = curve.n_limit_states > 1 and parameters(curve).shape[1] > 2 and not isinstance(curve, TabulatedFragility)
    if apart and experiment.method in ("A", "intervals"):
        return _by_several_states(curve, effect, experiment, rng)
    return by_reweighting(curve, effect, experiment, rng)


def _survey_shares(dependence: Dependence) -> Floats:
    """The weights as (draw, 3): shared by a building, by a system within it, and each unit's own."""
    whole = dependence.weights[:, [level == "all" for level in dependence.levels]].sum(axis=1)
    return np.column_stack([whole, (1 - whole - dependence.weights[:, -1]).clip(0), dependence.weights[:, -1]])


def from_survey(
    curves: Sequence[Fragility],
    dependence: Dependence,
    origin: str,
    effect: Floats,
    survey: Survey,
    rng: np.random.Generator,
) -> Learned:
    """What a survey of the first limit state of these curves, each a system in every building, would teach.

    The draws of `origin` are the unknown. Weights of another origin are taken at their mean.
    """
    truths, weights = _truths(effect, rng)
    shares = _survey_shares(dependence)
    loads = np.sqrt(shares[truths] if dependence.origin == origin and len(shares) > 1 else shares.mean(axis=0)[None]).T
    shape = _TRUTHS, len(curves), survey.floors
    # Capacities and demands are in logs, about each curve's expected median and in its expected betas.
    centre, spread = (np.array([np.log(getattr(c, name)[:, 0]).mean() for c in curves]) for name in ("median", "beta"))
    scale = np.exp(spread)[:, None]
    median = (np.stack([np.log(c.median[truths % c.n_draws, 0]) for c in curves], axis=1) - centre)[..., None] / scale
    beta = np.stack([c.beta[truths % c.n_draws, 0] for c in curves], axis=1)[..., None] / scale
    building, system, own = (beta * load[:, None, None] for load in loads)
    own = np.maximum(own, 1e-9)
    sums = 0.0
    for _ in range(survey.buildings):
        middle = (
            median + building * rng.standard_normal((_TRUTHS, 1, 1)) + system * rng.standard_normal((*shape[:2], 1))
        )
        if survey.counts:
            demand = survey.scatter * rng.standard_normal(shape) / scale
            failed = rng.binomial(survey.units, special.ndtr((demand - middle) / own))
            excess = failed / survey.units - special.ndtr(demand)
            inner = excess * demand
        else:
            excess = middle + own * rng.standard_normal(shape) / np.sqrt(survey.units)
            inner = own**2 * rng.chisquare(max(survey.units - 1, 1), shape) * (survey.units > 1)
        by_system = excess.mean(axis=2)
        spreads = by_system.mean(axis=1) ** 2, by_system.var(axis=1), excess.var(axis=2).mean(axis=1)
        each = [by_system, inner.mean(axis=2)] if any(c.n_draws > 1 for c in curves) else [inner.mean(axis=(1, 2))]
        sums = sums + np.column_stack([*spreads, *each])
    return _by_regression(np.asarray(sums), effect[truths], weights)
