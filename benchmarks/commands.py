"""Whole commands, the first time and later, as multiples of importing pandas, xarray and scipy.special.

A first time has empty caches of compiled code. Give a command's name to run that one alone.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ROOT, SHARED, timed

UNIT = [sys.executable, "-c", "import pandas, xarray, scipy.special"]
COMMANDS = {
    "help": ["--help"],
    "curve": ["fit", ROOT / "data/demo/lecture_bins.csv"],
    "states": ["fit", ROOT / "data/wall_states.csv"],
    "pooled": ["fit", SHARED / "lab/sprinkler_joints.csv", "--where", "protocol=cyclic", "--pool", "joint"],
    "weights": ["weights", ROOT / "data/reconnaissance.csv", "--levels", "building,system"],
    "pool200": ["fit", "pool200.csv", "--pool", "group"],
    "pool2000": ["fit", "pool2000.csv", "--pool", "group"],
    "crossed": ["fit", "crossed.csv", "--shared", "lab", "--shared", "product"],
    "crossed-counts": ["fit", "crossed_counts.csv", "--shared", "lab", "--shared", "product"],
    "demo": ["demo"],
}


def write_tables(folder):
    """Made-up groups of five capacities, and 320 tests of 30 products in 40 laboratories."""
    rng = np.random.default_rng(1)
    for groups in (200, 2000):
        group = np.repeat(np.arange(groups), 5)
        capacity = rng.lognormal(rng.normal(0, 0.4, groups)[group], rng.lognormal(-1, 0.2, groups)[group])
        table = pd.DataFrame({"group": [f"G{number}" for number in group], "capacity [g]": capacity.round(4)})
        table.to_csv(folder / f"pool{groups}.csv", index=False)
    tests = pd.DataFrame({"lab": rng.integers(40, size=320), "product": rng.integers(30, size=320)})
    log_median = rng.normal(0, 0.25, 40)[tests["lab"]] + rng.normal(0, 0.2, 30)[tests["product"]]
    tests.assign(capacity=rng.lognormal(log_median, 0.25).round(4)).to_csv(folder / "crossed.csv", index=False)
    demand = rng.lognormal(0, 0.4, 320).round(3)
    failed = (rng.lognormal(log_median, 0.25, (10, 320)) <= demand).sum(axis=0)
    tests.assign(demand=demand, failed=failed, total=10).to_csv(folder / "crossed_counts.csv", index=False)


def run(words, folder):
    """The seconds on the clock, those of the processor, and the peak memory in MB."""
    caches = {"NUMBA_CACHE_DIR": folder, "BAYESFRAG_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    wall, (_, status, usage) = timed(
        lambda: os.wait4(subprocess.Popen(words, cwd=folder, env=os.environ | caches, **quiet).pid, 0)
    )
    if status:
        raise SystemExit(f"{words} failed")
    return np.array([wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024])


print(f"Load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores. In brackets, by processor time instead of the clock.")
for name in sys.argv[1:] or COMMANDS:
    words = COMMANDS[name]
    if not all(word.exists() for word in words if isinstance(word, Path)):
        print(f"{name}: skipped, as the public data are not in {SHARED}")
        continue
    with tempfile.TemporaryDirectory() as scratch:
        write_tables(Path(scratch))
        times = np.array(
            [[run(w, scratch) for w in (UNIT, [sys.executable, "-m", "bayesfrag", *words])] for _ in range(4)]
        )
    unit = np.median(times[:, 0], axis=0)
    first, later = times[0, 1] / unit, np.median(times[1:, 1], axis=0) / unit
    print(
        f"{name}: first {first[0]:.2f} ({first[1]:.2f}), later {later[0]:.2f} ({later[1]:.2f}) times "
        f"{unit[0]:.2f} s ({unit[1]:.2f} s), in {times[:, 1, 2].max():.0f} MB",
        flush=True,
    )
