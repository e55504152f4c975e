"""Runs pelicun, in its own environment, and stores what it found.

Arguments: inventory, demands, fragility table ("p58" for the library), storeys, realizations, output file, and
"cost" to go on to repair costs. Demand rows are taken in turn, as bayesfrag takes them.
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from pelicun.assessment import Assessment

warnings.simplefilter("ignore")
inventory, demands, fragility, storeys, size, out, *more = sys.argv[1:]
size, library = int(size), "PelicunDefault/FEMA P-58/"

study = Assessment({"Seed": 1, "ListAllDamageStates": True, "Sampling": {"SamplingMethod": "MonteCarlo"}})
study.stories = int(storeys)
table = pd.read_csv(demands, index_col=0)
rows = table.iloc[1:].iloc[np.arange(size) % (len(table) - 1)].astype(float).reset_index(drop=True)
table = pd.concat([table.iloc[:1], rows])
table.columns = pd.MultiIndex.from_tuples(
    [name.split("-")[-3:] for name in table.columns], names=["type", "loc", "dir"]
)
study.demand.load_sample(table)
components = pd.read_csv(inventory, index_col=0)
study.asset.load_cmp_model({"marginals": components})
study.asset.generate_cmp_sample(size)
source = library + "fragility.csv" if fragility == "p58" else fragility
study.damage.load_model_parameters([source], set(components.index))

start = time.perf_counter()
study.damage.calculate()
found = {"seconds": time.perf_counter() - start, "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}

damaged = study.damage.ds_model.sample.T.groupby(level=["cmp", "ds"]).sum()
shares = damaged / damaged.groupby(level="cmp").transform("sum")
found |= {"states": [f"{name} {state}" for name, state in shares.index]}
found |= {"mean": shares.mean(axis=1).to_numpy(), "error": shares.sem(axis=1).to_numpy()}
if more:
    study.loss.decision_variables = ("Cost",)
    study.loss.add_loss_map(loss_map_policy="fill")
    study.loss.load_model_parameters([library + "consequence_repair.csv"])
    study.loss.calculate()
    found["cost"] = study.loss.ds_model.sample.sum(axis=1).to_numpy()
np.savez(out, **found)
