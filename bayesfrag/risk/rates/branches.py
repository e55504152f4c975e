"""The hazard's own uncertainty: the branches of a logic tree, or fractile curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.capacity.units import reconcile
from bayesfrag.display import listing
from bayesfrag.errors import InputError, distinct
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.validation import Floats, Ints, choice

_SLICES = 4000  # of equal probability, that stand for a mixture over branches and draws
_UNNAMED = ["1"]  # the site of a file that names none


def matching_branches(first: Hazard, second: Hazard) -> Ints | None:
    """For each branch of one hazard, the same branch of another; None unless both have the same, in any order."""

    def branches(hazard: Hazard) -> list[tuple[float, bytes, bytes]]:
        pairs = zip(hazard.one_site().tolist(), hazard.curves, strict=True)
        return [(weight, curve.levels.tobytes(), curve.rates.tobytes()) for weight, curve in pairs]

    mine, theirs = branches(first), branches(second)
    return np.array([theirs.index(branch) for branch in mine]) if sorted(mine) == sorted(theirs) else None


def mixed(rates: Floats, weights: Floats) -> Floats:
    """From rates (branch, ..., draw) to equally likely values (..., slice) of their mixture.

    Each value is the mean of a slice of equal probability, so the mean of the mixture is kept exactly.
    """
    rows = np.moveaxis(rates, 0, -2).reshape(-1, len(weights) * rates.shape[-1])
    each = np.repeat(weights / weights.sum(), rates.shape[-1]) / rates.shape[-1]
    cuts = np.linspace(0, 1, _SLICES + 1)
    slices = np.empty((len(rows), _SLICES))
    for row, out in zip(rows, slices, strict=True):
        order = np.argsort(row)
        below = np.cumsum(np.append(0, each[order]))
        partial_means = np.cumsum(np.append(0, each[order] * row[order]))
        out[:] = np.diff(np.interp(cuts, below, partial_means)) * _SLICES
    return slices.reshape(*rates.shape[1:-1], _SLICES)


def _check_alike(files: Sequence[tuple[str, Hazard]]) -> None:
    """The files of branches must be of one measure and of the same sites."""
    for name, hazard in files:
        if hazard.weights is not None:
            raise InputError(
                f"{name} has branches of its own. Give it alone, or give each branch in a file of its own."
            )
    for i, (first_name, first) in enumerate(files):
        for name, hazard in files[i + 1 :]:
            reconcile((hazard.measure, hazard.unit), (first.measure, first.unit), what=name, other=first_name)
            is_unnamed = _UNNAMED in (first.sites, hazard.sites) and len(first.sites) == len(hazard.sites)
            if set(hazard.sites) != set(first.sites) and not is_unnamed:
                raise InputError(
                    f"{first_name} has the site(s) {listing(first.sites, 3)}, and {name} has "
                    f"{listing(hazard.sites, 3)}. Branches are other curves for the same sites: give such files."
                )


def branches_by_site(
    files: Sequence[tuple[str, Hazard]], weights: ArrayLike | None, fractiles: ArrayLike | None
) -> dict[str, Hazard]:
    """Each site's branches, from a named hazard for each branch or for each fractile."""
    if (weights is None) == (fractiles is None):
        raise InputError(
            "Several hazard files are the branches of a logic tree, or fractile curves. Give either --hazard-weights "
            "(hazard_weights) or --hazard-fractiles (hazard_fractiles), with a number for each file."
        )
    if not files:
        raise InputError("The list of hazard files is empty. Give one for each branch.")
    _check_alike(files)
    hazards = [hazard for _, hazard in files]
    sites = next((hazard.sites for hazard in hazards if hazard.sites != _UNNAMED), _UNNAMED)
    by_name = [dict(zip(sites if each.sites == _UNNAMED else each.sites, each.curves, strict=True)) for each in hazards]
    notices = distinct(notice for hazard in hazards for notice in hazard.notices)
    families = {}
    for site in sites:
        members = [replace(hazard, curves=(own[site],)) for hazard, own in zip(hazards, by_name, strict=True)]
        family = Hazard.fractiles(members, fractiles) if weights is None else Hazard.family(members, weights)  # type: ignore[arg-type]
        families[site] = replace(family, notices=notices, place=site)
    return families


def hazard_of_one_site(
    files: Sequence[tuple[str, Hazard]],
    weights: Sequence[float] | None,
    fractiles: Sequence[float] | None,
    site: str | None,
    how_to_pick: str,
) -> Hazard:
    """One file's hazard, or the branches in several, at the `site` if one is named."""
    if len(files) == 1 and weights is None and fractiles is None:
        [(_, hazard)] = files
        return hazard if site is None else hazard.site(site)
    sites = branches_by_site(files, weights, fractiles)
    if site is None and len(sites) > 1:
        raise InputError(
            f"The hazard's branches have {len(sites)} sites: {listing(sites)}. Pick one with {how_to_pick}."
        )
    return sites[choice(site or next(iter(sites)), sites, "The site")]
