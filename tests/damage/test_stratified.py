"""Latin hypercubes, their errors, and the random numbers that two buildings share."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import Z, building, drifts
from scipy import stats

import bayesfrag as bf
from bayesfrag.damage.chance import Chance, numbered
from bayesfrag.damage.hypercubes import Cubes

ROWS = [("a", "1--2", 1, 3, "x"), ("b", 1, 1, 2, "y")]
CURVES = {"a": bf.Fragility([1.0, 1.6], 0.4), "b": bf.Fragility(1.3, 0.5)}
PRICES = {"Quantity-Unit": "1 EA", "DS1-Family": "lognormal", "DS1-Theta_0": "100,70|1,6", "DS1-Theta_1": 0.4}
PRICES["DS2-Theta_0"] = [0, None, None]
REPAIRS = bf.formats.read_repairs(pd.DataFrame({"ID": ["a-Cost", "b-Cost", "c-Cost"]} | PRICES))
MARGINALS = bf.Demands.lognormal({"PID-1-1": 1, "PID-2-1": 0.9}, 0.4, correlation=0.6)
SAMPLE = bf.Demands.sample({"PID-1-1": np.linspace(0.4, 2, 21), "PID-2-1": np.linspace(0.3, 1.5, 21)})


def uniforms(size, variables, stratified=True, seed=1):
    return Chance.of(size, Cubes.of(size, 1, 1) if stratified else Cubes(), seed).uniforms(numbered(variables, "x"))


def test_each_hypercube_and_their_union_have_one_point_in_every_stratum():
    points = uniforms(32 * 25, 20) + 1e-9
    assert (np.arange(800) == np.sort((points * 800).astype(int), axis=0).T).all()
    assert (np.sort((points * 25).astype(int).reshape(32, 25, 20), axis=1) == np.arange(25)[:, None]).all()


@pytest.mark.parametrize("stratified", [True, False])
def test_variables_are_uniform_and_independent(stratified):
    points = uniforms(1000, 3000, stratified)
    assert stats.kstest(points[517], "uniform").pvalue > 1e-4
    between = np.corrcoef(points[:, :200].T)[np.triu_indices(200, 1)] * np.sqrt(1000)
    assert between.std() < 1.05  # 1 for independent numbers
    assert np.abs(between).max() < 5.5
    assert stats.chisquare(np.histogram2d(points[:, ::2].ravel(), points[:, 1::2].ravel(), 20)[0].ravel()).pvalue > 1e-4
    if not stratified:
        pairs = points[::2].ravel(), points[1::2].ravel()
        assert 1e-4 < stats.chisquare(np.histogram2d(*pairs, 50)[0].ravel()).pvalue < 1 - 1e-4


@given(st.integers(1, 5000), st.integers(1, 300), st.sampled_from([1, 10**5, 10**6, 10**7]), st.data())
def test_any_stretch_of_realizations_has_the_same_numbers(size, rows, slots, data):
    cubes = Cubes.of(size, rows, slots)
    assert not cubes.series or cubes.sizes.sum() == size
    chance, start = Chance.of(size, cubes, 1), data.draw(st.integers(0, size - 1))
    part, keys = range(start, data.draw(st.integers(start + 1, size))), numbered(2, "x")
    np.testing.assert_array_equal(chance.part(part).uniforms(keys), chance.uniforms(keys)[part.start : part.stop])


@pytest.mark.parametrize(("demands", "dependence"), [(MARGINALS, "recommended"), (SAMPLE, "independent")])
@pytest.mark.slow
def test_the_stated_error_is_the_scatter_over_seeds_and_less_than_plain_samplings(demands, dependence):
    model, estimates, plain = building(ROWS, CURVES), [], []
    for seed in range(80):
        damage = bf.simulate(model, demands, dependence=dependence, realizations=1000, seed=seed, threads=1)
        cost = bf.risk.losses(damage, REPAIRS, variables="cost", threads=1).cost.values
        estimates.append(damage.estimate(cost))
        plain.append(cost.std() / np.sqrt(1000))
    means, errors = np.transpose(estimates)
    assert abs(np.log(np.sqrt(np.mean(errors**2)) / means.std(ddof=1))) < Z / np.sqrt(2 * 79)
    assert means.std(ddof=1) < 0.85 * np.mean(plain)
    large = bf.simulate(model, demands, dependence=dependence, realizations=210_000, seed=1, stratified=False)
    truth = large.estimate(bf.risk.losses(large, REPAIRS).cost)
    assert abs(means.mean() - truth.value) < Z * np.hypot(truth.error, means.std() / np.sqrt(80))


def test_a_mean_that_is_a_sum_of_steps_is_all_but_exact():
    damage = bf.simulate(building(ROWS, CURVES), drifts(1.2, 1.2), dependence="independent", realizations=4000, seed=1)
    expected = 6 * stats.lognorm.cdf(1.2, 0.4) + 2 * stats.lognorm.cdf(1.2, 0.5, scale=1.3)
    assert abs(damage.damaged_blocks().mean() - expected) <= 8 / 4000  # plain sampling's error is ten times that


@pytest.mark.parametrize("demands", [MARGINALS, SAMPLE])
def test_summaries_give_the_errors_that_whole_results_do(demands):
    options = {"realizations": 1013, "seed": 1}
    whole, summary = (bf.simulate(building(ROWS, CURVES), demands, keep=k, **options) for k in ("all", "summary"))
    found = summary.component_probabilities().sel(component="b", damage_state=1)
    assert (found["probability"], found["error"]) == pytest.approx(whole.estimate(whole.damaged_blocks("b") / 2))


def test_hypercubes_that_all_agree_still_state_an_error():
    damage = bf.simulate(
        building([("b", 1, 1, 1, "y")], {"b": CURVES["b"]}),
        drifts(1.3),
        dependence="independent",
        realizations=3200,
        seed=1,
    )
    assert damage.estimate(damage.damaged_blocks()) == (0.5, 1 / 3200)


@pytest.mark.parametrize("options", [{}, {"repeats": 10}])
def test_two_buildings_under_one_seed_share_what_they_have_in_common(options):
    other = building(
        [("c", "1--2", 1, 200, "z"), *ROWS[::-1]], CURVES | {"b": bf.Fragility(2.0, 0.5), "c": CURVES["b"]}
    )
    first, second = (bf.simulate(model, MARGINALS, seed=1, **options) for model in (building(ROWS, CURVES), other))
    costs = [bf.risk.losses(damage, REPAIRS).values["repair_cost"].sel(component="a") for damage in (first, second)]
    np.testing.assert_array_equal(*costs)
    assert (second.damaged_blocks("b") <= first.damaged_blocks("b")).all()
