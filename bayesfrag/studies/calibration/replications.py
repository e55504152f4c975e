"""Simulation-based calibration: draw a truth from the prior, simulate the tests, fit, and rank the truth."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError, collected_warnings, warn
from bayesfrag.evidence.kinds import MOST_STATES
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference import fitting
from bayesfrag.inference.engines.choosing import ENGINES
from bayesfrag.inference.models.weights.fitting import fit_weights
from bayesfrag.inference.prior_draws import prior_draws
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.sampled import Sampled
from bayesfrag.inference.updating import update
from bayesfrag.limits import MOST_REPLICATIONS, MOST_SIMULATED_GROUPS, MOST_SIMULATED_UNITS
from bayesfrag.studies.calibration.experiments import (
    MOST_TRIES,
    NEVER_KEPT,
    Design,
    Experiment,
    Survey,
    as_experiments,
    observe,
    specimens_in,
)
from bayesfrag.studies.calibration.ranks import RANKS, Calibration
from bayesfrag.studies.parts import Replications, Runner
from bayesfrag.validation import Floats, choice, resolve_seed, whole

Truth = dict[str, Floats]
Fitter = Callable[[Observations, int], Sampled]
STUDY_SAMPLING: dict[str, Any] = {"draws": 2000, "chains": 2, "tune": 400}


def _ranked(truth: Truth, fit: Fitter, observations: Observations, rng: np.random.Generator) -> dict[str, Any]:
    """One replication: fit the observations, and rank each true value among the thinned posterior draws."""
    names = []
    for name, values in truth.items():
        names += [name] if len(values) == 1 else [f"{name}[{i + 1}]" for i in range(len(values))]
    try:
        with collected_warnings():
            result = fit(observations, int(rng.integers(2**31)))
    except (InputError, ArithmeticError) as error:
        return {"names": names, "ranks": [-1] * len(names), "failure": str(error) or repr(error), "doubtful": False}
    draws = np.hstack([result.flat(name) for name in truth])
    thinned = draws[np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)]
    ranks = (thinned < np.concatenate(list(truth.values()))).sum(axis=0)
    return {"names": names, "ranks": ranks, "failure": "", "doubtful": bool(result.diagnostics.doubts())}


@dataclass(frozen=True, eq=False)
class _Curves:
    experiments: tuple[Experiment, ...]
    start: Prior | Fragility
    family: str
    states: int
    beta_per_state: bool
    groups: int
    engine: str
    fitter: Fitter | None

    @cached_property
    def problem(self) -> Problem:
        """The model, stated on stand-in data: only its prior is used."""
        prior = self.start if isinstance(self.start, Prior) else Prior.from_curve(self.start)
        axis: dict[str, Any] = {"measure": prior.measure, "unit": prior.unit, "n_states": self.states}
        template = Observations.actual(np.ones(self.groups), labels={"group": np.arange(self.groups)}, **axis)
        return Problem.from_arguments(
            template, prior, self.family, self.beta_per_state, "group" if self.groups > 1 else None
        )

    @property
    def is_exact(self) -> bool:
        return self.engine in ("auto", "exact") and self.problem.n_curves == 1

    def fit(self, observations: Observations, seed: int) -> Sampled:
        options: dict[str, Any] = {"engine": self.engine, "seed": seed, **self.problem.form}
        options |= {"draws": 400} if self.is_exact else STUDY_SAMPLING
        if isinstance(self.start, Fragility):
            del options["prior"]
            return update(self.start, observations, **options)
        return fitting.fit(observations, **options)

    def __call__(self, _: int, rng: np.random.Generator) -> dict[str, Any]:
        prior = self.problem.prior
        # Only where a specimen shows several of its capacities does their correlation, rho, enter the data.
        has_rho = self.states > 1 and any(each.method in ("A", "intervals") for each in self.experiments)
        for _ in range(MOST_TRIES):
            median, beta = (np.exp(values[0]) for values in prior_draws(self.problem, 1, rng))
            rho = rng.random() * has_rho
            by_group = zip(np.split(median, self.groups), np.split(beta, self.groups), strict=True)
            parts = [
                observe(
                    self.experiments,
                    group_median,
                    group_beta,
                    self.family,
                    rng,
                    rho=rho,
                    labels={"group": group},
                    measure=prior.measure,
                    unit=prior.unit,
                )
                for group, (group_median, group_beta) in enumerate(by_group)
            ]
            if all(part is not None for part in parts):
                has_several_betas = self.groups > 1 or self.problem.beta_per_state
                truth = {"median": median, "beta": beta if has_several_betas else beta[:1]}
                if has_rho:
                    truth["rho"] = np.array([rho])
                return _ranked(truth, self.fitter or self.fit, reduce(operator.add, parts), rng)  # type: ignore[arg-type]
        raise InputError(NEVER_KEPT)


@dataclass(frozen=True, eq=False)
class _Weights:
    survey: Survey
    prior: Prior
    fitter: Fitter | None

    def fit(self, observations: Observations, seed: int) -> Sampled:
        return fit_weights(observations, levels=["building", "system"], curves=self.prior, seed=seed, **STUDY_SAMPLING)

    def __call__(self, _: int, rng: np.random.Generator) -> dict[str, Any]:
        log_median, log_beta = self.prior.centres(1)
        median = rng.lognormal(log_median, self.prior.median_sigma)
        beta = rng.lognormal(log_beta, self.prior.beta_sigma)
        weights = rng.dirichlet(np.ones(3))
        observations = self.survey.observe(weights, median[0], beta[0], float(np.exp(log_median[0])), rng)
        return _ranked({"weight": weights, "median": median, "beta": beta}, self.fitter or self.fit, observations, rng)


def calibrate(
    design: Design | Survey,
    prior: Prior | Fragility,
    *,
    replications: int = 1000,
    family: str = "lognormal",
    states: int = 1,
    beta_per_state: bool = False,
    groups: int = 1,
    engine: str = "auto",
    fitter: Fitter | None = None,
    seed: int | None = None,
    runner: Runner | None = None,
) -> Calibration:
    """Can the intervals be trusted? With truths drawn from `prior`, each is ranked within its own posterior.

    Args:
        design: An Experiment or a list of them, or a Survey to calibrate the weights.
        prior: The prior of both the truths and the fits. A Fragility calibrates method U.
        replications: The number of simulated data sets.
        family: The family of the capacity, such as "lognormal", "loglogistic" or "weibull".
        states: The number of limit states, which are ordered.
        beta_per_state: Gives each state its own beta.
        groups: Above 1, the number of groups of a pooled fit.
        engine: As for `fit`.
        fitter: Takes (observations, seed) and returns a fit, to check a model of your own in place of ours.
        seed: Repeats a run.
        runner: Where the work runs; by default in this process.

    Returns:
        The calibration, whose `ranks` run from 0 to 99, and are uniform if the posteriors are right.

    Examples:
        >>> import bayesfrag as bf
        >>> found = bf.studies.calibrate(bf.studies.Experiment("A", 5), bf.Prior(median=1.0), replications=20, seed=1)
        >>> found.ranks.shape[0], len(found.failures)
        (20, 0)
    """
    if not isinstance(prior, Prior | Fragility):
        raise InputError("Calibration needs a fixed Prior, since the default one looks at the data. Give one.")
    replicate: _Curves | _Weights
    if isinstance(design, Survey):
        is_given = {
            "family": family != "lognormal",
            "states": states != 1,
            "beta_per_state": beta_per_state,
            "groups": groups != 1,
            "engine": engine != "auto",
        }
        if unused := [name for name, given in is_given.items() if given]:
            warn(
                f"A Survey calibrates the weights of one lognormal curve, so {', '.join(unused)} had no effect. "
                "Leave that out, or calibrate an Experiment.",
                "unused-option",
            )
        replicate = _Weights(design, prior if isinstance(prior, Prior) else Prior.from_curve(prior), fitter)
        exact = False
    else:
        experiments = as_experiments(design)
        states = whole(states, "states", most=MOST_STATES)
        groups = whole(groups, "groups", most=MOST_SIMULATED_GROUPS)
        specimens = groups * sum(map(specimens_in, experiments))
        whole(specimens, "The number of specimens in all groups", most=MOST_SIMULATED_UNITS)
        engine = choice(engine, ENGINES, "The engine")
        replicate = _Curves(experiments, prior, family, states, beta_per_state, groups, engine, fitter)
        exact = replicate.is_exact
    count = whole(replications, "replications", least=2, most=MOST_REPLICATIONS)
    task = Replications(replicate, count, per_part=50 if exact else 4, seed=resolve_seed(seed))
    rows = task.run(runner, "Calibrating")
    failures = pd.Series(rows["failure"], dtype=object)
    ranks = pd.DataFrame(rows["ranks"], columns=rows["names"][0].tolist())
    return Calibration(ranks, failures[failures != ""], int(rows["doubtful"].sum()), task.seed)
