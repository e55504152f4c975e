"""Quadrature against hazard curves that share their levels. All intensities here are logs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesfrag.capacity.counting import panel_rule
from bayesfrag.errors import InputError
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.validation import Floats, Ints

_SITES_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class Bundle:
    """Sites with the same levels. `slopes` (site, segment) are those of -ln G; with one level, there is one of 0."""

    sites: Ints
    log_levels: Floats
    log_rates: Floats
    slopes: Floats

    def _rate_and_slope(self, x: Floats) -> tuple[Floats, Floats]:
        segment = np.clip(np.searchsorted(self.log_levels, x, side="right") - 1, 0, self.slopes.shape[1] - 1)
        slope = self.slopes[:, segment]
        return np.exp(np.minimum(self.log_rates[:, segment] - slope * (x - self.log_levels[segment]), 600)), slope

    def rate(self, x: float) -> Floats:
        """Each site's G, the end slopes continuing beyond the table."""
        rates, _ = self._rate_and_slope(np.array([x]))
        return rates[:, 0]

    def rule(self, low: float, high: float, edges: Floats) -> tuple[Floats, Floats]:
        """Nodes, and weights (site, node), for the integral of f |dG| from `low` to `high` plus f G at `high`.

        `edges` are where f bends or jumps.
        """
        panels = int(min((high - low) * max(1.0, self.slopes.max() / 8), 400)) + 2
        every = np.concatenate([self.log_levels, edges, np.linspace(low, high, panels)])
        nodes, weights = panel_rule(np.unique(np.clip(every, low, high)))
        rate, slope = self._rate_and_slope(nodes)
        return np.append(nodes, high), np.column_stack([rate * slope * weights, self.rate(high)])


def bundles(hazard: Hazard, *, extrapolate: bool, at_once: int = _SITES_AT_ONCE) -> Iterator[Bundle]:
    """All sites that have a positive rate, at most `at_once` in a bundle."""
    sites_by_levels: dict[bytes, list[int]] = {}
    for i, curve in enumerate(hazard.curves):
        if extrapolate and len(curve.levels) == 1:
            raise InputError(f"Site {curve.site} has one positive rate, so no slope to continue. Do not extrapolate.")
        if len(curve.levels):
            sites_by_levels.setdefault(curve.levels.tobytes(), []).append(i)
    for members in sites_by_levels.values():
        n_bundles = -(-len(members) // min(at_once, _SITES_AT_ONCE))
        for sites in np.array_split(members, n_bundles):
            log_levels = np.log(hazard.curves[sites[0]].levels)
            log_rates = np.log([hazard.curves[i].rates for i in sites])
            slopes = -np.diff(log_rates) / np.diff(log_levels) if len(log_levels) > 1 else np.zeros((len(sites), 1))
            yield Bundle(sites, log_levels, log_rates, slopes)


def name_sites(hazard: Hazard, which: np.ndarray) -> str:
    """Some sites, for a message."""
    names = [site for site, chosen in zip(hazard.sites, which, strict=True) if chosen]
    one, several = ("site", "sites") if hazard.weights is None else ("branch", "branches")
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return f"{one if len(names) == 1 else several} {'; '.join(names[:3])}{more}"
