"""Do bayesfrag and pelicun agree on the same files? Exits with 1 if a figure is over 4 standard errors apart."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ROOT, SHARED, pelicun

import bayesfrag as bf

OURS, THEIRS = 200_000, 10_000


def shares_apart(damage, found):
    """The largest gap between mean shares, in standard errors and as a share, and how many were compared."""
    ours, gaps = damage.component_probabilities(), []
    theirs = dict(zip(found["states"], zip(found["mean"], found["error"], strict=True), strict=True))
    assert {state.split()[0] for state in theirs} == set(ours["component"].values)
    for (name, state), row in ours.to_dataframe().dropna().iterrows():
        mean, error = theirs.get(f"{name} {state}", (0.0, 0.0))
        # Where pelicun saw a rare state seldom or never, its own error is too small: ours scales to its sample.
        error = max(error, row["error"] * np.sqrt(OURS / THEIRS), 1 / THEIRS)
        gaps.append(np.abs(row["probability"] - mean) / [np.hypot(error, row["error"]), 1])
    return *np.max(gaps, axis=0), len(gaps)


def simulate(inventory, demands, fragility):
    building = bf.read_building(inventory, fragility=fragility)
    return bf.simulate(building, bf.read_demands(demands), dependence="independent", realizations=OURS, seed=1)


def ninetieth(values):
    """The 90th percentile, and its standard error from the order statistics."""
    low, middle, high = np.quantile(values, 0.9 + np.sqrt(0.09 / len(values)) * np.array([-2, 0, 2]))
    return middle, (high - low) / 4


def four_storeys():
    files = [SHARED / f"building/four_storey_{name}.csv" for name in ("components", "demands")]
    damage, found = simulate(*files, "p58"), pelicun(*files, "p58", 4, THEIRS, cost=True)
    apart = shares_apart(damage, found)
    print("Four storeys: at most {:.1f} standard errors ({:.4f}) apart, over {} shares".format(*apart))
    yield apart[0]
    cost = bf.risk.losses(damage, bf.formats.read_repairs("p58")).cost.values
    for name, figure in (("mean", lambda x: (x.mean(), x.std() / np.sqrt(len(x)))), ("90th percentile", ninetieth)):
        (ours, error), (theirs, their_error) = figure(cost), figure(found["cost"])
        yield (gap := abs(ours - theirs) / np.hypot(error, their_error))
        print(f"Repair cost, {name}: {ours:,.0f} against {theirs:,.0f}, {gap:.1f} standard errors apart")


def exported(folder):
    fit = bf.fit(bf.read_observations(ROOT / "data/demo/lecture_bins.csv"), seed=1).fragility.replace(measure="PFA")
    wall = bf.Fragility([0.5, 1.2], [0.4, 0.6], shares=[[1], [0.7, 0.3]], measure="drift", unit="%")
    bf.export({"fit": fit, "wall": wall}, table := folder / "fragility.csv", to="pelicun")
    rows = {"ID": ["fit", "wall"], "Units": "ea", "Location": 1, "Direction": 1, "Theta_0": 10, "Blocks": 10}
    pd.DataFrame(rows).to_csv(inventory := folder / "inventory.csv", index=False)
    (demands := folder / "demands.csv").write_text(",1-PFA-0-1,1-PID-1-1\nUnits,mps2,rad\n0,5.0,0.009\n")
    damage = simulate(inventory, demands, {"fit": fit.predictive(), "wall": wall})
    apart = shares_apart(damage, pelicun(inventory, demands, table, 1, THEIRS))
    print("Exported curves: at most {:.1f} standard errors ({:.4f}) apart, over {} shares".format(*apart))
    return apart[0]


with tempfile.TemporaryDirectory() as scratch:
    sys.exit(int(max(exported(Path(scratch)), *four_storeys()) > 4))
