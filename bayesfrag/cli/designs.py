"""Which curves of a saved fit a command uses: those of a group, as in FILE#GROUP, and of a design, by --at."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import bayesfrag as bf
from bayesfrag.capacity.groups import named_fragilities
from bayesfrag.cli.columns import design_of
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.covariates import design_text
from bayesfrag.formats.exporting import for_export
from bayesfrag.formats.fragilities import one_fragility
from bayesfrag.formats.tables.files import first_character
from bayesfrag.validation import choice


def at_design(saved: Any, at: list[str] | None) -> Any:
    """What a file holds or, with --at, its curves at that design. A design that nobody chose draws a warning."""
    if isinstance(saved, Mapping):
        return {name: at_design(part, at) for name, part in saved.items()}
    covariates = saved.covariates if isinstance(saved, bf.Fit) else None
    if not at:
        if covariates and not covariates.at:
            warn(
                f"The curves are those of the typical design, {design_text(covariates.reference)}. Give --at.",
                "data",
            )
        return saved
    if not covariates:
        raise InputError("--at gives values of covariates, and these curves have none. Leave it out.")
    factor = covariates.factor(saved.flat("coefficient"), design_of(at))
    curves = {name: curve.replace(median=curve.median * factor) for name, curve in named_fragilities(saved).items()}
    return curves.get(None, curves)


def saved_curves(path: Path, at: list[str] | None, *, to_export: bool = False) -> dict[str | None, bf.Fragility]:
    """The curves in a saved file by group, at a design. FILE#GROUP keeps that group alone."""
    file, mark, group = str(path).partition("#")
    if not mark or path.exists():
        saved = at_design(bf.load(path), at)
        return named_fragilities(for_export(saved) if to_export else saved)
    curves = saved_curves(Path(file), at, to_export=to_export)
    if None in curves:
        raise InputError(f"{file} has no groups. Leave #{group} out.")
    return {group: curves[choice(group, map(str, curves), f"{file}: the group")]}


def curves_in_file(path: Path, at: list[str] | None, *, to_export: bool = False) -> dict[str | None, bf.Fragility]:
    """The same for a file of any kind that holds curves: a saved fit, NRML, or a library in pelicun's form."""
    file, mark, name = (str(path), "", "") if path.exists() else str(path).partition("#")
    if file != "p58" and (Path(file).suffix == ".nc" or first_character(file) == "\x89"):  # as HDF5 begins
        return saved_curves(path, at, to_export=to_export)
    try:
        curves = {name: one_fragility(file, name)} if mark else bf.formats.read_fragilities(file)
    except InputError as error:
        raise InputError(f"{file} was not saved by bayesfrag, and was read as NRML or a library. {error}") from None
    return named_fragilities(at_design(curves, at))
