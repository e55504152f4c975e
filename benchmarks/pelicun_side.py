"""Runs pelicun, in its own environment, and stores what it found. Arguments: a JSON list of cases, and a folder.

A case has the fields of pelicun_cases.Case. Its tables are in our order, where later ones win. Demand rows are
taken in turn, as bayesfrag takes them.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pelicun.assessment import Assessment

warnings.simplefilter("ignore")
LEVELS = ["type", "loc", "dir"]


def tables(sources, library):
    return [f"PelicunDefault/FEMA P-58/{library}" if source == "p58" else source for source in reversed(sources)]


def load_demands(study, case):
    table, size = pd.read_csv(case["demands"], index_col=0), case["realizations"]
    if "Theta_0" in table:
        marginals = table.set_axis(pd.MultiIndex.from_tuples([name.split("-") for name in table.index]))
        matrix = np.where(np.eye(len(marginals)), 1.0, case["correlation"] or 0.0)
        correlation = pd.DataFrame(matrix, marginals.index, marginals.index)
        study.demand.load_model({"marginals": marginals, "correlation": correlation})
        study.demand.generate_sample({"SampleSize": size})
    else:
        table.columns = pd.MultiIndex.from_tuples([name.split("-")[-3:] for name in table.columns], names=LEVELS)
        stated = table.loc["Units"] if "Units" in table.index else [case["units"][kind] for kind, *_ in table.columns]
        rows = table.drop(index="Units", errors="ignore").astype(float)
        rows = rows.iloc[np.arange(size) % len(rows)].reset_index(drop=True)
        study.demand.load_sample(pd.concat([pd.DataFrame([list(stated)], ["Units"], table.columns), rows]))
    if case["yield_drift"]:
        study.demand.estimate_RID_and_adjust_sample({"yield_drift": case["yield_drift"]})


def damage(study, case):
    process = case["process"] and json.loads(Path(case["process"]).read_text())
    study.damage.load_model_parameters(
        tables(case["fragility"], "fragility.csv"), set(study.asset.list_unique_component_ids())
    )
    start, work = time.perf_counter(), time.process_time()
    study.damage.calculate(dmg_process=process)
    found = {"seconds": time.perf_counter() - start, "processor": time.process_time() - work}
    found["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if case["keeps_damage"]:
        sums = study.damage.ds_model.sample.T.groupby(level=["cmp", "ds"]).sum()
        found |= {f"{name} DS{state}": row.to_numpy(float) for (name, state), row in sums.iterrows() if state != "0"}
    return found


def losses(study, case):
    study.loss.decision_variables = tuple(name.capitalize() for name in case["variables"])
    study.loss.add_loss_map(case["loss_map"], loss_map_policy="fill")
    study.loss.load_model_parameters(tables(case["repairs"], "consequence_repair.csv"))
    study.loss.calculate()
    return totals(study) if case["as_it_sums"] else totals(replaced_alone(study))


def replaced_alone(study):
    """pelicun 3.10 means replacement to stand in for all other losses, but clears them only in a copy of its sample."""
    by_state = study.loss.ds_model.sample
    if by_state is not None:
        replaced = (by_state.loc[:, by_state.columns.isin(["replacement"], "loss")] > 0).any(axis=1).to_numpy(bool)
        for sample in (by_state, study.loss.lf_model.sample):
            if sample is not None and replaced.any():
                sample.loc[replaced, ~sample.columns.isin(["replacement"], "loss")] = 0
    return study


def totals(study):
    table = study.loss.aggregate_losses(future=True)[0]
    names = ["-".join(filter(None, [name] if isinstance(name, str) else name)) for name in table.columns]
    ours = {"repair_time-sequential": "time", "repair_time-parallel": "parallel_time"}
    return {ours.get(name, name.removeprefix("repair_")): x for name, x in zip(names, table.to_numpy().T, strict=True)}


def run(case):
    pooled = {"AcrossFloors": "floors" in case["economies"], "AcrossDamageStates": "states" in case["economies"]}
    sampling = {"SamplingMethod": "LHS" if case["stratified"] else "MonteCarlo"}
    study = Assessment({"Seed": case["seed"], "Sampling": sampling, "EconomiesOfScale": pooled})
    study.stories = case["storeys"]
    load_demands(study, case)
    study.asset.load_cmp_model({"marginals": pd.read_csv(case["components"], index_col=0)})
    study.asset.generate_cmp_sample(case["realizations"])
    return (damage(study, case) if case["fragility"] else {}) | (losses(study, case) if case["repairs"] else {})


for number, case in enumerate(json.loads(Path(sys.argv[1]).read_text())):
    np.savez(Path(sys.argv[2]) / f"{number}.npz", **run(case))
