"""The units in which an inventory counts components, and a table prices them.

Equipment is counted by its rating, in units that no demand has. They stay apart from the units of demands, where a
lone "A" or "V" in a table is far more likely to be a label.
"""

from typing import NamedTuple

from bayesfrag.capacity.units import conversion, size_in_si, unit_name
from bayesfrag.errors import warn


class _Rating(NamedTuple):
    kind: str
    size: float  # in SI


_CUBIC_FEET_A_MINUTE = 0.3048**3 / 60
# As in pelicun, a ton of cooling is filed with the masses.
_RATINGS = {
    "ton": _Rating("mass", 1000.0),
    "tn": _Rating("mass", 1000.0),
    "kg": _Rating("mass", 1.0),
    "lb": _Rating("mass", 0.45359237),
    "a": _Rating("current", 1.0),
    "ap": _Rating("current", 1.0),
    "v": _Rating("voltage", 1.0),
    "kv": _Rating("voltage", 1000.0),
    "kva": _Rating("voltage", 1000.0),  # which FEMA P-58 writes as KV
    "cf": _Rating("flow", _CUBIC_FEET_A_MINUTE),
    "cfm": _Rating("flow", _CUBIC_FEET_A_MINUTE),
}
_VOLUMES = ("m3", "ft3", "in3")


def quantity_in_si(unit: str) -> float:
    """The size of a unit of quantity in SI; 1 for one that is not known."""
    rating = _RATINGS.get(unit.strip().lower())
    return rating.size if rating else size_in_si(unit)


def quantity_conversion(source: str, target: str, *, what: str) -> float:
    """The factor that turns a quantity in `source` into one in `target`."""
    one, other = (_RATINGS.get(unit.strip().lower()) for unit in (source, target))
    if one and other and one.kind == other.kind:
        return one.size / other.size
    units = [source, target]
    if any(unit_name(unit) in _VOLUMES for unit in units) and any(unit.strip().lower() == "cf" for unit in units):
        warn(
            f"{what}: beside a volume, CF was taken for cubic feet. In pelicun it is cubic feet a minute. "
            "Write ft3 for a volume, and CF on both sides for a flow.",
            "unit-assumed",
        )
        source, target = ("ft3" if unit.strip().lower() == "cf" else unit for unit in units)
    return conversion(source, target, what=what)
