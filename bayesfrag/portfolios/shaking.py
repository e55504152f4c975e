"""A portfolio under a field of shaking: a scenario, or a survey's posterior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.groups import HasGroups
from bayesfrag.damage.sampler import Origin
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.sites import DamageSurvey, Shaking
from bayesfrag.inference.models.field.prediction import capacity_terms, class_numbers
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.studies.surveys import SCENARIO_DRAWS, field_at

_MOST_VALUES = 5 * 10**7  # of a scenario's fields, beyond which realizations take them in turn


@dataclass(frozen=True, eq=False)
class PortfolioInputs:
    """A portfolio's arguments, each row of `buildings` being a site of the `motions`.

    `joint` names the posterior draws that the motions were sampled with, one field for each draw. A realization that
    uses draw i of that posterior, for its curves or weights, then uses field i too.
    """

    buildings: Any
    fragilities: Any
    motions: Any
    dependence: Dependence
    joint: Origin | None = None
    notes: tuple[str, ...] = ()

    def _table_and_classes(self) -> tuple[pd.DataFrame, str | None]:
        """The buildings, and the name that a fit gives to the column of their classes."""
        field = self.motions
        try:
            table = pd.DataFrame(self.buildings).reset_index(drop=True).rename(columns=str)
        except (TypeError, ValueError):
            raise InputError("The buildings must be a table. Give a DataFrame.") from None
        by = next((fit.grouping for fit in (field, self.fragilities) if isinstance(fit, HasGroups)), None)
        if by and "class" in table and by.casefold() not in map(str.casefold, table):
            table[by] = table["class"]
        return table, by

    def drawn(self, realizations: int, seed: int) -> "PortfolioInputs":
        """With a table of motions in place of a field. Any other motions stay as they are."""
        field = self.motions
        rng = np.random.default_rng([seed, *b"field"])
        if not isinstance(field, Shaking | SurveyFit):
            return self
        table, by = self._table_and_classes()
        size = min(realizations, max(SCENARIO_DRAWS, _MOST_VALUES // max(len(table), 1)))
        survey, residual = field_at(field, table, size if isinstance(field, Shaking) else None, rng)
        sites = survey.buildings
        if len(sites) < len(table):
            raise InputError("Some of the buildings' rows are empty, or describe no building. Remove them.")
        kept = [name for name in table if name in sites.labels or name == survey.count_column]
        note = f"Shaking: {len(residual):,} fields, correlated over {survey.shaking.range:g} km."
        inputs = replace(self, buildings=table[kept].assign(site=table.index.astype(str)), notes=(note,))
        if by and (isinstance(field, SurveyFit) or ("class" not in table and by in table)):
            inputs = inputs._with_classes(by, sites.label(by))
        if isinstance(field, SurveyFit):
            inputs = inputs._with_posterior(field, survey, residual, rng)
        motions = pd.DataFrame(np.exp(residual, out=residual) * sites.median, copy=False)
        motions.attrs = {"measure": sites.measure, "unit": sites.unit}
        return replace(inputs, motions=motions)

    def _with_classes(self, by: str, classes: np.ndarray) -> "PortfolioInputs":
        """With a survey's column of classes under the name that a portfolio gives it."""
        spent = [] if by in self.dependence.levels else [by]
        return replace(self, buildings=self.buildings.drop(columns=spent, errors="ignore").assign(**{"class": classes}))

    def _with_posterior(self, fit: SurveyFit, sites: DamageSurvey, residual: np.ndarray, rng: Any) -> "PortfolioInputs":
        """These inputs, with the fields tied to the fit's draws.

        Under the fit's own curves and dependence, each group's posterior term of log capacity is subtracted from
        `residual` in place, since a stronger building is the same as weaker shaking. The curves then keep only each
        building's own part of beta, and the buildings are independent.
        """
        level = fit.survey.level
        classes = self.buildings.get("class", "all")
        inputs = replace(self, buildings=self.buildings.assign(**{"class": classes}), joint=(fit.origin, len(residual)))
        if level is None or self.dependence.origin != fit.origin:
            return inputs
        curves = self.fragilities.fragilities if isinstance(self.fragilities, HasGroups) else self.fragilities
        if curves != fit.fragilities:
            warn(
                f"These are not the fit's own curves, so what it learned of each {level!r} was not used. "
                "To use it, give the fit as the fragilities.",
                "data",
            )
            return inputs
        weight, terms, group = capacity_terms(fit, sites, rng)
        shared_beta = np.sqrt(weight)[:, None] * fit.flat("beta")
        residual -= shared_beta[:, class_numbers(fit.survey, sites)] * terms[:, group]
        own = {name: curve.replace(beta=curve.beta * np.sqrt(1 - weight)[:, None]) for name, curve in curves.items()}
        return replace(
            inputs,
            buildings=inputs.buildings.drop(columns=level, errors="ignore"),
            fragilities=own,
            dependence=Dependence({"component": 1}),
            notes=(*self.notes, f"Each surveyed {level!r} has the capacity that was learned of it."),
        )
