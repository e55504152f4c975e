"""Small builders and independent references that several test files use."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesfrag as bf

CAPACITIES = bf.Observations.actual([1.42, 0.39, 0.59, 0.32, 0.53])
BINS = bf.Observations.bounding([0.2, 0.3, 0.4, 0.5], [0, 4, 8, 15], [52, 48, 84, 35])
FAMILIES = ["lognormal", "loglogistic", "weibull", "frechet", "normal", "gumbel", "gamma"]
Z = 4  # standard errors: about one honest comparison in 16,000 fails


@contextlib.contextmanager
def ignoring(*categories):
    with warnings.catch_warnings():
        for category in categories or (bf.BayesfragWarning,):
            warnings.simplefilter("ignore", category)
        yield


def scipy_twin(family, median, beta):
    """The same distribution, from SciPy."""
    shape = np.pi / np.sqrt(6) / beta
    if family == "lognormal":
        return stats.lognorm(beta, scale=median)
    if family == "loglogistic":
        return stats.fisk(np.pi / np.sqrt(3) / beta, scale=median)
    if family == "weibull":
        return stats.weibull_min(shape, scale=median / np.log(2) ** (1 / shape))
    if family == "frechet":
        return stats.invweibull(shape, scale=median * np.log(2) ** (1 / shape))
    if family == "normal":
        return stats.truncnorm(-1 / beta, np.inf, median, beta * median)
    if family == "gumbel":  # a Gumbel minimum truncated at zero is a Gompertz
        return stats.gompertz(np.log(2) * np.exp(-shape), scale=median / shape)
    a = optimize.brentq(lambda a: stats.gamma.std(a) / stats.gamma.median(a) - beta, 0.2, 1e5, xtol=1e-13)
    return stats.gamma(a, scale=median / stats.gamma.median(a))


def assert_quantiles(draws, expected, ess, probabilities=(0.05, 0.5, 0.95)):
    """Each reference quantile must cut the draws at its probability, within Monte Carlo error."""
    for value, p in zip(expected, probabilities, strict=True):
        assert abs(np.mean(draws < value) - p) < Z * np.sqrt(p * (1 - p) / ess), (value, p)


def assert_agrees_with_nuts(ours, nuts):
    """An importance fit must have the variables of a NUTS fit, and their quantiles within the error of both."""
    assert ours.diagnostics.engine == "importance"
    assert set(ours.dataset) == set(nuts.dataset)
    ess = 1 / (1 / ours.diagnostics.ess + 1 / nuts.diagnostics.ess)
    for name in ours.dataset:
        for mine, theirs in zip(ours.flat(name).T, nuts.flat(name).T, strict=True):
            assert_quantiles(mine, np.quantile(theirs, (0.05, 0.5, 0.95)), ess)


def assert_share(observed, expected, n, z=Z):
    expected = np.asarray(expected)
    assert np.all(np.abs(observed - expected) <= z * np.sqrt(expected * (1 - expected) / n) + z / n), (
        observed,
        expected,
    )


def building(rows, curves, **keywords):
    """A building from rows of (ID, location, direction, blocks, system), a block being one piece."""
    table = pd.DataFrame(rows, columns=["ID", "Location", "Direction", "Blocks", "System"])
    return bf.read_building(table.assign(Theta_0=table["Blocks"]), fragility=curves, **keywords)


def drifts(*values):
    return bf.Demands.fixed({f"PID-{i}-1": value for i, value in enumerate(values, 1)})


def equal_units(units, probability):
    """So many units, each damaged with this probability."""
    return building([("a", 1, 1, units, "s")], {"a": bf.Fragility(1.0, 0.4)}), drifts(
        np.exp(0.4 * stats.norm.ppf(probability))
    )


def survey(weights, **plan):
    """A made-up survey, generated unit by unit with no help from the model. Each system has one type."""
    return survey_with_weights(weights, **plan)[0]


def survey_with_weights(
    weights, *, counts, seed, buildings=60, systems=5, floors=4, units=10, demand_beta=0.0, shared=False
):
    """The same survey, and the weights that its effects came out with.

    The effects of 60 buildings can by chance have half the stated variance, and a fit can only find what was drawn.
    """
    rng = np.random.default_rng(seed)
    building_terms, building_errors = rng.normal(size=(2, buildings))
    system_terms, unit_terms, rows = [], [], []
    for b in range(buildings):
        for s in range(systems):
            median = 0.5 * (s + 1)
            beta = 0.3 + 0.05 * s
            system_terms.append(rng.normal())
            for _ in range(floors):
                unit_terms.append(rng.normal(size=units))
                terms = np.broadcast_arrays(building_terms[b], system_terms[-1], unit_terms[-1])
                capacity = median * np.exp(beta * (np.sqrt(weights) @ terms))
                recorded = median * rng.lognormal(0, 0.6)
                demand = recorded * np.exp(demand_beta * (building_errors[b] if shared else rng.normal()))
                if counts:
                    rows.append((b, s, s, recorded, (capacity <= demand).sum()))
                else:
                    rows += [(b, s, s, c, 0) for c in capacity]
    variances = np.multiply(weights, [np.var(terms, ddof=1) for terms in (building_terms, system_terms, unit_terms)])
    table = pd.DataFrame(rows, columns=["building", "system", "type", "x", "failed"])
    labels = dict(table.iloc[:, :3])
    if counts:
        data = bf.Observations.bounding(table["x"], table["failed"], units, labels=labels, demand_beta=demand_beta)
    else:
        data = bf.Observations.actual(table["x"], labels=labels)
    return data, variances / variances.sum()


def priced(**costs):
    """A repair table in which each piece of a component has a fixed cost."""
    names = [f"{name}-Cost" for name in costs]
    table = pd.DataFrame({"ID": names, "Quantity-Unit": "1 EA", "DV-Unit": "USD", "DS1-Theta_0": list(costs.values())})
    return bf.formats.read_repairs(table)


def in_ci(cases, *chosen):
    """The cases of a slow test, of which `make engines` runs only those chosen."""
    return [pytest.param(case, marks=[pytest.mark.engines] * (case in chosen)) for case in cases]
