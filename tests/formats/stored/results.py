"""Figures worked out from a stored sample, with no random numbers.

`format_1_results.json` holds those that commit af05878 gave. Never rewrite it with a later version.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import bayesfrag as bf


def results(path):
    stored, found = bf.load(path), {}
    fit, states, weights, damage = (stored[name] for name in ("fit", "states", "weights", "damage"))
    levels = np.geomspace(0.01, 10, 12)
    hazard = bf.Hazard.table(levels, 1e-4 * levels**-2.0, unit="g")
    with warnings.catch_warnings(action="ignore", category=bf.BayesfragWarning):
        found["rate"] = bf.risk.rate_summary(bf.failure_rate(fit.fragility, hazard))
        found["rate of a table"] = bf.failure_rate(stored["table"], hazard)
    for name, result in (("fit", fit), ("states", states), ("weights", weights)):
        found[name] = result.summary()[["mean", "5%", "50%", "95%"]]
    found["state probabilities"] = states.fragility.state_probability([0.5, 1.0]).mean("draw")
    found["pair"] = [fit.fragility.predictive().median, fit.fragility.predictive().beta]
    found["dependence"] = weights.dependence.weights.mean(axis=0)
    found["in a surveyed building"] = weights.given({"building": "B2"}).damaged(0.8, 5, type="ceiling")
    found["correlation"] = damage.building.correlation(damage.dependence)[0]
    found["damage"] = damage.summary()
    found["damaged blocks"] = damage.damaged_blocks()
    found["estimate"] = damage.estimate(damage.damaged_blocks())
    found["joint sets"] = len({weights.dependence.origin, weights.fragilities["ceiling"].origin, *damage.each.origins})
    return {name: np.ravel(np.asarray(values, dtype=float)).tolist() for name, values in found.items()}


if __name__ == "__main__":
    folder = Path(__file__).parent
    figures = {stack: results(folder / f"format_1_{stack}.nc") for stack in ("pymc5", "pymc6")}
    (folder / "format_1_results.json").write_text(json.dumps(figures) + "\n")
