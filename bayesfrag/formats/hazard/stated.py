"""Hazard curves as a file states them, and the one place where the user's options meet them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.capacity.units import measure_name, stands_for, unit_name, usual_unit
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.notices import Fix
from bayesfrag.risk.rates.curve import Curve
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.validation import Floats, choice, floats, positive

# Few sites on earth pass 0.1 g every other year.
_SUSPECT_LEVEL = 0.1  # g
_SUSPECT_RATE = 0.45  # per year
_MOST_ANNUAL = 0.6  # a higher probability of exceedance is seldom for one year


@dataclass(frozen=True, eq=False)
class Stated:
    """One curve. Its `values` are of the `kind` "rate", "probability" (in `years`), or "unlabelled".

    A `customary` layout has its levels in the unit that the USGS and OpenQuake use, unless it states another.
    `has_custom` is True for a layout whose unlabelled values are by convention annual rates.
    """

    site: str
    levels: ArrayLike
    values: ArrayLike
    where: str
    kind: str = "rate"
    years: float | Floats | None = None
    measure: str | None = None
    unit: str | None = None
    customary: bool = False
    weight: float | None = None
    has_custom: bool = True


def _doubt_unlabelled(checked: list[Curve], name: str, unit: str | None, *, has_custom: bool) -> None:
    """Cells that the file does not explain were read as annual rates, and may be something else."""
    if not has_custom and all(curve.rates.max(initial=0) <= 1 for curve in checked):
        warn(
            f"{name} does not say what its cells are, and they were read as annual rates. If they are probabilities, "
            "give their time with --years (years=). To confirm the rates, head each column as in 'rate-NAME'.",
            "data",
            # Values as high as these are seldom for one year, and the file does not say for how many.
            fixes=[] if max(curve.rates.max(initial=0) for curve in checked) > _MOST_ANNUAL else [Fix.of(years=1)],
        )
    elif unit == "g":
        _doubt_rates(checked, name)


def assemble(curves: list[Stated], name: str, imt: str | None, unit: str | None, years: float | None) -> Hazard:
    """The curves of one measure, as rates. Each option picks, states or is checked against what the file says."""
    years = None if years is None else float(positive(years, "years"))
    curves, measure = _of_measure(curves, measure_name(imt), name)
    unit = _unit(curves, measure, unit_name(unit), name)
    if years is not None and curves[0].kind == "rate":
        warn(
            f"{name} holds annual rates or return periods, and --years (years=) is the time that probabilities are "
            "for, so it has no effect. Leave it out.",
            "unused-option",
        )
    seen: Counter[str] = Counter()
    checked = []
    for curve in curves:
        seen[curve.site] += 1
        label = curve.site if seen[curve.site] == 1 else f"{curve.site} ({seen[curve.site]})"
        checked.append(Curve.of(label, curve.levels, _rates(curve, years, name), curve.where))
    if years is None and curves[0].kind == "unlabelled":
        _doubt_unlabelled(checked, name, unit, has_custom=curves[0].has_custom)
    weights = None if curves[0].weight is None else np.array([curve.weight for curve in curves])
    return Hazard(tuple(checked), measure, unit, weights)


def _of_measure(curves: list[Stated], imt: str | None, name: str) -> tuple[list[Stated], str | None]:
    measures = {str(curve.measure).casefold(): str(curve.measure) for curve in curves if curve.measure}
    available = list(measures.values())
    if len(available) > 1 and imt is None:
        raise InputError(
            f"{name} holds several intensity measures: {', '.join(available)}. Pick one with --imt (imt=).",
            fixes=[Fix.of(imt=measure) for measure in available],
        )
    if not available or (imt and len(available) == 1 and stands_for(available[0], imt)):
        return curves, imt
    wanted = imt or available[0]
    measure = choice(measures.get(wanted.casefold(), wanted), available, f"{name}: the measure")
    return [curve for curve in curves if str(curve.measure).casefold() == measure.casefold()], measure


def _unit(curves: list[Stated], measure: str | None, given: str | None, name: str) -> str | None:
    stated = sorted({curve.unit for curve in curves if curve.unit})
    if len(stated) > 1:
        raise InputError(f"{name} has mixed units: {', '.join(stated)}. Convert them to one.")
    if stated and given not in (None, stated[0]):
        raise InputError(f"{name} is in {stated[0]}, not {given}. Leave the unit out; fragilities are converted.")
    if stated or given or not curves[0].customary:
        return stated[0] if stated else given
    return usual_unit(measure) if measure else "g"


def _rates(curve: Stated, given: float | None, name: str) -> Floats:
    values = floats(curve.values, f"{curve.where}: the curve")
    if curve.kind == "rate" or (curve.kind == "unlabelled" and given is None):
        return values
    if curve.years is None and given is None:
        raise InputError(f"{name} holds probabilities, but not the time that they are for. Give --years (years=).")
    times = np.asarray(given if curve.years is None else curve.years, dtype=float)
    if not ((times > 0) & np.isfinite(times)).all():
        raise InputError(f"{curve.where}: the probabilities are for {times.min():g} years. Give a time above zero.")
    if given is not None and (times != given).any():
        message = f"{name} states probabilities in {times[times != given][0]:g} years, not {given:g}"
        if not times.ndim:
            raise InputError(f"{message}. Leave the years out.")
        warn(f"{message}, and its own column of years was used. Leave the years out.", "unused-option")
    if (wrong := (values < 0) | (values > 1)).any():
        raise InputError(
            f"{curve.where}: the probability {values[wrong][0]:g} is not from 0 to 1. "
            + ("If these are annual rates, leave --years out." if curve.kind == "unlabelled" else "Correct it.")
        )
    with np.errstate(divide="ignore"):
        return -np.log1p(-values) / times


def _doubt_rates(curves: list[Curve], name: str) -> None:
    """Unlabelled values were taken as rates: say so where they look like probabilities in many years."""
    curves = [curve for curve in curves if len(curve.rates) > 1]
    if any(curve.rates[0] > 1 for curve in curves):
        return
    for curve in curves:
        if curve.rates[1] > 0.98 or curve.rate_at(_SUSPECT_LEVEL) > _SUSPECT_RATE:
            warn(
                f"{name}: the values were read as annual rates, but those of site {curve.site} look like "
                "probabilities in many years. If so, give that time with --years (years=).",
                DataWarning,
            )
            return
