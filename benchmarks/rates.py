"""Failure rates of 4,000 draws at 1,000 made-up sites, against a loop over scipy.integrate.quad."""

from itertools import pairwise

import numpy as np
from measuring import timed, warm
from scipy import integrate, special

import bayesfrag as bf

rng, levels = np.random.default_rng(1), np.geomspace(0.003, 7, 20)
logs = np.log(levels / rng.lognormal(-1.2, 0.5, (1000, 1)))
rates = np.exp(-rng.uniform(2, 3, (1000, 1)) * logs - 0.12 * logs**2) / 475
hazard = bf.Hazard.table(levels, rates)
curves = bf.Fragility(rng.lognormal(-0.5, 0.5, (4000, 1)), np.geomspace(0.05, 1.5, 4000)[:, None])


def by_quad(site, draw):
    x, g, m, beta = np.log(levels), np.log(rates[site]), np.log(curves.median[draw, 0]), curves.beta[draw, 0]
    slopes = -np.diff(g) / np.diff(x)

    def density(u):
        i = min(np.searchsorted(x, u) - 1, len(slopes) - 1)
        return special.ndtr((u - m) / beta) * slopes[i] * np.exp(g[i] - slopes[i] * (u - x[i]))

    inside = sum(integrate.quad(density, a, b, epsabs=0, epsrel=1e-6)[0] for a, b in pairwise(x))
    return inside + special.ndtr((x[-1] - m) / beta) * np.exp(g[-1])


sites, draws = rng.integers(1000, size=400), np.linspace(0, 3999, 400).astype(int)
ours, (subset, reference) = (
    warm(lambda: bf.failure_rate(curves, hazard)),
    timed(lambda: list(map(by_quad, sites, draws))),
)
theirs, error = (
    subset / 400 * 4e6,
    np.abs(bf.failure_rate(curves, hazard).values[sites, 0, draws] / reference - 1).max(),
)
print(f"{ours:.2f} s against {theirs:,.0f} s (from 400), {theirs / ours:,.0f} times faster; error at most {error:.0e}")
