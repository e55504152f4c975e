"""Does the model suit the data? Predictive checks, and sensitivity to the prior."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.capacity.families import get_family
from bayesfrag.classical.bins import is_pass_fail
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, SamplingWarning, collected_warnings, warn
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.fitting import fit
from bayesfrag.inference.models.covariates import moved
from bayesfrag.inference.models.likelihood import scores
from bayesfrag.inference.posterior import Posterior, curve_draws
from bayesfrag.inference.problem import Problem
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats

_DRAWS, _MOST_UNITS, _MOST_BINS = 1000, 5000, 10
_QUANTILES = {"lowest": 0.0, "lower quartile": 0.25, "middle": 0.5, "upper quartile": 0.75, "highest": 1.0}
Statistic = tuple[str, Floats, Floats]  # its name, and its observed and replicated value in each draw


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Shown):
    """Statistics of the data, beside those of data that the model makes for the same tests.

    `p` is the two-sided chance of a value as extreme as that observed. Capacities that were only bounded are
    filled in from each draw.
    """

    kind: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    unit: str | None = None

    @property
    def surprises(self) -> pd.DataFrame:
        """The statistics that the model misses, at 5% over all of them."""
        return self.table[self.table["p"] < max(0.05 / len(self.table), 1 / _DRAWS)]

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        missed = "; ".join(": ".join(name) for name in self.surprises.index)
        verdict = f"The model misses: {missed}." if missed else "Nothing in these statistics surprises the model."
        return f"{self.kind.capitalize()} predictive check", self.table, [verdict, *self.notes]


def _failures(o: Observations, family: str, m: Floats, beta: Floats, rng: np.random.Generator) -> Iterator[Statistic]:
    demand = np.where(o.is_survivor, o.lower, o.upper)
    for levels in np.array_split(distinct := np.unique(demand), min(len(distinct), _MOST_BINS)):
        rows = (demand >= levels[0]) & (demand <= levels[-1])
        chance = special.ndtr(scores(family, np.log(demand[rows]), o.demand_beta[rows], m, beta))
        replicated = rng.binomial(o.count[rows].astype(np.int64), chance).sum(axis=1)
        span = f"{levels[0]:.3g}" + f" to {levels[-1]:.3g}" * (len(levels) > 1)
        observed = o.count[rows] @ o.is_found_failed[rows]
        yield f"failed of {o.count[rows].sum():.0f} at {span}", np.full(len(m), observed), replicated * 1.0


def _capacities(o: Observations, family: str, m: Floats, beta: Floats, rng: np.random.Generator) -> Iterator[Statistic]:
    from scipy.stats import truncnorm

    each = o.select(np.repeat(np.arange(len(o)), o.count.astype(np.int64)))
    spread, bounded = np.hypot(beta, each.demand_beta), ~each.is_exact
    replicated = get_family(family).capacity(rng.standard_normal(spread.shape), np.exp(m), spread)
    completed = np.tile(each.lower, (len(m), 1))
    if bounded.any():
        low, high = (
            get_family(family).score(x[bounded], np.exp(m), spread[:, bounded]) for x in (each.lower, each.upper)
        )
        low = np.clip(low, -np.inf, 30)
        z = truncnorm.ppf(rng.random(low.shape), low, np.maximum(high, np.maximum(low + 1e-9, -30)))
        filled = get_family(family).capacity(z, np.exp(m), spread[:, bounded])
        completed[:, bounded] = np.clip(filled, each.lower[bounded], each.upper[bounded])
    for name, q in _QUANTILES.items():
        yield f"{name} capacity", np.quantile(completed, q, axis=1), np.quantile(replicated, q, axis=1)


def _check(kind: str, problem: Problem, log_median: Floats, beta: Floats, rng: np.random.Generator) -> PredictiveCheck:
    rows, notes = {}, []
    for i, (curve, o) in enumerate(problem.marginals.items()):
        o = o.select((o.weight > 0) & ((o.lower > 0) | ~o.is_survivor))
        counts = is_pass_fail(o)
        if (len(o) if counts else o.count.sum()) > _MOST_UNITS:
            picked = rng.multivariate_hypergeometric(o.count.astype(np.int64), _MOST_UNITS)
            o, notes = (
                replace(o, count=picked.astype(float)).select(picked > 0),
                [f"{_MOST_UNITS:,} specimens were picked at random."],
            )
        statistics = (_failures if counts else _capacities)(o, problem.family, log_median[:, [i]], beta[:, [i]], rng)
        for name, observed, replicated in statistics if len(o) else ():
            tail = min((replicated >= observed).mean(), (replicated <= observed).mean())
            rows[curve, name] = [np.median(observed), *np.quantile(replicated, [0.05, 0.5, 0.95]), min(1, 2 * tail)]
    index = pd.MultiIndex.from_tuples(rows, names=["curve", "statistic"])
    table = pd.DataFrame(rows.values(), index, ["observed", "5%", "50%", "95%", "p"])
    return PredictiveCheck(kind, table, tuple(notes), problem.prior.unit)


@typed
def posterior_check(posterior: Posterior, *, seed: int | None = None) -> PredictiveCheck:
    """Repeat the tests under the posterior: failures by demand for pass/fail data, else quantiles of capacity.

    With covariates, the data are first scaled to the typical design.
    """
    problem, draws = posterior.problem, moved(posterior.dataset, posterior.problem.covariates, back=True)
    if problem.covariates:
        problem = replace(problem, covariates=replace(problem.covariates, at={})).adjusted(
            posterior.flat("coefficient")
        )
    rng, (median, beta) = np.random.default_rng(seed), curve_draws(draws)
    picked = rng.integers(len(median), size=_DRAWS)
    return _check("posterior", problem, np.log(median[picked]), beta[picked], rng)


def prior_check(observations: Observations, *, seed: int | None = None, **form: Any) -> PredictiveCheck:
    """Repeat the tests under the prior alone. `form` holds `prior`, `family`, `beta_per_state` or `pool`."""
    problem, rng = Problem.state(observations, **form), np.random.default_rng(seed)
    if problem.covariates:
        raise InputError("prior_check takes no covariates. Call pm.sample_prior_predictive on model(..., covariates=).")
    log_median, log_beta = problem.prior_draws(_DRAWS, rng)
    return _check("prior", problem, log_median, np.exp(log_beta), rng)


def _neighbours(prior: Prior) -> dict[str, Prior]:
    changed = {"twice as wide": replace(prior, median_sigma=2 * prior.median_sigma, beta_sigma=2 * prior.beta_sigma)}
    for name in ("median", "beta"):
        for word, sign in (("lower", -1), ("higher", 1)):
            centre = np.ravel(getattr(prior, name)) * math.exp(sign * getattr(prior, f"{name}_sigma"))
            stated: dict[str, Any] = {name: tuple(centre)}
            changed[f"{name} one sd {word}"] = replace(prior, **stated)
    return changed


@typed
def prior_sensitivity(posterior: Posterior, priors: Mapping[str, Prior] | None = None) -> pd.DataFrame:
    """Refit under other priors: by default a wider one, and ones whose centres are moved by one sd.

    `shift` is how far a parameter's middle moves, in posterior standard deviations of its log. Under 0.1 is
    Monte Carlo noise; over 0.5, the conclusion depends on the prior.
    """
    fits = {"as fitted": posterior}
    for name, prior in (_neighbours(posterior.prior) if priors is None else priors).items():
        with collected_warnings():
            fits[name] = fit(
                posterior.observations, seed=posterior.seed, **replace(posterior.problem, prior=prior).form
            )
        for _, message in fits[name].diagnostics.doubts():
            warn(f"With the prior {name!r}: {message}", SamplingWarning)
    rows = {}
    for parameter in ("median", "beta"):
        base = np.log(posterior.flat(parameter))
        for i, curve in enumerate(list(posterior.problem.marginals)[: base.shape[1]]):
            for name, refit in fits.items():
                points = np.quantile(refit.flat(parameter)[:, i], [0.05, 0.5, 0.95])
                shift = (np.log(points[1]) - np.median(base[:, i])) / base[:, i].std()
                rows[parameter + f"[{curve}]" * (base.shape[1] > 1), name] = [*points, round(shift, 3) + 0.0]
    index = pd.MultiIndex.from_tuples(rows, names=["parameter", "prior"])
    return pd.DataFrame(rows.values(), index, ["5%", "50%", "95%", "shift"])
