"""What a study found that bears on a decision: drivers, shares of variance, the next test, and other designs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from bayesfrag.risk.attribution import Drivers
from bayesfrag.risk.benefit import DesignComparison
from bayesfrag.risk.shares import VarianceShares
from bayesfrag.studies.testing.ranking import Ranking


@dataclass(frozen=True, eq=False, kw_only=True)
class Decisions:
    """`drivers` are by result, "loss" and "red tags". The rest concern the result that the study chose."""

    drivers: Mapping[str, Drivers] = field(default_factory=dict)
    variance: VarianceShares | None = None
    tests: Ranking | None = None
    designs: Mapping[str, DesignComparison] = field(default_factory=dict)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of "drivers", "variance_shares", "next_tests" and "designs" that there are."""
        tables = {}
        if self.drivers:
            tables["drivers"] = pd.concat({name: d.summary() for name, d in self.drivers.items()}, names=["result"])
        if self.variance:
            tables["variance_shares"] = self.variance.summary()
        if self.tests:
            tables["next_tests"] = self.tests.summary()
        if self.designs:
            tables["designs"] = pd.concat({name: d.summary() for name, d in self.designs.items()}, names=["design"])
        return tables

    def headlines(self) -> list[str]:
        """A sentence or two for each."""
        lines = [found.headline() for found in (*self.drivers.values(), self.variance, self.tests) if found]
        return lines + [found.headline(f"The design '{name}'") for name, found in self.designs.items()]
