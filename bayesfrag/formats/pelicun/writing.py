"""Curves as rows of pelicun's fragility table, alone or within a whole library."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.families import GUMBEL_SD
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.laws import Law, MixedFragility
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.pelicun.vocabulary import demand_type, known_unit
from bayesfrag.validation import Floats

Row = dict[str, Any]
_STATE_COLUMN = re.compile(r"LS([0-9]+)-.+")
_FAMILIES = {"deterministic": "", "normal": "normal_std", "multilinear": "multilinear_CDF"}


def pelicun_row(name: str, curve: Fragility) -> Row:
    """A curve's row. Draws become the lognormal that has their log moments, and a stated curve keeps its family."""
    if "-" in name:
        warn(f"pelicun splits names at hyphens, so it may not take the ID {name!r}. Use dots.", DataWarning)
    if curve.n_draws > 1 and curve.family != "lognormal" and curve.is_parametric:
        warn(
            f"{name} is {curve.family}, and was written as the lognormal of the same log moments: its tails differ.",
            DataWarning,
        )
    kind = demand_type(str(curve.measure))
    unit = known_unit(str(curve.unit))
    written = curve.to(unit).predictive()
    row: Row = {
        "ID": name,
        "Incomplete": 0,
        "Demand-Type": kind,
        "Demand-Unit": unit,
        "Demand-Offset": curve.offset,
        "Demand-Directional": int(curve.directional is not False),
    }
    for state, (law, shares) in enumerate(zip(_laws(name, written), written.shares, strict=True), 1):
        cells = _cells(law) | {"DamageStateWeights": _weights(shares[0])}
        row |= {f"LS{state}-{column}": value for column, value in cells.items()}
    return row


def _laws(name: str, curve: Fragility) -> list[Law]:
    """The distribution of each limit state's capacity, for a curve of one draw."""
    if isinstance(curve, MixedFragility) and curve.limits is None:
        return list(curve.laws)
    if not curve.is_parametric or curve.family not in ("lognormal", "normal", "weibull"):
        other_remedy = "" if curve.limits is None else ", or drop its limits"
        raise InputError(
            f"{name} is not a plain lognormal, normal or Weibull curve, as pelicun's table needs. Export it to "
            f"NRML{other_remedy}."
        )
    laws = []
    for median, beta in zip(curve.median[0].tolist(), curve.beta[0].tolist(), strict=True):
        if curve.family == "weibull":
            shape = GUMBEL_SD / beta
            laws.append(Law("weibull", median / math.log(2) ** (1 / shape), shape))
        elif curve.family == "normal":
            laws.append(Law("normal", median, median * beta, lower=0.0))
        else:
            laws.append(Law("lognormal", median, beta))
    return laws


def _cells(law: Law) -> Row:
    cells: Row = {"Family": _FAMILIES.get(law.family, law.family), "Theta_0": law.first, "Theta_1": law.second}
    if law.family == "multilinear":
        cells["Theta_0"] = "|".join(",".join(map(repr, map(float, values))) for values in (law.first, law.second))
    if law.family in ("multilinear", "deterministic"):
        cells["Theta_1"] = ""
    if math.isfinite(law.lower):
        cells["TruncateLower"] = law.lower
    if math.isfinite(law.upper):
        cells["TruncateUpper"] = law.upper
    return cells


def _weights(shares: Floats) -> str:
    if len(shares) == 1:
        return ""
    # Multiples of a power of two are exact in floating point, so the rounded weights sum to exactly 1.
    steps = 2**20
    parts = np.diff(np.round(np.cumsum(shares) * steps), prepend=0) / steps
    return " | ".join(np.format_float_positional(part, trim="0") for part in parts)


def pelicun_table(rows: Iterable[Row], others: Mapping[str, Row] | None = None) -> pd.DataFrame:
    """The table of some rows. Among the `others` of a library, each takes the place of the row that has its ID."""
    every = {**(others or {}), **{row["ID"]: row for row in rows}}
    columns = dict.fromkeys(column for row in every.values() for column in row)

    def state_of(column: str) -> int:
        found = _STATE_COLUMN.fullmatch(column)
        return int(found[1]) if found else 0

    return pd.DataFrame(every.values(), columns=sorted(columns, key=state_of), dtype=object).fillna("")
