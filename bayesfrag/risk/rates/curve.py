"""The hazard curve of one site, as a table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.errors import InputError, warn
from bayesfrag.validation import Floats, floats, frozen

_MOST_RISE = 0.05  # a rate that rises with intensity by a larger share is refused, and not just warned of


@dataclass(frozen=True, eq=False)
class Curve:
    """One site's levels and their annual rates of exceedance. Only positive, finite rates are kept.

    A curve may be left with none. It is `saturated` if that is because its probabilities were 1 wherever not 0.
    """

    site: str
    levels: Floats
    rates: Floats
    saturated: bool = False

    @classmethod
    def of(cls, site: str, levels: ArrayLike, rates: ArrayLike, where: str) -> "Curve":
        """Sort and check a table. A NaN rate is one not given, and an infinite one a certainty."""
        x = floats(levels, "levels")
        g = floats(rates, "rates")
        if x.ndim != 1 or x.shape != g.shape:
            raise InputError(f"{where}: there are {x.size} levels and {g.size} rates. Give one rate per level.")
        order = np.argsort(x, kind="stable")
        x, g = (values[order][~np.isnan(g[order])] for values in (x, g))
        if len(x) < 2 or not np.isfinite(x).all() or x[0] < 0 or g.min() < 0:
            raise InputError(
                f"{where}: a hazard curve needs two levels or more, with no negative or missing level or rate."
            )
        is_repeated = np.isclose(x[1:], x[:-1], rtol=1e-14, atol=0)  # or so near that their logs may be equal
        if (twice := is_repeated & (x[1:] > 0)).any():  # a level of 0 may hold for several return periods
            raise InputError(
                f"{where}: the level {x[twice.argmax()]:g} occurs twice. Tell the curves apart by site or imt."
            )
        g = np.where(x == 0, g[x == 0].max(initial=0), g)
        _check_falling(x, g, where)
        usable = (x > 0) & (g > 0) & np.isfinite(g)
        saturated = not usable.any() and bool(np.isinf(g[x > 0]).any())
        return cls(site, frozen(x[usable]), frozen(np.minimum.accumulate(g[usable])), saturated)

    def rate_at(self, x: ArrayLike) -> Floats:
        """The rate on log-log axes: flat below the table, and 0 beyond it."""
        if not len(self.levels):
            return np.full(np.shape(x), np.nan if self.saturated else 0.0)
        with np.errstate(divide="ignore"):
            return np.exp(np.interp(np.log(x), np.log(self.levels), np.log(self.rates), right=-np.inf))


def _check_falling(levels: Floats, rates: Floats, where: str) -> None:
    """A rate of exceedance cannot rise with intensity. A small rise is rounding, or the noise of a simulation."""
    least = np.minimum.accumulate(rates)
    is_large = rates > least * (1 + _MOST_RISE)
    rises = is_large if is_large.any() else rates > least * (1 + 1e-9)
    if not rises.any():
        return
    i = int(rises.argmax())
    low = int(rates[:i].argmin())
    cause = f"{where}: the hazard curve rises from {rates[low]:g} at {levels[low]:g} to {rates[i]:g} at {levels[i]:g}."
    if is_large.any():
        raise InputError(
            f"{cause} A rate of exceedance cannot rise with intensity: check for a slip, or for return periods given "
            "as rates."
        )
    warn(f"{cause} Each rate was taken as the least up to its level. Check the table for a slip.", "hazard")
