"""The expected value of tests and surveys, against closed forms and against refitting."""

import numpy as np
import pytest
from kit import CAPACITIES, Z, building, drifts, ignoring, priced
from scipy import stats

import bayesfrag as bf
from bayesfrag import risk
from bayesfrag.capacity import DoubleLognormal
from bayesfrag.studies import Experiment, Programme, Survey, next_demand, rank_tests
from bayesfrag.studies.testing.learning import from_survey, from_tests

KNOWN_BETA = DoubleLognormal(1.0, 0.4, 0.2).family(2000)  # as uncertain as after 4 specimens


def scenario(curves, costs, demand=1.0, **options):
    model = building([(name, 1, 1, 20, "x") for name in curves], curves)
    damage = bf.simulate(model, drifts(demand), **({"dependence": "independent", "seed": 1} | options))
    return risk.losses(damage, priced(**costs))


@pytest.mark.parametrize("n", [1, 4, 30])
def test_specimens_teach_a_log_median_as_the_conjugate_normal_does(n):
    found = from_tests(KNOWN_BETA, np.log(KNOWN_BETA.median[:, 0]), Experiment("A", n), np.random.default_rng(1))
    assert abs(found.share - n / (n + 4)) < Z * found.error < 0.04


def test_the_states_of_one_specimen_are_not_independent_observations():
    m = np.random.default_rng(1).normal(np.log([1, 4, 16]), 0.2, (4000, 3))
    found = from_tests(bf.Fragility(np.exp(m), 0.4), m.sum(axis=1), Experiment("A", 6), np.random.default_rng(1))
    noise = 0.16 * (3 + 6 * 0.5) / 6
    assert abs(found.share - 0.12 / (0.12 + noise)) < Z * np.hypot(found.error, 0.005)  # 4,000 draws' own error


def test_a_test_at_one_demand_meets_the_exact_sum_over_its_outcomes():
    fit = bf.fit(CAPACITIES, draws=2000, seed=1)
    found = from_tests(
        fit.fragility, np.log(fit.fragility.median[:, 0]), Experiment("B", 6, [0.5]), np.random.default_rng(1)
    )
    assert abs(found.share - next_demand(fit, demands=[0.5], specimens=6).item()) < Z * found.error


def test_a_survey_of_a_curve_counts_buildings_rather_than_units():
    survey, weights = Survey(buildings=6, floors=2, units=5, counts=False), bf.Dependence([0.2, 0.6, 0.2])
    effect, rng = np.log(KNOWN_BETA.median[:, 0]), np.random.default_rng(1)
    found = from_survey([KNOWN_BETA], weights, KNOWN_BETA.origin, effect, survey, rng)
    assert abs(found.share - 0.04 / (0.04 + 0.16 * (0.8 + 0.2 / 10) / 6)) < Z * found.error


def test_a_survey_of_the_weights_meets_the_exact_likelihood():
    """With exact capacities, a building's mean is normal with a variance linear in the weights."""
    w, rng = np.linspace(0.02, 0.78, 400), np.random.default_rng(1)
    weights = bf.Dependence({"all": w, "system": 0.8 - w, "component": 0.2})
    survey = Survey(buildings=8, systems=3, floors=1, units=10, counts=False)
    found = from_survey([bf.Fragility(1.0, 0.4)] * 3, weights, weights.origin, w, survey, rng)
    within, truth = 0.8 - w + 0.02, rng.integers(400, size=(4000, 1))
    logs = sum(
        stats.gamma.logpdf(v[truth] * rng.chisquare(k, (4000, 1)), k / 2, scale=2 * v)
        for v, k in ((w + within / 3, 8), (within, 16))
    )
    posterior = np.exp(logs - logs.max(axis=1, keepdims=True))
    exact = 1 - np.mean((posterior @ w / posterior.sum(axis=1) - w[truth[:, 0]]) ** 2) / w.var()
    assert abs(found.share - exact) < Z * np.hypot(found.error, (1 - exact) * np.sqrt(3 / 4000))


@pytest.mark.parametrize("refits", [60, pytest.param(1500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("plan", [Experiment("A", 5), Experiment("A", 8, [0.5])], ids=["to failure", "to a demand"])
def test_reweighting_agrees_with_refitting(plan, refits):
    fit = bf.fit(CAPACITIES, prior=bf.Prior(median=0.6), seed=1)
    other, rng, left = bf.capacity.with_worth(bf.Fragility(0.6, 0.4), 10), np.random.default_rng(1), []
    row = rank_tests(
        scenario({"a": fit, "b": other}, {"a": 1, "b": 1}, 0.45), [Programme("a", plan)], seed=1
    ).table.iloc[0]
    for draw in rng.integers(4000, size=refits):
        seen = plan.observe(fit.fragility.median[draw], fit.fragility.beta[draw], "lognormal", 0.0, rng)
        with ignoring():
            left.append(bf.update(fit, seen, draws=500, seed=draw).fragility.exceedance(0.45).var())
    own, rest = fit.fragility.exceedance(0.45).var(), other.exceedance(0.45).var()
    error = np.hypot(stats.sem(left) / (own + rest), 2 * row["error"])
    print(plan, row["variance removed"], (own - np.mean(left)) / (own + rest), error)
    assert abs(row["variance removed"] - (own - np.mean(left)) / (own + rest)) < Z * error
    assert row["narrowing"] == pytest.approx(1 - np.sqrt(1 - row["variance removed"]))


@pytest.fixture(scope="module")
def lost():
    curves = {name: bf.capacity.with_worth(bf.Fragility(1.0, 0.4), 3, name=name) for name in ("dear", "cheap", "free")}
    return scenario(curves | {"sure": bf.Fragility(1.0, 0.4)}, {"dear": 2, "cheap": 1, "free": 0, "sure": 1})


def test_more_specimens_never_have_less_value_and_a_harmless_component_has_none(lost):
    sizes = (1, 2, 3, 10, 11, 40)
    for plan in (lambda n: n, lambda n: Experiment("B", n, [1.2]), lambda n: Survey(buildings=n + 1)):
        alone = [rank_tests(lost, [Programme("dear", plan(n))], seed=1).table["narrowing"].item() for n in sizes]
        assert (np.diff(alone, prepend=0) > 0).all()
    table = rank_tests(lost, seed=1).table
    assert [name.split(":")[0] for name in table.index] == ["dear", "cheap", "free"]
    assert table.iloc[-1][["narrowing", "error"]].tolist() == [0, 0]


def test_costs_decide_the_rank_where_all_are_given(lost):
    programmes = {"large": Programme("dear", 20, cost=1000), "small": Programme("cheap", 5, cost=10)}
    found = rank_tests(lost, programmes, seed=1)
    assert found.best == "small"
    assert found.table["narrowing per cost"].tolist() == pytest.approx((found.table["narrowing"] / [10, 1000]).tolist())
    assert rank_tests(lost, programmes | {"unpriced": Programme("free", 5)}, seed=1).best == "large"
    for name, message in (("sure", "taken as known"), ("deer", "Did you mean 'dear'")):
        with pytest.raises(bf.InputError, match=message):
            rank_tests(lost, [Programme(name, 5)])
