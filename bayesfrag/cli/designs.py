"""The option --at, for commands that use a saved fit."""

from collections.abc import Mapping
from typing import Any

import bayesfrag as bf
from bayesfrag.cli.columns import design_of
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.covariates import design_text
from bayesfrag.formats.pelicun.buildings import named_fragilities


def at_design(saved: Any, at: list[str] | None) -> Any:
    """What a file holds or, with --at, its curves at that design. A design that nobody chose draws a warning."""
    if isinstance(saved, Mapping):
        return {name: at_design(part, at) for name, part in saved.items()}
    covariates = saved.design.covariates if isinstance(saved, bf.WeightsFit) else getattr(saved, "covariates", None)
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
