"""Made-up data on which one assumption of a model is false, and clean data beside them.

Each case takes a generator and gives a fit, the draws of the quantity that the fault would bias most, and its truth.
"""

import numpy as np
import pandas as pd
from kit import ignoring
from nested_study import COUNTED, LEVELS, SHORT, TRUTH, capacities, counts, scores, units

import bayesfrag as bf

BETA = 0.4
CLEAN, FALSE = {}, {}


def case(table, title):
    def register(function):
        table[title] = function
        return function

    return register


def outcome(function, seed):
    """Whether the 90% interval missed the truth, and the codes of what the user was told. A refusal tells."""
    with ignoring():
        try:
            fit, draws, truth = function(np.random.default_rng(seed))
        except bf.InputError as error:
            return False, {f"refused: {error.notice.code}"}
    low, high = np.quantile(draws, [0.05, 0.95])
    return not low < truth < high, {notice.code for notice in fit.notices} - {"not-converged"}  # the chains are short


def seed_of(rng):
    return int(rng.integers(2**31))


def weights(rng, data, level, levels=LEVELS, truth=None, **form):
    fit = bf.fit_weights(data, levels=levels, seed=seed_of(rng), **SHORT, **form)
    return fit, fit.shares[level], TRUTH[[*LEVELS, "component"].index(level)] if truth is None else truth


def curves(rng, data, **form):
    return bf.fit(data, seed=seed_of(rng), **SHORT | form)


def counted(rng, demand_error):
    table = units(rng, 2, 2 * COUNTED)
    return weights(rng, counts(table, BETA * scores(table), np.zeros(len(table)), BETA, rng, demand_error), "component")


def crossed(rng):
    table = units(rng, per_type=2, buildings=20)
    table["lab"], table["product"] = table["building"] // 2, table["system"] % 6
    table["of building"], table["of system"] = rng.normal(size=10)[table["lab"]], rng.normal(size=6)[table["product"]]
    return capacities(table, BETA * scores(table), ["lab", "product"])


def surveyed(rng, medians, betas, n=500):
    demand = np.exp(rng.uniform(np.log(medians[0]) - 0.7, np.log(medians[-1]) + 0.3, n))
    reached = np.array(medians) * np.exp(np.array(betas) * rng.normal(size=(n, 1))) <= demand[:, None]
    states = (reached * np.arange(1, len(medians) + 1)).max(axis=1)
    fit = curves(rng, bf.Observations.survey(demand, states, n_states=len(medians)))
    return fit, fit.fragility.median[:, -1], medians[-1]


def specimens(rng, rhos, n=24):
    rhos, betas = np.array(rhos), np.array([0.15, 0.35, 0.35, 0.35])
    z = rhos**0.5 * rng.normal(size=(n, 1)) + (1 - rhos) ** 0.5 * rng.normal(size=(n, 4))
    capacity, labels = [0.2, 0.8, 2.4, 7.2] * np.exp(betas * z), {"specimen": np.repeat(np.arange(n), 4)}
    data = bf.Observations.actual(capacity.ravel(), state=np.tile([1, 2, 3, 4], n), labels=labels)
    fit = curves(rng, data, beta_per_state=True)
    return fit, fit.fragility.beta[:, 0], betas[0]


def pooled(rng, beta):
    group = np.repeat(np.arange(8), 5)
    data = bf.Observations.actual(np.exp(rng.normal(0, 0.4, 8)[group] + rng.normal(0, beta, 40)), labels={"g": group})
    fit = curves(rng, data, pool="g")
    return fit, fit.flat("typical_beta"), beta


def designs(rng, shared, records, intensities, analysis=None):
    """Runs of six designs that share this part of their variance by record. Intensities are (record, run)."""
    spans = np.arange(4, 10)
    record, span, run = np.indices((records, len(spans), intensities.shape[1])).reshape(3, -1)
    scatter = shared**0.5 * rng.normal(size=(records, 1)) + (1 - shared) ** 0.5 * rng.normal(size=(records, len(spans)))
    capacity, sa = np.exp(0.04 * (spans - 6.5) + BETA * scatter), intensities[record, run]
    rows = {"record": record, "span": spans[span], "sa [g]": sa, "drift": 0.02 * sa / capacity[record, span]}
    return bf.read_analyses(rows, response="drift", threshold=0.02, covariates=["span"], analysis=analysis)


@case(CLEAN, "Weights from capacities")
def clean_capacities(rng):
    table = units(rng, 2, 2)
    table["shift"] = rng.integers(2, size=len(table))  # a label that has no effect
    logs = 0.5 * table["type"] + BETA * scores(table)
    return weights(rng, capacities(table, logs, [*LEVELS, "type", "shift"]), "system")


@case(CLEAN, "Weights from counts")
def clean_counts(rng):
    return counted(rng, 0.0)


@case(CLEAN, "Weights with the curves held")
def clean_held(rng):
    table = units(rng)
    return weights(rng, capacities(table, BETA * scores(table)), "building", curves=bf.Fragility(1.0, BETA))


@case(CLEAN, "Weights with a type in each system")
def clean_types(rng):
    table = units(rng, buildings=20)
    table["type"] = table["system"] % 3
    return weights(rng, capacities(table, BETA * scores(table)), "system")


@case(CLEAN, "Weights with a right prior")
def clean_prior(rng):
    table = units(rng)
    return weights(rng, capacities(table, BETA * scores(table)), "building", prior=TRUTH, strength=10)


@case(CLEAN, "Crossed terms")
def clean_crossed(rng):
    fit = curves(rng, crossed(rng), shared=["lab", "product"])
    return fit, fit.shares["lab"], TRUTH[0]


@case(CLEAN, "Three states with one β")
def clean_states(rng):
    return surveyed(rng, [0.5, 1.0, 2.0], [BETA] * 3)


@case(CLEAN, "Specimens with one rho")
def clean_specimens(rng):
    return specimens(rng, [0.6] * 4)


@case(CLEAN, "Pooled groups")
def clean_pool(rng):
    return pooled(rng, BETA)


@case(FALSE, "Types under another header")
def other_header(rng):
    table = units(rng, 4, 1).rename(columns={"type": "product"})
    logs = 0.25 * table["product"] + BETA * scores(table)
    return weights(rng, capacities(table, logs, [*LEVELS, "product"]), "component")


@case(FALSE, "Crossed levels given as nested")
def crossed_as_nested(rng):
    return weights(rng, crossed(rng), "lab", ["lab", "product"], TRUTH[0])


@case(FALSE, "Levels in the wrong order")
def wrong_order(rng):
    table = units(rng, buildings=24)
    table["plant"], table["batch"] = table["building"] // 2, table["system"] % 6
    table["of building"] = rng.normal(size=12)[table["plant"]]
    data = capacities(table, BETA * scores(table), ["plant", "batch"])
    return weights(rng, data, "plant", ["batch", "plant"], TRUTH[0])


@case(FALSE, "An inner level left out")
def no_inner_level(rng):
    table = units(rng)
    return weights(rng, capacities(table, BETA * scores(table)), "component", ["building"])


@case(FALSE, "An outer level left out")
def no_outer_level(rng):
    table = units(rng)
    truth = TRUTH[0] + TRUTH[1]  # the outermost weight is all that two units of one group share
    return weights(rng, capacities(table, BETA * scores(table)), "system", ["system"], truth)


@case(FALSE, "Heavy tails (Student's t, 4 degrees)")
def heavy_tails(rng):
    table = units(rng)
    table["own"] = rng.standard_t(4, len(table)) / np.sqrt(2)
    return weights(rng, capacities(table, BETA * scores(table)), "component")


@case(FALSE, "Weibull scatter")
def skewed(rng):
    table = units(rng)
    table["own"] = np.log(rng.exponential(size=len(table))) / (np.pi / np.sqrt(6))
    return weights(rng, capacities(table, BETA * scores(table)), "component")


@case(FALSE, "One row ten times too large")
def slip_in_a_row(rng):
    table = units(rng)
    return weights(rng, capacities(table, BETA * scores(table) + np.log(10) * (table.index == 7)), "component")


@case(FALSE, "One building in other units (9.81 times as large)")
def slip_in_a_group(rng):
    table = units(rng)
    return weights(rng, capacities(table, BETA * scores(table) + np.log(9.81) * (table["building"] == 3)), "building")


@case(FALSE, "Half the buildings with twice the scatter")
def unlike_scatter(rng):
    table = units(rng)
    table["own"] *= (1 + table["building"] % 2) / np.sqrt(2.5)
    return weights(rng, capacities(table, BETA * scores(table)), "component")


@case(FALSE, "Types with unlike weights")
def unlike_weights(rng):
    table = units(rng, buildings=20)
    table["type"] = table["system"] % 3
    logs = BETA * np.where(table["type"] == 0, scores(table, [0.2, 0.7, 0.1]), scores(table, [0.2, 0.1, 0.7]))
    return weights(rng, capacities(table, logs), "system", truth=0.7)


@case(FALSE, "Types with β from 0.05 to 0.8")
def unlike_types(rng):
    table = units(rng, 5, 1)
    return weights(rng, capacities(table, 0.05 * 2.0 ** table["type"] * scores(table)), "component")


@case(FALSE, "An unstated error in the demand")
def demand_error(rng):
    return counted(rng, 0.3)


@case(FALSE, "Curves held at a median 30% too low")
def wrong_median(rng):
    table = units(rng)
    return weights(rng, capacities(table, BETA * scores(table)), "building", curves=bf.Fragility(0.7, BETA))


@case(FALSE, "Curves held at twice the β")
def wrong_beta(rng):
    table = units(rng)
    return weights(rng, capacities(table, BETA * scores(table)), "component", curves=bf.Fragility(1.0, 2 * BETA))


@case(FALSE, "A firm, wrong prior on the weights")
def wrong_prior(rng):
    table = units(rng)
    return weights(rng, capacities(table, BETA * scores(table)), "building", prior=[0.7, 0.2, 0.1], strength=20)


@case(FALSE, "Weights held at wrong values")
def wrong_weights(rng):
    table = units(rng)
    fit = weights(rng, capacities(table, BETA * scores(table)), "building", prior=[0.2, 0.7, 0.1], strength=np.inf)[0]
    return fit, fit.fragility.beta, BETA


@case(FALSE, "A plain fit of units that share a laboratory")
def no_shared_term(rng):
    lab = np.repeat(np.arange(8), 6)
    logs = BETA * (0.5**0.5 * rng.normal(size=8)[lab] + 0.5**0.5 * rng.normal(size=48))
    fit = curves(rng, bf.read_observations(pd.DataFrame({"lab": [f"L{i}" for i in lab], "capacity": np.exp(logs)})))
    return fit, fit.fragility.median, 1.0


@case(FALSE, "Pooled groups with β 0.05")
def tight_pool(rng):
    return pooled(rng, 0.05)


@case(FALSE, "One β for states with 0.5 and 0.2")
def unlike_betas(rng):
    return surveyed(rng, [1.0, 3.0], [0.5, 0.2])


@case(FALSE, "One rho for states with 0.1 and 0.95")
def unlike_rhos(rng):
    return specimens(rng, [0.1, 0.95, 0.95, 0.95])


@case(FALSE, "Twelve states")
def many_states(rng):
    return surveyed(rng, 0.3 * 1.15 ** np.arange(12), [BETA] * 12)


@case(FALSE, "The same records on every design, scaled in steps")
def same_records(rng):
    runs = designs(rng, 0.9, 20, np.tile(np.arange(1, 30) * 0.15, (20, 1)))
    fit = curves(rng, runs.observations(), covariates=["span"])
    return fit, fit.fragility.median, 1.0


@case(FALSE, "The same records on every design, as a cloud")
def same_cloud(rng):
    runs = designs(rng, 0.9, 40, rng.lognormal(0, 0.5, (40, 1)), "cloud")
    fit = bf.fit_cloud(runs, covariates=["span"], seed=seed_of(rng), **SHORT)
    return fit, fit.fragility.median, 1.0


@case(FALSE, "The same records on every design, in stripes")
def same_stripes(rng):
    runs = designs(rng, 0.9, 60, np.repeat([0.5, 0.8, 1.2, 1.8], 15)[:, None])
    fit = curves(rng, runs.observations(), covariates=["span"])
    return fit, fit.fragility.median, 1.0


@case(FALSE, "Record numbers that start again at each stripe")
def restarting_records(rng):
    sa = np.linspace(0.5, 2.0, 8).repeat(30)
    collapsed = sa * rng.lognormal(0, BETA, sa.size) > 1.2
    rows = {"record": np.tile(np.arange(30), 8), "sa [g]": sa, "drift": np.where(collapsed, np.inf, 0.012)}
    fit = curves(rng, bf.read_analyses(rows, response="drift", threshold="collapse").observations())
    return fit, fit.fragility.median, 1.2
