"""What a cell's text means: a number in any usual spelling, a yes or no, a damage state, or nothing."""

import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from typing import NamedTuple

from bayesfrag.capacity.units import is_unit, unit_name

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "-", "--", "\u2013", "\u2014", "#n/a", "<na>", "?")
)
_EVERY_CASE = (product(*({letter, letter.upper()} for letter in word)) for word in MISSING)
MISSING_AS_TYPED = frozenset("".join(letters) for spellings in _EVERY_CASE for letters in spellings)
LIST = re.compile(r"[\[({] *[-+0-9.eE]+(?:[,; ]+[-+0-9.eE]+)+ *[\])}]")  # several numbers in one cell
_YES = "yes y true t 1 1.0 1,0 x ja oui si sí wahr vrai"
_NO = "no n false 0 0.0 0,0 nein non falsch faux"
YES_NO = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys([*_NO.split(), "f"], 0.0)
SURVIVAL = frozenset(
    (
        *("survived", "survive", "survivor", "no failure", "not failed", "did not fail", "unfailed", "no collapse"),
        *("runout", "run-out", "run out", "censored", "right-censored", "right censored", "not reached", "no damage"),
    )
)
# A lone F is left out: beside S or P it is "failed", and beside T it is "false".
OUTCOMES = (
    {word: value for word, value in YES_NO.items() if word != "f"}
    | dict.fromkeys(("failed", "fail", "failure", "collapse", "collapsed", "damaged", "broken", "fractured"), 1.0)
    | dict.fromkeys(("pass", "passed", "ok", "intact", "undamaged"), 0.0)
    | dict.fromkeys(SURVIVAL, 0.0)
)
_UNDAMAGED = ("none", "no damage", "undamaged")
_STATE = re.compile(r"(?:ds|ls|d|damage state|limit state|state)?[ _-]?([0-9]{1,6})(?:[.,]0+)?")
_NUMBER = re.compile(
    r"(?P<bound>[<>]=?|[≤≥])? ?(?P<sign>[-+]?)(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '](?=[0-9]{3}))*)"
    r"(?P<exponent>[eE][-+]?[0-9]{1,3})? ?(?P<suffix>[^0-9 .,].{0,11})?"
)
_PLAINLY_DECIMAL = re.compile(r"-?(?:0\.[0-9]{1,40}|[0-9]{1,20}\.[0-9]{4,40})(?:[eE][-+]?[0-9]{1,3})?")  # most cells
_GROUPED = r"[1-9][0-9]{0,2}(?:%s[0-9]{3})+(?:%s[0-9]*)?"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type them
_TIDY = _FULL_WIDTH | str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
)


@dataclass(frozen=True, slots=True)
class Number:
    """A cell read with a decimal point and with a decimal comma; None where that reading is impossible."""

    with_point: float | None
    with_comma: float | None
    bound: int = 0  # +1 for "more than", -1 for "less than"
    unit: str | None = None
    grouped: bool = False  # it has a thousands separator for certain

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves, if any."""
        return "." if self.with_comma is None else "," if self.with_point is None else None

    @property
    def is_ambiguous(self) -> bool:
        """Whether both readings are possible and differ, as in 1,250."""
        return self.mark is None and self.with_point != self.with_comma

    def same_as(self, other: "Number") -> bool:
        """Whether two cells spell one number, as 999 and 999.0 do."""
        mine, theirs = (cell.with_comma if cell.mark == "," else cell.with_point for cell in (self, other))
        return (mine, self.bound) == (theirs, other.bound) and other.unit in (None, self.unit)


def _reading(digits: str, mark: str, others: str) -> str | None:
    """The digits as `float` takes them, if `mark` is the decimal mark and the `others` can separate thousands."""
    if re.fullmatch(rf"[0-9]*[{mark}]?[0-9]*", digits):
        return digits.replace(mark, ".")
    if re.fullmatch(_GROUPED % (f"[{others}]", f"[{mark}]"), digits):
        return re.sub(f"[{others}]", "", digits).replace(mark, ".")
    return None


def _readings(digits: str, *, has_exponent: bool) -> list[str | None]:
    """The digits with a point as the decimal mark, and with a comma. A reading that cannot be is None."""
    with_point = _reading(digits, ".", ", '")
    with_comma = _reading(digits, ",", ". '")
    if has_exponent and None not in (with_point, with_comma):  # nobody groups thousands before an exponent
        if "," in digits:
            with_point = None
        elif "." in digits:
            with_comma = None
    return [with_point, with_comma]


def _side(sign: str | None) -> int:
    """1 for a lower bound, -1 for an upper one, and 0 for a plain number."""
    if not sign:
        return 0
    return 1 if sign[0] in ">≥" else -1


def number(text: str) -> Number | None:
    """The number in a cell, or None if it holds none."""
    if _PLAINLY_DECIMAL.fullmatch(text):
        return Number(float(text), None)
    text = text.translate(_TIDY).removeprefix("'")
    if text.lower().lstrip("+") in ("inf", "infinity", "∞"):
        return Number(float("inf"), float("inf"))
    if text.endswith("+") and text[:1].isdecimal():  # as survival tables mark a censored value
        text = f">{text[:-1]}"
    match = _NUMBER.fullmatch(text) if len(text) < 80 else None
    if not match or (match["suffix"] and (not is_unit(match["suffix"]) or match["suffix"].strip() in "-1")):
        return None
    digits = match["digits"]
    exponent = match["exponent"] or ""
    readings = _readings(digits, has_exponent=bool(exponent))
    if readings == [None, None]:
        return None
    point, comma = (None if r is None else float(match["sign"] + r + exponent) for r in readings)
    bound = _side(match["bound"])
    return Number(point, comma, bound, unit_name(match["suffix"]), sum(map(digits.count, ".,")) > 1)


def hundredth(value: float) -> float:
    """A percentage as a fraction, equal to the last bit to the same fraction typed out."""
    return float(Decimal(repr(value)).scaleb(-2))


def damage_state(text: str) -> float | None:
    """The number in "DS2", "2" or "none"."""
    word = text.lower()
    if word in _UNDAMAGED:
        return 0.0
    match = _STATE.fullmatch(word)
    return float(match[1]) if match else None


def key(name: str) -> str:
    """A column's name without regard to case, spaces or punctuation."""
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


class _Header(NamedTuple):
    name: str
    unit: str | None


def split_header(header: str) -> _Header:
    """A header's name, and the unit that it states: "dcr [%]", "PFA (g)", "drift, %" or "sa03_g"."""
    header = header.translate(_FULL_WIDTH)
    if bracketed := re.fullmatch(r"(.*?) ?\[([^\[\]]*)\]", header):
        return _Header(bracketed[1], unit_name(bracketed[2]))
    enclosed = re.fullmatch(r"(.+?) ?\(([^()]*)\)", header)
    if enclosed and not re.match(r" ?(T ?=|T1?$|[0-9.])", enclosed[2]):  # the period in Sa(1.0) is no unit
        return _Header(enclosed[1], unit_name(enclosed[2]))
    trailing = re.fullmatch(
        r"(.+?)(?:[_, ]+(?:in )?(g|rad|mrad|pct|percent|mm|cm|kN|mps2|inps2)|[_, ]*(%))", header, re.I
    )
    return _Header(trailing[1], unit_name(trailing[2] or trailing[3])) if trailing else _Header(header, None)
