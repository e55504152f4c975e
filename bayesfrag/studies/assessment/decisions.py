"""What a study found that bears on a decision: drivers, shares of variance, the next test, and other designs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from bayesfrag.errors import InputError, gathered_notices
from bayesfrag.risk.decisions.attribution import Drivers, drivers
from bayesfrag.risk.decisions.benefit import DesignComparison, compare_designs
from bayesfrag.risk.decisions.outcome import Outcome
from bayesfrag.risk.decisions.shares import VarianceShares, variance_shares
from bayesfrag.risk.decisions.surrogate import FEWEST_RUNS
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.calibration.experiments import Experiment, Survey
from bayesfrag.studies.testing.ranking import Programme, Ranking, rank_tests
from bayesfrag.validation import choice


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


def programme_of(section: schema.Candidate) -> Programme:
    """The programme that a section states."""
    if section.survey and not section.model_fields_set & {"specimens", "method", "demands", "unit"}:
        return Programme(section.of, Survey(**section.survey.model_dump()), section.cost)
    if section.survey or section.specimens is None:
        raise InputError("Give either specimens, perhaps with demands, or a survey.")
    method = section.method or ("B" if section.demands else "A")
    return Programme(section.of, Experiment(method, section.specimens, section.demands, section.unit), section.cost)


def _compared(
    study: schema.Study,
    section: schema.DecisionsSection,
    own: Outcome,
    designs: Mapping[str, Mapping[str, Outcome]],
    result: str,
) -> dict[str, DesignComparison]:
    """Each other design against the study's `own`, by one of their results."""
    compared = {}
    for name, outcomes in designs.items():
        with gathered_notices(f"design {name}"):
            terms = {"cost": study.designs[name].cost, "years": section.years, "discount": section.discount}
            compared[name] = compare_designs(own, outcomes[result], **terms)  # type: ignore[arg-type]
    if (idle := section.model_fields_set & {"years", "discount"}) and not any(d.cost for d in study.designs.values()):
        raise InputError(f"[decisions] has {min(idle)}, which applies to a design's cost. Give one, or leave it out.")
    return compared


def _has_variance_to_share(outcome: Outcome) -> bool:
    return bool(outcome.coverage.covers) and len(outcome.runs) >= FEWEST_RUNS and bool(outcome.runs.any())


def _drivers_of(outcomes: Mapping[str, Outcome], result: str, section: schema.DecisionsSection) -> dict[str, Drivers]:
    """Those of every outcome, but of the replacements only if they are the chosen `result`."""
    parts = {}
    for name, outcome in outcomes.items():
        if name != "replacements" or name == result:
            with gathered_notices(f"drivers of {name}"):
                parts[name] = drivers(outcome, tail=section.tail, return_period=section.return_period)
    return parts


def decide(
    study: schema.Study,
    outcomes: Mapping[str, Outcome],
    designs: Mapping[str, Mapping[str, Outcome]],
    programmes: Mapping[str, Programme],
    seed: int,
) -> Decisions:
    """Drivers for every loss or tag; shares and tests wherever something is uncertain; and each design's worth."""
    section = study.decisions or schema.DecisionsSection()
    if not outcomes:
        if study.decisions or programmes or designs:
            raise InputError("[decisions], [tests] and [designs] need a result. Give [consequences] repairs or safety.")
        return Decisions()
    result = choice(section.result or next(iter(outcomes)), outcomes, "Among this study's results, the result")
    chosen = outcomes[result]
    found = Decisions(drivers=_drivers_of(outcomes, result, section))
    if programmes or _has_variance_to_share(chosen):
        found = replace(found, variance=variance_shares(chosen))
        if programmes or chosen._has_drawn_inputs:  # no test narrows the hazard
            found = replace(found, tests=rank_tests(chosen, programmes or None, seed=seed))
    return replace(found, designs=_compared(study, section, chosen, designs, result))
