"""Reading 100,000 made-up rows and a million, beside pandas reading the same file."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import in_fresh_process, megabytes, warm

import bayesfrag as bf

if sys.argv[1:]:
    reading = warm(lambda: bf.read_observations(sys.argv[1]), 3)
    memory = megabytes()
    print(reading, memory, warm(lambda: pd.read_csv(sys.argv[1]), 3))
    sys.exit()
rng = np.random.default_rng(1)
demand, capacity = rng.lognormal(0, [[0.6], [0.4]], (2, 1_000_000))
tables = {
    "Pass/fail": pd.DataFrame({"demand": demand, "failed": np.where(capacity < demand, "yes", "no")}),
    "Capacities": pd.DataFrame(
        {"specimen": np.char.add("S", np.arange(len(demand)).astype(str)), "capacity": capacity}
    ),
    "Survey": pd.DataFrame(
        {
            "town": rng.integers(60_000, 60_300, len(demand)),
            "class": rng.choice(["A-L", "A-MH", "B-L"], len(demand)),
            "damage_state": np.digitize(demand / capacity, [1, 2, 3]),
            "pga [g]": demand.round(5),
        }
    ),
}
with tempfile.TemporaryDirectory() as scratch:
    for name, table in tables.items():
        results = []
        for rows in (100_000, 1_000_000):
            table[:rows].to_csv(path := Path(scratch) / "rows.csv", index=False)
            results.append(in_fresh_process(path))
        (short, _, _), (long, memory, pandas) = results
        print(
            f"{name}: {short:.2f} s and {long:.1f} s, {long / short:.1f} times as long, in {memory:,.0f} MB; "
            f"{long / pandas:.0f} times pandas' reading alone"
        )
