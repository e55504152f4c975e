"""Made-up tests in buildings and systems, drawn with no help from the model, and their textbook analysis."""

import numpy as np
import pandas as pd

import bayesfrag as bf

LEVELS = ["building", "system"]
TRUTH = np.array([0.25, 0.35, 0.4])
SHORT = {"draws": 400, "chains": 1, "tune": 300}  # too few to quote, but enough to count what intervals cover
BUILDINGS, SYSTEMS, COUNTED = 12, 3, 8


def units(rng, types=1, per_type=4, buildings=BUILDINGS):
    """A row for each unit, with a standard normal term for its building, its system and itself."""
    building, system, kind, unit = np.indices((buildings, SYSTEMS, types, per_type)).reshape(4, -1)
    return pd.DataFrame(
        {
            "building": building,
            "system": building * SYSTEMS + system,
            "type": kind,
            "unit": unit,
            "of building": rng.normal(size=buildings)[building],
            "of system": rng.normal(size=(buildings, SYSTEMS))[building, system],
            "own": rng.normal(size=len(building)),
        }
    )


def scores(table, weights=TRUTH):
    """Each unit's log capacity about its median, in betas."""
    return table[["of building", "of system", "own"]].to_numpy() @ np.sqrt(weights)


def capacities(table, logs, labels=(*LEVELS, "type")):
    return bf.Observations.actual(np.exp(logs), labels={name: table[name] for name in labels})


def counts(table, logs, log_median, beta, rng, demand_error=0.0):
    """Every eight units of one type in one system meet one demand, and only the number that failed is kept."""
    rows = table[::COUNTED]
    log_demand = np.asarray(log_median)[::COUNTED] + beta * rng.normal(size=len(rows))
    met = log_demand + demand_error * rng.normal(size=len(rows))
    failed = (np.reshape(logs, (-1, COUNTED)) <= met[:, None]).sum(axis=1)
    return bf.Observations.bounding(np.exp(log_demand), failed, COUNTED, labels=dict(rows[[*LEVELS, "type"]]))


def analysis_of_variance(table, logs):
    """The weights from the mean squares of a balanced design, with a mean for each type: REML, where none is 0."""
    y = pd.Series(logs) - pd.Series(logs).groupby(table["type"]).transform("mean")
    of_building, of_system = (y.groupby(table[level]).transform("mean") for level in LEVELS)
    buildings, systems, types = (table[name].nunique() for name in (*LEVELS, "type"))
    between = (of_building**2).sum() / (buildings - 1)
    within = ((of_system - of_building) ** 2).sum() / (systems - buildings)
    own = ((y - of_system) ** 2).sum() / (len(y) - systems - types + 1)
    variances = np.maximum([(between - within) * buildings / len(y), (within - own) * systems / len(y), own], 0)
    return variances / variances.sum()


def trial(kind, types, beta, seed):
    """One data set at the fixed truth: its fit, and the analysis of variance of its capacities, seen or not."""
    rng = np.random.default_rng([seed, types])
    tests_of_type = -(-4 // types)
    table = units(rng, types, tests_of_type if kind == "capacities" else COUNTED * -(-2 // types))
    log_median = 0.3 * table["type"].to_numpy()
    logs = log_median + beta * scores(table)
    data = capacities(table, logs) if kind == "capacities" else counts(table, logs, log_median, beta, rng)
    return bf.fit_weights(data, levels=LEVELS, seed=seed, **SHORT), analysis_of_variance(table, logs)
