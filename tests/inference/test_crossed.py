"""Crossed terms are held to long runs of NUTS on the plain PyMC model, and to their own prior."""

import numpy as np
import pytest
from kit import assert_quantiles, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.capacity.convergence import convergence

Observations = bf.Observations
TAILS = (0.01, 0.05, 0.5, 0.95, 0.99)
PRIOR = bf.Prior(median=1.0, median_sigma=0.3, beta=0.4, beta_sigma=0.3)
pytestmark = pytest.mark.slow


def crossed_units(rng, weights, size):
    """The labels of units that fall at random into 8 laboratories and 6 products, and their normal scores."""
    lab, product = rng.permutation(size) % 8, rng.permutation(size) % 6
    terms = rng.normal(size=8)[lab], rng.normal(size=6)[product], rng.normal(size=size)
    return {"lab": lab, "product": product}, np.sqrt(weights) @ terms


def passed_or_failed(rng, labels, capacity):
    demand = rng.lognormal(0, 0.4, len(capacity))
    return Observations.bounding(demand, (capacity <= demand) * 1, 1, labels=labels)


def single_units(rng):
    labels, z = crossed_units(rng, [0.5, 0.02, 0.48], 100)
    return passed_or_failed(rng, labels, np.exp(0.4 * z)), {"shared": ["lab", "product"]}


def all_at_once(rng):
    """Batches within laboratories, crossed with products; two states, censoring and a covariate."""
    labels, z = crossed_units(rng, [0.3, 0.4, 0.3], 60)
    labels |= {"batch": np.arange(60) % 3, "depth": rng.uniform(1, 2, 60).round(2)}
    state = 1 + np.arange(60) % 2
    capacity = state * np.exp(0.4 * z + 0.5 * (labels["depth"] - 1.5))
    data = Observations.actual(np.minimum(capacity, 2.5), censored=capacity > 2.5, state=state, labels=labels)
    return data, {"shared": ["lab/batch", "product"], "covariates": ["depth"]}


@pytest.mark.engines
@pytest.mark.parametrize("make", [single_units, all_at_once])
def test_crossed_terms_agree_with_long_nuts_in_the_tails_too(make):
    import nutpie

    data, form = make(np.random.default_rng(1))
    with ignoring(Warning):
        ours = bf.fit(data, draws=12_000, seed=1, **form)
        compiled = nutpie.compile_pymc_model(bf.model(data, **form))
        trace = nutpie.sample(compiled, draws=2500, chains=4, seed=1, target_accept=0.97, progress_bar=False)
    names = [name for name in ("weight", "median", "beta", "coefficient", "effect_1") if name in ours.dataset]
    plain = trace["posterior"].to_dataset() if hasattr(trace["posterior"], "to_dataset") else trace["posterior"]
    ess = 1 / (1 / ours.diagnostics.ess + 1 / convergence(plain[names])[1])
    for name in names:
        theirs = plain[name].values.reshape(10_000, -1)
        for mine, column in zip(ours.flat(name).T, theirs.T, strict=False):  # the model repeats one beta for each state
            assert_quantiles(mine, np.quantile(column, TAILS), ess, TAILS)


@pytest.mark.parametrize("kind", ["capacities", "pass or fail"])
def test_crossed_terms_are_calibrated(kind):
    """Over truths drawn from the prior, the rank of each among its posterior's draws is uniform."""
    ranks = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        weights, median, beta = rng.dirichlet([1, 1, 1]), rng.lognormal(0, 0.3), 0.4 * rng.lognormal(0, 0.3)
        labels, z = crossed_units(rng, weights, 48)
        capacity = median * np.exp(beta * z)
        is_exact = kind == "capacities"
        data = Observations.actual(capacity, labels=labels) if is_exact else passed_or_failed(rng, labels, capacity)
        with ignoring():
            fit = bf.fit(data, prior=PRIOR, shared=["lab", "product"], draws=400, chains=1, tune=300, seed=seed)
        draws = np.column_stack([fit.weights, fit.flat("median"), fit.flat("beta")])[::10]
        ranks.append(((draws < [*weights, median, beta]).sum(axis=0) + rng.uniform(size=5)) / (len(draws) + 1))
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.001
    covered = (np.abs(np.array(ranks) - 0.5) < 0.45).sum(axis=0)
    assert covered.min() >= stats.binom.ppf(0.001, 200, 0.9), covered
