"""The scatter of the mean loss over seeds, beside that of pelicun's Latin hypercube at the same size."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pelicun_examples as examples
from pelicun_cases import simulator, theirs

SIZE, OUR_SEEDS, THEIR_SEEDS = 1000, 400, 60
TYPES = ["B.10.41.002a", "C.10.11.001a", "C.30.32.003b"]


def three_types(folder):
    """Of the four-storey frame, under its 50 rows of demands and under marginals."""
    case = examples.frame(folder)
    pd.read_csv(case.components, index_col=0).loc[TYPES].assign(Blocks=2).to_csv(folder / "few.csv")
    case = replace(case, components=folder / "few.csv")
    return case, replace(case, demands=examples.combined(folder).demands, correlation=0.6)


with tempfile.TemporaryDirectory() as scratch:
    sample, marginals = three_types(Path(scratch))
    for name, case in {
        "A sample": sample,
        "Marginals": marginals,
        "Validation 2": examples.combined(Path(scratch)),
    }.items():
        case = replace(case, realizations=SIZE, stratified=True, keeps_damage=False, variables=("cost",))
        run = simulator(case)
        runs = (run(SIZE, seed) for seed in range(OUR_SEEDS))
        means, stated, spread = np.transpose([(*damage.estimate(x.cost), float(x.cost.std())) for damage, x in runs])
        other = [found["cost"].mean() for found in theirs(*(replace(case, seed=k + 1) for k in range(THEIR_SEEDS)))]
        ours, pelicuns = means.std(ddof=1), np.std(other, ddof=1)
        noise = np.sqrt(0.5 / (OUR_SEEDS - 1) + 0.5 / (THEIR_SEEDS - 1))
        print(
            f"{name}: ours {ours:,.0f}, stated as {np.sqrt(np.mean(stated**2)):,.0f}; pelicun {pelicuns:,.0f}; plain "
            f"sampling {spread.mean() / np.sqrt(SIZE):,.0f}. Ours over pelicun's: {ours / pelicuns:.2f} +- {noise:.0%}",
            flush=True,
        )
