"""Writes the sample file of the current format, from made-up data. Run it on each stack when the format changes.

Never rewrite the file of a released version: it stands for what users have stored.
"""

import warnings
from pathlib import Path

import pandas as pd

import bayesfrag as bf
from bayesfrag.formats.storage import FORMAT_VERSION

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
bf.save(stored, Path(__file__).with_name(f"format_{FORMAT_VERSION}_pymc{fit.versions['pymc'][0]}.nc"))
