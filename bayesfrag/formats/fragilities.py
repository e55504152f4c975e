"""Read fragilities from any source: pelicun's tables, NRML, saved fits or memory."""

import os
from pathlib import Path
from typing import Any

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.groups import named_fragilities
from bayesfrag.damage.systems import p58_system
from bayesfrag.display import listing
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.openquake.nrml import read_nrml
from bayesfrag.formats.pelicun.library import Library, is_p58
from bayesfrag.formats.tables.files import first_character
from bayesfrag.formats.tables.reading import Source, is_path
from bayesfrag.validation import choice

_MANY_CURVES = 100  # with fewer, the error for an unknown name lists them all


class _CurvesById(dict[str, Fragility]):
    """A table's curves by ID. It knows which rows were left out, and says so when one is asked for."""

    incomplete: frozenset[str] = frozenset()

    def __missing__(self, name: str) -> Fragility:
        if name in self.incomplete:
            raise KeyError(f"The row {name} is marked Incomplete: the library leaves its values for you to supply.")
        raise KeyError(name)


def kind_of_source(source: Source) -> str:
    """Whether it is "saved", "nrml" or a "table". The last stands too for whatever is not a file."""
    if not is_path(source) or is_p58(source):
        return "table"
    if first_character(source) == "\x89":  # as HDF5 begins
        return "saved"
    return "nrml" if first_character(source) == "<" else "table"


def curves_in(source: Any) -> dict[str | None, Fragility]:
    """The curves in a file or a fit, by name. A single curve that has no name is under None."""
    kind = kind_of_source(source)
    if kind == "table" and is_path(source):
        return dict(read_fragilities(source).items())  # type: ignore[arg-type]
    if kind == "saved":
        from bayesfrag.formats.storage import load

        return named_fragilities(load(source))
    return named_fragilities(source if kind == "table" else read_nrml(source))


def one_fragility(source: Any, name: str | None = None) -> Fragility:
    """The curve in a fit or a file. Among several, it is the one of this name, or that named as in FILE#GROUP."""
    if is_path(source) and "#" in os.fspath(source) and not Path(source).exists():
        source, name = os.fspath(source).split("#", 1)
    curves = curves_in(source)
    if list(curves) == [None] or (len(curves) == 1 and name is None):
        return next(iter(curves.values()))
    if name is None or (name not in curves and len(curves) < _MANY_CURVES):
        raise InputError(
            f"{source if is_path(source) else 'The fit'} has the curves {', '.join(map(str, curves))}. "
            "Pick one, as in FILE#NAME."
        )
    return curves[choice(name, map(str, curves), f"{source}: the curve")]


def read_fragilities(source: Source, *, sheet: str | None = None) -> dict[str, Fragility]:
    """All fragilities in pelicun's table ("p58" for FEMA P-58's) or in an OpenQuake NRML file, by ID.

    A normal capacity is truncated at zero here, as everywhere that a failure rate may follow.

    Args:
        source: A path, a DataFrame, or "p58".
        sheet: The worksheet, in a workbook.

    Returns:
        The curves by ID, each in its own unit. Incomplete rows are left out, with a warning. The FEMA P-58 library
            has 193, which draw no warning: asking for one is an error that says why.

    Examples:
        >>> import bayesfrag as bf
        >>> curves = bf.formats.read_fragilities("data/demo/fragility.csv")
        >>> curves["frame"].median.tolist(), curves["frame"].unit
        ([[0.02, 0.04]], 'rad')
    """
    if kind_of_source(source) == "nrml":
        if sheet is not None:
            raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}. Leave the sheet out.")
        return read_nrml(source)
    library = Library(source, sheet=sheet, truncates_normals=True)
    whole_rows = {name: library.row(name) for name in library.ids}
    rows = {name: row.fragility for name, row in whole_rows.items()}
    if derived := [name for name, row in whole_rows.items() if row.expression]:
        warn(
            f"The curves of {', '.join(derived[:20])} are in terms of a Demand-Expression, which a curve alone does "
            "not hold. Give the table itself to read_building.",
            DataWarning,
        )
    incomplete = [name for name, curve in rows.items() if curve is None]
    if own := [name for name in incomplete if not p58_system(name)]:
        warn(f"{len(own)} incomplete row(s) were left out: {listing(own)}.", "rows-left-out")
    curves = _CurvesById({name: curve for name, curve in rows.items() if curve is not None})
    curves.incomplete = frozenset(incomplete)
    return curves
