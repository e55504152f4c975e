"""Drivers and the ranking of tests for the twenty-storey example. The argument is the number of seeds."""

import sys
import time
from pathlib import Path

import bayesfrag as bf

STUDY = Path(__file__).parents[1] / "data" / "twenty_storey" / "decisions.toml"

for seed in range(1, 1 + int(sys.argv[1] if sys.argv[1:] else 5)):
    start = time.process_time()
    found = bf.studies.run_study(STUDY, seed=seed).decisions
    print(f"Seed {seed}: {time.process_time() - start:.1f} s of CPU, simulation included")
    for values in (found.drivers["loss"].by("component")["share"], found.tests.table["narrowing"]):
        print("   ", "; ".join(f"{name.partition(':')[0]} {value:.1%}" for name, value in values[:4].items()))
