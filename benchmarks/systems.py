"""The Aralia fault trees as whole commands, beside SCRAM; and the plant's curve and rate. SCRAM must be installed."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import bayesfrag as bf

DATA = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data") / "systems"
SCRAM_SECONDS = 60


def run(*words, most_seconds=None):
    """A command's seconds by the clock, its peak memory in MB, and its output. None if it did not end well in time."""
    start = time.perf_counter()
    limit = ["timeout", str(most_seconds)] if most_seconds else []
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([*limit, *map(str, words)], stdout=output, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        return None if status else (time.perf_counter() - start, usage.ru_maxrss / 1024, output.read())


def ours(*words):
    seconds, megabytes, text = run(sys.executable, "-m", "bayesfrag", "system", *words, "--json")
    return seconds, megabytes, json.loads(text)


if not DATA.is_dir():
    sys.exit(f"The public data are not in {DATA}. Give their folder.")
ours(DATA / "aralia" / "chinese.xml")  # which compiles the kernel
rows = {}
for name, expected in pd.read_csv(DATA / "aralia" / "expected.csv", index_col="tree")["probability"].items():
    tree = DATA / "aralia" / f"{name}.xml"
    seconds, megabytes, found = ours(tree)
    # With cut sets of order 1 at most, SCRAM spends its time on the exact probability alone.
    peer = run("scram", "--bdd", "--probability", "1", "--limit-order", "1", tree, most_seconds=SCRAM_SECONDS)
    rows[name] = {
        "relative error": found["probability"] / expected - 1,
        "command [s]": seconds,
        "MB": megabytes,
        "SCRAM [s]": peer and peer[0],
        "command / SCRAM": peer and seconds / peer[0],
    }
files = "--fragility", DATA / "plant_fragilities.csv", "--hazard", DATA / "plant_hazard.csv"
for weights in ("0,0,1", "0.2,0.6,0.2", "1,0,0", "0.9,0.05,0.05"):
    seconds, megabytes, found = ours(DATA / "plant.xml", "--top", "any-sequence", *files, "--dependence", weights)
    print(f"The plant under {weights}: {seconds:.1f} s, {megabytes:.0f} MB, a rate of {found['rate']['mean']:.6g}")
# These come last, as a command's peak memory would count that of this process.
bf.systems.top_probability(bf.formats.read_fault_tree(DATA / "aralia" / "chinese.xml"))
for name, row in rows.items():
    start = time.perf_counter()
    bf.systems.top_probability(bf.formats.read_fault_tree(DATA / "aralia" / f"{name}.xml"))
    row["in Python [s]"] = time.perf_counter() - start
print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format))
