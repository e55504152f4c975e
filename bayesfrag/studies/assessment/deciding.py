"""From a study's simulations to its annual results and its decisions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bayesfrag.errors import InputError, gathered_notices, held_notices
from bayesfrag.risk.annual import AnnualRisk
from bayesfrag.risk.attribution import Drivers, drivers
from bayesfrag.risk.benefit import DesignComparison, compare_designs
from bayesfrag.risk.hazard import Hazard
from bayesfrag.risk.outcome import Outcome
from bayesfrag.risk.shares import variance_shares
from bayesfrag.risk.surrogate import FEWEST_RUNS
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.assessment.decisions import Decisions
from bayesfrag.studies.assessment.findings import Findings, Stripe
from bayesfrag.studies.calibration.experiments import Experiment, Survey
from bayesfrag.studies.testing.ranking import Programme, rank_tests
from bayesfrag.validation import choice


def outcomes_of(stripes: Sequence[Stripe], hazard: Hazard | None) -> dict[str, Outcome]:
    """Each result that the stripes have: per year if there are several and a hazard, or else at the middle one."""
    middle = stripes[len(stripes) // 2]
    by_level = {float(s.damage.settings.intensity or 0): s.losses or s.damage for s in stripes}
    given = (by_level, hazard) if hazard and len(stripes) > 1 else (middle.losses or middle.damage, None)
    outcomes = {"loss": Outcome(*given)} if middle.losses else {}
    if middle.safety is not None:
        outcomes["red tags"] = Outcome(*given, result="red tags", safety=middle.safety)
    if middle.losses and middle.losses.may_be_replaced:
        outcomes["replacements"] = Outcome(*given, result="replacements")
    return outcomes


def with_annual(found: Findings, outcomes: Mapping[str, Outcome], hazard: Hazard) -> Findings:
    """The findings with each annual result, and the curve of loss."""
    if not outcomes:
        risk = AnnualRisk({float(s.damage.settings.intensity or 0): s.damage for s in found.stripes}, hazard)
        with gathered_notices("annual damaging events"):
            return replace(found, annual={"damaging events": risk.rate(lambda damage: damage.damaged_blocks() > 0)})
    annual, curve = {}, None
    for name, outcome in outcomes.items():
        with gathered_notices(f"annual {name}"):
            annual[name] = outcome.rate()
    if (loss := outcomes.get("loss")) and loss.annual:
        with held_notices():  # they are those of the annual loss
            curve = loss.annual.exceedance(dict(zip(loss.annual.damage, loss.values, strict=True)))
    return replace(found, annual=annual, loss_curve=curve)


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
    section: schema.Decisions,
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


def _drivers_of(outcomes: Mapping[str, Outcome], result: str, section: schema.Decisions) -> dict[str, Drivers]:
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
    section = study.decisions or schema.Decisions()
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
