"""Figures as an engineer would write them in a sentence, with no more digits than their interval supports."""

import math

import numpy as np

Ends = tuple[float, float] | None
_LEAST_DIGITS = 2
_MOST_DIGITS = 6
_DIGITS_WITHOUT_INTERVAL = 3
_SMALLEST_WRITTEN_OUT = 1e-6


def rounded(value: float, ends: Ends = None) -> str:
    """A number to two significant figures, or to as many more as it takes to show the width of its interval."""
    digits = _DIGITS_WITHOUT_INTERVAL
    if ends and value and math.isfinite(value) and 0 < (half_width := abs(ends[1] - ends[0]) / 2) < math.inf:
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(half_width)) + 1
        digits = min(max(needed, _LEAST_DIGITS), _MOST_DIGITS)
    return to_digits(value, digits)


def to_digits(value: float, digits: int = _LEAST_DIGITS) -> str:
    """A number to so many significant figures, written out with no exponent unless it is extreme."""
    short = float(f"{value:.{digits}g}") + 0.0  # adding zero turns -0.0 into 0.0
    if not (short == 0 or _SMALLEST_WRITTEN_OUT <= abs(short) < 1e15):
        return f"{short:.{digits}g}"
    if abs(short) >= 10**digits:
        return f"{short:,.0f}"
    return np.format_float_positional(short, trim="-") if abs(short) < 1000 else f"{short:,g}"


def with_unit(number: str, unit: str | None) -> str:
    """A number with its unit, if it has one."""
    if not unit or unit == "unitless":
        return number
    return number + unit if unit == "%" else f"{number} {unit}"


def with_interval(value: float, ends: Ends, unit: str | None = None) -> str:
    """Such as "220 USD (180 to 270)"."""
    text = with_unit(rounded(value, ends), unit)
    if ends is None or rounded(ends[0], ends) == rounded(ends[1], ends):
        return text
    return f"{text} ({rounded(ends[0], ends)} to {rounded(ends[1], ends)})"


def percent(chance: float) -> str:
    """A probability in percent. One that is all but certain is not rounded to 100%."""
    return "over 99%" if chance >= 0.995 else f"{to_digits(100 * chance)}%"


def percent_with_interval(chance: float, ends: Ends) -> str:
    """Such as "3.2% (1.1% to 6.4%)"."""
    if ends is None or percent(ends[0]) == percent(ends[1]):
        return percent(chance)
    return f"{percent(chance)} ({percent(ends[0])} to {percent(ends[1])})"


def confidence(chance: float) -> str:
    """The probability that a conclusion holds. Draws cannot tell it from certainty more finely than 1%."""
    return "under 1%" if chance < 0.005 else "over 99%" if chance >= 0.995 else f"{chance:.0%}"


def frequency(rate: float, ends: Ends = None) -> str:
    """An annual rate as a return period: "once in 15,000 years (7,000 to 50,000)"."""
    if not 0 < rate < 0.5 or (ends and min(ends) <= 0):
        return with_interval(rate, ends, "a year")
    if ends is None:
        return f"once in {to_digits(1 / rate)} years"
    return f"once in {with_interval(1 / rate, (1 / ends[1], 1 / ends[0]), 'years')}"


def subject_and_unit(label: str) -> tuple[str, str]:
    """From a result's label, such as "loss per year [USD]", what a sentence calls it and the words for its unit."""
    name, _, unit = label.removesuffix("]").partition(" [")
    if name == "loss per year":
        return "annual loss", f"{unit} a year".strip()
    if name.endswith(" per year"):
        return f"rate of {name.removesuffix(' per year')}", "a year"
    return name, unit
