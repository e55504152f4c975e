"""Everything that a study found, for a report or for further work."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.risk.rates.failure import rate_summary, target_met
from bayesfrag.risk.rates.hazard import probability_in
from bayesfrag.studies.assessment.results import StudyResults
from bayesfrag.studies.assessment.statements import omissions, statements


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings(StudyResults):
    """A study's results, which can be had as tables and in sentences too."""

    def _tables_of_fits(self) -> dict[str, pd.DataFrame]:
        tables = {}
        if self.fits:
            tables["fits"] = pd.concat(
                {name: fit.summary() for name, fit in self.fits.items()}, names=["fit", "parameter"]
            )
        if self.libraries:
            summaries = {name: update.summary() for name, update in self.libraries.items()}
            tables["library_updates"] = pd.concat(summaries, names=["update"])
        if self.intensities:
            ranks = {name: table.reset_index() for name, table in self.intensities.items()}
            tables["intensities"] = pd.concat(ranks, names=["fit"]).droplevel(-1)
        if self.surveys:
            summaries = {name: fit.summary() for name, fit in self.surveys.items()}
            tables["surveys"] = pd.concat(summaries, names=["survey", "parameter"])
        if self.predicted:
            tables["predicted"] = pd.concat({name: x.summary() for name, x in self.predicted.items()}, names=["survey"])
        if self.weights:
            tables["weights"] = self.weights.summary().rename_axis("parameter")
        return tables

    def _tables_of_systems(self) -> dict[str, pd.DataFrame]:
        if not self.systems:
            return {}
        summaries = {name: system.summary() for name, system in self.systems.items()}
        curves = {name: system.curve() for name, system in self.systems.items()}
        drivers = {name: system.drivers.to_frame("share") for name, system in self.systems.items()}
        return {
            "systems": pd.concat(summaries, names=["system", "figure"]),
            "system_curves": pd.concat(curves, names=["system"]),
            "system_drivers": pd.concat(drivers, names=["system"]),
        }

    def _annual_table(self) -> pd.DataFrame:
        none = (np.nan, np.nan)
        errors = ["error of 5%", "error of 95%", "grid error"]
        rows = {
            name: [rate.mean, rate.error, *(rate.interval or none), *(rate.interval_error or none), rate.grid_error]
            for name, rate in self.annual.items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["per year", "Monte Carlo error", "5%", "95%", *errors]
        )
        return table.dropna(axis=1, how="all").rename_axis("result")

    def tables(self) -> dict[str, pd.DataFrame]:
        """The results as tables, by name; only those that the study has."""
        tables = self._tables_of_fits() | self._tables_of_systems()
        if self.stripes:
            levels = pd.Index([stripe.damage.settings.intensity for stripe in self.stripes], name="intensity")
            tables["stripes"] = pd.DataFrame([stripe.summary() for stripe in self.stripes], levels)
            tables["damage"] = self.middle.damage.summary()
        if self.schemes:
            tables["schemes"] = pd.DataFrame(
                [s.summary() for s in self.schemes.values()], pd.Index(list(self.schemes), name="dependence")
            )
        if self.rates:
            tables["rates"] = pd.concat(
                {name: self._rate_table(rates) for name, rates in self.rates.items()}, names=["fit"]
            )
        if self.annual:
            tables["annual"] = self._annual_table()
        return tables | ({} if self.loss_curve is None else {"loss_curve": self.loss_curve}) | self.decisions.tables()

    def _rate_table(self, rates: xr.DataArray) -> pd.DataFrame:
        table = rate_summary(rates)
        if self.exposure:
            chances = rate_summary(rates.copy(data=probability_in(rates.values, self.exposure)))
            table = table.join(chances.add_suffix(f" in {self.exposure:g} years"))
        if self.target:
            table["target met"] = target_met(rates, self.target, years=self.exposure).values.ravel()
        return table

    def coverage(self) -> list[str]:
        """What each kind of interval covers, and what it takes as known."""
        lines = []
        if self.fits or self.libraries:
            lines.append("A curve's interval covers its median and beta. Taken as known: its family and the data.")
        lines += dict.fromkeys(f"Failure rates: {rates.attrs['coverage']}" for rates in self.rates.values())
        lines += self._annual_coverage()
        if (variance := self.decisions.variance) and not any(rate.interval for rate in self.annual.values()):
            lines.append(f"Uncertainty of the {variance.label}: {variance.coverage}")
        return lines + [f"Design '{name}': {found.coverage}" for name, found in self.decisions.designs.items()]

    def headlines(self) -> list[str]:
        """The findings in sentences, those nearest to a decision first. Ranges hold with 90% probability."""
        of_topics = (line for lines in statements(self).values() for line in lines)
        return [*self._of_systems(), *of_topics, *omissions(self), *self._annual_coverage()]

    def _annual_coverage(self) -> list[str]:
        lines = (f"Annual results: {rate.coverage}" for rate in self.annual.values() if rate.interval)
        return list(dict.fromkeys(lines))

    def _of_systems(self) -> list[str]:
        return [f"{name}: {system._headline()}" for name, system in self.systems.items()]
