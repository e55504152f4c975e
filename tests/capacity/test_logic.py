import numpy as np
import pytest
from kit import Z, assert_quantiles
from scipy import stats

import bayesfrag as bf
from bayesfrag.capacity import (
    DoubleLognormal,
    add_uncertainty,
    crossings,
    hclpf,
    mend_crossings,
    simultaneous_shares,
    split_state,
)

CROSSED = bf.Fragility([1.0, 1.5], [0.2, 0.6])


def test_exclusive_shares_follow_the_beta_distribution():
    split = split_state(bf.Fragility(1, 0.4), [7, 3], seed=1)
    assert_quantiles(split.shares[0][:, 0], stats.beta(8, 4).ppf([0.05, 0.5, 0.95]), 4000)


def test_simultaneous_states_are_a_bit_mask_without_none():
    np.testing.assert_allclose(simultaneous_shares([0.5, 0.2]), np.array([0.4, 0.1, 0.1]) / 0.6)


def test_simultaneous_shares_match_quadrature_of_the_truncated_likelihood():
    a, b = np.meshgrid(*[(np.arange(400) + 0.5) / 400] * 2)
    some = 1 - (1 - a) * (1 - b)
    density = a**14 * (1 - a) ** 6 * b**10 * (1 - b) ** 10 / some**20
    both = split_state(bf.Fragility(1, 0.4), [14, 10], simultaneous_in=20, seed=1).shares[0][:, 2]
    assert abs(both.mean() - np.average(a * b / some, weights=density)) < Z * stats.sem(both)


def test_crossing_is_where_the_scores_meet():
    z = np.log(1.5) / (0.2 - 0.6)
    assert crossings(CROSSED).iloc[0].tolist() == pytest.approx([1, 2, np.exp(0.2 * z), stats.norm.cdf(z)])
    assert crossings(bf.Fragility([1, 2], 0.4)).empty


def test_both_remedies_remove_the_crossing():
    common = mend_crossings(CROSSED, about=0.5)
    assert common.beta[0].tolist() == pytest.approx([0.4, 0.4])
    assert crossings(common).empty
    kept = mend_crossings(bf.Fragility([1, 3], [0.2, 0.6]))
    assert kept.exceedance(stats.lognorm(0.6, scale=3).ppf(0.1))[0, 1] == pytest.approx(0.1)
    lifted = mend_crossings(CROSSED, method="envelope")
    assert crossings(lifted).empty
    np.testing.assert_allclose(lifted.exceedance(0.6)[0], stats.lognorm(0.6, scale=1.5).cdf(0.6), atol=1e-4)


@pytest.mark.parametrize(("p", "median"), [(0.1, 0.53119), (0.2, 0.52027), (0.5, 0.5)])
def test_rotation(p, median):
    rotated = add_uncertainty(bf.Fragility(0.5, 0.4), 0.2, rotate_about=p)
    assert (rotated.median.item(), rotated.beta.item()) == pytest.approx((median, np.sqrt(0.2)), abs=5e-6)


def test_double_lognormal():
    model = DoubleLognormal(0.9, 0.25, 0.35)
    assert model.hclpf == pytest.approx(0.9 * np.exp(-1.645 * 0.6), rel=1e-4)
    assert model.confidence_curve(0.95).exceedance(model.hclpf).item() == pytest.approx(0.05)
    family = model.family(4000)
    np.testing.assert_allclose(
        family.exceedance([0.4, 1.2]).mean(axis=0), model.mean_curve.exceedance([0.4, 1.2])[0], atol=1e-5
    )
    back = DoubleLognormal.from_fragility(family)
    assert (back.median, back.beta_r, back.beta_u, hclpf(family)) == pytest.approx(
        (0.9, 0.25, 0.35, model.hclpf), rel=1e-3
    )


def test_every_mended_draw_is_in_order():
    betas = np.random.default_rng(1).lognormal(np.log([0.3, 0.5]), 0.3, (1000, 2))
    assert (np.diff(bf.capacity.mend_crossings(bf.Fragility([[1, 1.5]], betas)).median) >= 0).all()
