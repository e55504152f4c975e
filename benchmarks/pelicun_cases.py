"""One set of files, run by both tools, and how far apart their results lie."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ROOT

import bayesfrag as bf
from bayesfrag.capacity.units import size_in_si

FEWEST_EVENTS = 25  # in pelicun's sample; a rarer outcome has no normal error, and is pooled with the others


@dataclass(frozen=True)
class Case:
    components: Path
    demands: Path
    storeys: int
    fragility: tuple = ()
    repairs: tuple = ()
    process: Path | None = None
    loss_map: Path | None = None
    correlation: float | None = None
    units: dict = field(default_factory=dict)
    variables: tuple = ("cost", "time")
    economies: str = "floors"
    yield_drift: float | None = None  # pelicun then adds residual drifts to the demands
    realizations: int = 10_000
    stratified: bool = False
    seed: int = 1
    keeps_damage: bool = True
    as_it_sums: bool = False  # pelicun then adds repairs to the cost of replacement


def pelicun_python():
    python = os.environ.get("PELICUN_PYTHON", ROOT / ".venv-pelicun/bin/python")
    if not Path(python).exists():
        sys.exit(f"There is no {python}. Run `make pelicun`, or set PELICUN_PYTHON.")
    return python


def installed(package):
    """The folder of a package in pelicun's environment, where its own examples lie."""
    finder = f"from importlib.util import find_spec; print(find_spec({package!r}).origin)"
    return Path(subprocess.check_output([pelicun_python(), "-c", finder], text=True).strip()).parent


def theirs(*cases):
    """What pelicun finds in each case, in one process: values by realization, and its damage step's seconds."""
    with tempfile.TemporaryDirectory() as folder:
        (listed := Path(folder) / "cases.json").write_text(json.dumps(list(map(asdict, cases)), default=str))
        subprocess.run([pelicun_python(), ROOT / "benchmarks/pelicun_side.py", listed, folder], check=True)
        return [dict(np.load(Path(folder) / f"{number}.npz")) for number in range(len(cases))]


def simulator(case, replacement=None):
    """A function of realizations and seed that gives our Damage and Losses, under independent capacities."""
    table = bf.formats.read_repairs(*case.repairs, loss_map=case.loss_map) if case.repairs else None
    options = {"storeys": case.storeys, "damage_process": case.process, "repairs": table}
    building = bf.read_building(case.components, fragility=list(case.fragility), **options)
    demands = bf.read_demands(case.demands, correlation=case.correlation, units=case.units)
    pricing = {"replacement": replacement, "economies": case.economies, "variables": case.variables}

    def run(realizations, seed):
        damage = bf.simulate(building, demands, dependence="independent", realizations=realizations, seed=seed)
        return damage, table and bf.risk.losses(damage, table, **pricing)

    return run


def ours(case, realizations, replacement=None):
    """By realization, as pelicun has them: the SI quantity of each component in each damage state, and the losses."""
    damage, lost = simulator(case, replacement)(realizations, case.seed)
    found, groups, slots = {}, damage.building.groups, damage.slots
    for name, n_states in slots.component_states.items() if case.keeps_damage else ():
        mine = np.flatnonzero((groups["component"] == name).to_numpy()[slots.group])
        quantities = damage.slot_quantities(mine) * size_in_si(groups["unit"][slots.group[mine[0]]])
        found |= {f"{name} DS{k + 1}": quantities[:, k::n_states].sum(axis=1) for k in range(n_states)}
    for name, values in lost.values.items() if lost else ():
        if "units" in values.attrs and name.removeprefix("parallel_") in case.variables:
            found[name] = values.values
    return found


def compared(mine, other):
    """Each result's mean and standard deviation on both sides, and their gaps in standard errors.

    The errors are those of independent samples, from the moments of ours, which is the larger.
    """
    assert set(other) - {"seconds", "processor", "megabytes"} <= set(mine), set(other) - set(mine)
    size = max(np.size(values) for values in other.values())
    pairs = {name: (x, other.get(name, np.zeros(size))) for name, x in mine.items()}
    if rare := [name for name, (x, _) in pairs.items() if np.mean(x != 0) * size < FEWEST_EVENTS]:
        pairs["rare states"] = tuple(
            np.sum([x != 0 for x in side], axis=0) for side in zip(*map(pairs.pop, rare), strict=True)
        )
    rows = {}
    for name, (x, y) in pairs.items():
        squares, scale = (x - x.mean()) ** 2, np.sqrt(1 / len(x) + 1 / size)
        # One realization's worth is added, as a count of events is not quite normal.
        least = 1e-6 * np.abs(x).max() + max(np.ptp(x), name == "rare states") / size + 1e-300
        errors = (
            np.hypot(x.std() * scale, least),
            np.hypot(squares.std() * scale, least * (np.ptp(x) + least + (name == "rare states"))),
        )
        gaps = (y.mean() - x.mean()) / errors[0], (y.var() - x.var()) / errors[1]
        rows[name] = x.mean(), y.mean(), x.std(), y.std(), *gaps
    columns = ["our mean", "their mean", "our sd", "their sd", "gap of means", "gap of variances"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def widest(table):
    return float(table[["gap of means", "gap of variances"]].abs().max(axis=None))
