"""Read points with positions, medians and dispersions from a table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfrag.capacity.units import conversion, known_measure, measure_name, unit_name
from bayesfrag.errors import InputError
from bayesfrag.evidence.sites import Sites
from bayesfrag.formats import vocabulary
from bayesfrag.formats.observations.names import role_of
from bayesfrag.formats.survey.shakemap import ShakeMap, ShakeMapGrid
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.validation import Bools, Floats, non_negative

Roles = dict[str, int]
_AXES = (vocabulary.LONGITUDE, vocabulary.LATITUDE, vocabulary.EASTING, vocabulary.NORTHING)
_MOST_DISPERSION = 2.0
_MOST_G = 10.0
_WIDEST = 1000.0  # km; a wider spread of x and y with no stated unit is taken for metres


def name_key(text: str) -> str:
    """A column's name without regard to case, spaces or its unit."""
    return cells.key(cells.split_header(text).name)


def open_table(source: Source, names: Iterable[object], **options: object) -> Table:
    """A table whose header has coordinates, or any of these `names`."""
    wanted = {name_key(name) for name in names if isinstance(name, str)}

    def known(text: str) -> bool:
        return name_key(text) in wanted or any(axis.fullmatch(name_key(text)) for axis in _AXES)

    return read_table(source, known, **options)  # type: ignore[arg-type]


def by_name(table: Table, role: str, taken: Iterable[int], flag: str) -> int | None:
    """The free column whose name gives it a role among observations."""
    found = [i for i, header in enumerate(table.headers) if role_of(header) == role and i not in set(taken)]
    return table.only(found, f"the {role}", f"Name one with {flag}.") if found else None


def coordinates(table: Table, geographic: bool | None = None) -> Roles:
    """The two columns of position. Of two pairs, lon and lat are taken unless `geographic` is False."""
    found = {axis.name: column for axis in _AXES if (column := axis.find(table)) is not None}
    pairs = [("lon", "lat"), ("x", "y")]
    for pair in pairs[::-1] if geographic is False else pairs:
        if set(pair) <= found.keys():
            return {axis: found[axis] for axis in pair}
    raise InputError(
        f"{table.name} has no positions among {', '.join(table.headers[:15])}. "
        "Give the columns lon and lat in degrees, or x and y in km."
    )


def _degrees(table: Table, lon: int, lat: int) -> Floats:
    position = np.column_stack([table.values(column, default=None) for column in (lon, lat)])
    for column, values in zip((lon, lat), position.T, strict=True):
        table.refuse(
            ~(np.abs(values) <= 360),
            column,
            "{} is no angle. If these are metres, name the columns 'x [m]' and 'y [m]'.",
        )
    table.refuse(
        np.abs(position[:, 1]) > 90, lat, "{} is no latitude. Check whether longitude and latitude are swapped."
    )
    return position


def length_unit(table: Table, column: int) -> str | None:
    """The unit that a coordinate's header states, if any."""
    suffix = re.search(r"_(k?m)$", table.key(column))
    return table.units[column] or (suffix[1] if suffix else None)


def _kilometres(table: Table, column: int, widest: float) -> Floats:
    values = table.values(column, default=None)
    unit = length_unit(table, column)
    table.refuse(~np.isfinite(values), column, "{} is no position. Give a finite number.")
    if unit:
        return values * conversion(unit, "km", what=f"{table.name}, column {table.headers[column]!r}")
    header = table.headers[column]
    low, high = np.quantile(values, [0.02, 0.98])
    if high - low > widest or np.abs(np.median(values)) > 20_000:
        raise InputError(
            f"{table.name}: {header!r} runs from {values.min():,.0f} to {values.max():,.0f}, which looks like metres, "
            f"and kilometres are expected. State the unit in the header: '{header} [m]' or '{header} [km]'."
        )
    return values


def intensities(table: Table, column: int, unit: str | None) -> tuple[Floats, str | None]:
    """A column of intensities and their unit, which is `unit` where that is given."""
    header = table.headers[column]
    numbers = table.numbers(column)
    remedy = "Give the intensities themselves: exp of a natural logarithm."
    if re.match(r"(?:ln|log|log10)(?:_|$|pg[av]|sa|im)|.*_(?:ln|log)$", table.key(column)):
        raise InputError(f"{table.name}: by its name, {header!r} holds logarithms. {remedy}")
    table.refuse(numbers.bound != 0, column, "{} is a bound. Give a number.")
    table.refuse(numbers.values < 0, column, f"{{}} is below zero, as logarithms are. {remedy}")
    table.refuse(~(np.isfinite(numbers.values) & (numbers.values > 0)), column, "{} is no intensity. Give one above 0.")
    factor = conversion(numbers.unit, unit, what=f"{table.name}, {header!r}") if numbers.unit and unit else 1.0
    if (unit := unit or numbers.unit) == "g":
        message = "{} g is beyond any earthquake. Check the unit (%g, cm/s2), and that these are not logarithms."
        table.refuse(numbers.values * factor > _MOST_G, column, message)
    return numbers.values * factor, unit


@dataclass(frozen=True)
class SiteReader:
    """Where the medians and the dispersions come from: the keywords that buildings, stations and points share."""

    demand: str | None = None
    tau: float | str | None = None
    phi: float | str | None = None
    shakemap: str | None = None
    uncertainty: str | None = None
    measure: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.shakemap is None and self.uncertainty is not None:
            raise InputError("--uncertainty belongs to a ShakeMap. Give its grid.xml with --shakemap (shakemap=).")
        if self.shakemap is not None and self.demand is not None:
            raise InputError("Both --demand and --shakemap would give the medians. Keep one.")
        for name in ("tau", "phi"):
            stated = getattr(self, name)
            if stated is None or (isinstance(stated, str) and cells.number(stated) is None):
                continue
            if (value := non_negative(stated, name)).shape or value > _MOST_DISPERSION:
                raise InputError(
                    f"{name} is {stated}. Give one standard deviation of ln(intensity), such as 0.5, or a column."
                )
            vars(self)[name] = float(value)

    @cached_property
    def map(self) -> ShakeMap | None:
        """The ShakeMap, if there is one."""
        if self.shakemap is None:
            return None
        return ShakeMap.read(self.shakemap, self.uncertainty, self.measure, unit_name(self.unit))

    def roles(self, table: Table, taken: Iterable[int] = (), *, geographic: bool | None = None) -> Roles:
        """The columns of position, median and dispersions, as far as the table gives them."""
        roles = coordinates(table, geographic)
        for name in ("tau", "phi"):
            stated = getattr(self, name)
            if isinstance(stated, str):
                roles[name] = table.named(stated)
            elif stated is None and (column := table.find(name)) is not None:
                roles[name] = column
        if self.demand is not None:
            return roles | {"demand": table.named(self.demand)}
        if self.map:
            return roles
        column = by_name(table, "demand", [*taken, *roles.values()], "--demand")
        if column is None:
            column = table.find("median")
        return roles if column is None else roles | {"demand": column}

    def sites(self, table: Table, roles: Roles, *, widest: float = _WIDEST, bare: bool = False) -> Sites:
        """A site for each row; the columns with no role are labels. If `bare`, medians may be absent, and are NaN."""
        if geographic := "lon" in roles:
            position = _degrees(table, roles["lon"], roles["lat"])
        else:
            position = np.column_stack([_kilometres(table, roles[axis], widest) for axis in "xy"])
        measure = measure_name(self.measure)
        unit = unit_name(self.unit)
        total = None
        if self.map:
            median, total = _from_map(self.map, table, position, geographic)
            measure, unit = self.map.measure, self.map.unit
        elif "demand" in roles:
            median, unit = intensities(table, roles["demand"], unit)
            measure = measure or known_measure(cells.split_header(table.headers[roles["demand"]]).name)
        elif bare:
            median = np.full(len(table), np.nan)
        else:
            raise InputError(
                f"{table.name}: no column holds the ground-motion model's median, of {', '.join(table.headers[:15])}. "
                "Name it with --demand (demand=), or give a ShakeMap."
            )
        labels = {header: table.text(i) for i, header in enumerate(table.headers) if i not in roles.values()}
        tau, phi = self._dispersions(table, roles, total)
        return Sites(position, geographic, median, tau, phi, table.rows, table.name, labels, measure, unit)

    def _dispersions(self, table: Table, roles: Roles, total: Floats | None) -> tuple[Floats, Floats]:
        """Each site's tau and phi. From a ShakeMap's `total`, phi is sqrt(total^2 - tau^2), with tau 0 if unstated."""
        dispersions = {}
        for name in ("tau", "phi"):
            if name in roles:
                dispersions[name] = values = table.values(roles[name], default=None)
                wrong = ~((values >= 0) & (values <= _MOST_DISPERSION))
                table.refuse(wrong, roles[name], "{} is no standard deviation of ln(intensity). Give one like 0.5.")
            elif getattr(self, name) is not None:
                dispersions[name] = np.full(len(table), getattr(self, name))
        if "phi" in dispersions and self.uncertainty is not None:
            raise InputError("Both phi and --uncertainty would give the dispersion. Keep one.")
        if total is not None and "phi" not in dispersions:
            table.refuse(np.isnan(total), None, "the ShakeMap has no dispersion here. Give --tau and --phi instead.")
            tau = dispersions.setdefault("tau", np.zeros(len(table)))
            table.refuse(
                ~((total >= tau - 1e-9) & (total <= _MOST_DISPERSION)),
                None,
                f"the ShakeMap's whole dispersion here is not between tau and {_MOST_DISPERSION:g}. Its stations have "
                "already settled much of the event term: give a smaller tau, or none.",
            )
            dispersions["phi"] = np.sqrt(np.maximum(total**2 - tau**2, 0))
        if lacking := [name for name in ("tau", "phi") if name not in dispersions]:
            other = ", or the ShakeMap's --uncertainty" if self.map else ""
            raise InputError(
                f"{table.name}: the dispersion of the shaking is not stated. Give "
                f"{' and '.join(f'--{name} ({name}=)' for name in lacking)}, in natural logs{other}."
            )
        return dispersions["tau"], dispersions["phi"]


def _from_map(shakemap: ShakeMap, table: Table, position: Floats, geographic: bool) -> tuple[Floats, Floats | None]:
    if not geographic:
        raise InputError(f"{table.name} gives x and y, and a ShakeMap needs positions in degrees. Give lon and lat.")
    for grid in filter(None, (shakemap.grid, shakemap.spread)):
        _refuse_outside(grid, table, position, ~grid.holds(position))
    median = shakemap.median(position)
    table.refuse(median == 0, None, f"{shakemap.grid.name} has no shaking above zero here. Leave the row out.")
    return median, shakemap.dispersion(position)


def _refuse_outside(grid: ShakeMapGrid, table: Table, position: Floats, outside: Bools) -> None:
    span = f"lon {grid.lon[0]:g} to {grid.lon[-1]:g}, lat {grid.lat[0]:g} to {grid.lat[-1]:g}"
    swapped = grid.holds(position[outside, ::-1]).all()
    remedy = "Longitude and latitude look swapped: exchange them." if swapped else "Correct them, or leave them out."
    table.refuse(outside, None, f"{outside.sum():,} point(s) lie outside {grid.name} ({span}). {remedy}")
