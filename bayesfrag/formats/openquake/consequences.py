"""OpenQuake's consequence models: a factor for each fragility function and damage state."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayesfrag.display import listing
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.openquake.assets import Assets
from bayesfrag.formats.openquake.mapping import rows_that_apply
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.formats.tables.reading import read_table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.validation import Floats

CONSEQUENCES = ("losses", "collapsed", "non_operational", "injured", "fatalities", "homeless")
_MOST_FACTOR = 2.0  # demolition can make a loss somewhat greater than the value


def _read_factors(path: FilePath, states: Sequence[str], loss_type: str) -> pd.DataFrame:
    table = read_table(path, lambda text: cells.key(text) in ("taxonomy", "risk_id", "consequence", "cname"))
    function = table.require("risk_id", "taxonomy")
    kind = table.require("consequence", "cname")
    is_unknown = ~np.isin(table.text(kind), CONSEQUENCES)
    table.refuse(is_unknown, kind, f"the consequence {{}} is unknown. Give one of {', '.join(CONSEQUENCES)}.")
    by_state = [table.named(state) for state in states]
    used = function, kind, table.find("peril"), table.find("loss_type"), *by_state
    warn_unused(table, used, "Name the columns of factors as the fragility model names its limit states.")
    applies = rows_that_apply(table, loss_type)
    if lost := sorted(set(table.text(kind)) - set(table.text(kind)[applies])):
        warn(
            f"No row of {listing(lost)} is for the peril groundshaking and the loss type {loss_type}, so this file "
            "adds no such result. Check those two columns.",
            "rows-left-out",
            place=table.name,
        )
    table = table.select(applies)
    factors = np.column_stack([table.values(column, default=None) for column in by_state])
    for column, values in zip(by_state, factors.T, strict=True):
        table.refuse(~(values >= 0) | np.isinf(values), column, "the factor is {}. Give zero or more.")
    if factors.max(initial=0) > _MOST_FACTOR:
        message = f"A factor is {factors.max():g}, and factors are shares. If they are in percent, divide them by 100."
        warn(message, "data", place=table.name)
    return pd.DataFrame(factors, pd.MultiIndex.from_arrays([table.text(kind), table.text(function)]), list(states))


def read_consequences(paths: Iterable[FilePath], states: Sequence[str], loss_type: str) -> dict[str, pd.DataFrame]:
    """For each consequence, the factors with a row for each function's ID and a column for each limit state."""
    found: dict[str, pd.DataFrame] = {}
    for path in paths:
        factors = _read_factors(path, states, loss_type)
        for name in factors.index.unique(0):
            own = pd.concat([found.get(name), factors.loc[name]])
            if own.index.has_duplicates:
                twice = own.index[own.index.duplicated()][0]
                raise InputError(f"{path}: {twice!r} has a second row for the consequence {name}. Keep one.")
            found[name] = own
    return found


def exposed_per_building(assets: Assets, consequence: str, loss_type: str, period: str) -> Floats:
    """What a consequence's factors multiply, for one building in each row: its value, its people, or itself."""
    purpose = f"the consequence {consequence}"
    if consequence == "losses":
        return assets.value_of_one(assets.required(loss_type, purpose))
    if consequence in ("injured", "fatalities"):
        return assets.per_building(assets.occupants(period, purpose), "occupants")
    if consequence == "homeless":
        return assets.per_building(assets.amounts(assets.required("residents", purpose)), "residents")
    return np.ones(len(assets.table))
