"""The time and peak memory of the command `rate` at 100,000 made-up sites, with 4,000 draws."""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import in_fresh_process, megabytes, timed

import bayesfrag as bf
from bayesfrag.cli.app import app

SITES = 100_000
CASES = {
    "one state, as text": (1, []),
    "one state, as JSON": (1, ["--json"]),
    "four states with --exposure, as JSON and CSV": (4, ["--exposure", "50", "--json", "--out", "rates.csv"]),
    "four states with --exposure, as text": (4, ["--exposure", "50"]),
}


def write_inputs():
    rng = np.random.default_rng(1)
    levels = np.geomspace(0.003, 7, 20)
    logs = np.log(levels / rng.lognormal(-1.2, 0.3, (SITES, 1)))
    chances = -np.expm1(-np.exp(-rng.uniform(2, 3, (SITES, 1)) * logs - 0.12 * logs**2) / 475)
    table = pd.DataFrame(chances, columns=[f"poe-{level:.6f}" for level in levels])
    table.insert(0, "lat", 40 + np.arange(SITES) // 1000 / 100)
    table.insert(0, "lon", 10 + np.arange(SITES) % 1000 / 100)
    with Path("hazard.csv").open("w") as file:
        file.write("#,\"kind='mean', investigation_time=1.0, imt='PGA'\"\n")
        table.to_csv(file, index=False, float_format="%.6e")
    for states in (1, 4):
        medians = rng.lognormal(-1, 0.1, (4000, 1)) * np.arange(1, states + 1)
        curve = bf.Fragility(medians, rng.lognormal(-0.9, 0.1, (4000, 1)), measure="PGA", unit="g")
        bf.save(curve, f"{states}.nc")


if len(sys.argv) > 1:
    with Path(os.devnull).open("w") as nowhere, contextlib.redirect_stdout(nowhere):
        seconds, status = timed(lambda: app(sys.argv[1:], standalone_mode=False))
    print(seconds, megabytes())
    sys.exit(status)

sys.argv[0] = str(Path(__file__).resolve())
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    write_inputs()
    for name, (states, options) in CASES.items():
        seconds, peak = in_fresh_process("rate", f"{states}.nc", "--hazard", "hazard.csv", *options)
        print(f"{name}: {seconds:.0f} s, {peak:,.0f} MB", flush=True)
