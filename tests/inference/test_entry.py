"""Units that came into the sample only by surviving a demand. All data are made up."""

import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_quantiles, ignoring, scipy_twin
from scipy import stats

import bayesfrag as bf
from bayesfrag.inference.models.likelihood import log_likelihood
from bayesfrag.inference.models.terms import condensed, merged
from bayesfrag.inference.problem import Problem

PRIOR = bf.Prior(median=50.0, median_sigma=0.5, beta=0.4, beta_sigma=0.4, unit="kN")
TAILS = (0.05, 0.5, 0.95)


@pytest.fixture(scope="module")
def table(awkward):
    return pd.read_csv(awkward / "proof_loaded.csv").rename(columns={"capacity [kN]": "x"})


@pytest.fixture(scope="module")
def tests(awkward):
    return bf.read_observations(awkward / "proof_loaded.csv", entry="entry")


@pytest.fixture(scope="module")
def fit(tests):
    return bf.fit(tests, prior=PRIOR, seed=1)


def each_unit(table, law):
    """SciPy's log likelihood of each row, on the last axis."""
    x, entry = table["x"].to_numpy(), table["entry"].to_numpy()
    return np.where(table["event"] == 1, law.logpdf(x), law.logsf(x)) - law.logsf(entry)


def on_a_grid(table):
    """Quantiles of the median and of beta."""
    m, u = np.log(50) + np.linspace(-2, 1, 600), np.log(0.4) + np.linspace(-1.6, 1.6, 400)
    law = stats.lognorm(np.exp(u)[None, :, None], scale=np.exp(m)[:, None, None])
    prior = stats.norm.logpdf(m, np.log(50), 0.5)[:, None] + stats.norm.logpdf(u, np.log(0.4), 0.4)
    mass = np.exp(each_unit(table, law).sum(axis=-1) + prior)
    margins = mass.sum(axis=1), mass.sum(axis=0)
    return [np.exp(np.interp(TAILS, (p.cumsum() - p / 2) / p.sum(), x)) for p, x in zip(margins, (m, u), strict=True)]


def proof_loaded(size, seed, median=50.0):
    rng = np.random.default_rng(seed)
    capacity, entry = median * rng.lognormal(0, 0.4, size), rng.choice([0, 0.8, 1.1], size) * median
    return capacity[capacity > entry], entry[capacity > entry]


@pytest.mark.parametrize("engine", ["exact", "importance", pytest.param("nuts", marks=pytest.mark.slow)])
def test_each_engine_has_the_posterior_of_a_grid(engine, tests, table):
    fit = bf.fit(tests, prior=PRIOR, engine=engine, seed=1)
    for name, expected in zip(("median", "beta"), on_a_grid(table), strict=True):
        assert_quantiles(fit.flat(name)[:, 0], expected, fit.diagnostics.ess)


def test_the_maximum_likelihood_is_the_reference(fit):
    assert (fit.mle[0].median, fit.mle[0].beta) == pytest.approx((42.835, 0.39761), rel=5e-5)


@pytest.mark.parametrize("family", ["lognormal", "weibull", "gamma"])
def test_the_likelihood_of_each_unit_is_scipys(family, tests, table):
    with ignoring():
        fit = bf.fit(tests, prior=PRIOR, family=family, draws=400, seed=1)
    expected = each_unit(table, scipy_twin(family, fit.flat("median")[0, 0], fit.flat("beta")[0, 0]))
    assert np.asarray(fit.log_likelihood()).reshape(400, -1)[0] == pytest.approx(expected)


def test_a_unit_that_was_found_failed_failed_after_its_entry():
    seen = bf.Observations.bounding([3.0], failed=[2], total=[5], entry=[1.0])
    terms, law = Problem.from_arguments(seen).free_terms, stats.lognorm(0.5, scale=2)
    expected = 2 * np.log(law.cdf(3) - law.cdf(1)) + 3 * law.logsf(3) - 5 * law.logsf(1)
    assert log_likelihood(terms, "lognormal", np.log([[2.0]]), np.array([[0.5]])) == pytest.approx(expected)


def test_a_large_sample_gives_back_its_curve_and_passes_its_checks():
    capacity, entry = proof_loaded(3000, seed=1)
    entry = entry * np.random.default_rng(2).uniform(0.99, 1, len(entry))  # so that there are many to condense
    fit = bf.fit(bf.Observations.actual(capacity, entry=entry), seed=1)
    for name, truth in (("median", 50), ("beta", 0.4)):
        assert abs(fit.flat(name).mean() - truth) < Z * fit.flat(name).std()
    assert bf.inference.posterior_check(fit, seed=1).surprises.empty
    full, at = merged(fit.problem.free_terms), (np.log([[45.0]]), np.array([[0.5]]))
    light = condensed(full, 0.02, lognormal=True)
    assert len(light) < len(full) / 10
    assert log_likelihood(light, "lognormal", *at) == pytest.approx(log_likelihood(full, "lognormal", *at), abs=1e-3)


def test_replicas_lie_above_their_entry(fit, table):
    replicas = np.asarray(fit.replicate(np.random.default_rng(1))).reshape(4000, -1)
    failed = table["event"].to_numpy() == 1
    assert (replicas[:, failed] > table["entry"].to_numpy()[failed]).all()
    law = stats.lognorm(fit.flat("beta")[:, 0], scale=fit.flat("median")[:, 0])
    chance = (1 - law.sf(80) / law.sf(40)).mean()  # the sixth unit survived 80
    assert abs(replicas[:, 5].mean() - chance) < Z * np.sqrt(chance * (1 - chance) / 4000)


def test_the_plotted_points_are_kaplan_meiers_with_late_entry():
    from bayesfrag.views.curves import _points

    x, share, _ = _points(bf.Observations.actual([1.0, 2, 3, 4], entry=[0, 0, 1.5, 1.5]))
    whole = np.cumprod([1 - 1 / 2, 1 - 1 / 3, 1 - 1 / 2, 0])  # two, three, two and one are at risk
    assert (x.tolist(), share) == ([1, 2, 3, 4], pytest.approx(1 - (whole + np.append(1, whole[:-1])) / 2))


def test_it_lasts_through_units_saving_and_updates(fit, tests, tmp_path):
    bf.save(bf.fit(tests.select(np.arange(8)), prior=PRIOR, seed=1), tmp_path / "f.nc")
    with ignoring():
        joined = bf.update(bf.load(tmp_path / "f.nc"), tests.select(np.arange(8, 14)).to("N"), seed=1)
    assert joined.observations.entry_demand == pytest.approx(tests.entry_demand)
    assert joined.mle[0].median == pytest.approx(fit.mle[0].median, rel=1e-4)


@pytest.mark.parametrize("form", [{"pool": "kind"}, {"covariates": "kind"}])
def test_groups_and_covariates_take_it_too(form):
    (weak, of_weak), (strong, of_strong) = proof_loaded(250, 1), proof_loaded(250, 2, median=100.0)
    labels = {"kind": ["weak"] * len(weak) + ["strong"] * len(strong)}
    seen = bf.Observations.actual([*weak, *strong], entry=[*of_weak, *of_strong], labels=labels)
    with ignoring():
        fit = bf.fit(seen, draws=1000, seed=1, **form)
    curve = fit.fragilities["weak"] if "pool" in form else fit.at({"kind": "weak"})
    alone = bf.fit(bf.Observations.actual(weak, entry=of_weak), seed=1).flat("median")
    assert abs(np.median(curve.median) - np.median(alone)) < alone.std()
    assert np.exp(np.log(weak).mean()) > np.median(alone) + 2 * alone.std()  # so a fit that ignored it would fail


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.Observations.actual([1, 2], entry=[0, 3]), "Row 2: the unit was intact at 3"),
        (lambda: bf.Observations.bounding([2], [1], entry=2), "intact at 2"),
        (lambda: bf.Observations.actual([2], entry=1, demand_beta=0.2), "uncertain demand"),
        (lambda: bf.Observations.actual([2, 3], entry=1, state=[1, 2]), "one limit state"),
        (lambda: bf.fit(bf.Observations.actual([2, 3], entry=1, labels={"a": ["x", "y"]}), shared="a"), "at entry"),
        (lambda: bf.fit_weights(bf.Observations.actual([2, 3], entry=1, labels={"a": "x"}), levels=["a"]), "--entry"),
        (lambda: bf.read_observations({"capacity": [2, 3], "e": [1, None]}, entry="e"), "Give 0"),
    ],
)
def test_what_cannot_take_it_says_so(call, message):
    with pytest.raises(bf.InputError, match=message):
        call()
