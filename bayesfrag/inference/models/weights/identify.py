"""What a survey or a set of tests cannot tell about the weights, found before any sampling."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import OWN
from bayesfrag.errors import InputError
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.engines import mle
from bayesfrag.inference.models.terms import group_rows, terms_of
from bayesfrag.inference.models.weights.design import Design

_FEW_GROUPS = 5


def _blind_spots(design: Design) -> Iterator[str]:
    names, tree, terms = design.levels, design.tree, design.terms
    sizes = [len(np.unique(level.of_entry[terms.entry])) for level in tree]
    types = design.type_of_entry[terms.entry]
    estimated = all(isinstance(curve, Prior) for curve in design.curves.values())
    if sizes[0] == 1:
        yield f"One {names[0]} cannot show the weight of {names[0]!r}. Add data from several more."
    elif estimated and len(group_rows(types, tree[0].of_entry[terms.entry])[1]) == len(np.unique(types)):
        yield (
            f"Each type occurs in one {names[0]} only, so its median cannot be told from that group's effect. "
            f"Add a type that occurs in several, or hold the curves at known values."
        )
    for outer, inner, outer_size, inner_size in zip(names, names[1:], sizes, sizes[1:], strict=False):
        if outer_size == inner_size:
            yield (
                f"With one {inner} per {outer}, the weight of {outer!r} cannot be parted from that of {inner!r}. "
                f"Add data on several of {inner!r} within one {outer}, or leave one level out."
            )
    if np.bincount(tree[-1].of_entry, design.observations.count).max() <= 1:
        yield (
            f"With one unit per {names[-1]}, the weight of {names[-1]!r} cannot be parted from that of {OWN!r}. "
            f"Add data on several units within one {names[-1]}, or leave that level out."
        )


def _refuse_absorbed(design: Design) -> None:
    """A covariate that only tells the types apart is lost in their medians."""
    if design.covariates is None or design.matrix is None or len(design.curves) == 1:
        return
    is_free = np.array([isinstance(curve, Prior) for curve in design.curves.values()])[design.type_of_entry]
    within = pd.DataFrame(design.matrix).groupby(design.type_of_entry).transform(lambda x: x - x.mean()).to_numpy()
    spreads = np.where(is_free[:, None], within, design.matrix).std(axis=0)
    for name in np.array(design.covariates.names)[spreads < 1e-9]:
        raise InputError(
            f"The covariate {str(name)!r} is constant within each type, so it is collinear with the types' own "
            "medians. Leave it out, or fit without types."
        )


def check_identified(design: Design) -> list[Doubt]:
    """Refuse data that cannot tell the weights apart, unless the user's own prior does; list lesser doubts."""
    _refuse_absorbed(design)
    blind = list(_blind_spots(design))
    if blind and design.is_flat:
        raise InputError(" ".join(blind) + " Or state a prior on the weights, which will then decide.")
    found = [doubt("confounded", f"{message} As it is, the prior decides.") for message in blind]
    if not blind and (groups := len(design.tree[0].paths)) < _FEW_GROUPS:
        message = f"There are only {groups} of {design.levels[0]!r}, too few to pin its weight. Add more."
        found.append(doubt("prior-sets-parameter", message))
    for index, (name, curve) in enumerate(design.curves.items()):
        part = design.observations.select(design.type_of_entry == index)
        terms = terms_of(part.at_state(1))
        reason = mle.obstacle(terms) if len(terms) and isinstance(curve, Prior) else ""
        if reason and reason != mle.SEPARATED:
            message = (
                f"{reason}. Its curve comes largely from the prior: add data at other demands, "
                "or hold the curve at known values."
            )
            found.append(doubt("prior-sets-parameter", message, place=f"Type {name!r}"))
    return found
