"""Structural analyses from file to printed curves as a whole command, and with ten times the rows."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import ROOT, timed

sys.path.append(str(ROOT / "tests"))
import made_up

CASES = {
    "cloud": (made_up.cloud, 200, ["--threshold", "0.01,0.02", "--response-limit", "0.05"]),
    "incremental": (made_up.incremental, 44, ["--threshold", "0.01,0.02,collapse", "--record", "record"]),
}


def seconds(*words):
    """The median of three runs, on the clock and of the processor."""

    def once():
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        wall, _ = timed(lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True))
        return wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    return np.median([once() for _ in range(3)], axis=0)


print(f"Load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores. In brackets, by processor time instead of the clock.")
unit = seconds("-c", "import pandas, xarray, scipy.special")
print(f"Importing pandas, xarray and scipy.special: {unit[0]:.2f} s ({unit[1]:.2f} s)")
with tempfile.TemporaryDirectory() as folder:
    for name, (make, size, flags) in CASES.items():
        for scale in (1, 10):
            make(size * scale).to_csv(path := Path(folder) / "runs.csv", index=False)
            taken = seconds("-m", "bayesfrag", "fit", path, "--response", "drift", *flags)
            figures = "{:.2f} s ({:.2f} s), or {:.1f} ({:.1f}) times those imports".format(*taken, *taken / unit)
            print(f"{name} of {size * scale}: {figures}")
