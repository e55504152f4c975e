"""Units and demand measures: recognising them, converting between them, refusing a mismatch."""

import math
import re
from typing import NamedTuple

from bayesfrag.errors import InputError, warn
from bayesfrag.validation import instance


class _Unit(NamedTuple):
    name: str
    kind: str
    size: float  # in SI


_G = 9.80665
_INCH = 0.0254
_FOOT = 0.3048
_POUND = 4.4482216152605

# Each entry: the name we record, its size in SI, and its other spellings (pelicun's among them).
_KINDS: dict[str, list[tuple[str, float, str]]] = {
    "ratio": [
        ("unitless", 1.0, "ratio - fraction dimensionless 1"),
        ("rad", 1.0, "radian radians rads"),
        ("mrad", 1e-3, "milliradians"),
        ("deg", math.pi / 180, "degree degrees °"),
        ("%", 0.01, "percent pct"),
    ],
    "acceleration": [
        ("g", _G, ""),
        ("%g", _G / 100, ""),
        ("m/s2", 1.0, "mps2"),
        ("cm/s2", 0.01, "cmps2 gal"),
        ("mm/s2", 0.001, "mmps2"),
        ("in/s2", _INCH, "inps2 inchps2"),
        ("ft/s2", _FOOT, "ftps2"),
    ],
    "velocity": [
        ("m/s", 1.0, "mps"),
        ("cm/s", 0.01, "cmps"),
        ("mm/s", 0.001, "mmps"),
        ("in/s", _INCH, "inps inchps"),
        ("ft/s", _FOOT, "ftps"),
        ("km/h", 1 / 3.6, "kph kmph"),
        ("mph", 5280 * _FOOT / 3600, "mi/h"),
    ],
    "length": [
        ("m", 1.0, ""),
        ("cm", 0.01, ""),
        ("mm", 0.001, ""),
        ("km", 1000.0, ""),
        ("in", _INCH, "inch inches"),
        ("ft", _FOOT, "lf feet foot"),
        ("mile", 5280 * _FOOT, "miles"),
    ],
    "area": [
        ("m2", 1.0, ""),
        ("cm2", 1e-4, ""),
        ("mm2", 1e-6, ""),
        ("in2", _INCH**2, "inch2"),
        ("ft2", _FOOT**2, "sf"),
        ("km2", 1e6, ""),
        ("mile2", (5280 * _FOOT) ** 2, ""),
    ],
    "volume": [("m3", 1.0, ""), ("ft3", _FOOT**3, ""), ("in3", _INCH**3, "inch3")],
    "force": [("N", 1.0, ""), ("kN", 1000.0, ""), ("lbf", _POUND, ""), ("kip", 1000 * _POUND, "kips")],
    "line force": [
        ("N/m", 1.0, "npm"),
        ("kN/m", 1000.0, "knpm"),
        ("lbf/ft", _POUND / _FOOT, "lbpft"),
        ("kip/ft", 1000 * _POUND / _FOOT, "kippft kipspft"),
    ],
    "pressure": [
        ("Pa", 1.0, ""),
        ("kPa", 1e3, ""),
        ("MPa", 1e6, ""),
        ("GPa", 1e9, ""),
        ("psf", _POUND / _FOOT**2, ""),
        ("psi", _POUND / _INCH**2, ""),
        ("ksi", 1e3 * _POUND / _INCH**2, ""),
        ("Mpsi", 1e6 * _POUND / _INCH**2, ""),
    ],
    "count": [("ea", 1.0, "each")],
}
_UNITS = {
    spelling.lower(): _Unit(name, kind, size)
    for kind, entries in _KINDS.items()
    for name, size, others in entries
    for spelling in (name, *others.split())
}

# Each measure's kind of unit and its longer names.
_MEASURES: dict[str, tuple[str, tuple[str, ...]]] = {
    "PGA": ("acceleration", ("peak ground acceleration",)),
    "PGV": ("velocity", ("peak ground velocity",)),
    "PFA": ("acceleration", ("peak floor acceleration", "peak floor acceleration, horizontal")),
    "PFV": ("velocity", ("peak floor velocity",)),
    "PID": ("ratio", ("peak interstory drift ratio", "story drift ratio", "storey drift ratio", "idr", "sdr")),
    "RID": ("ratio", ("residual interstory drift ratio", "peak residual interstory drift ratio")),
    "PRD": ("ratio", ("peak roof drift ratio",)),
    "EDR": ("ratio", ("peak effective drift ratio",)),
    "LBR": ("ratio", ("peak link beam chord rotation",)),
    "LR": ("ratio", ("peak link rotation angle",)),
    "SA": ("acceleration", ("spectral acceleration", "peak spectral acceleration")),
    "drift": ("ratio", ("drift ratio",)),
    "rotation": ("ratio", ()),
}
_MEASURE_NAMES = {spelling.lower(): name for name, (_, others) in _MEASURES.items() for spelling in (name, *others)}
# A loose name stands for any of these.
_LOOSE = {"drift": {"PID", "EDR", "RID", "PRD"}, "rotation": {"LBR", "LR"}}
_SPECTRAL = re.compile(r"(?:sa|(?:peak )?spectral acceleration)[ |(]*(?:t(?: ?1)? ?= ?)?(\d*[.p]\d+|0|[1-9]\d*) ?s?\)?")


def _lookup(unit: str) -> _Unit | None:
    key = re.sub(r"[\s^*]", "", unit.lower()).replace("²", "2").replace("sec", "s").replace("/s/s", "/s2")
    return _UNITS.get(key)


def is_unit(text: str) -> bool:
    """Whether the text names a unit that can be converted."""
    return _lookup(text) is not None


def unit_name(unit: str | None) -> str | None:
    """Our spelling of a unit. One that we do not know stays as typed, and converts only to itself."""
    if unit is None or not instance(unit, str, "A unit", "Name it, as in 'g'.").strip():
        return None
    known = _lookup(unit)
    return known.name if known else unit.strip()


def convertible(source: str, target: str) -> bool:
    """Whether two units are known, and of one kind."""
    a = _lookup(source)
    b = _lookup(target)
    return a is not None and b is not None and a.kind == b.kind


def size_in_si(unit: str | None) -> float:
    """A unit in metres, seconds and newtons; 1 for one that is not known."""
    known = _lookup(unit or "")
    return known.size if known else 1.0


def conversion(source: str, target: str, *, what: str) -> float:
    """The factor that turns a value in `source` into one in `target`."""
    if source.strip().lower() == target.strip().lower():
        return 1.0
    a = _lookup(source)
    b = _lookup(target)
    if a is None or b is None or a.kind != b.kind:
        raise InputError(
            f"{what}: {source!r} cannot be converted to {target!r}. "
            "Check both units, and restate one in a unit of the other's kind."
        )
    return a.size / b.size


def in_si(unit: str) -> float:
    """The size of a unit in SI; 1 for one that we do not know."""
    return size_in_si(unit)


def known_measure(text: str) -> str | None:
    """Our name for a demand measure (PFA, PID, SA(1.0), ...), or None if the text names none."""
    key = " ".join(text.lower().replace("_", " ").split())
    if spectral := _SPECTRAL.fullmatch(key):
        period = float(spectral[1].replace("p", "."))
        return f"SA({period})" if period else "PGA"
    return _MEASURE_NAMES.get(key)


def measure_name(measure: str | None) -> str | None:
    """Our name for a demand measure. One that we do not know stays as typed."""
    if measure is None or not instance(measure, str, "A measure", "Name it, as in 'PGA'.").strip():
        return None
    return known_measure(measure) or measure.strip()


def usual_unit(measure: str | None) -> str | None:
    """The unit in which the USGS and OpenQuake state a ground motion."""
    in_g = dict.fromkeys(("PGA", "SA", "AvgSA", "Sa_avg2", "Sa_avg3"), "g")
    return (in_g | {"PGV": "cm/s", "PGD": "cm", "SDi": "cm"}).get((measure or "").split("(")[0])


def stands_for(loose: str, measure: str) -> bool:
    """Whether a loose name, such as "drift" or "SA", may mean this measure."""
    return measure in _LOOSE.get(loose, ()) or (loose == "SA" and measure.startswith("SA("))


def _check_measures(measure: str, target: str, what: str, other: str) -> None:
    if measure.lower() == target.lower():
        return
    if target in _LOOSE.get(measure, ()) or measure in _LOOSE.get(target, ()):
        return
    if "SA" in (measure, target) and {measure[:3].upper(), target[:3].upper()} <= {"SA", "SA("}:
        warn(
            f"{what} is stated in {measure} and {other} in {target}: the periods were assumed equal. "
            "State the period, as in SA(1.0), to have it checked.",
            "unit-assumed",
        )
        return
    raise InputError(
        f"{what} is stated in {measure}, but {other} in {target}. One demand measure cannot be "
        "converted to another: use the same for both."
    )


def _kind(measure: str | None, unit: str | None) -> str | None:
    if unit is not None and (known := _lookup(unit)):
        return known.kind
    entry = _MEASURES.get((measure or "").split("(")[0])
    return entry[0] if entry else None


def check_axis(measure: str | None, unit: str | None, what: str) -> None:
    """Refuse a unit that the measure cannot have, such as PGV in g."""
    needed = _kind(measure_name(measure), None)
    given = _kind(None, unit)
    if needed and given and needed != given:
        raise InputError(f"{what} is stated as {measure} in {unit}, which is no unit of {needed}. Correct one of them.")


def reconcile(
    source: tuple[str | None, str | None], target: tuple[str | None, str | None], *, what: str, other: str
) -> float:
    """The factor from one (measure, unit) to another.

    A mismatch is refused. Where only one side states a unit, a warning says that it was assumed for both.
    `what` and `other` name the two sides in messages, such as "The fragility" and "the hazard curve".
    """
    measure, unit = measure_name(source[0]), unit_name(source[1])
    to_measure, to_unit = measure_name(target[0]), unit_name(target[1])
    if measure and to_measure:
        _check_measures(measure, to_measure, what, other)
    if unit and to_unit:
        return conversion(unit, to_unit, what=f"{what} and {other}")
    kind = _kind(measure, unit)
    to_kind = _kind(to_measure, to_unit)
    if kind and to_kind and kind != to_kind:
        raise InputError(
            f"{what} measures {kind} ({unit or measure}), but {other} measures {to_kind} "
            f"({to_unit or to_measure}). Use the same demand measure for both."
        )
    if to_unit:
        warn(f"{what} states no unit: {to_unit}, as in {other}, was assumed. State its unit.", "unit-assumed")
    elif unit:
        warn(f"{what} is in {unit}, and {other} states no unit: {unit} was assumed. State it.", "unit-assumed")
    return 1.0
