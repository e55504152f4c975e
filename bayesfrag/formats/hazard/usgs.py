"""The JSON of the USGS hazard services: the present one, and the Unified Hazard Tool before it."""

import json
from collections.abc import Iterator
from typing import Any

from bayesfrag.capacity.units import measure_name, usual_unit
from bayesfrag.errors import InputError
from bayesfrag.formats.hazard.stated import Stated
from bayesfrag.formats.tables.encodings import decode
from bayesfrag.formats.tables.files import read_bytes


def read_usgs_json(name: str) -> list[Stated]:
    """The total curve of each measure and site class in a response."""
    text, _ = decode(read_bytes(name), name)
    try:
        content = json.loads(text)
        if str(content.get("status")).casefold() == "error":
            message = content.get("message") or content.get("response") or "no message"
            raise InputError(
                f"{name} is an error reply of a USGS hazard service: {str(message)[:200]!r}. Correct the request."
            )
        request = content.get("request")
        curves = [
            _curve(entry, request if isinstance(request, dict) else {}, name) for entry in _entries(content["response"])
        ]
        if not curves:
            raise LookupError("no curve")
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        detail = f" (it lacks {error})" if isinstance(error, KeyError) else ""
        raise InputError(
            f"{name} is not a response of a USGS hazard service with curves in it{detail}. Save it again."
        ) from None
    return curves


def _entries(response: Any) -> Iterator[dict[str, Any]]:
    if isinstance(response, list):
        for part in response:
            yield from _entries(part)
    elif "hazardCurves" in response:
        yield from response["hazardCurves"]
    else:
        yield response


def _value(field: Any) -> Any:
    return field["value"] if isinstance(field, dict) else field


def _total(data: Any, where: str) -> dict[str, Any]:
    """The sum over the types of source, which need not come first."""
    parts = data if isinstance(data, list) else [data]
    names = [str(part.get("component", "Total")) for part in parts]
    totals = [part for part, name in zip(parts, names, strict=True) if name.casefold() == "total"]
    if len(totals) != 1:
        raise InputError(
            f"{where} has the curves {', '.join(names)}, but not exactly one named Total. Save the whole response."
        )
    return totals[0].get("values", totals[0])


def _curve(entry: dict[str, Any], request: dict[str, Any], name: str) -> Stated:
    facts = request | entry.get("metadata", {}) | entry
    measure = measure_name(_value(facts["imt"]))
    where = f"{name}, {measure}"
    total = _total(entry["data"], where)
    levels = total.get("xs") or facts.get("xvals") or facts["xvalues"]
    rates = total.get("ys") or total.get("yvals") or total["yvalues"]
    place = facts["site"] if isinstance(facts.get("site"), dict) else facts
    site = f"{place.get('longitude', '')} {place.get('latitude', '')}".strip() or "1"
    if "siteClass" in facts:
        site += f" (class {_value(facts['siteClass'])})"
    return Stated(site, levels, rates, where, measure=measure, unit=usual_unit(measure))
