"""OpenQuake's hazard curves as XML, and the facts in the first line of its CSV."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

from bayesfrag.capacity.units import measure_name, usual_unit
from bayesfrag.errors import InputError
from bayesfrag.formats.hazard.stated import Stated
from bayesfrag.formats.openquake.document import numbers_in, read_xml
from bayesfrag.formats.tables import cells
from bayesfrag.validation import positive


class _FirstLine(NamedTuple):
    measure: str | None
    years: float | None


def first_line(preamble: str) -> _FirstLine:
    """The measure and the time in years that the comment above a table states."""
    if re.search(r"kind=['\"]std", preamble):
        raise InputError("The file holds standard deviations (kind='std'), not hazard curves. Give the mean curves.")
    pairs = re.findall(r"(?i)\b(investigation_time|imt) ?= ?['\"]?([\w.()]+)", preamble)
    stated = {name.lower(): value for name, value in pairs}
    time = cells.number(stated.get("investigation_time", ""))
    return _FirstLine(measure_name(stated.get("imt")), time.with_point if time else None)


def read_openquake_xml(name: str) -> list[Stated]:
    """Every curve of a file. Where it has several branches or statistics, each is named after its site."""
    sets = list(read_xml(name).iter("hazardCurves"))
    several = len({_branch(element) for element in sets}) > 1
    curves = []
    for element in sets:
        period = element.get("saPeriod")
        measure = measure_name(f"SA({period})" if element.get("IMT") == "SA" and period else element.get("IMT"))
        time = element.get("investigationTime")
        years = None if time is None else float(positive(time, f"{name}: investigationTime"))
        levels = numbers_in(element.find("IMLs"), f"{name}: IMLs")
        for curve in element.iter("hazardCurve"):
            site = " ".join(f"{x:.10g}" for x in numbers_in(curve.find(".//pos"), f"{name}: pos")) or "1"
            site += f" ({_branch(element)})" if several else ""
            where = f"{name}, site {site}"
            probabilities = numbers_in(curve.find("poEs"), f"{where}: poEs")
            curves.append(
                Stated(site, levels, probabilities, where, "probability", years, measure, usual_unit(measure))
            )
    if not curves:
        raise InputError(f"{name} has no hazardCurves element with a curve in it. Give OpenQuake's hazard curves.")
    return curves


def _branch(element: Element) -> str:
    keys = ("statistics", "quantileValue", "sourceModelTreePath", "gsimTreePath")
    return " ".join(filter(None, map(element.get, keys)))
