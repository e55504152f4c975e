"""Whole commands, the first time and later, as multiples of importing pandas, xarray and scipy.special.

A first time has empty caches of compiled code. Give a command's name to run that one alone.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import ROOT, SHARED, timed

UNIT = [sys.executable, "-c", "import pandas, xarray, scipy.special"]
COMMANDS = {  # the words, and the multiples wanted the first time and later
    "help": (["--help"], None, 0.4),
    "curve": (["fit", ROOT / "data/demo/lecture_bins.csv"], None, 1.5),
    "states": (["fit", ROOT / "data/wall_states.csv"], 4, 4),
    "pooled": (["fit", SHARED / "lab/sprinkler_joints.csv", "--where", "protocol=cyclic", "--pool", "joint"], 20, 6),
    "weights": (["weights", ROOT / "data/reconnaissance.csv", "--levels", "building,system"], 30, 10),
    "demo": (["demo"], 10, 10),
}


def run(words, folder):
    """The seconds on the clock, and those of the processor."""
    caches = {"NUMBA_CACHE_DIR": folder, "BAYESFRAG_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    wall, _ = timed(lambda: subprocess.run(words, check=True, capture_output=True, cwd=folder, env=os.environ | caches))
    return np.array([wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before])


print(f"Load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores. In brackets, by processor time instead of the clock.")
for name in sys.argv[1:] or COMMANDS:
    words, *wanted = COMMANDS[name]
    if not all(word.exists() for word in words if isinstance(word, Path)):
        print(f"{name}: skipped, as the public data are not in {SHARED}")
        continue
    with tempfile.TemporaryDirectory() as scratch:
        times = np.array(
            [[run(w, scratch) for w in (UNIT, [sys.executable, "-m", "bayesfrag", *words])] for _ in range(4)]
        )
    unit = np.median(times[:, 0], axis=0)
    first, later = times[0, 1] / unit, np.median(times[1:, 1], axis=0) / unit
    print(
        f"{name}: first {first[0]:.2f} ({first[1]:.2f}), later {later[0]:.2f} ({later[1]:.2f}) times "
        f"{unit[0]:.2f} s ({unit[1]:.2f} s); wanted {wanted[0] or 'any'}, {wanted[1]}",
        flush=True,
    )
