"""The options that state how capacity is shared, and that put fits in place of curves."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.capacity.dependence import scheme
from bayesfrag.cli.shell import numbers
from bayesfrag.errors import InputError
from bayesfrag.formats.fragilities import one_fragility

Onto = Annotated[
    list[str] | None,
    typer.Option(metavar="LEVEL=NAME", help="Map a level of fitted weights onto a level of this model."),
]


def _typed_dependence(text: str, flag: str, tied: list[str]) -> bf.Dependence:
    if "=" in text:
        pairs = [part.partition("=") for part in text.split(",")]
        return bf.Dependence({level.strip(): numbers(weight, flag) for level, _, weight in pairs})
    dependence = scheme(numbers(text, flag) if "," in text else text, tied)
    if tied and not dependence.by_type:
        raise InputError("--tied belongs to the Prior P-58 scheme. Add --weights prior-p58.")
    return dependence


def stated_dependence(text: str, flag: str, onto: list[str], tied: list[str] | None = None) -> bf.Dependence:
    """The dependence that an option names: a scheme, some weights, LEVEL=WEIGHT pairs, or a saved fit."""
    saved: Any = bf.load(text) if text.endswith(".nc") or Path(text).is_file() else None
    is_fitted = isinstance(saved, bf.Fit) and bool(saved.shares)
    if onto and not (is_fitted and all("=" in pair for pair in onto)):
        raise InputError(f"--onto LEVEL=NAME matches the levels of a saved fit. Give both it and {flag} W.nc.")
    if is_fitted:
        return saved._dependence_onto(dict(pair.split("=", 1) for pair in onto)) if onto else saved.dependence
    if saved is not None:
        if not isinstance(saved, bf.Dependence):
            raise InputError(f"{text} holds no weights. Give a file from `weights --out` or `fit --shared ... --out`.")
        return saved
    return _typed_dependence(text, flag, tied or [])


def curves_by_id(options: list[str]) -> dict[str, bf.Fragility]:
    """The curves of some --fragility options. Each is ID=FILE, or a FILE whose curves have their IDs."""
    curves: dict[str, bf.Fragility] = {}
    for text in options:
        name, is_named, file = text.rpartition("=")
        given: Any = {name: one_fragility(file, name)} if is_named and not Path(text).exists() else _curves_in(text)
        if twice := curves.keys() & given.keys():
            raise InputError(f"--fragility gives {', '.join(sorted(twice))} twice. Keep one.")
        curves |= given
    return curves


def _curves_in(file: str) -> dict[str | None, bf.Fragility]:
    from bayesfrag.cli.designs import curves_in_file

    curves = curves_in_file(Path(file), None)
    if None in curves:
        raise InputError(f"{file} holds one curve with no ID. Say which it replaces: --fragility ID={file}.")
    return curves
