import numpy as np
import pymc as pm
import pytest
from kit import BINS, assert_share, scipy_twin
from pytensor.compile import Mode
from scipy import stats

import bayesfrag as bf

Observations = bf.Observations
PYTHON = Mode("py", "fast_compile")  # nothing to compile
EVERY_FORM = (
    Observations.actual([0.5, 0.8], state=[1, 2], count=[1, 2])
    + Observations.bounding([0.6], [2], [5], weight=0.5)
    + Observations.capable([0.4], distress="some")
    + Observations.intervals([0.7], [0.9], state=2)
    + Observations.survey([0.5, 0.9, 1.2], [0, 1, 2])
)


def block(data, **parameters):
    with pm.Model():
        return bf.inference.censored("y", data, **parameters)


@pytest.mark.parametrize("family", ["lognormal", "weibull"])
def test_each_form_of_outcome_has_scipys_probability_and_is_drawn_with_it(family):
    first, second = scipy_twin(family, 0.7, 0.3), scipy_twin(family, 1.0, 0.3)
    y, seen = block(EVERY_FORM, median=[0.7, 1.0], beta=0.3, family=family), [0.5, 0.8, 2, 0.1, 1, 0, 1, 2]
    expected = [
        first.logpdf(0.5),
        2 * second.logpdf(0.8),
        0.5 * stats.binom(5, first.cdf(0.6)).logpmf(2),
        0.1 * first.logcdf(0.4) + 0.9 * first.logsf(0.4),
        np.log(second.cdf(0.9) - second.cdf(0.7)),
        first.logsf(0.5),
        np.log(first.cdf(0.9) - second.cdf(0.9)),
        second.logcdf(1.2),
    ]
    np.testing.assert_allclose(pm.logp(y, seen).eval(mode=PYTHON), expected)
    outcomes = bf.inference.problem.Problem.state(EVERY_FORM).outcomes
    np.testing.assert_allclose(outcomes.value, seen)
    at = np.tile(np.log([0.7, 1.0]), (8, 1)), np.full((8, 2), 0.3)
    np.testing.assert_allclose(outcomes.log_probability(family, *at), expected)

    draws = pm.draw(y, 2000, random_seed=1, mode=PYTHON)
    assert stats.kstest(draws[:, 1], second.cdf).pvalue > 1e-4
    for value in (0, 1, 2):
        chance = np.exp(pm.logp(y, [0.5, 0.8, value, 0, value, value, value, value]).eval(mode=PYTHON) / outcomes.power)
        assert_share((draws == value).mean(axis=0)[[2, 4, 5, 6, 7]], chance[[2, 4, 5, 6, 7]], 2000)


def test_a_median_may_be_given_for_each_row_or_for_each_entry():
    medians, failed = np.array([0.5, 0.6, 0.7, 0.8]), [0, 4, 8, 15]
    expected = stats.binom([52, 48, 84, 35], stats.lognorm(0.4, scale=medians).cdf([0.2, 0.3, 0.4, 0.5])).logpmf(failed)
    for median in (medians, medians[BINS.row - 1]):
        np.testing.assert_allclose(pm.logp(block(BINS, median=median, beta=0.4), failed).eval(mode=PYTHON), expected)
    with pytest.raises(bf.InputError, match="each of the 4 rows or of the 7 entries"):
        block(BINS, median=medians[:3], beta=0.4)
    with pytest.raises(bf.InputError, match="not its log"):
        block(BINS, median=np.log(medians), beta=0.4)
    with pytest.raises(bf.InputError, match="2 limit states"):
        block(EVERY_FORM, median=1.0, beta=0.4)
    with pytest.raises(bf.InputError, match="inside"):
        bf.inference.censored("y", BINS, median=1.0, beta=0.4)
