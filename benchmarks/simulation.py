"""The damage of 10,000 blocks in 10,000 realizations, against pelicun's damage step; and growth with realizations."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ROOT, in_fresh_process, megabytes, pelicun, timed, warm

import bayesfrag as bf

SIZE, EXAMPLE = 10_000, ROOT / "data/twenty_storey"


def write_inputs(folder):
    """The first 25 types of the 20-storey example, each on every storey in both directions."""
    types = pd.read_csv(EXAMPLE / "components.csv", comment="#").drop_duplicates("ID")[["ID", "Units"]][:25]
    assert len(types) == 25
    types.assign(Location="all", Direction="1,2", Theta_0=10, Blocks=10).to_csv(folder / "inventory.csv", index=False)
    demands = bf.read_demands(EXAMPLE / "demands.csv", correlation=0.6)
    rows = pd.DataFrame(demands.realize(range(500), np.random.default_rng(1)))
    table = pd.concat([pd.DataFrame([demands.units], ["Units"]), rows])
    table.set_axis([f"1-{channel}" for channel in demands.channels], axis=1).to_csv(folder / "demands.csv")


def measure(folder, size, keep):
    building, demands = bf.read_building(folder / "inventory.csv"), bf.read_demands(folder / "demands.csv")

    def run():
        bf.simulate(building, demands, dependence="recommended", realizations=size, seed=1, keep=keep)

    print(timed(run)[0], warm(run), megabytes())


if sys.argv[1:]:
    measure(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
    sys.exit()
with tempfile.TemporaryDirectory() as scratch:
    write_inputs(folder := Path(scratch))
    cold, _, compiling = in_fresh_process(folder, SIZE, "all", NUMBA_CACHE_DIR=scratch)
    first, ours, memory = in_fresh_process(folder, SIZE, "all", NUMBA_CACHE_DIR=scratch)
    theirs = pelicun(folder / "inventory.csv", folder / "demands.csv", "p58", 20, SIZE)
    print(f"pelicun: {theirs['seconds']:.0f} s, {theirs['megabytes']:,.0f} MB")
    print(f"Warm: {ours:.3f} s, {theirs['seconds'] / ours:.0f} times faster, {memory:.0f} MB for the whole process")
    print(f"First call in a process: {first:.2f} s; first ever, compiling: {cold:.1f} s and {compiling:.0f} MB")
    for keep in ("all", "summary"):
        (_, short, less), (_, long, more) = (in_fresh_process(folder, n, keep) for n in (SIZE, 10 * SIZE))
        print(f"Ten times as many, keep={keep}: {long / short:.1f} times as long, {less:.0f} to {more:.0f} MB")
