"""10,000 blocks in 10,000 realizations beside pelicun: the damage step, and a whole process from files to loss."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ROOT, as_process, in_fresh_process, megabytes, timed, warm
from pelicun_cases import Case, theirs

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

    first, start = timed(run)[0], time.process_time()
    print(first, warm(run), (time.process_time() - start) / 6, megabytes())


def to_loss(case, cache):
    """The command, with its modules and loops compiled beforehand, as pip leaves pelicun's."""
    files = "--components", case.components, "--demands", case.demands, "--fragility", "p58", "--repairs", "p58"
    command = [sys.executable, "-m", "bayesfrag", "simulate", *files, "--weights", "0,0,1", "--seed", "1", "--json"]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    runs = [as_process(lambda: json.loads(subprocess.check_output(command, env=environment))) for _ in range(6)][1:]
    return *np.median([run[:2] for run in runs], axis=0), runs[0][2]["loss"]


if sys.argv[1:]:
    measure(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
    sys.exit()
with tempfile.TemporaryDirectory() as scratch:
    write_inputs(folder := Path(scratch))
    case = Case(
        folder / "inventory.csv", folder / "demands.csv", 20, ("p58",), ("p58",), stratified=True, keeps_damage=False
    )
    caches = {"NUMBA_CACHE_DIR": scratch, "BAYESFRAG_CACHE": scratch}
    cold, _, _, compiling = in_fresh_process(folder, SIZE, "all", **caches)
    first, ours, our_work, memory = in_fresh_process(folder, SIZE, "all", **caches)
    road, road_work, loss = to_loss(case, scratch)
    their_road, their_road_work, (found,) = as_process(lambda: theirs(case))
    for name, mine, other in (
        ("Damage step, clock", ours, found["seconds"]),
        ("Damage step, processor", our_work, found["processor"]),
        ("Files to loss, clock", road, their_road),
        ("Files to loss, processor", road_work, their_road_work),
    ):
        print(f"{name}: {mine:.3f} s against {other:.0f} s, {other / mine:.0f} times faster")
    print(f"Memory after the damage step: {memory:.0f} MB against {found['megabytes']:,.0f} MB")
    print(f"Mean cost: {loss['mean']:,.0f} with an error of {loss['error']:,.0f}, against {found['cost'].mean():,.0f}")
    print(f"First call in a process: {first:.2f} s; first ever, compiling: {cold:.1f} s and {compiling:.0f} MB")
    for keep in ("all", "summary"):
        (_, _, short, less), (_, _, long, more) = (in_fresh_process(folder, n, keep) for n in (SIZE, 10 * SIZE))
        print(f"Ten times as many, keep={keep}: {long / short:.1f} times as long, {less:.0f} to {more:.0f} MB")
