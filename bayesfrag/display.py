"""How results show themselves in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from html import escape

import pandas as pd

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def figure(value: float, digits: int = 4) -> str:
    """A number to a few significant figures; large ones are written out."""
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if "e+" in text and abs(value) < 1e15 else text


def listing(names: Iterable[str], most: int = 10) -> str:
    """Some names for a message. Of very many, only the first are given."""
    every = list(names)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more


def axis_text(measure: str | None, unit: str | None) -> str:
    """A demand measure and its unit, as in "PFA [g]", as far as they are known."""
    return " ".join(filter(None, (measure, unit and f"[{unit}]")))


def table_text(table: pd.DataFrame, *, index: bool = True) -> str:
    """A table as plain text."""
    return table.to_string(float_format=figure, na_rep="-", index=index)


def table_html(table: pd.DataFrame, *, index: bool = True) -> str:
    """A table as HTML, its text escaped."""
    with pd.option_context("display.max_colwidth", None):
        return table.to_html(float_format=figure, na_rep="-", index=index, border=0, escape=True)


class WarningLine(str):
    """A line of a result's text that repeats one of its warnings."""

    @classmethod
    def of(cls, message: str) -> "WarningLine":
        """The line for a message."""
        return cls(f"Warning: {message}")


def without_warnings(lines: list[str]) -> list[str]:
    """A result's lines, for a page that shows the warnings in a place of their own."""
    return [line for line in lines if not isinstance(line, WarningLine)]


class Shown(ABC):
    """A result that prints as a heading, a table and notes."""

    @abstractmethod
    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]: ...

    def text(self, *, warnings: bool = True) -> str:
        """The result as plain text, with or without the warnings that it keeps.

        Args:
            warnings: Whether to include them.
        """
        heading, table, lines = self._shown()
        return "\n".join([heading, table_text(table), *(lines if warnings else without_warnings(lines))])

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        heading, table, lines = self._shown()
        return f"<p><b>{escape(heading)}</b></p>{table_html(table)}<p>{'<br>'.join(map(escape, lines))}</p>"
