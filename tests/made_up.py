"""Made-up structural analyses, and the ranks by which a model is calibrated."""

import numpy as np
import pandas as pd

from bayesfrag.studies.calibration.ranks import RANKS, Calibration


def cloud(n=200, seed=0, *, slope=1.1, sigma=0.35, bend=0.0, flare=0.0):
    """ln(drift) = ln(0.02) + slope ln(sa) + sigma epsilon, with collapse beyond 0.08."""
    rng = np.random.default_rng(seed)
    x, epsilon = rng.normal(-0.5, 0.8, n), rng.standard_normal(n)
    drift = 0.02 * np.exp(slope * x + bend * x**2 + sigma * np.exp(flare * x) * epsilon)
    return pd.DataFrame({"sa [g]": np.exp(x), "drift": np.where(drift > 0.08, np.inf, drift)})


def incremental(records=44, seed=0, step=0.15):
    """Curves that soften and weave, each scaled until it collapses or reaches 3 g."""
    rng, rows = np.random.default_rng(seed), []
    for record in range(records):
        strength, ultimate = rng.lognormal(0, 0.3), rng.lognormal(0.6, 0.25)
        for sa in np.arange(step, 3.001, step).round(3):
            collapsed = sa > strength * ultimate
            drift = 0.02 * (sa / strength) ** 1.2 * rng.lognormal(0, 0.12)
            rows.append((f"GM{record + 1}", sa, np.nan if collapsed else drift, int(collapsed)))
            if collapsed:
                break
    return pd.DataFrame(rows, columns=["record", "sa [g]", "drift", "collapsed"])


def rank(draws, truth):
    return int((draws[np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)] < truth).sum())


def assert_calibrated(ranks):
    result = Calibration(pd.DataFrame(ranks), pd.Series(dtype=str), 0, 0)
    print(result)
    assert result.passed, result.text()
