"""Arithmetic on demands, as in a Demand-Expression. The text is parsed as data, and never run."""

import ast
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.validation import Floats

_LONGEST = 300
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan")}
_VARIABLE = re.compile(r"\bX([1-9][0-9]?)\b")


def count_terms(expression: str) -> int:
    """How many demands an expression reads. One that is not plain arithmetic is refused."""
    terms = max(map(int, _VARIABLE.findall(expression)), default=1)
    evaluate(expression, [np.empty(0)] * terms)
    return terms


def evaluate(expression: str, terms: Sequence[Floats]) -> Floats:
    """The value of an expression in X1, X2, ... As in pelicun, ^ is a power."""
    try:
        if len(expression) > _LONGEST or not re.fullmatch(r"[\w .+\-*/^()]*", expression, re.ASCII):
            raise ValueError(expression)
        tree = ast.parse(expression.replace("^", "**").strip(), mode="eval")
        with np.errstate(all="ignore"):
            return np.broadcast_to(_value(tree.body, terms), terms[0].shape)
    except (SyntaxError, ValueError, LookupError, RecursionError, MemoryError):
        raise InputError(
            f"the expression {expression[:60]!r} is not understood. Use X1, X2, numbers, + - * / ^, brackets, and "
            f"{', '.join(_FUNCTIONS)}."
        ) from None


def _value(node: ast.expr, terms: Sequence[Floats]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name) if variable := _VARIABLE.fullmatch(name):
            return terms[int(variable[1]) - 1]
        case ast.BinOp(left=left, op=operator, right=right):
            return _OPERATORS[type(operator)](_value(left, terms), _value(right, terms))
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_value(operand, terms))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return _FUNCTIONS[name](_value(argument, terms))
    raise ValueError(ast.dump(node))
