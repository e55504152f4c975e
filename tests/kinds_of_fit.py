"""One small fit of every kind, each to made-up data of known truth. They are fitted once, when first asked for."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import made_up
import numpy as np
import pandas as pd
import towns
from kit import ignoring

import bayesfrag as bf

DRAWS = 800
EXACT = {"draws": DRAWS, "seed": 1}
NUTS = {"draws": DRAWS, "chains": 2, "tune": 300, "seed": 1}
NAMES = ("slight", "severe")
PER_METRE = 0.2  # the coefficient of height, about a height of 3


@dataclass(frozen=True)
class Truth:
    """The curves of one group, at a height of 3 where that matters."""

    medians: tuple[float, ...]
    beta: float
    measure: str = "PGA"
    unit: str = "g"
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Kind:
    """`table(seed)` makes up the data, `read` reads them, and `fit` fits them. `terms` has the shared terms."""

    truths: dict[str, Truth]
    table: Callable[[int], pd.DataFrame]
    read: Callable
    fit: Callable
    terms: list[list[str]] = field(default_factory=list)
    has_height: bool = False
    is_grouped: bool = False

    @property
    def levels(self):
        return [level for term in self.terms for level in term]


def units(seed, truths, weights, *, height=False, **sizes):
    """Every unit of every type in a full cross of labels, with its capacity for each state.

    `weights` maps tuples of labels to the share of variance that their groups have in common.
    """
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(itertools.product(truths, *map(range, sizes.values())), columns=["type", *sizes])
    epsilon = np.sqrt(1 - sum(weights.values())) * rng.normal(size=len(table))
    for labels, weight in weights.items():
        group = table.groupby(list(labels)).ngroup()
        epsilon += np.sqrt(weight) * rng.normal(size=group.max() + 1)[group]
    table["height"] = rng.uniform(2, 4, len(table)).round(2) if height else 3.0
    of_type = [truths[name] for name in table["type"]]
    factor = np.exp(PER_METRE * (table["height"] - 3) + epsilon * [truth.beta for truth in of_type])
    capacities = [np.multiply(truth.medians, x) for truth, x in zip(of_type, factor, strict=True)]
    demand = np.array([np.mean(truth.medians) for truth in of_type]) * rng.lognormal(0, 0.6, len(table))
    reached = [(x >= each).sum() for x, each in zip(demand, capacities, strict=True)]
    table = table.assign(**{name: name[0].upper() + table[name].astype(str) for name in sizes})
    return table.assign(
        capacity=[each[0] for each in capacities],
        demand=demand,
        state=np.array(["none", *NAMES])[reached],
        measure=[truth.measure for truth in of_type],
        unit=[truth.unit for truth in of_type],
    )


def of_units(truths, fit, weights=None, terms=(), *, by=None, height=False, **sizes):
    """A kind whose units are tested to failure or, if its states have names, inspected once."""
    is_inspected = any(truth.names for truth in truths.values())
    labels = [*filter(None, [by]), *(level for term in terms for level in term)]
    columns = [*(["demand", "state"] if is_inspected else ["capacity"]), "measure", "unit", *labels]

    def table(seed):
        made = units(seed, truths, weights or {}, height=height, **sizes).rename(columns={"type": by or "type"})
        return made[columns + ["height"] * height]

    def read(source):
        return bf.read_observations(source, labels=labels, covariates=["height"] * height)

    return Kind(truths, table, read, fit, list(terms), height, by is not None)


def specimens(seed, size=60):
    """The last two states of a specimen go together, and the first goes its own way."""
    rng = np.random.default_rng(seed)
    rho = np.array([0.05, 0.95, 0.95])
    epsilon = np.sqrt(rho) * rng.normal(size=(size, 1)) + np.sqrt(1 - rho) * rng.normal(size=(size, 3))
    columns = [f"DS{k} [g]" for k in (1, 2, 3)]
    table = pd.DataFrame(np.array([0.2, 0.8, 1.6]) * np.exp(0.2 * epsilon), columns=columns)
    return table.assign(specimen=[f"S{seed}-{i}" for i in range(size)])


def records(seed):
    """The same 15 records, each scaled up on three heights of frame until the drift is past 0.02."""
    rng, rows = np.random.default_rng(seed), []
    for record, common in enumerate(rng.normal(size=15)):
        for height in (2, 3, 4):
            capacity = 0.5 * np.exp(PER_METRE * (height - 3) + 0.4 * (0.8 * common + 0.6 * rng.normal()))
            rows += [(f"GM{seed}-{record}", height, x * capacity, 0.02 * x) for x in (0.5, 0.9, 1.3)]
    return pd.DataFrame(rows, columns=["record", "height", "pga [g]", "drift"])


def cloud(seed):
    table = made_up.cloud(80, seed)
    height = np.random.default_rng([seed, 1]).uniform(2, 4, len(table)).round(2)
    return pd.DataFrame(
        {"pga [g]": table["sa [g]"] * np.exp(PER_METRE * (height - 3)), "drift": table["drift"]}
    ).assign(height=height)


def town(seed):
    return towns.town(seed, 400, villages=12, weight=0.3, districts=3)


ONE, NAMED = Truth((0.5,), 0.4), Truth((0.4, 0.9), 0.4, names=NAMES)
GROUPS = {"A": Truth((0.3,), 0.4), "B": ONE, "C": Truth((0.7,), 0.4), "D": Truth((1.0,), 0.4)}
TOWNS = {"A": NAMED, "B": Truth((0.6, 1.3), 0.4, names=NAMES), "C": Truth((0.3, 0.7), 0.4, names=NAMES)}
MIXED = {
    "partition": Truth((0.005, 0.012), 0.4, "PID", "rad", NAMES),
    "ceiling": Truth((6.0,), 0.5, "PFA", "m/s2", NAMES[:1]),
}
IN_BUILDINGS = {("building",): 0.3, ("building", "system"): 0.4}
NESTED = [["building", "system"]]
AT_THREE = {"covariates": ["height"], "at": {"height": 3}}
RUNS = {"response": "drift", "covariates": ["height"]}

KINDS = {
    "plain": of_units({"all": ONE}, lambda seen: bf.fit(seen, **EXACT), piece=30),
    "states": of_units({"all": NAMED}, lambda seen: bf.fit(seen, **EXACT), piece=200),
    "specimens": Kind(
        {"all": Truth((0.2, 0.8, 1.6), 0.2)},
        specimens,
        lambda source: bf.read_observations(source, measure="PGA"),
        lambda seen: bf.fit(seen, **EXACT),
    ),
    "covariates": of_units(
        {"all": ONE},
        lambda seen: bf.fit(seen, covariates=["height"], at={"height": 3.8}, **EXACT),
        height=True,
        piece=40,
    ),
    "pooled": of_units(GROUPS, lambda seen: bf.fit(seen, pool="joint", **EXACT), by="joint", piece=12),
    "pooled states": of_units(
        TOWNS, lambda seen: bf.fit(seen, pool="town", **AT_THREE, **EXACT), by="town", height=True, piece=80
    ),
    "weights": of_units(
        {"pump": ONE, "fan": Truth((1.2,), 0.3)},
        lambda seen: bf.fit_weights(seen, levels=NESTED[0], covariates=["height"], **NUTS),
        IN_BUILDINGS,
        NESTED,
        by="type",
        height=True,
        building=10,
        system=3,
        piece=2,
    ),
    "held weights": of_units(
        {"component": ONE},
        lambda seen: bf.fit_weights(seen, levels=NESTED[0], prior=[0.3, 0.4, 0.3], strength=np.inf, **NUTS),
        IN_BUILDINGS,
        NESTED,
        building=8,
        system=2,
        piece=3,
    ),
    "mixed units": of_units(
        MIXED,
        lambda seen: bf.fit_weights(seen, levels=NESTED[0], **NUTS),
        IN_BUILDINGS,
        NESTED,
        by="type",
        building=12,
        system=2,
        piece=6,
    ),
    "nested": of_units(
        {"all": NAMED},
        lambda seen: bf.fit(seen, shared="building/system", **NUTS),
        IN_BUILDINGS,
        NESTED,
        building=12,
        system=2,
        piece=8,
    ),
    "crossed": of_units(
        {"all": ONE},
        lambda seen: bf.fit(seen, shared=["system", "floor"], **AT_THREE, **NUTS),
        {("system",): 0.35, ("floor",): 0.35},
        [["system"], ["floor"]],
        height=True,
        system=8,
        floor=8,
    ),
    "records": Kind(
        {"all": ONE},
        records,
        lambda source: bf.read_analyses(source, threshold=0.02, record="record", **RUNS).observations(),
        lambda seen: bf.fit(seen, **AT_THREE, **NUTS),
        [["record"]],
        has_height=True,
    ),
    "cloud": Kind(
        {"all": Truth((0.5 ** (1 / 1.1), 1.0), 0.35 / 1.1)},
        cloud,
        lambda source: bf.read_analyses(source, threshold=[0.01, 0.02], response_limit=0.08, **RUNS),
        lambda runs: bf.fit_cloud(runs, **AT_THREE, **EXACT),
        has_height=True,
    ),
    "survey": Kind(
        {name: Truth(*curves) for name, curves in towns.CURVES.items()},
        town,
        lambda made: made.read(level="district"),
        lambda seen: bf.fit_survey(seen, **EXACT),
        [["district"]],
        is_grouped=True,
    ),
}


@cache
def fitted(name):
    """The fit of this kind. Data so few may well draw a warning."""
    kind = KINDS[name]
    with ignoring():
        return kind.fit(kind.read(kind.table(0)))
