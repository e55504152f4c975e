"""Write what other tools read: fragilities for pelicun and OpenQuake, and tables as CSV and JSON."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.groups import named_fragilities
from bayesfrag.capacity.pair import pair_loss
from bayesfrag.capacity.units import measure_name, unit_name, usual_unit
from bayesfrag.errors import DataWarning, InputError, UnitWarning, warn
from bayesfrag.formats.openquake.nrml import nrml_text
from bayesfrag.formats.pelicun.vocabulary import demand_type, known_unit
from bayesfrag.formats.strict import strict_json
from bayesfrag.formats.tables.files import FilePath, write_text
from bayesfrag.risk.rates import rate_summary
from bayesfrag.signatures import typed
from bayesfrag.validation import choice, whole


def export(
    fragility: Any,
    path: FilePath,
    *,
    to: str,
    id: str | None = None,
    measure: str | None = None,
    unit: str | None = None,
    offset: int = 0,
    directional: bool = True,
    states: Sequence[str] | None = None,
) -> list[str]:
    """Write curves for pelicun or OpenQuake.

    Draws become the one lognormal with the mean and variance of predictive log capacity.

    Args:
        fragility: A Fragility, a fit, or a mapping of them.
        path: The file to write.
        to: "pelicun" (a fragility CSV) or "nrml" (OpenQuake).
        id: Names a lone curve, and prefixes those of groups.
        measure: The demand measure, where a curve states none.
        unit: The unit, where a curve states none. A curve in another unit is converted, to the nearest unit that the
            target knows.
        offset: pelicun's Demand-Offset, in storeys.
        directional: pelicun's Demand-Directional.
        states: The names of OpenQuake's limit states, by default the curves' own.

    Returns:
        A sentence for each fitted curve on what its pair loses, which is also a warning where the pair's lower tail is
            too low by half or more.

    Examples:
        >>> import bayesfrag as bf
        >>> lost = bf.export(bf.Fragility(0.5, 0.4, measure="PFA", unit="g"), "pump.csv", to="pelicun", id="pump")
        >>> lost, bf.formats.read_fragilities("pump.csv")["pump"].median.item()
        ([], 0.5)
    """
    to_nrml = choice(to, ("pelicun", "nrml"), "The format") == "nrml"
    if to_nrml and (offset or not directional):
        warn("NRML has no place for an offset or a direction, which are pelicun's. Leave them out.", "unused-option")
    if not to_nrml and states is not None:
        warn("pelicun numbers its limit states, and only NRML names them. Leave the states out.", "unused-option")
    curves = {}
    for group, curve in named_fragilities(fragility).items():
        if not (name := ".".join(filter(None, (id, group)))):
            raise InputError("The curve needs a name in the file. Give id= (--id).")
        if not (measure or curve.measure) or not (unit or curve.unit):
            raise InputError(f"{name} needs a demand measure and a unit. Give measure= and unit= (--measure, --unit).")
        stated = curve.replace(unit=curve.unit or unit)
        if curve.measure == "rotation" and measure_name(measure) == "PID":  # joints are often read at the storey drift
            warn(f"{name} is stated in rotation, and was written as reading PID. Check that.", "unit-assumed")
            stated = stated.replace(measure=measure)
        curves[name] = stated.matched(measure, unit or curve.unit, what=f"The curve {name}", other="the export")
        if unit and curve.unit:
            _check_written_unit(name, curves[name], to_nrml)
    if to_nrml:
        write_text(path, nrml_text(curves, states))
    else:
        rows = [
            _pelicun_row(name, curve, whole(offset, "offset", least=-999), directional)
            for name, curve in curves.items()
        ]
        write_text(path, _csv(pd.DataFrame(rows)))
    lost = [pair_loss(name, curve) for name, curve in curves.items() if curve.n_draws > 1 and curve.is_parametric]
    for loss in lost:
        if loss.is_serious:
            warn(loss.text, DataWarning)
    return [loss.text for loss in lost]


def _check_written_unit(name: str, curve: Fragility, to_nrml: bool) -> None:
    written = usual_unit(curve.measure) if to_nrml else unit_name(known_unit(str(curve.unit)))
    if written not in (None, curve.unit):
        target = "OpenQuake reads it so" if to_nrml else "pelicun does not know that unit"
        warn(f"{name} was written in {written}, not {curve.unit}: {target}.", UnitWarning)


def _pelicun_row(name: str, curve: Fragility, offset: int, directional: bool) -> dict[str, Any]:
    if not curve.is_parametric or (curve.n_draws == 1 and curve.family != "lognormal"):
        raise InputError(
            f"{name} is no plain lognormal curve, as pelicun's table needs. Export it to NRML, or drop its limits."
        )
    if curve.family != "lognormal":
        warn(
            f"{name} is {curve.family}, and was written as the lognormal of the same log moments: its tails differ.",
            DataWarning,
        )
    if "-" in name:
        warn(f"pelicun splits names at hyphens, so it may not take the ID {name!r}. Use dots.", DataWarning)
    kind, unit = demand_type(str(curve.measure)), known_unit(str(curve.unit))
    pair = curve.to(unit).predictive()
    row = {
        "ID": name,
        "Incomplete": 0,
        "Demand-Type": kind,
        "Demand-Unit": unit,
        "Demand-Offset": offset,
        "Demand-Directional": int(directional),
    }
    for k, (median, beta, shares) in enumerate(zip(pair.median[0], pair.beta[0], pair.shares, strict=True), 1):
        parts = np.diff(np.round(np.cumsum(shares[0]) * 2**20), prepend=0) / 2**20  # these sum to exactly 1
        weights = " | ".join(np.format_float_positional(part, trim="0") for part in parts) if len(parts) > 1 else ""
        row |= {
            f"LS{k}-Family": "lognormal",
            f"LS{k}-Theta_0": median,
            f"LS{k}-Theta_1": beta,
            f"LS{k}-DamageStateWeights": weights,
        }
    return row


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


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
    kind, table = (choice(Path(path).suffix.lower(), (".csv", ".json"), f"{path}: the file ending"), _frame(result))
    table = table.rename_axis([name or "name" for name in table.index.names]).reset_index(allow_duplicates=True)
    write_text(path, _csv(table) if kind == ".csv" else strict_json(table.to_dict("records")) + "\n")
