import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import FAMILIES, scipy_twin
from scipy import stats

import bayesfrag as bf
from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.units import conversion, reconcile
from bayesfrag.errors import UnitWarning


@pytest.mark.parametrize("beta", [0.1, 0.4, 1.2])
@pytest.mark.parametrize("name", FAMILIES)
def test_family_equals_scipy(name, beta):
    family, twin = get_family(name), scipy_twin(name, 2.0, beta)
    z = np.linspace(-4, 4, 17)
    x = twin.ppf(stats.norm.cdf(z))
    np.testing.assert_allclose(family.cdf(x, 2.0, beta), twin.cdf(x), rtol=1e-6)
    np.testing.assert_allclose(family.logsf(x, 2.0, beta), twin.logsf(x), rtol=1e-6)
    np.testing.assert_allclose(family.logpdf(x, 2.0, beta), twin.logpdf(x), atol=1e-6)
    np.testing.assert_allclose(family.capacity(z, 2.0, beta), x, rtol=1e-6)
    np.testing.assert_allclose(family.score(x, 2.0, beta), z, atol=1e-6)


@pytest.mark.parametrize("name", FAMILIES[:4])
def test_beta_is_the_deviation_of_log_capacity(name):
    z, weight = np.polynomial.hermite_e.hermegauss(80)
    logs = np.log(get_family(name).capacity(z, 2.0, 0.4))
    assert np.sqrt(np.cov(logs, aweights=weight, bias=True)) == pytest.approx(0.4, rel=1e-6)


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_interval_40_deviations_out_stays_finite(sign):
    ends = np.sort(np.exp(0.4 * sign * np.array([40.0, 41.0])))
    assert get_family("lognormal").log_interval(*ends, 1.0, 0.4) == pytest.approx(stats.norm.logsf(40))


@given(st.sampled_from(FAMILIES), st.lists(st.floats(0.05, 1.5), min_size=3, max_size=3), st.floats(1e-3, 50))
def test_state_probabilities_are_a_distribution(name, betas, demand):
    curve = bf.Fragility([1, 2, 3], betas, family=name, shares=[[0.3, 0.7], [1], [1]])
    p = curve.state_probability(demand).values.ravel()
    assert p.min() >= 0
    assert p.sum() == pytest.approx(1)
    assert 1 - p[0] == pytest.approx(
        max(scipy_twin(name, m, b).cdf(demand) for m, b in zip([1, 2, 3], betas, strict=True)), abs=1e-6
    )


def test_predictive_pair_has_the_moments_of_log_capacity():
    pair = bf.Fragility([[1.0], [np.e]], [[0.3], [0.4]]).predictive()
    assert pair.median.item() == pytest.approx(np.exp(0.5))
    assert pair.beta.item() == pytest.approx(np.sqrt(0.25 + (0.09 + 0.16) / 2))


def test_units_convert_or_are_refused():
    assert conversion("g", "inps2", what="x") == pytest.approx(386.0886, rel=1e-6)
    assert bf.Fragility(1.5, 0.4, unit="%").to("rad").median.item() == pytest.approx(0.015)
    for source, target in [
        (("PGA", "g"), ("SA(1.0)", "g")),
        ((None, "g"), (None, "rad")),
        (("PID", None), (None, "g")),
    ]:
        with pytest.raises(bf.InputError):
            reconcile(source, target, what="a", other="b")
    with pytest.warns(UnitWarning, match="g, as in b, was assumed"):
        reconcile((None, None), ("PGA", "g"), what="a", other="b")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bf.Fragility(0, 0.4), "median is 0"),
        (lambda: bf.Fragility([2, 1], 0.4), "rising order"),
        (lambda: bf.Fragility(1, 0.4, family="weibul"), "Did you mean 'weibull'"),
        (lambda: bf.Fragility(1, 0.4, shares=[[0.5, 0.4]]), "sum to 0.9"),
        (lambda: bf.Dependence([0.2, 0.6, 0.3]), "sum to 1.1"),
        (lambda: bf.Dependence([-0.2, 0.6, 0.6]), "'all' is -0.2"),
        (lambda: bf.Dependence("prior-p58"), "tied"),
        (lambda: bf.Dependence.from_matrix([[1, 0.5], [0.4, 1]]), "row 1, column 2.*symmetric"),
        (lambda: bf.Dependence.from_matrix([[1, 0], [0, 0.9]]), "row 2, column 2.*diagonal"),
        (lambda: bf.Dependence.from_matrix([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "rows 1, 2, 3"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(bf.InputError, match=message):
        make()
