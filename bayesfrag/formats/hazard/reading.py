"""The way in: tell which layout a hazard file has."""

import os

from bayesfrag.errors import warn
from bayesfrag.formats.hazard.columns import header_score
from bayesfrag.formats.hazard.openquake import read_openquake_xml
from bayesfrag.formats.hazard.plain import read_plain, with_two_names
from bayesfrag.formats.hazard.stated import assemble
from bayesfrag.formats.hazard.usgs import read_usgs_json
from bayesfrag.formats.hazard.wide import level_columns, read_wide, with_levels_on_top
from bayesfrag.formats.tables.files import first_character
from bayesfrag.formats.tables.reading import Source, is_path, read_table
from bayesfrag.keeping import keeps_notices
from bayesfrag.risk.rates.hazard import Hazard

_DOCUMENTS = {"{": read_usgs_json, "<": read_openquake_xml}  # by their first character


@keeps_notices
def read_hazard(
    source: Source,
    *,
    imt: str | None = None,
    unit: str | None = None,
    years: float | None = None,
    sheet: str | None = None,
) -> Hazard:
    """Hazard curves from a file of the USGS, OpenQuake or New Zealand's NSHM, or from a plain table or DataFrame.

    A plain table has an intensity with a `rate`, a `return_period` or a `probability`, and may have `site` and `imt`;
    with a `weight`, its curves are a family for one site. A wide one has a row for each site or period, and the levels
    across the top; its cells are annual rates unless they are headed otherwise or `years` is given. An option that
    contradicts the file is refused, and one that has no effect draws a warning.

    Args:
        source: A path, a DataFrame or a mapping of columns.
        imt: Picks a measure, such as "SA(1.0)", where there are several, and otherwise states it.
        unit: States the unit of the intensities.
        years: States the time that probabilities are for.
        sheet: The worksheet, in a workbook.

    Returns:
        The curves, as annual rates of exceedance.

    Examples:
        >>> import bayesfrag as bf
        >>> hazard = bf.read_hazard({"pga [g]": [0.3, 0.6], "probability": [0.1, 0.02]}, years=50)
        >>> (1 / hazard.curves[0].rates).round().tolist()
        [475.0, 2475.0]
    """
    if is_path(source) and (read := _DOCUMENTS.get(first_character(source))):
        name = os.fspath(source)
        if sheet is not None:
            warn(f"{name} is not a workbook, so it has no sheet {sheet!r}. Leave the sheet out.", "unused-option")
        return assemble(read(name), name, imt, unit, years)
    table = read_table(source, header_score, sheet=sheet)  # type: ignore[arg-type]
    unnamed = all(header == f"column {i}" for i, header in enumerate(table.headers, 1))
    if (unnamed and len(table.headers) == 2) or table.headers == ["0", "1"]:  # an array's columns are numbered
        table = with_two_names(table, years)
    elif unnamed:
        table = with_levels_on_top(table)
    columns = level_columns(table)
    return assemble(read_wide(table, columns) if columns else read_plain(table), table.name, imt, unit, years)
