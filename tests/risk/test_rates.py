from itertools import pairwise

import numpy as np
import pytest
from kit import FAMILIES, ignoring, scipy_twin
from scipy import integrate, special, stats

import bayesfrag as bf
from bayesfrag import risk
from bayesfrag.capacity import DoubleLognormal, TabulatedFragility
from bayesfrag.errors import HazardWarning, SamplingWarning

LEVELS = np.array([0.01, 0.03, 0.1, 0.3, 0.6, 1.5, 4.0, 9.0])
RATES = np.array([0.3, 0.1, 2e-2, 3e-3, 5e-4, 2e-5, 1e-7, 1e-11])
TABLE, POWER = bf.Hazard.table(LEVELS, RATES), bf.Hazard.power_law(1e-4, 2.5)


def by_quad(curve, points=()):
    total = curve(LEVELS[-1]) * RATES[-1]
    for (a, b), (ga, gb) in zip(pairwise(LEVELS), pairwise(RATES), strict=True):
        k = np.log(ga / gb) / np.log(b / a)
        inside = [p for p in points if a < p < b] or None
        total += integrate.quad(
            lambda x, a=a, ga=ga, k=k: curve(x) * k * ga * (x / a) ** -k / x, a, b, epsabs=0, points=inside
        )[0]
    return total


@pytest.mark.parametrize("beta", [1e-7, 0.05, 0.4, 1.5])
def test_power_law_closed_form(beta):
    medians = np.array([[0.01], [0.7], [300.0]])
    rates = bf.failure_rate(bf.Fragility(medians, beta), POWER)
    assert rates.dims == ("site", "state", "draw")
    np.testing.assert_allclose(
        rates.values.ravel(), 1e-4 * medians.ravel() ** -2.5 * np.exp(2.5**2 * beta**2 / 2), rtol=1e-6
    )


@pytest.mark.parametrize("beta", [0.05, 0.4, 1.5])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_equals_quad(family, beta):
    with ignoring(HazardWarning), np.errstate(over="ignore"):
        assert bf.failure_rate(bf.Fragility(0.5, beta, family=family), TABLE).item() == pytest.approx(
            by_quad(scipy_twin(family, 0.5, beta).cdf), rel=1e-5
        )


def test_crossing_and_tabulated_curves_equal_quad():
    first, second = scipy_twin("lognormal", 0.5, 0.2), scipy_twin("lognormal", 0.7, 0.6)
    crossed = bf.failure_rate(bf.Fragility([0.5, 0.7], [0.2, 0.6]), TABLE).values.ravel()
    assert crossed == pytest.approx(
        [by_quad(lambda x: max(first.cdf(x), second.cdf(x))), by_quad(second.cdf)], rel=1e-4
    )
    x, p = [0.2, 0.5, 1.0], [0.1, 0.4, 0.9]
    assert bf.failure_rate(TabulatedFragility(x, np.c_[p]), TABLE).item() == pytest.approx(
        by_quad(lambda a: np.interp(a, x, p, left=0), x)
    )


def test_extrapolation_converges_or_is_refused():
    shape = np.pi / np.sqrt(6) / 0.4
    moment = (1 / np.log(2) ** (1 / shape)) ** -2.5 * special.gamma(1 - 2.5 / shape)
    assert bf.failure_rate(bf.Fragility(1, 0.4, family="weibull"), POWER).item() == pytest.approx(
        1e-4 * moment, rel=1e-5
    )
    for family, beta in (("weibull", 0.52), ("loglogistic", 0.73), ("normal", 0.2), ("gumbel", 0.2), ("gamma", 0.9)):
        with pytest.raises(bf.InputError, match="diverges"):
            bf.failure_rate(bf.Fragility(1, beta, family=family), POWER)


def test_four_cities(shared, cli_json):
    rates = cli_json("rate", "--hazard", shared / "hazard/usgs_4_cities_pga.csv", "--median", 0.5, "--beta", 0.4)[
        "rates"
    ]
    assert [row["rate"]["mean"] for row in rates] == pytest.approx(
        [2.35551e-3, 2.21608e-3, 9.24319e-4, 8.34743e-4], rel=1e-5
    )
    assert rates[0]["site"] == "Los Angeles CA"


def test_awkward_hazard_files(awkward, cli_json):
    curve = "--median", 1, "--beta", 0.4
    short = awkward / "hazard_eight_return_periods.csv"
    assert "table is short" in " ".join(cli_json("rate", "--hazard", short, *curve)["warnings"])
    assert cli_json("rate", "--hazard", short, *curve, "--extrapolate")["rates"][0]["rate"]["mean"] == pytest.approx(
        3.2974e-4, rel=1e-4
    )
    result = cli_json("rate", "--hazard", awkward / "hazard_saturated_and_empty.csv", *curve)
    finite, saturated, empty = (row["rate"] for row in result["rates"])
    assert 1e-5 < finite["mean"] < 1e-3
    assert saturated is None
    assert empty["mean"] == 0
    assert "saturated" in " ".join(result["warnings"])


def test_measures_and_units_are_converted_or_refused():
    hazard = bf.Hazard.power_law(1e-4, 2.5, measure="PGA", unit="g")
    in_g, in_si = (
        bf.failure_rate(bf.Fragility(m, 0.4, unit=u), hazard).item() for m, u in ((1, "g"), (9.80665, "m/s2"))
    )
    assert in_si == pytest.approx(in_g)
    for stated in ({"measure": "SA(1.0)", "unit": "g"}, {"unit": "rad"}, {"measure": "drift"}):
        with pytest.raises(bf.InputError):
            bf.failure_rate(bf.Fragility(1, 0.4, **stated), hazard)


def test_a_rising_curve_is_refused_and_an_erratic_mean_is_flagged():
    with pytest.raises(bf.InputError, match=r"rises from 0.01 at 0.2 to 0.02 at 0.3"):
        bf.Hazard.table([0.1, 0.2, 0.3], [0.1, 0.01, 0.02])
    with pytest.warns(SamplingWarning, match="1% of the draws"):
        bf.failure_rate(bf.Fragility(np.ones((200, 1)), np.c_[[0.3] * 199 + [1.6]]), POWER)


@pytest.mark.parametrize(
    ("imt", "expected"), [("PGA", (-0.0488, -0.0108, 0.0659)), ("SA(1.0)", (-0.0428, 0.0012, 0.0906))]
)
@pytest.mark.filterwarnings("ignore:The hazard table is short at site New Madrid")
def test_twelve_city_rotation(shared, imt, expected):
    hazard, curve = bf.read_hazard(shared / "hazard/usgs_12_cities.csv", imt=imt), bf.Fragility(0.5, 0.4)
    errors = [risk.rotation_errors(curve, 0.2, hazard, rotate_about=p)["mean relative"] for p in (0.1, 0.2, 0.5)]
    assert errors == pytest.approx(expected, abs=6e-5)
    neutral = risk.neutral_rotation(curve, 0.2, hazard.site(3)).item()
    assert risk.rotation_errors(curve, 0.2, hazard.site(3), rotate_about=neutral)["mean relative"] == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize(("k", "expected"), [(2, 0.198), (3, 0.102)])
def test_neutral_rotation_on_a_power_law(k, expected):
    assert risk.neutral_rotation(bf.Fragility(0.5, 0.4), 0.2, bf.Hazard.power_law(1e-4, k)).item() == pytest.approx(
        expected, abs=5e-4
    )


def test_the_eight_error_measures_are_signed():
    x, k0, k = np.geomspace(1e-3, 1e3, 5), np.array([1e-3, 1e-5]), np.array([1.5, 3.0])
    hazard = bf.Hazard.table(x, k0[:, None] * x ** -k[:, None])
    before = k0 * 0.5**-k * np.exp(k**2 * 0.16 / 2)
    change = k0 * 0.52027**-k * np.exp(k**2 * 0.2 / 2) - before
    r = change / before
    expected = [change.mean(), r.mean(), change[1], change[0], r[1], r[0], r[0], r[1]]
    assert change[0] < 0 < change[1]
    assert risk.rotation_errors(bf.Fragility(0.5, 0.4), 0.2, hazard).tolist() == pytest.approx(expected, rel=2e-3)


def test_tornado_sorts_by_swing():
    table = risk.tornado(lambda a, b: a - 10 * b, {"a": (0, 1, 3), "b": (1, 2, 4)})
    assert table.loc[["b", "a"]].equals(table)
    assert table.loc["b", ["at low", "baseline", "at high", "swing"]].tolist() == [-9, -19, -39, 30]


def test_frechet_is_a_probability():
    rate = bf.Hazard.frechet(0.1, 2.2, years=50).curves[0].rate_at(1.5)
    assert risk.probability_in(rate, 50) == pytest.approx(stats.invweibull(2.2, scale=0.1).sf(1.5))
    assert risk.rate_from_probability(0.1, 50) == pytest.approx(1 / 474.56, rel=1e-5)


def test_families_compose_into_a_distribution_of_rates():
    hazard = bf.Hazard.family([bf.Hazard.power_law(k0, 2) for k0 in (1e-4, 3e-4)], [0.75, 0.25])
    result = risk.rate_distribution(bf.Fragility([[1.0], [2.0]], 0.4), hazard, weights=[0.4, 0.6])
    assert result.values == pytest.approx(np.array([0.25, 0.75, 1, 3]) * 1e-4 * np.exp(0.32))
    assert result.weights == pytest.approx([0.45, 0.15, 0.3, 0.1])
    assert result.quantile(0.5) == result.values[1]
    assert result.condensed(2).mean == pytest.approx(result.mean)
    die = risk.DiscreteDistribution(range(1, 7))
    assert die.combined(die, np.add).weights[5] == pytest.approx(1 / 6)


def test_damage_level_matrices():
    curves, edges = bf.Fragility([0.3, 0.6], 0.4), [0.1, 0.3, 0.9]
    central, weighted = risk.damage_level_matrix(curves, edges), risk.damage_level_matrix(curves, edges, hazard=POWER)
    top = scipy_twin("lognormal", 0.6, 0.4).cdf
    assert central.iloc[2].tolist() == pytest.approx(top([0.2, 0.6]))
    assert weighted.iloc[2, 1] == pytest.approx(
        integrate.quad(lambda x: top(x) * 2.5 * x**-3.5, 0.3, 0.9)[0] / (0.3**-2.5 - 0.9**-2.5)
    )
    levels = risk.damage_level_matrix(DoubleLognormal(0.5, 0.3, 0.2).confidence_curve([0.9, 0.1]), edges)
    assert levels.iloc[1, 0] == pytest.approx(
        -np.diff(stats.norm.cdf((np.log(0.2 / 0.5) + 0.2 * stats.norm.ppf([0.9, 0.1])) / 0.3))[0]
    )
    factors = risk.damage_factor_matrix([0, 0.1, 0.6], [0, 0.005, 0.02], levels=weighted)
    for matrix in (central, weighted, levels, factors):
        np.testing.assert_allclose(matrix.sum(), 1)


def test_beta_damage_factors_and_the_damage_index():
    twin = stats.beta(*risk.beta_shapes(0.2, 0.01))
    assert twin.stats() == pytest.approx((0.2, 0.01))
    assert risk.damage_factor_matrix(0.2, 0.01)[0].tolist() == pytest.approx(
        np.diff(twin.cdf([0, 0.01, 0.1, 0.3, 0.6, 1]))
    )
    member = {"yield_deformation": 1, "ultimate_deformation": 5, "yield_force": 10}
    assert risk.damage_index(3, 40, **member) == pytest.approx(0.5 / 0.75)
    with pytest.raises(bf.InputError, match="has failed"):
        risk.damage_index(3, 160, **member)


def test_a_matrix_column_beyond_the_hazard_table_is_flagged(awkward):
    hazard = bf.read_hazard(awkward / "hazard_eight_return_periods.csv")
    with pytest.warns(HazardWarning, match=r"does not span the intensities 0\.05 to 0\.3"):
        risk.damage_level_matrix(bf.Fragility(0.2, 0.4, unit=hazard.unit), [0.05, 0.3, 1], hazard=hazard)
