"""From a study's simulations to its outcomes, and their annual rates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bayesfrag.errors import gathered_notices, held_notices
from bayesfrag.risk.decisions.outcome import Outcome
from bayesfrag.risk.rates.annual import AnnualRisk
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.studies.assessment.results import Stripe


def _intensity(stripe: Stripe) -> float:
    return float(stripe.damage.settings.intensity or 0)


def outcomes_of(stripes: Sequence[Stripe], hazard: Hazard | None) -> dict[str, Outcome]:
    """Each result that the stripes have: per year if there are several and a hazard, or else at the middle one."""
    middle = stripes[len(stripes) // 2]
    by_intensity = {_intensity(stripe): stripe.losses or stripe.damage for stripe in stripes}
    given = (by_intensity, hazard) if hazard and len(stripes) > 1 else (middle.losses or middle.damage, None)
    outcomes = {"loss": Outcome(*given)} if middle.losses else {}
    if middle.safety is not None:
        outcomes["red tags"] = Outcome(*given, result="red tags", safety=middle.safety)
    if middle.losses and middle.losses.may_be_replaced:
        outcomes["replacements"] = Outcome(*given, result="replacements")
    return outcomes


def with_annual(found: Findings, outcomes: Mapping[str, Outcome], hazard: Hazard) -> Findings:
    """The findings with each annual result, and the curve of loss."""
    if not outcomes:
        risk = AnnualRisk({_intensity(stripe): stripe.damage for stripe in found.stripes}, hazard)
        with gathered_notices("annual damaging events"):
            return replace(found, annual={"damaging events": risk.rate(lambda damage: damage.damaged_blocks() > 0)})
    annual = {}
    curve = None
    for name, outcome in outcomes.items():
        with gathered_notices(f"annual {name}"):
            annual[name] = outcome.rate()
    if (loss := outcomes.get("loss")) and loss.annual:
        with held_notices():  # they are those of the annual loss
            curve = loss.annual.exceedance(dict(zip(loss.annual.damage, loss.values, strict=True)))
    return replace(found, annual=annual, loss_curve=curve)
