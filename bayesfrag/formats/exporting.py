"""Write what other tools read: fragilities for pelicun and OpenQuake, and tables as CSV and JSON."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import Fragility, as_fragility
from bayesfrag.capacity.groups import named_fragilities
from bayesfrag.capacity.logic import crossing_messages
from bayesfrag.capacity.pair import pair_loss
from bayesfrag.capacity.units import measure_name, unit_name, usual_unit
from bayesfrag.errors import DataWarning, InputError, UnitWarning, warn
from bayesfrag.formats.openquake.nrml import nrml_text
from bayesfrag.formats.openquake.vulnerability import DamageFactors, vulnerability_text
from bayesfrag.formats.pelicun.library import Library
from bayesfrag.formats.pelicun.overriding import replacing
from bayesfrag.formats.pelicun.vocabulary import known_unit
from bayesfrag.formats.pelicun.writing import pelicun_row, pelicun_table
from bayesfrag.formats.strict import strict_json
from bayesfrag.formats.tables.files import write_text
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.formats.tables.reading import Source
from bayesfrag.risk.rates.failure import rate_summary
from bayesfrag.signatures import typed
from bayesfrag.validation import choice


def _check_options(
    to: str, offset: int | None, directional: bool | None, states: Sequence[str] | None, library: Source
) -> None:
    to_nrml = to != "pelicun"
    if to_nrml and (offset or directional is False):
        warn("NRML has no place for an offset or a direction, which are pelicun's. Leave them out.", "unused-option")
    if to != "nrml" and states is not None:
        warn("Only a fragility model in NRML names its limit states. Leave the states out.", "unused-option")
    if to_nrml and library is not None:
        raise InputError("A library is written as pelicun's table. Leave the library out, or export to pelicun.")


def export(
    fragility: Any,
    path: FilePath,
    *,
    to: str,
    id: str | None = None,
    measure: str | None = None,
    unit: str | None = None,
    offset: int | None = None,
    directional: bool | None = None,
    states: Sequence[str] | None = None,
    library: Source = None,
    damage_factors: DamageFactors | None = None,
) -> list[str]:
    """Write curves for pelicun or OpenQuake.

    Draws become the one lognormal with the mean and variance of predictive log capacity.

    Args:
        fragility: A Fragility, a fit, a mapping of them, or the result of `update_library`.
        path: The file to write.
        to: "pelicun" (a fragility CSV), "nrml" (an OpenQuake fragility model) or "vulnerability" (an OpenQuake
            vulnerability model, which takes the mean over the draws and no pair).
        id: Names a lone curve, and prefixes those of groups.
        measure: The demand measure, where a curve states none.
        unit: The unit, where a curve states none. A curve in another unit is converted, to the nearest unit that the
            target knows.
        offset: pelicun's Demand-Offset, in storeys. By default it is each curve's own, or else 0.
        directional: pelicun's Demand-Directional. By default it is each curve's own, or else True.
        states: The names of OpenQuake's limit states, by default the curves' own.
        library: For pelicun, "p58" or a table whose other rows are written too, unchanged. A curve that replaces one
            of its rows keeps that row's demand, as in `read_building`.
        damage_factors: For a vulnerability model, the share of value lost in each damage state from 1, for all curves
            or by ID.

    Returns:
        A sentence for each fitted curve on what its pair loses, which is also a warning where the pair's lower tail is
            too low by half or more.

    Examples:
        >>> import bayesfrag as bf
        >>> lost = bf.export(bf.Fragility(0.5, 0.4, measure="PFA", unit="g"), "pump.csv", to="pelicun", id="pump")
        >>> lost, bf.formats.read_fragilities("pump.csv")["pump"].median.item()
        ([], 0.5)
    """
    to_nrml = choice(to, ("pelicun", "nrml", "vulnerability"), "The format") != "pelicun"
    _check_options(to, offset, directional, states, library)
    if (to == "vulnerability") != (damage_factors is not None):
        raise InputError(
            "A vulnerability model needs damage factors, and no other export takes them. Give both --to vulnerability "
            "and --damage-factors (damage_factors=), or neither."
        )
    base = None if library is None else Library(library)
    curves = {}
    for group, curve in named_fragilities(for_export(fragility)).items():
        if not (name := ".".join(filter(None, (id, group)))):
            raise InputError("The curve needs a name in the file. Give id= (--id).")
        curves[name] = _on_axis(name, _within(base, name, curve), measure, unit, to_nrml)
    if damage_factors is not None:
        write_text(path, vulnerability_text(curves, damage_factors))
        return []
    if to_nrml:
        write_text(path, nrml_text(curves, states))
    else:
        stated = {key: value for key, value in (("offset", offset), ("directional", directional)) if value is not None}
        rows = [pelicun_row(name, curve.replace(**stated)) for name, curve in curves.items()]
        write_text(path, _csv(pelicun_table(rows, base.rows_as_typed() if base else None)))
    return _what_is_lost(curves)


def for_export(result: Any) -> Any:
    """A result with each fit in it as an export takes it."""
    if isinstance(result, Mapping):
        return {name: for_export(part) for name, part in result.items()}
    return result._for_export() if hasattr(result, "_for_export") else result


def _within(library: Library | None, name: str, curve: Fragility) -> Fragility:
    """A curve as it stands in place of a library's row, if it has the ID of one."""
    if library is None or name not in library.ids:
        return curve
    row = library.row(name)
    if row.expression:
        raise InputError(f"{name} reads a Demand-Expression, which an exported curve does not hold. Edit its row.")
    return as_fragility(replacing(name, curve, lambda: row).fragility)


def _on_axis(name: str, curve: Fragility, measure: str | None, unit: str | None, to_nrml: bool) -> Fragility:
    """A curve with the measure and the unit that it is to be written in."""
    if not (measure or curve.measure) or not (unit or curve.unit):
        raise InputError(f"{name} needs a demand measure and a unit. Give measure= and unit= (--measure, --unit).")
    stated = curve.replace(unit=curve.unit or unit)
    if curve.measure == "rotation" and measure_name(measure) == "PID":  # joints are often read at the storey drift
        warn(f"{name} is stated in rotation, and was written as reading PID. Check that.", "unit-assumed")
        stated = stated.replace(measure=measure)
    stated = stated.matched(measure, unit or curve.unit, what=f"The curve {name}", other="the export")
    if unit and curve.unit:
        _check_written_unit(name, stated, to_nrml)
    return stated


def _what_is_lost(curves: Mapping[str, Fragility]) -> list[str]:
    """A sentence for each fitted curve. Warn where the pair's tail is far too low, or the pairs cross."""
    sentences = []
    for name, curve in curves.items():
        if curve.n_draws == 1 or not curve.is_parametric:
            continue
        loss = pair_loss(name, curve)
        sentences.append(loss.text)
        if loss.is_serious:
            warn(loss.text, DataWarning)
        for message in crossing_messages(curve.predictive()):
            warn(message, "curves-cross", place=name)
    return sentences


def _check_written_unit(name: str, curve: Fragility, to_nrml: bool) -> None:
    written = usual_unit(curve.measure) if to_nrml else unit_name(known_unit(str(curve.unit)))
    if written not in (None, curve.unit):
        target = "OpenQuake reads it so" if to_nrml else "pelicun does not know that unit"
        warn(f"{name} was written in {written}, not {curve.unit}: {target}.", UnitWarning)


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking text for a formula. A negative number is none."""
    if not isinstance(value, str) or re.fullmatch(r"-[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?", value):
        return value
    return f"'{value}" if value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def _csv(table: pd.DataFrame) -> str:
    return table.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _frame(result: Any) -> pd.DataFrame:
    if isinstance(result, Mapping):
        return pd.concat({str(name): _frame(part) for name, part in result.items()}, names=["group"])
    if isinstance(result, xr.DataArray):
        return rate_summary(result) if "draw" in result.dims else result.to_dataframe(result.name or "value")
    if isinstance(result, xr.Dataset):
        return result.to_dataframe()
    if not isinstance(result, pd.DataFrame | pd.Series) and not hasattr(result, "summary"):
        raise InputError(f"A {type(result).__name__} is not a table. Give a result, a DataFrame or an xarray object.")
    return pd.DataFrame(result if isinstance(result, pd.DataFrame | pd.Series) else result.summary())


@typed
def write_table(result: Any, path: FilePath) -> None:
    """Write a result's summary, a DataFrame or an xarray object as .csv or as .json (a list of rows).

    Args:
        result: What to write. An array with draws, such as failure rates, is written as its mean and quantiles.
        path: The file to write, ending in .csv or .json.

    Examples:
        >>> import bayesfrag as bf, pandas as pd
        >>> bf.formats.write_table(bf.Fragility(0.5, 0.4), "curve.csv")
        >>> pd.read_csv("curve.csv").to_dict("records")
        [{'state': 1, 'median': 0.5, 'beta': 0.4}]
    """
    kind = choice(Path(path).suffix.lower(), (".csv", ".json"), f"{path}: the file ending")
    table = _frame(result)
    table = table.rename_axis([name or "name" for name in table.index.names]).reset_index(allow_duplicates=True)
    write_text(path, _csv(table) if kind == ".csv" else strict_json(table.to_dict("records")) + "\n")
