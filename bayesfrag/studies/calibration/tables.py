"""What the results of the estimator study and of the survey study have in common."""

import re
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.display import Shown
from bayesfrag.errors import InputError

_MOST_LETTERS = 400
_NUMBER = re.compile(r"(?<![A-Za-z])\d[\d,.]*(e[+-]?\d+)?")


class StudyTable(Shown, pd.DataFrame):
    """A DataFrame of summaries, with every replication behind them in `replications`."""

    _metadata: ClassVar[list[str]] = ["replications"]
    replications: xr.Dataset


def reason_of(error: Exception) -> str:
    """Why one replication gave no result."""
    text = " ".join(str(error).split())
    return (text if isinstance(error, InputError) else f"{type(error).__name__}: {text}")[:_MOST_LETTERS]


def counted_reasons(reasons: np.ndarray) -> dict[str, int]:
    """How often each reason occurs, the commonest first. Reasons that differ only in their numbers are one."""
    first_of_kind: dict[str, str] = {}
    counts: dict[str, int] = {}
    for reason in filter(None, map(str, reasons.ravel())):
        example = first_of_kind.setdefault(_NUMBER.sub("#", reason), reason)
        counts[example] = counts.get(example, 0) + 1
    return dict(sorted(counts.items(), key=lambda entry: -entry[1]))
