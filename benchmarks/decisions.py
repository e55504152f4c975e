"""Drivers and the ranking of tests for the twenty-storey example, with its one hazard curve and with 20 branches.

The branches are made up from that curve. The argument is the number of seeds.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfrag as bf

EXAMPLE = Path(__file__).parents[1] / "data" / "twenty_storey"


def with_branches(folder):
    """A copy of the study whose hazard has 20 branches, which differ in level and in slope."""
    shutil.copytree(EXAMPLE, folder)
    hazard, rng = bf.read_hazard(EXAMPLE / "hazard.csv"), np.random.default_rng(0)
    levels, rates = hazard.curves[0].levels, hazard.curves[0].rates
    names = [f"branch_{i}.csv" for i in range(20)]
    for name in names:
        own = rates * rng.lognormal(0, 0.5) * (rates / 1e-3) ** rng.normal(0, 0.05)
        pd.DataFrame({f"{hazard.measure} [{hazard.unit}]": levels, "rate": own}).to_csv(folder / name, index=False)
    study = folder / "decisions.toml"
    study.write_text(study.read_text().replace('"hazard.csv"', f"{names}\nhazard_weights = {[0.05] * 20}"))
    return study


def run(study, seed):
    start = time.process_time()
    found = bf.studies.run_study(study, seed=seed).decisions
    seconds = time.process_time() - start
    for values in (
        found.drivers["loss"].by("component")["share"],
        found.variance.table["share"],
        found.tests.table["narrowing"],
    ):
        print("   ", "; ".join(f"{name.partition(':')[0]} {value:.1%}" for name, value in values[:4].items()))
    return seconds


with tempfile.TemporaryDirectory() as scratch:
    branched = with_branches(Path(scratch) / "study")
    for seed in range(1, 1 + int(sys.argv[1] if sys.argv[1:] else 5)):
        plain, several = run(EXAMPLE / "decisions.toml", seed), run(branched, seed)
        print(
            f"Seed {seed}: {plain:.1f} s of CPU, simulation included; {several / plain:.2f} times that with 20 branches"
        )
