"""Annual results say how far off they may be: through the grid of intensities, and through Monte Carlo noise."""

import numpy as np
import pytest
from kit import Z, building, drifts, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag import risk
from bayesfrag.errors import HazardWarning, SamplingWarning

HAZARD = bf.Hazard.power_law(1e-4, 2.5)
EXACT = 1e-4 * np.exp(0.5)  # for the curve (1, 0.4)


def annual(levels, curve=None, **options):
    model = building([("a", 1, 1, 1, "x")], {"a": curve or bf.Fragility(1.0, 0.4)})
    stripes = bf.simulate_intensities(model, {x: drifts(x) for x in levels}, **({"seed": 1} | options))
    return risk.AnnualRisk(stripes, HAZARD)


def damaged(damage):
    return damage.damaged_blocks() > 0


def evenly_damaged(damage):
    """The right share of the realizations, with no Monte Carlo error."""
    p = stats.norm.cdf(np.log(damage.settings.intensity) / 0.4)
    return (np.arange(damage.realizations) + 0.5) / damage.realizations < p


@pytest.mark.parametrize(
    "levels",
    [
        np.geomspace(0.15, 6, 11),
        np.geomspace(0.1, 8, 6),
        np.geomspace(0.7, 6, 20),
        np.geomspace(0.15, 0.8, 20),
        [0.6, 1.2],
    ],
)
def test_the_error_of_a_grid_is_measured_and_the_intensities_named_cure_it(levels):
    with pytest.warns(HazardWarning, match="Add the intensities"):
        result = annual(levels).rate(evenly_damaged)
    assert abs(result.mean / EXACT - 1) > 0.03
    assert result.grid_error == pytest.approx(result.mean - EXACT, rel=0.1)
    with ignoring():
        better = annual([*levels, *result.add_intensities]).rate(evenly_damaged)
    assert better.mean == pytest.approx(EXACT, rel=0.02)


def test_a_result_of_zero_is_doubted():
    with pytest.warns(HazardWarning, match="0 at every intensity") as caught:
        result = annual([0.02, 0.05, 0.1]).rate(damaged)
    assert f"{1e-4 * 0.1**-2.5:.2g} a year" in str(caught[0].message)
    assert np.isnan(result.grid_error)
    assert min(result.add_intensities) > 0.1
    with pytest.warns(HazardWarning, match="0 at every intensity"):
        annual([0.02, 0.05, 0.1]).exceedance(damaged)


FINE = np.geomspace(0.12, 8, 30)


def test_an_interval_that_is_all_noise_says_so():
    with pytest.warns(SamplingWarning, match="noise dominates"):
        annual(FINE, realizations=2000, repeats=20).rate(damaged)


@pytest.mark.slow
def test_the_errors_of_an_interval_and_of_a_split_are_their_scatter_over_seeds():
    curve, ends, splits = bf.capacity.DoubleLognormal(1.0, 0.4, 0.15).family(), [], []
    for seed in range(40):
        with ignoring():
            joined = annual([0.5, 1.0, 2.0], curve, realizations=10_000, repeats=50, seed=seed)
            rate, split = joined.rate(damaged), joined.damage[1.0].variance_split(damaged(joined.damage[1.0]))
        ends.append([rate.interval, rate.interval_error])
        splits.append([split, split.error])
    for values, errors in (np.moveaxis(np.array(table), 1, 0) for table in (ends, splits)):
        ratio = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
        assert np.abs(np.log(ratio)).max() < Z / np.sqrt(2 * 39)


def test_a_split_that_is_all_noise_says_so():
    damage = annual([0.5, 1.0], realizations=2000, repeats=20).damage[1.0]
    with pytest.warns(SamplingWarning, match="noise dominates"):
        split = damage.variance_split(damaged(damage))
    assert list(split.index) == ["parameters", "chance"]
    assert "error" in repr(split)


def test_intensities_simulated_apart_give_no_interval():
    model = building([("a", 1, 1, 1, "x")], {"a": bf.Fragility([[0.8], [1.25]], 0.4)})
    apart = {x: bf.simulate(model, drifts(x), repeats=50, seed=i) for i, x in enumerate(FINE)}
    with pytest.warns(SamplingWarning, match="different seeds"):
        assert risk.AnnualRisk(apart, HAZARD).rate(damaged).interval is None
