"""Give a whole library of stated curves the uncertainty that their worth in specimens implies."""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.tabulated import TabulatedFragility
from bayesfrag.capacity.worth import with_worth
from bayesfrag.errors import InputError, warn
from bayesfrag.validation import nearest

Worth = float | Mapping[str, float]


def matching(pattern: str, name: str) -> bool:
    """Whether a name is this one, or fits it as a pattern with * and ?."""
    return pattern == name or fnmatchcase(name, pattern)


def is_stated(curve: Fragility) -> bool:
    """Whether a curve has one median and one beta for each state, however many draws of its shares."""
    return not (np.ptp(curve.median, axis=0).any() or np.ptp(curve.beta, axis=0).any())


def check_patterns(specimens: Worth, names: Collection[str]) -> None:
    """Refuse a worth that is given for nothing."""
    for pattern in specimens if isinstance(specimens, Mapping) else ():
        if not any(matching(str(pattern), name) for name in names):
            raise InputError(f"A worth is given for {pattern!r}, which names no component.{nearest(pattern, names)}")


def uncertain_curves(
    curves: Mapping[str, Fragility], specimens: Worth, *, beta_is_total: bool, apart: Collection[str] = ()
) -> dict[str, Fragility]:
    """The stated curves among these that `specimens` gives a worth, each as draws.

    Those named in `apart` take the place of other curves of their name, and get draws that are unrelated to theirs.
    """
    check_patterns(specimens, curves)
    rules = specimens if isinstance(specimens, Mapping) else {"*": specimens}
    changed = {}
    tables = []
    for name, curve in curves.items():
        worths = [worth for pattern, worth in rules.items() if matching(str(pattern), name)]
        if not worths or not (is_stated(curve) or name in rules):
            continue
        if isinstance(curve, TabulatedFragility):
            tables.append(name)
            continue
        try:
            known_as = f"another {name}" if name in apart else name
            changed[name] = with_worth(curve, rules.get(name, worths[-1]), beta_is_total=beta_is_total, name=known_as)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if tables:
        warn(
            f"{', '.join(tables)}: a table has no median and beta to be uncertain of, so it is still taken as known. "
            "Fit a curve to it first.",
            "unused-option",
        )
    return changed
