"""pelicun's names for demands and units."""

from bayesfrag.capacity.units import convertible, measure_name, unit_name
from bayesfrag.errors import InputError
from bayesfrag.validation import choice

# Each type's acronym, and its long names. The first is the one that is written.
_TYPES = {
    "PID": "Peak Interstory Drift Ratio; Story Drift Ratio",
    "PRD": "Peak Roof Drift Ratio; Roof Drift Ratio",
    "RID": "Residual Interstory Drift Ratio; Residual Drift Ratio",
    "EDR": "Peak Effective Drift Ratio",
    "DWD": "Damageable Wall Drift",
    "RDR": "Racking Drift Ratio",
    "PMD": "Mega Drift Ratio",
    "PFA": "Peak Floor Acceleration",
    "PFV": "Peak Floor Velocity",
    "PFD": "Peak Floor Displacement",
    "LR": "Peak Link Rotation Angle",
    "LBR": "Peak Link Beam Chord Rotation",
    "PGA": "Peak Ground Acceleration",
    "PGV": "Peak Ground Velocity",
    "PGD": "Permanent Ground Deformation",
    "SA": "Spectral Acceleration; Peak Spectral Acceleration",
    "SV": "Spectral Velocity; Peak Spectral Velocity",
    "SD": "Spectral Displacement; Peak Spectral Displacement",
    "PWS": "Peak Gust Wind Speed",
    "PWF": "Peak Wind Force",
    "PWP": "Peak Wind Pressure",
    "PIF": "Peak Internal Force",
    "PLF": "Peak Line Force",
    "PIH": "Peak Inundation Height",
    "CCD": "Peak Column Curvature Ductility",
    "CDR": "Peak Column Drift Ratio",
    "JOP": "Peak Joint Opening",
    "ABA": "Peak Abutment Active Displacement",
    "ABP": "Peak Abutment Passive Displacement",
    "ABT": "Peak Abutment Transverse Displacement",
    "BRD": "Peak Bearing Deformation",
    "DEC": "Peak Deck Displacement",
    "FNT": "Peak Foundation Translation",
    "FNR": "Peak Foundation Rotation",
    "KEY": "Peak Shear Key Deformation",
    "PAS": "Permanent Approach Settlement",
    "ONE": "One",
}
_ACRONYMS = {name.casefold(): acronym for acronym, names in _TYPES.items() for name in names.split("; ")}
# Those of our units that it knows. The first of each kind stands in for the others of that kind.
_UNITS = "unitless rad mps2 g inps2 ftps2 mps cmps inps ftps mph m cm mm km inch ft mile m2 cm2 mm2 inch2 ft2 m3 ft3"
_UNITS += " kN N lbf kip kNpm Npm lbpft kippft kPa Pa MPa GPa psi ksi ea"
_SPELLINGS = {unit_name(spelling): spelling for spelling in _UNITS.split()}


def demand_measure(text: str) -> str | None:
    """Our name for a type such as "Story Drift Ratio" or "Spectral Displacement|1.0"; any other stays as typed."""
    name, bar, detail = (part.strip() for part in text.partition("|"))
    acronym = _ACRONYMS.get(name.casefold(), name)
    return measure_name(f"{acronym}_{detail}" if bar else acronym)


def demand_type(measure: str) -> str:
    """The Demand-Type that pelicun has for a measure."""
    spelling = "PID" if measure == "drift" else measure.replace("(", "_").removesuffix(")")  # SA(1.0) is SA_1.0
    acronym, _, detail = spelling.partition("_")
    if measure == "SA":
        raise InputError("pelicun needs the period of a spectral acceleration. State it, as in SA(1.0).")
    name = _TYPES[choice(acronym, _TYPES, "For pelicun, the demand measure")].split("; ")[0]
    return f"{name}|{detail}" if detail else name


def known_unit(unit: str) -> str:
    """A unit as pelicun spells it or, if it does not know that one, another of the same kind."""
    if unit in _SPELLINGS:
        return _SPELLINGS[unit]
    if unit in ("mrad", "deg"):
        return "rad"
    for spelling in ("g",) if unit == "%g" else _SPELLINGS.values():
        if convertible(unit, spelling):
            return spelling
    raise InputError(f"pelicun knows no unit like {unit!r}. Restate the curve in one of: {_UNITS}.")
