"""Writes the sample file of the current format, from made-up data. Run it on each stack when the format changes.

Never rewrite the file of a released version: it stands for what users have stored.
"""

import json
import warnings
from pathlib import Path

import pandas as pd

import bayesfrag as bf
from bayesfrag.formats.storage import FORMAT_VERSION, stored_fields

warnings.simplefilter("ignore", bf.BayesfragWarning)  # so few draws are doubtful
data, few = Path(__file__).parents[3] / "data", {"draws": 100, "chains": 2, "seed": 1}
fit = bf.fit(bf.read_observations(data / "demo/lecture_bins.csv"), **few)
survey = bf.read_observations(data / "reconnaissance.csv")
weights = bf.fit_weights(
    survey.select([name in ("B1", "B2", "B3", "B4", "B5") for name in survey.label("building")]),
    levels=["building", "system"],
    **few,
)
inventory = pd.DataFrame({"ID": ["ceiling", "sprinkler"], "Location": "all", "Direction": 1, "Theta_0": 2, "Blocks": 2})
demands = bf.Demands.lognormal({"PFA-0-1": 0.6, "PFA-1-1": 0.8, "PFA-2-1": 1.0}, 0.4, correlation=0.5, units="g")
building = bf.read_building(inventory, fragility=weights)
stored = {
    "fit": fit,
    "states": bf.fit(bf.read_observations(data / "wall_states.csv"), **few),
    "weights": weights,
    "damage": bf.simulate(building, demands, dependence=weights.dependence, realizations=20, seed=1),
    "table": bf.capacity.TabulatedFragility([0.1, 0.5], [[0.1], [0.5]]),
}
runs = {"sa [g]": [0.2, 0.3, 0.5, 0.7, 1.0, 1.4], "drift": [0.003, 0.007, 0.008, 0.016, 0.018, 0.035]}
tests = {"capacity": [1.0, 1.3, 1.1, 1.8, 2.2, 1.9], "thickness": [10, 10, 10, 20, 20, 20]}
field = {"tau": 0.35, "phi": 0.6, "range": 12, "cell": 1, "draws": 100, "seed": 1}
stored |= {
    "cloud": bf.fit_cloud(bf.read_analyses(runs, demand="sa", response="drift", threshold=0.01), **few),
    "covariates": bf.fit(bf.read_observations(tests, covariates="thickness"), covariates="thickness", **few),
    "survey": bf.fit_survey(pd.read_csv(data / "town/buildings.csv", comment="#")[::8], engine="laplace", **field),
    "wide": bf.fit(fit.observations, prior="wide", **few),
}
labs = bf.read_observations(data.parent / "tests/awkward/crossed_levels.csv", labels=["lab", "product"])
towns = bf.read_observations(data.parent / "tests/awkward/pool_states.csv", labels=["town"])
kinds = {"building": list("AABBCCDDEE") * 2, "type": ["wall"] * 10 + ["ceiling"] * 10}
kinds |= {"measure": ["PID"] * 10 + ["PFA"] * 10, "unit": ["%"] * 10 + ["g"] * 10}
kinds |= {
    "capacity": [0.4, 0.5, 0.7, 0.6, 0.3, 0.4, 0.5, 0.8, 0.6, 0.5, 1.1, 0.9, 1.6, 1.3, 0.8, 1.0, 1.4, 1.2, 1.0, 1.5]
}
mixed = bf.read_observations(kinds, labels=["building", "type"])
stored |= {
    "crossed": bf.fit(labs, shared=["lab", "product"], **few),
    "pooled states": bf.fit(towns, pool="town", **few),
    "rho per state": bf.fit(bf.read_observations(data.parent / "tests/awkward/one_rho.csv"), **few),
    "held": bf.fit_weights(mixed, levels=["building"], prior=[0.3, 0.7], strength=float("inf"), **few),
}
seen = bf.read_inspection({"ID": ["ceiling"], "Location": [1], "state": [">=1"], "count": [1]})
history = {"inspected": seen, "then": demands.scaled(0.8), "dependence": weights.dependence}
stored["inspected"] = bf.simulate(building, demands, realizations=20, seed=1, **history)
bf.save(stored, Path(__file__).with_name(f"format_{FORMAT_VERSION}_pymc{fit.versions['pymc'][0]}.nc"))
fields = Path(__file__).with_name(f"format_{FORMAT_VERSION}_fields.json")
fields.write_text(json.dumps(stored_fields(), indent=1) + "\n", encoding="utf-8")
