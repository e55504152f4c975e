"""Pooled groups of one limit state as the importance engine takes them, each group's curve being integrated out.

A group's ln(beta) is summed over a few nodes, and at each of those its ln(median). Exact lognormal capacities give the
inner sum in closed form. Arrays are (point, group), after any axis of nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesfrag.evidence.covariates import EFFECT_SIGMA, Covariates
from bayesfrag.evidence.densities import deviate_log_density
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.hermite import HermiteRule, rule
from bayesfrag.inference.engines.importance import Variables, soft_positive
from bayesfrag.inference.engines.integrating import LEAST_NODES_FOR_DRAWS
from bayesfrag.inference.models import likelihood
from bayesfrag.inference.models.normal_approximation import initial_approximations, slopes_and_curvatures
from bayesfrag.inference.models.tails import LogNdtrAlong, precision_for
from bayesfrag.inference.models.terms import Kind, Terms, adding
from bayesfrag.validation import Floats

_AT_ONCE = 2**15  # numbers in one array, so that it stays in the processor's cache
_NEWTON_STEPS = 3
_LONGEST_STEP = 1.5  # of one Newton step in a group's ln(beta)
_LEAST_WIDTH = 0.1  # of ln(beta), over which its likelihood's slope and curvature are taken
_FIRST_BETA_SPREAD = 0.15
_SOFTNESS = 0.04  # many groups pin a spread, and a long tail towards 0 would then be hard to propose
_IMPOSSIBLE = -1e4  # stands for the log of no probability


class _Population(NamedTuple):
    """Columns (point, 1), and each term's log demand at the typical design."""

    log_median: Floats
    log_beta: Floats
    median_spread: Floats
    beta_spread: Floats
    log_demand: Floats


class _Guide(NamedTuple):
    """A group's approximate posterior: the population's normal times a normal approximation to its likelihood."""

    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, typical: Floats, spread: Floats, information: Floats, pull: Floats) -> "_Guide":
        variance = 1 / (spread**-2 + information)
        return cls((typical * spread**-2 + pull) * variance, np.sqrt(variance))

    def log_ratio(self, z: Floats, typical: Floats, spread: Floats) -> Floats:
        """The log of the population's density over this one, at some of this one's normal scores."""
        ratio = self.sd / spread
        return np.log(ratio) + (z**2 - ((self.mean - typical) / spread + ratio * z) ** 2) / 2


@dataclass(frozen=True, eq=False)
class IntegratedPool:
    """A `Hierarchy`, whose parameters are the typical ln(median) and ln(beta), their spreads, and any coefficients.

    The quadrature's nodes are placed by a normal approximation to each term, in its score, and by one to the likelihood
    of each group's ln(beta). Both are given as (curvature, pull); see `normal_approximation.py`. `matrix` has each
    entry's covariates.
    """

    terms: Terms
    family: str
    groups: list[str]
    prior: Prior
    spreads: tuple[float, float]
    beta_degrees: float | None
    covariates: Covariates | None
    matrix: Floats
    term_approximations: tuple[Floats, Floats] | None = None
    beta_approximations: tuple[Floats, Floats] | None = None

    extra = 0
    needs_nodes = True

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of the variables' dimensions."""
        return {"group": self.groups, "covariate": self.covariates.names if self.covariates else []}

    @cached_property
    def start(self) -> Floats:
        """A starting point, from the mean of the groups' log demands and their scatter within and between groups."""
        terms = self.terms
        units = self._sums(self.terms.power[None])[0]
        means = self._sums((terms.power * terms.log_demand)[None])[0] / np.maximum(units, 1e-9)
        within = np.sqrt(terms.power @ (terms.log_demand - means[terms.curve]) ** 2 / units.sum())
        log_beta = np.log(within) if within > 1e-3 else np.log(self.prior.beta).mean()
        seen = means[units > 0]
        median_spread = seen.std() + 0.1
        coefficients = np.zeros(self.matrix.shape[1])
        return np.array([seen.mean(), log_beta, median_spread, _FIRST_BETA_SPREAD, *coefficients])

    @cached_property
    def _by_group(self) -> Any:
        return adding(self.terms.curve, len(self.groups)).tocsr()

    def _sums(self, values: Floats) -> Floats:
        return (self._by_group @ values.T).T

    @cached_property
    def _term_approximations(self) -> tuple[Floats, Floats]:
        return self.term_approximations or initial_approximations(self.terms.kind, self.terms.power)

    @cached_property
    def _is_normal(self) -> bool:
        """Whether each group's likelihood of its ln(median) is exactly normal, so that it needs no quadrature."""
        return self.family == "lognormal" and bool((self.terms.kind == Kind.EXACT).all()) and not self.terms.noise.any()

    def _log_prior(self, points: Floats) -> Floats:
        prior = self.prior
        spread, log_jacobian = soft_positive(points[:, 2:4], _SOFTNESS)
        median_deviate = (points[:, 0] - np.log(np.ravel(prior.median)[0])) / prior.median_sigma
        beta_deviate = (points[:, 1] - np.log(prior.beta).mean()) / prior.beta_sigma
        return (
            deviate_log_density(median_deviate, prior.degrees)
            + deviate_log_density(beta_deviate, self.beta_degrees or prior.degrees)
            + (log_jacobian - (spread / self.spreads) ** 2 / 2).sum(axis=1)
            - ((points[:, 4:] / EFFECT_SIGMA) ** 2).sum(axis=1) / 2
        )

    def _pieces(self, points: Floats) -> Iterator["_Groups"]:
        step = max(1, _AT_ONCE // (len(self.groups) if self._is_normal and not self.covariates else len(self.terms)))
        for start in range(0, len(points), step):
            part = points[start : start + step]
            log_demand = self.terms.log_demand[None]
            if self.covariates:
                log_demand = log_demand - part[:, 4:] @ self.matrix[self.terms.entry].T
            spread, _ = soft_positive(part[:, 2:4], _SOFTNESS)
            yield _Groups(self, _Population(part[:, :1], part[:, 1:2], spread[:, :1], spread[:, 1:], log_demand))

    def outer_rule(self, nodes: int) -> HermiteRule:
        """Where the median takes many nodes, as under counts, ln(beta) needs far fewer."""
        return rule(nodes if self._is_normal else 2 * int(1.1 * nodes**0.5) + 1)

    def log_density(self, points: Floats, nodes: int) -> Floats:
        """The log posterior of each point."""
        outer = self.outer_rule(nodes)
        inner = rule(nodes)
        each = (outer.log_mean(groups.beta_log_ratio(outer, inner)) for groups in self._pieces(points))
        return self._log_prior(points) + np.concatenate([log_means.sum(axis=1) for log_means in each])

    def variables(self, points: Floats, nodes: int, rng: np.random.Generator) -> Variables:
        """The posterior's variables, with every group's curve."""
        median, beta = np.empty((2, len(points), len(self.groups)))
        done = 0
        for groups in self._pieces(points):
            log_median, log_beta = groups.draws(nodes, rng)
            rows = slice(done, done + len(log_median))
            median[rows] = np.exp(log_median)
            beta[rows] = np.exp(log_beta)
            done = rows.stop
        spread, _ = soft_positive(points[:, 2:4], _SOFTNESS)
        by_name: Variables = {"median": (("group",), median), "beta": (("group",), beta)}
        by_name |= {"typical_median": ((), np.exp(points[:, 0])), "typical_beta": ((), np.exp(points[:, 1]))}
        by_name |= {"median_spread": ((), spread[:, 0]), "beta_spread": ((), spread[:, 1])}
        if self.covariates:
            by_name["coefficient"] = ("covariate",), points[:, 4:] / self.covariates.scales
        return by_name

    def guided(self, points: Floats, nodes: int, rng: np.random.Generator) -> "IntegratedPool":
        """The model with normal approximations that have the likelihood's mean slope and curvature at these points."""
        model = self
        for _ in range(_NEWTON_STEPS):
            if not self._is_normal:
                each = [groups.term_derivatives(nodes, rng) for groups in model._pieces(points)]
                score, slope, curvature = np.concatenate(each, axis=1).mean(axis=1)
                power = self.terms.power
                model = replace(model, term_approximations=(power * curvature, power * (slope + curvature * score)))
            each = [groups.beta_derivatives(nodes) for groups in model._pieces(points)]
            middle, slope, curvature = np.concatenate(each, axis=1).mean(axis=1)
            curvature = np.maximum(curvature, np.abs(slope) / _LONGEST_STEP)
            model = replace(model, beta_approximations=(curvature, slope + curvature * middle))
        return model


class _Groups:
    """The groups' curves, given some values of their population."""

    def __init__(self, pool: IntegratedPool, population: _Population) -> None:
        self._pool = pool
        self._population = population
        terms = pool.terms
        of_beta = pool.beta_approximations or np.zeros((2, len(pool.groups)))
        self._beta_guide = _Guide.of(population.log_beta, population.beta_spread, *of_beta)
        curvature, pull = pool._term_approximations
        self._units = np.maximum(pool._sums(curvature[None]), 1e-12)  # the equivalent number of exact capacities
        self._log_demand = pool._sums(curvature * population.log_demand) / self._units
        if pool._is_normal:
            self._squares = pool._sums(curvature * (population.log_demand - self._log_demand[:, terms.curve]) ** 2)
        else:
            self._score = pool._sums(pull[None]) / self._units
            self._noise = pool._sums((curvature * terms.noise)[None]) / self._units

    def _median_guide(self, beta: Floats) -> _Guide:
        spread = beta if self._pool._is_normal else np.hypot(beta, self._noise)
        favoured = self._log_demand if self._pool._is_normal else self._log_demand - spread * self._score
        information = self._units / spread**2
        return _Guide.of(
            self._population.log_median, self._population.median_spread, information, information * favoured
        )

    def _median_log_ratio(self, beta: Floats, guide: _Guide, inner: HermiteRule) -> Floats:
        """The log of each group's likelihood times the population's density over the guide's, at the inner nodes."""
        pool = self._pool
        population = self._population
        terms = self._pool.terms
        is_one_ended = np.isin(terms.kind, (Kind.BELOW, Kind.ABOVE)) & (pool.family == "lognormal")
        tabled = terms.select(is_one_ended)
        others = terms.select(~is_one_ended)
        sum_tabled = adding(tabled.curve, len(pool.groups), tabled.power)
        sum_others = adding(others.curve, len(pool.groups), others.power)
        factor = np.where(tabled.kind == Kind.BELOW, 1, -1) / np.sqrt(beta[:, tabled.curve] ** 2 + tabled.noise**2)
        centre = (population.log_demand[:, is_one_ended] - guide.mean[:, tabled.curve]) * factor
        step = -guide.sd[:, tabled.curve] * factor
        log_chance = LogNdtrAlong(*(x.T.astype(precision_for(tabled.power), order="C") for x in (centre, step)))
        shifts = others.log_demand - population.log_demand[:, ~is_one_ended]
        log_ratio = guide.log_ratio(inner.along(beta), population.log_median, population.median_spread)
        for z, values in zip(inner.nodes, log_ratio, strict=True):
            values += (sum_tabled @ log_chance(z)).T
            if len(others):
                log_median = (guide.mean + guide.sd * z)[:, others.curve] + shifts
                each = likelihood.at_own_curves(others, pool.family, log_median, beta[:, others.curve])
                values += (sum_others @ np.fmax(each, _IMPOSSIBLE).T).T
        return log_ratio

    def _log_likelihood(self, log_beta: Floats, inner: HermiteRule) -> Floats:
        """The log likelihood of each group's ln(beta), its median being integrated out."""
        if not self._pool._is_normal:
            beta = np.exp(log_beta)
            return inner.log_mean(self._median_log_ratio(beta, self._median_guide(beta), inner))
        units = self._units
        variance = np.exp(2 * log_beta)
        of_mean = variance + units * self._population.median_spread**2
        squares = self._squares / variance + units * (self._log_demand - self._population.log_median) ** 2 / of_mean
        return (1 - units) * log_beta - (squares + np.log(of_mean)) / 2

    def beta_log_ratio(self, outer: HermiteRule, inner: HermiteRule) -> Floats:
        """The log of each group's likelihood times the population's density over the guide's, at the outer nodes."""
        guide = self._beta_guide
        population = self._population
        log_ratio = guide.log_ratio(outer.along(guide.mean), population.log_beta, population.beta_spread)
        log_likelihoods = (self._log_likelihood(guide.mean + guide.sd * z, inner) for z in outer.nodes)
        return np.array([ratio + of_data for ratio, of_data in zip(log_ratio, log_likelihoods, strict=True)])

    def draws(self, nodes: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A draw of each group's ln(median) and ln(beta)."""
        finer = rule(max(nodes, LEAST_NODES_FOR_DRAWS))
        beta_deviate = finer.draws(self.beta_log_ratio(finer, rule(nodes)), rng)
        log_beta = self._beta_guide.mean + self._beta_guide.sd * beta_deviate
        beta = np.exp(log_beta)
        guide = self._median_guide(beta)
        if self._pool._is_normal:
            return rng.normal(guide.mean, guide.sd), log_beta
        return guide.mean + guide.sd * finer.draws(self._median_log_ratio(beta, guide, finer), rng), log_beta

    def term_derivatives(self, nodes: int, rng: np.random.Generator) -> Floats:
        """Each term's score at a draw, with its slope and curvature there were it lognormal, as (3, point, term)."""
        terms = self._pool.terms
        log_median, log_beta = self.draws(nodes, rng)
        spread = np.hypot(np.exp(log_beta)[:, terms.curve], terms.noise)
        upper = (self._population.log_demand - log_median[:, terms.curve]) / spread
        return np.array([upper, *slopes_and_curvatures(terms.kind, upper - terms.width / spread, upper)])

    def beta_derivatives(self, nodes: int) -> Floats:
        """Each group's middle ln(beta), with its likelihood's slope and curvature there, as (3, point, group)."""
        outer = rule(3)
        middle = self._beta_guide.mean
        width = np.maximum(self._beta_guide.sd, _LEAST_WIDTH)
        values = np.array([self._log_likelihood(middle + width * z, rule(nodes)) for z in outer.nodes])
        # The mean first and second derivatives under a normal, by the Hermite polynomials z and z^2 - 1.
        slope = np.tensordot(outer.weights * outer.nodes, values, 1)
        second_derivative = np.tensordot(outer.weights * (outer.nodes**2 - 1), values, 1)
        return np.array([middle, slope / width, -second_derivative / width**2])
