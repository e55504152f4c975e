"""Fit a table of tests or of structural analyses, as the command `fit` and a study file both do."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.analyses import KINDS, Analyses
from bayesfrag.evidence.covariates import Values
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.formats.observations.analyses.reading import read_analyses
from bayesfrag.formats.observations.reading import read_observations
from bayesfrag.formats.tables.reading import Source
from bayesfrag.inference.checks.intensities import compare_intensities
from bayesfrag.inference.engines.nuts import Sampling
from bayesfrag.inference.fitting import fit
from bayesfrag.inference.models.cloud.fitting import fit_cloud
from bayesfrag.inference.models.weights.levels import nested_labels
from bayesfrag.inference.result import Fit
from bayesfrag.studies.assessment import grouped


@dataclass(frozen=True)
class Fitted:
    """What was read, the fit of each group, and the ranking of intensity measures if one was asked for."""

    seen: Observations | Analyses
    fits: Mapping[str | None, Fit]
    intensities: pd.DataFrame | None = None


@dataclass(frozen=True)
class FitOptions:
    """How a table is to be fitted."""

    by: str | None = None
    pool: str | None = None
    family: str = "lognormal"
    beta_per_state: bool = False
    prior: Prior | str | None = None
    covariates: Sequence[str] = ()
    at: Values = field(default_factory=dict)
    designs: Mapping[str, Values] = field(default_factory=dict)  # each is reported as a fit of its own
    threshold_beta: float | Sequence[float] | None = None
    compare: Sequence[str] = ()
    engine: str = "auto"
    draws: int = 4000
    target_accept: float = 0.9
    shared: str | Sequence[str] | None = None  # terms such as "lab" or "building/system", as `fit` takes them
    modelling_beta: float = 0.0

    def fit(self, source: Source, keywords: dict[str, Any], seed: int) -> Fitted:
        """Read a table with these keywords of `read_observations`, and fit each of its groups."""
        labels = [*filter(None, (self.by, self.pool)), *shared_labels(self.shared, keywords), *keywords["labels"]]
        keywords = keywords | {"labels": labels, "covariates": self.covariates}
        if not keywords["response"]:
            self._refuse("applies only beside --response", compare=self.compare, threshold_beta=self.threshold_beta)
            seen = read_observations(source, **keywords)
            return Fitted(seen, self._with_designs(self._curves(seen, seed)))
        runs = read_analyses(source, compare=self.compare or None, **keywords)
        fits = self._clouds(runs, seed) if runs.kind == "cloud" else self._capacities(runs, seed)
        return Fitted(runs, self._with_designs(fits), self._intensities(runs, seed) if self.compare else None)

    def _with_designs(self, fits: Mapping[str | None, Fit]) -> dict[str | None, Fit]:
        return dict(fits) | {
            name if group is None else f"{group} / {name}": fitted._reported_at(design)
            for group, fitted in fits.items()
            for name, design in self.designs.items()
        }

    def _refuse(self, why: str, **options: Any) -> None:
        for name, value in options.items():
            if value not in (None, False, (), []):
                raise InputError(f"--{name.replace('_', '-')} {why}. Leave it out.")

    def _pick(self, *names: str) -> dict[str, Any]:
        common = "covariates", "at", "engine", "draws", "target_accept", "modelling_beta"
        return {name: getattr(self, name) for name in (*names, *common)}

    def _curves(self, seen: Observations, seed: int) -> Mapping[str | None, Fit]:
        form = self._pick("pool", "family", "beta_per_state", "prior", "shared")
        return grouped.for_each(grouped.split(seen, self.by), lambda _, part, own: fit(part, seed=own, **form), seed)

    def _capacities(self, runs: Analyses, seed: int) -> Mapping[str | None, Fit]:
        why = f"applies to a cloud (--analysis cloud), and this is {KINDS[runs.kind]}"
        self._refuse(why, threshold_beta=self.threshold_beta)
        return self._curves(runs.observations(), seed)

    def _clouds(self, runs: Analyses, seed: int) -> Mapping[str | None, Fit]:
        self._refuse("does not apply to a cloud, whose groups take --by or --covariate", pool=self.pool)
        self._refuse("needs capacities or counts, and not a cloud's line: see --analysis", shared=self.shared)
        self._refuse("does not apply to a cloud, whose curves are lognormal", family=self.family != "lognormal")
        self._refuse("does not apply to a cloud, whose line has one scatter", beta_per_state=self.beta_per_state)
        if self.prior not in (None, "default"):
            raise InputError(
                "A prior on the median does not apply to a cloud, whose prior is on its line. Leave it out."
            )
        form: dict[str, Any] = self._pick() | {"threshold_beta": self.threshold_beta or 0.0}
        groups = grouped.split(runs, self.by)
        return grouped.for_each(groups, lambda _, part, own: fit_cloud(part, seed=own, **form), seed)

    def _intensities(self, runs: Analyses, seed: int) -> pd.DataFrame:
        by = self.by or self.pool
        tables = grouped.for_each(
            grouped.split(runs, by),
            lambda _, part, own: compare_intensities(part, covariates=self.covariates, seed=own),
            seed,
        )
        return pd.concat(tables, names=["group"]) if by else tables[None]


def shared_labels(shared: str | Sequence[str] | None, keywords: Mapping[str, Any]) -> list[str]:
    """The columns that some shared terms name, in a table that is read with these keywords.

    The reader of analyses makes the label "record" itself, whatever its column is called.
    """
    terms = [shared] if isinstance(shared, str) else shared or ()
    names = dict.fromkeys(name for term in terms for name in nested_labels(term, keywords["labels"]))
    return [name for name in names if not (name == "record" and keywords["response"])]


def warn_if_target_accept_is_idle(target_accept: float, fits: Iterable[Fit]) -> None:
    """Only NUTS has an acceptance rate, and most fits are drawn by a faster engine."""
    if target_accept != Sampling.target_accept and all(each.diagnostics.engine != "nuts" for each in fits):
        warn("--target-accept (target_accept) changed nothing, as no fit was drawn by NUTS.", "unused-option")


def read_more(start: Fit | Fragility, source: Source, keywords: dict[str, Any]) -> Any:
    """The data of an update, read with the labels and the covariates that the earlier fit has."""
    if isinstance(start, Fragility):
        return read_observations(source, **keywords)
    keywords = keywords | {"covariates": start.covariates.terms if start.covariates else None}
    keywords["labels"] = [*keywords["labels"], *start._label_columns()]
    if not isinstance(start.observations, Analyses):
        return read_observations(source, **keywords)
    if not keywords["response"]:
        raise InputError("A cloud is updated with more analyses. Give their --response and --threshold.")
    return read_analyses(source, **keywords | {"analysis": keywords["analysis"] or "cloud"})
