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
