"""Made-up buildings whose damage is partly revealed, and how often intervals on the rest hold it."""

from pathlib import Path

import numpy as np
from kit import ignoring

import bayesfrag as bf

FOLDER = Path(__file__).parents[1] / "data/inspection"


def revealed(truth, storeys):
    """An inspection of all that lies on some storeys, from the first realization of a simulation."""
    blocks = truth.blocks()[0]
    table = blocks.to_dataframe().reset_index().query("location in @storeys and blocks > 0")
    names = {
        "component": "ID",
        "location": "Location",
        "direction": "Direction",
        "damage_state": "state",
        "blocks": "count",
    }
    return bf.read_inspection(table[list(names)].rename(columns=names))


def coverage(buildings):
    """Whether the 90% intervals held the damaged blocks and the cost, as (building, 2): ours, and under independence.

    The truth has the recommended weights and uncertain curves. Two storeys of six are seen.
    """
    house = bf.read_building(FOLDER / "components.csv", fragility=[FOLDER / "fragility.csv"]).with_worth(10)
    demands = bf.read_demands(FOLDER / "demands.csv", correlation=0.6)
    repairs, rng = bf.formats.read_repairs(FOLDER / "repairs.csv"), np.random.default_rng(0)

    def results(damage):
        return np.column_stack([damage.damaged_blocks(), bf.risk.losses(damage, repairs).cost])

    held = {"recommended": [], "independent": []}
    for seed in range(buildings):
        truth = bf.simulate(house, demands, realizations=1, seed=10_000 + seed)
        for dependence, its in held.items():
            with ignoring():
                options = {
                    "inspected": revealed(truth, [1, 2]),
                    "dependence": dependence,
                    "realizations": 500,
                    "seed": seed,
                }
                ours, true = results(bf.simulate(house, demands, **options)), results(truth)
            rank = (ours < true).mean(axis=0) + rng.random(2) * (ours == true).mean(axis=0)  # ties are parted by chance
            its.append(np.abs(rank - 0.5) < 0.45)
    return np.array(held["recommended"]), np.array(held["independent"])
