"""The share of an effect's variance that a programme is expected to remove, with no further simulation of damage.

This is a preposterior analysis. Each function takes the `effect` of each draw on the result. It takes one draw after
another as the truth, simulates the programme's data under it, and measures how well those data would predict the
effect. Data are simulated a specimen or a building at a time, so that the data of a larger programme include those of
a smaller one.
"""

import math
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
_BINS = 64  # the intervals that approximate an exactly measured capacity
_SPECIMEN_CORRELATION = 0.5  # between one specimen's log capacities: the middle of a fit's prior
_CELLS_AT_ONCE = 2**20
_MOST_FEATURES_TO_CROSS = 4  # with no more than these, a regression takes their squares and products too


class Learned(NamedTuple):
    """The share of variance removed, its Monte Carlo error, and the median effective sample size after reweighting."""

    share: float
    error: float
    draws_left: float = np.inf


def _truths(effect: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The draws to take as the truth, in order of their effect, and their importance weights.

    They are a systematic sample. Half of the sampling probability is uniform, and half is proportional to the squared
    deviation of the effect, so that the draws that contribute most to the variance are picked more often.
    """
    probability = (1 + (effect - effect.mean()) ** 2 / effect.var()) / (2 * len(effect))
    order = np.argsort(effect, kind="stable")
    truths = order[systematic_picks(probability[order], _TRUTHS, rng)]
    weights = 1 / probability[truths]
    return truths, weights / weights.sum()


def _share_removed(explained: Floats, residual: Floats, weights: Floats) -> tuple[float, float]:
    """The share of variance removed and its Monte Carlo error, from each truth's explained and residual variance."""
    total = weights @ (explained + residual)
    share = float(weights @ explained / total)
    terms = weights * (explained - share * (explained + residual)) / total
    # The truths are a systematic sample in order of effect, so the error is estimated from successive differences.
    error = float(np.sqrt((np.diff(terms) ** 2).sum() / 2))
    return share, error


def _outcome_probabilities(curve: Fragility, experiment: Experiment) -> list[Floats]:
    """The probabilities of one specimen's outcomes, as arrays (draw, outcome).

    Methods B and C have an array for each demand, and the outcome is the damage state. The others have one array, and
    the outcome is the interval in which the first limit state's capacity lies.
    """
    if experiment.method in ("B", "C"):
        return list(curve.state_probability(experiment.demands).values.transpose(0, 2, 1))
    edges = np.array(experiment.demands)
    if experiment.method == "A":  # narrow intervals, evenly spaced in predictive normal score, replace exact capacities
        log_median = np.log(curve.median[:, 0])
        beta = curve.beta[:, 0]
        grid = np.exp(np.linspace((log_median - 5 * beta).min(), (log_median + 5 * beta).max(), 400))
        predictive_cdf = curve.exceedance(grid)[..., 0].mean(axis=0)
        quantiles = np.interp(special.ndtr(np.linspace(-3.5, 3.5, _BINS)), predictive_cdf, grid)
        highest_load = edges.min(initial=np.inf)
        edges = np.append(quantiles[quantiles < highest_load], edges)
    return [np.diff(curve.exceedance(edges)[..., 0], axis=1, prepend=0.0, append=1.0).clip(0)]


def by_reweighting(curve: Fragility, effect: Floats, experiment: Experiment, rng: np.random.Generator) -> Learned:
    """Weight the draws by the likelihood of each made-up data set."""
    kept = np.arange(0, len(effect), math.ceil(len(effect) / _MOST_DRAWS))
    effect = effect[kept] - effect[kept].mean()
    probabilities = [table[kept] for table in _outcome_probabilities(curve, experiment)]
    truths, weights = _truths(effect, rng)

    cumulative = [np.cumsum(table[truths], axis=1)[:, :-1] for table in probabilities]
    counts = [np.zeros((_TRUTHS, table.shape[1])) for table in probabilities]
    for _ in range(experiment.specimens):
        for count, cdf in zip(counts, cumulative, strict=True):
            outcome = (cdf < rng.random((_TRUTHS, 1))).sum(axis=1)
            count[np.arange(_TRUTHS), outcome] += 1

    log_probabilities = np.log(np.maximum(np.hstack(probabilities), 1e-300)).T
    n_batches = math.ceil(_TRUTHS * len(effect) / _CELLS_AT_ONCE)
    moments = []
    for batch in np.array_split(np.hstack(counts), n_batches):
        posterior = special.softmax(batch @ log_probabilities, axis=1)
        moments.append([posterior @ effect, posterior @ effect**2, 1 / np.einsum("ij,ij->i", posterior, posterior)])
    mean, mean_square, effective_draws = np.concatenate(moments, axis=1)
    share, error = _share_removed(mean**2, mean_square - mean**2, weights)
    return Learned(share, error, float(np.median(effective_draws)))


def _by_regression(summaries: Floats, effect: Floats, weights: Floats) -> Learned:
    """Predict each truth's effect from summaries of its data: by a linear index, then by a cubic in that."""
    root_weights = np.sqrt(weights)[:, None]
    features = whitened(summaries)
    if features.shape[1] <= _MOST_FEATURES_TO_CROSS:
        products = [features[:, [i]] * features[:, i:] for i in range(features.shape[1])]
        features = np.hstack([features, *products])

    def predicted(columns: Floats) -> Floats:
        design = np.column_stack([np.ones(len(effect)), columns])
        coefficients, *_ = np.linalg.lstsq(design * root_weights, effect * root_weights[:, 0])
        return design @ coefficients

    index = whitened(predicted(features)[:, None])
    estimate = predicted(np.hstack([features, index**2, index**3]))
    share, error = _share_removed((estimate - weights @ effect) ** 2, (effect - estimate) ** 2, weights)
    # As in an adjusted R^2, take off the share that so many predictors would explain of pure noise.
    by_chance = (features.shape[1] + 2) * (weights**2).sum()
    return Learned(max((share - by_chance) / (1 - by_chance), 0.0), error)


def _by_several_states(curve: Fragility, effect: Floats, experiment: Experiment, rng: np.random.Generator) -> Learned:
    """For specimens that each show the capacity of every limit state. One specimen's capacities are correlated."""
    truths, weights = _truths(effect, rng)
    sums = np.zeros((2, _TRUTHS, curve.n_limit_states))
    demands = np.array(experiment.demands)
    for _ in range(experiment.specimens):
        normals = rng.standard_normal((_TRUTHS, curve.n_limit_states + 1))
        z = np.sqrt(_SPECIMEN_CORRELATION) * normals[:, :1] + np.sqrt(1 - _SPECIMEN_CORRELATION) * normals[:, 1:]
        capacity = get_family(curve.family).capacity(z, curve.median[truths], curve.beta[truths])
        if experiment.method == "A":
            recorded = np.minimum(capacity, demands.min(initial=np.inf))
        else:  # the demand at which the damage is first seen; a survivor gets a value beyond the last
            recorded = np.append(demands, 1.5 * demands[-1])[np.searchsorted(demands, capacity)]
        sums += [np.log(recorded), np.log(recorded) ** 2]
    mean, mean_square = sums / experiment.specimens
    deviation = np.sqrt((mean_square - mean**2).clip(0)).round(6)
    return _by_regression(np.hstack([mean, deviation]), effect[truths], weights)


def from_tests(curve: Fragility, effect: Floats, experiment: Experiment, rng: np.random.Generator) -> Learned:
    """What specimens of one curve would teach.

    Where all states move together, as a stated curve's do, one capacity says all that a specimen can.
    """
    states_vary_separately = (
        curve.n_limit_states > 1
        and parameters(curve).shape[1] > 2  # more than one common median and one common beta
        and not isinstance(curve, TabulatedFragility)
    )
    if states_vary_separately and experiment.method in ("A", "intervals"):
        return _by_several_states(curve, effect, experiment, rng)
    return by_reweighting(curve, effect, experiment, rng)


def _survey_shares(dependence: Dependence) -> Floats:
    """The weights as (draw, 3): shared by a building, by a system within it, and each unit's own."""
    building = dependence.weights[:, [level == "all" for level in dependence.levels]].sum(axis=1)
    unit = dependence.weights[:, -1]
    system = (1 - building - unit).clip(0)
    return np.column_stack([building, system, unit])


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
    are_weights_unknown = dependence.origin == origin and len(shares) > 1
    true_shares = shares[truths] if are_weights_unknown else shares.mean(axis=0)[None]
    loadings = np.sqrt(true_shares).T
    shape = _TRUTHS, len(curves), survey.floors  # (truth, system, floor)

    # Capacities and demands are in logs, about each curve's expected median and in its expected betas.
    centre = np.array([np.log(curve.median[:, 0]).mean() for curve in curves])
    mean_log_beta = np.array([np.log(curve.beta[:, 0]).mean() for curve in curves])
    scale = np.exp(mean_log_beta)[:, None]
    true_log_median = np.stack([np.log(curve.median[truths % curve.n_draws, 0]) for curve in curves], axis=1)
    true_beta = np.stack([curve.beta[truths % curve.n_draws, 0] for curve in curves], axis=1)
    median = (true_log_median - centre)[..., None] / scale
    beta = true_beta[..., None] / scale
    building_sd, system_sd, unit_sd = (beta * loading[:, None, None] for loading in loadings)
    unit_sd = np.maximum(unit_sd, 1e-9)  # it is a divisor

    # Each floor gives two statistics: its `departure` from the expected curve, and one that reflects the scatter
    # among its units. Their summaries, summed over the buildings, are the predictors of the regression.
    sums = 0.0
    for _ in range(survey.buildings):
        building_term = building_sd * rng.standard_normal((_TRUTHS, 1, 1))
        system_term = system_sd * rng.standard_normal((_TRUTHS, len(curves), 1))
        system_median = median + building_term + system_term
        if survey.counts:
            demand = survey.scatter * rng.standard_normal(shape) / scale
            failed = rng.binomial(survey.units, special.ndtr((demand - system_median) / unit_sd))
            departure = failed / survey.units - special.ndtr(demand)
            unit_scatter = departure * demand
        else:  # the sample mean, and the sum of squares about it
            departure = system_median + unit_sd * rng.standard_normal(shape) / np.sqrt(survey.units)
            unit_scatter = unit_sd**2 * rng.chisquare(max(survey.units - 1, 1), shape) * (survey.units > 1)
        by_system = departure.mean(axis=2)
        between_buildings = by_system.mean(axis=1) ** 2
        between_systems = by_system.var(axis=1)
        between_floors = departure.var(axis=2).mean(axis=1)
        summaries = [between_buildings, between_systems, between_floors]
        if any(curve.n_draws > 1 for curve in curves):
            summaries += [by_system, unit_scatter.mean(axis=2)]
        else:
            summaries.append(unit_scatter.mean(axis=(1, 2)))
        sums = sums + np.column_stack(summaries)
    return _by_regression(np.asarray(sums), effect[truths], weights)
