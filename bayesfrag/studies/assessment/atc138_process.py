"""Run by path, as a process of its own: atc138's engine on one batch of damage. Arguments: a folder, and a seed.

atc138's driver would pass every number through JSON three times. So its builder gets the building and a single
realization, and its engine gets the whole batch as arrays.
"""

import sys
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

_TABLES = ("systems", "subsystems", "temp_repair_class", "impeding_factors")


def assess(folder: Path, seed: int) -> None:
    """From the files of the building and batch.npz, write days.npz."""
    from atc138.engine import main_PBEE_recovery
    from atc138.input_builder import build_simulated_inputs

    warnings.simplefilter("ignore")
    np.random.seed(seed)  # noqa: NPY002
    inputs = build_simulated_inputs(str(folder))
    damage = inputs["damage"]
    building = inputs["building_model"]
    consequences = inputs["damage_consequences"]
    for holder, part in ((damage, "tenant_units"), (damage, "story"), (building["comps"], "story")):
        holder[part] = list(holder[part].values())
    with np.load(folder / "batch.npz") as batch:
        for name, values in batch.items():
            part, key = name.split("/")
            if part == "consequences":
                consequences[key] = values
                continue
            for storey, own in zip(damage[part], values, strict=True):
                storey[key] = own
    size = len(consequences["repair_cost_ratio_total"])
    functionality = {"utilities": {name: np.zeros(size) for name in inputs["functionality"]["utilities"]}}
    tables = {name: pd.read_csv(files("atc138").joinpath("data", f"{name}.csv").open("rb")) for name in _TABLES}
    functionality, consequences = main_PBEE_recovery(
        damage,
        consequences,
        building,
        inputs["tenant_units"],
        tables["systems"],
        tables["subsystems"],
        tables["temp_repair_class"],
        inputs["impedance_options"],
        tables["impeding_factors"],
        inputs["repair_time_options"],
        functionality,
        inputs["functionality_options"],
    )
    days = {
        name: functionality["recovery"][name]["building_level"]["recovery_day"]
        for name in ("reoccupancy", "functional")
    }
    np.savez(folder / "days.npz", red_tag=consequences["red_tag"], **days)


if __name__ == "__main__":
    assess(Path(sys.argv[1]), int(sys.argv[2]))
