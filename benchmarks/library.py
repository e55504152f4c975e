"""500 rows of the FEMA P-58 library updated by one command, from made-up tests of their first state or of all."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import as_process

import bayesfrag as bf

ROWS, SPECIMENS = 500, 8
IMPORTS = [sys.executable, "-c", "import pandas, xarray, scipy.special"]


def made_up_tests(every_state):
    """Each row's true medians are about 15% from the library's, and a specimen's states go together."""
    rng, tables = np.random.default_rng(1), []
    usable = {name: x for name, x in bf.formats.read_fragilities("p58").items() if (np.diff(x.median) >= 0).all()}
    for name, curve in list(usable.items())[:ROWS]:
        states = curve.n_limit_states if every_state else 1
        scatter = 0.8 * rng.normal(size=(SPECIMENS, 1)) + 0.6 * rng.normal(size=(SPECIMENS, states))
        capacity = curve.median[0, :states] * np.exp(rng.normal(0, 0.15) + curve.beta[0, :states] * scatter)
        specimen, state = np.indices(capacity.shape).reshape(2, -1)
        columns = {"ID": name, "specimen": specimen + 1, "state": state + 1, "capacity": capacity.ravel().round(6)}
        tables.append(pd.DataFrame(columns | {"measure": curve.measure, "unit": curve.unit}))
    return pd.concat(tables)


def run(words, folder):
    return as_process(lambda: subprocess.run(words, cwd=folder, check=True, capture_output=True))[0]


for name, every_state in (("first states", False), ("all states", True)):
    if sys.argv[1:] and name.split()[0] not in sys.argv[1:]:
        continue
    with tempfile.TemporaryDirectory() as folder:
        tests = made_up_tests(every_state)
        tests.to_csv(Path(folder) / "tests.csv", index=False)
        unit = np.median([run(IMPORTS, folder) for _ in range(3)])
        words = ["update", "tests.csv", "--library", "p58", "--by", "ID", "--export", "updated.csv", "--seed", "1"]
        seconds = run([sys.executable, "-m", "bayesfrag", *words], folder)
        rows = len(pd.read_csv(Path(folder) / "updated.csv"))
    curves = len(tests.drop_duplicates(["ID", "state"]))
    print(f"{name}: {rows} rows, {curves:,} curves tested, in {seconds:.1f} s; {seconds / unit:.0f} times {unit:.2f} s")
