"""A survey's fit: its cost by size and, on L'Aquila, its resolution and how it predicts buildings held out.

Name the parts to run: `python benchmarks/survey.py growth resolution holdout`. All run by default.
"""

import resource
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from measuring import SHARED, timed

import bayesfrag as bf

STATIONS = SHARED / "spatial/laquila_stations.csv"
FIELD = {"tau": 0.50196, "phi": 0.66775, "range": 12.08, "stations": STATIONS}
table = pd.read_csv(SHARED / "spatial/laquila_buildings.csv")


def fitted(buildings, **options):
    return bf.fit_survey(buildings, by="class", seed=1, **FIELD, **options)


def made_up():
    """L'Aquila's buildings, each moved by about 100 m, with damage from a new field and stated curves."""
    rng, new = np.random.default_rng(0), table.sample(len(table), random_state=0).reset_index(drop=True)
    new[["lon", "lat"]] += rng.normal(0, 0.001, (len(new), 2))
    residual = bf.ground_motions(bf.read_shaking(**FIELD), new[["lon", "lat"]], draws=1, seed=0)["residual"].values
    shaking = new["sa03_g"].to_numpy() * np.exp(residual[0])
    capacity = np.array([0.3, 0.5, 0.6, 0.8, 1.2]) * rng.lognormal(0, 0.7, (len(new), 1))
    return new.assign(damage_state=(shaking[:, None] > capacity).sum(axis=1))


def resolution():
    """With made-up damage the model is true, so what is left of the cell's effect is the method's own."""
    for title, buildings in (("Made-up damage", made_up()), ("Real damage", table)):
        survey = bf.read_survey(buildings, by="class", **FIELD)
        fits = {"default": bf.fit_survey(survey, seed=1)}
        for name, factor in (("twice as wide", 2), ("half as wide", 0.5)):
            fits[name] = bf.fit_survey(survey, cell=factor * fits["default"].layout.cell, seed=1)
        betas = pd.DataFrame(
            {name: fit.dataset["beta"].median(["chain", "draw"]).to_series() for name, fit in fits.items()}
        )
        print(title, betas.round(3), (100 * betas.div(betas["default"], axis=0) - 100).round(1), sep="\n", flush=True)


def growth():
    """Whole commands on made-up square towns of ten buildings to a cell, with two classes and three states."""
    seconds = []
    for cells in (760, 7600):
        rng, side, size = np.random.default_rng(0), 0.4 * cells**0.5, 10 * cells
        town = pd.DataFrame(rng.uniform(0, side, (size, 2)), columns=["x", "y"])
        town = town.assign(**{"pga [g]": 0.5 * np.exp(-town["x"] / side), "class": rng.choice(["a", "b"], size)})
        residual = bf.ground_motions(bf.read_shaking(tau=0.35, phi=0.6, range=12), town, draws=1, seed=0)["residual"]
        shaking = town["pga [g]"].to_numpy() * np.exp(residual.values[0])
        town["state"] = (shaking[:, None] > np.array([0.2, 0.4, 0.7]) * rng.lognormal(0, 0.6, (size, 1))).sum(axis=1)
        with tempfile.TemporaryDirectory() as folder:
            town.to_csv(path := f"{folder}/town.csv", index=False)
            words = [sys.executable, "-m", "bayesfrag", "survey", path, "--by", "class", "--seed", "1"]
            words += ["--tau", "0.35", "--phi", "0.6", "--range", "12"]
            seconds.append(timed(partial(subprocess.run, words, check=True, capture_output=True))[0])
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"760 cells: {seconds[0]:.1f} s. 7,600: {seconds[1] / seconds[0]:.1f} times as long, in {memory:.0f} MB")


def fixed_intensity_chances(out):
    """The usual practice: the median given the stations, taken as exact, and each class fitted on its own."""
    residual = bf.ground_motions(bf.read_shaking(**FIELD), table, draws=500, seed=1)["residual"].mean("draw").values
    shaking, chances = table["sa03_g"].to_numpy() * np.exp(residual), np.empty((len(table), 6))
    for name in table["class"].unique():
        own = (table["class"] == name).to_numpy()
        seen = bf.Observations.survey(shaking[own & ~out], table["damage_state"][own & ~out])
        chances[own & out] = (
            bf.fit(seen, draws=400, seed=1).fragility.state_probability(shaking[own & out]).mean("draw")
        )
    return chances[out]


def holdout():
    rng = np.random.default_rng(0)
    table["square"] = square = pd.factorize(table["lon"] // 0.06 * 1000 + table["lat"] // 0.045)[0]  # 5 km
    order = rng.permutation(square.max() + 1)
    whole = order[np.cumsum(np.bincount(square)[order]) <= len(table) / 5]
    for name, out in (("At random", rng.random(len(table)) < 0.2), ("Whole squares", np.isin(square, whole))):
        fit, found = fitted(table.assign(damage_state=table["damage_state"].mask(out))), table[out]
        ahead, each = bf.predict_damage(fit, area="square", seed=1), (np.arange(out.sum()), found["damage_state"])
        ours, usual = (np.log(chances[each]) for chances in (ahead.probabilities.values, fixed_intensity_chances(out)))
        gains = pd.Series(ours - usual - (ours - usual).mean()).groupby(square[out]).sum()
        print(f"{name}, {out.sum():,} buildings in {len(gains)} squares: log score {ours.mean():.3f} against ", end="")
        print(f"{usual.mean():.3f}, error of the difference {np.linalg.norm(gains) / out.sum():.3f}")
        truth = (found["damage_state"] >= 3).groupby(found["square"].astype(str)).sum()
        totals = ahead.summary().xs(3, level="state").loc[truth.index]
        held = truth.between(totals["5%"], totals["95%"]).mean()
        print(f"  90% intervals hold the number in state 3 or worse in {held:.0%} of the squares")


for part in sys.argv[1:] or ["growth", "resolution", "holdout"]:
    {"growth": growth, "resolution": resolution, "holdout": holdout}[part]()
