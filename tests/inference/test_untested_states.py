"""In an update, a state that the tests did not reach stays where its curve put it. All tests here are made up."""

import numpy as np
import pytest
from kit import Z, assert_quantiles, ignoring
from scipy import special, stats

import bayesfrag as bf

MEDIANS = np.array([1.47, 1.88, 2.03])
CURVE = bf.Fragility(MEDIANS, 0.3, measure="PFA", unit="g")
SIGMA = 0.3 / np.sqrt(5)
TAILS = (0.05, 0.5, 0.95)


def capacities(median, state, beta=0.3, count=20):
    values = median * np.exp(beta * stats.norm.ppf((np.arange(count) + 0.5) / count))
    return bf.Observations.actual(values, state=state, unit="g")


def updated(tests, curve=CURVE):
    with ignoring():
        return bf.update(curve, tests, specimens=5, seed=1)


def middles(fit):
    return np.median(fit.flat("median"), axis=0)


@pytest.mark.parametrize(("state", "median", "kept"), [(1, 0.8, [1, 2]), (3, 3.5, [0, 1]), (1, 1.47, [1, 2])])
def test_untested_states_keep_their_medians_and_the_tested_one_is_fitted_as_if_alone(state, median, kept):
    fit = updated(capacities(median, state))
    assert middles(fit)[kept] == pytest.approx(MEDIANS[kept], rel=2e-3)
    assert (np.diff(fit.flat("median")) > 0).all()
    alone = updated(capacities(median, 1), bf.Fragility(MEDIANS[state - 1], 0.3, unit="g"))
    assert_quantiles(fit.flat("median")[:, state - 1], np.quantile(alone.flat("median"), TAILS), 2000)


def test_a_state_between_two_tested_ones_stays_too():
    assert middles(updated(capacities(0.9, 1) + capacities(3.5, 3)))[1] == pytest.approx(1.88, rel=2e-3)


def test_the_order_of_the_states_moves_only_those_that_it_must():
    fit = updated(capacities(1.95, 2, count=200), bf.Fragility([1.2, 1.3, 1.5, 4.0], 0.3, unit="g"))
    first, second, third, fourth = middles(fit)
    assert (first, fourth) == pytest.approx((1.2, 4.0), rel=2e-3)
    assert second < third < 1.02 * second
    assert sum("To stay in order" in notice.message for notice in fit.notices) == 1


def test_what_a_survey_says_of_a_state_that_it_never_found_is_that_of_a_grid():
    demand, found = np.array([0.5, 0.9, 1.3]), np.array([1, 6, 9])
    survey = bf.Observations.survey([*demand, *demand], [1] * 3 + [0] * 3, count=[*found, *(10 - found)], unit="g")
    fit = updated(survey, bf.Fragility([1.47, 1.88], 0.3, unit="g"))

    axes = [np.log(1.47) + SIGMA * np.linspace(-7, 4, 111), np.log(1.88) + SIGMA * np.linspace(-5, 5, 201)]
    first, second, log_beta = np.meshgrid(*axes, np.log(0.3) + np.linspace(-1.6, 1.6, 33), indexing="ij", sparse=True)
    prior = stats.norm.logpdf(first, np.log(1.47), SIGMA) + stats.norm.logpdf(second, np.log(1.88), SIGMA)
    mass = np.exp(prior + stats.norm.logpdf(log_beta, np.log(0.3), 10**-0.5))
    for x, count in zip(demand, found, strict=True):
        reached, beyond = (special.ndtr((np.log(x) - median) / np.exp(log_beta)) for median in (first, second))
        mass = mass * np.maximum(reached - beyond, 0) ** count * (1 - reached) ** (10 - count)
    for column, (axis, others) in enumerate(zip(axes, [(1, 2), (0, 2)], strict=True)):
        marginal = mass.sum(axis=others) / mass.sum()
        expected = np.exp(np.interp(TAILS, np.cumsum(marginal) - marginal / 2, axis))
        assert_quantiles(fit.flat("median")[:, column], expected, fit.diagnostics.ess)


def test_survivors_far_past_a_stated_median_raise_it():
    survivors = bf.Observations.actual([3.5] * 20, censored=True, state=2, unit="g")
    assert middles(updated(capacities(1.47, 1) + survivors))[1] > 3.0


def test_a_state_that_is_tested_later_starts_from_its_stated_prior():
    first, second = capacities(1.2, 1), capacities(2.4, 2)
    with ignoring():
        in_turn = bf.update(updated(first), second, seed=2)
    at_once = updated(first + second)
    error = np.log(at_once.flat("median")).std(axis=0) * 1.25 * np.sqrt(2 / at_once.diagnostics.ess)
    assert (np.abs(np.log(middles(in_turn) / middles(at_once))) < Z * error).all()


def test_an_export_writes_an_untested_state_as_it_was_stated(tmp_path):
    curve = bf.Fragility([1.0, 2.0, 3.0], [0.4, 0.35, 0.3], measure="PFA", unit="g")
    with ignoring():
        bf.export(updated(capacities(0.8, 1, 0.4), curve), tmp_path / "a.csv", to="pelicun", id="a")
    back = bf.formats.read_fragilities(tmp_path / "a.csv")["a"]
    assert [*back.median[0, 1:], *back.beta[0, 1:]] == pytest.approx([2.0, 3.0, 0.35, 0.3], rel=1e-9)


def test_curves_that_cross_where_it_matters_are_named_by_the_update_and_by_the_export(tmp_path):
    curve = bf.Fragility([1.0, 1.4], [0.3, 0.31], measure="PFA", unit="g")
    crossed = updated(capacities(1.0, 1, 0.1, 60) + capacities(1.4, 2, 0.7, 60), curve)
    assert "curves-cross" in [notice.code for notice in crossed.notices]
    with bf.errors.held_notices() as said:
        bf.export(crossed, tmp_path / "a.csv", to="pelicun", id="a")
    assert "curves-cross" in [notice.code for notice in said]
    apart = updated(capacities(1.0, 1, 0.3, 60) + capacities(1.4, 2, 0.31, 60), curve)
    assert "curves-cross" not in [notice.code for notice in apart.notices]


def test_survivors_of_one_untested_state_leave_a_far_higher_one_alone():
    curve = bf.Fragility([0.5, 1.0, 2.1], [0.4, 0.3, 0.2], unit="%")
    with ignoring():
        fit = bf.update(curve, bf.Observations.survey([0.7, 0.7], [0, 1], count=[2, 8], unit="%"), seed=1)
    error = 1.26 * np.log(fit.flat("median")).std(axis=0) / np.sqrt(fit.diagnostics.ess)  # of a median
    assert np.log(middles(fit)[1]) > 10 * error[1]
    assert abs(np.log(middles(fit)[2] / 2.1)) < Z * error[2]
    assert np.median(fit.flat("beta")[:, 2]) == pytest.approx(0.2, rel=0.05)
    assert (np.diff(fit.flat("median")) > 0).all()


def test_a_survivor_that_says_nothing_widens_no_exported_beta(tmp_path):
    curve = bf.Fragility([0.5, 1.0, 2.1], [0.4, 0.3, 0.2], measure="PID", unit="%")
    with ignoring():
        fit = bf.update(curve, bf.Observations.survey([0.01], [0], unit="%"), seed=1)
        bf.export(fit, tmp_path / "wall.csv", to="pelicun", id="wall")
    written = bf.formats.read_fragilities(tmp_path / "wall.csv")["wall"]
    assert written.beta[0] == pytest.approx([0.4, 0.3, 0.2], rel=Z * 1.26 * 0.5 / np.sqrt(2000))
