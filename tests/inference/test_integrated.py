"""Groups that are integrated out are held to SciPy's quadrature, to the compiled density and to long runs of NUTS."""

from dataclasses import replace

import numpy as np
import pytest
from all_kinds import FORMS, all_kinds, pymc_coordinates
from kit import assert_agrees_with_nuts, assert_quantiles, ignoring, in_ci
from scipy import integrate, special, stats

import bayesfrag as bf
from bayesfrag.inference.assembling import hierarchy_of
from bayesfrag.inference.engines import integrating
from bayesfrag.inference.engines.hermite import rule
from bayesfrag.inference.engines.importance import UnreliableError
from bayesfrag.inference.models.tails import LogNdtrAlong
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.even_grid import EvenGrid
from bayesfrag.inference.models.weights.integrated import IntegratedWeights
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.model import weights_recipe
from bayesfrag.inference.models.weights.quadrature import Quadrature
from bayesfrag.inference.problem import Problem

Observations = bf.Observations
LEVELS = ["building", "system"]
TAILS = (0.05, 0.5, 0.95)
GRID = np.linspace(-9, 9, 1801)


def counts(weights, buildings=16, systems=3, rows=2, units=10):
    rng = np.random.default_rng(1)
    building, system, _ = np.indices((buildings, systems, rows)).reshape(3, -1)
    effects = rng.normal(size=buildings)[building], rng.normal(size=(buildings, systems))[building, system]
    log_demand = rng.normal(0, 0.5, len(building))
    chance = stats.norm.cdf((log_demand / 0.4 - np.sqrt(weights[:2]) @ effects) / np.sqrt(weights[2]))
    labels = {"building": building, "system": system}
    return Observations.bounding(np.exp(log_demand), rng.binomial(units, chance), units, labels=labels)


def integrated(design, method, layout=None):
    return replace(IntegratedWeights.of(design, layout or Layout.of(design)), method=method)


def pooled(groups, rows, units=None, beta=0.4, limit=np.inf):
    """Capacities, censored at a limit; or, with `units`, counts."""
    rng, group = np.random.default_rng(1), np.repeat(np.arange(groups), rows)
    median, beta = rng.lognormal(0, 0.4, groups)[group], beta * rng.lognormal(0, 0.2, groups)[group]
    labels = {"g": group, "depth": rng.normal(size=len(group)).round(2)}
    if units is None:
        capacity = rng.lognormal(np.log(median), beta)
        return Observations.actual(np.minimum(capacity, limit), censored=capacity > limit, labels=labels)
    demand = rng.lognormal(0, 0.5, len(group))
    failed = rng.binomial(units, stats.lognorm.cdf(demand, beta, scale=median))
    return Observations.bounding(demand, failed, units, labels=labels)


def test_the_table_of_the_normal_is_scipys():
    z = np.linspace(-30, 30, 10_001, dtype=np.float32)
    np.testing.assert_allclose(LogNdtrAlong(z - 1, z * 0 + 0.5)(2.0), special.log_ndtr(z), atol=2e-5, rtol=2e-6)


@pytest.mark.parametrize("correlation", [0.0, 0.6, 0.999, 1.0])
def test_a_ratio_is_carried_to_its_parent(correlation):
    nodes = rule(21).nodes
    carried = rule(21).carried(special.log_ndtr(nodes - 0.3)[:, None], np.array([correlation]))[:, 0]
    expected = special.ndtr((correlation * nodes - 0.3) / np.sqrt(2 - correlation**2))
    assert np.exp(carried)[np.abs(nodes) < 4] == pytest.approx(expected[np.abs(nodes) < 4], abs=2e-4)


def test_draws_follow_the_tilted_normal():
    log_ratio = np.tile(special.log_ndtr(rule(11).nodes)[:, None], 100_000)
    assert_quantiles(rule(11).draws(log_ratio, np.random.default_rng(1)), stats.skewnorm.ppf(TAILS, 1), 100_000)


@pytest.mark.parametrize("weights", [(0.3, 0.3, 0.4), (0.6, 1e-4, 0.3999), (1e-4, 0.85, 0.1499)])
@pytest.mark.parametrize("method", [Quadrature, EvenGrid])
def test_the_integral_over_two_levels_is_the_one_on_a_fine_grid(weights, method):
    data, curve = counts(weights, buildings=3, systems=2), bf.Fragility(1.0, 0.4)
    design = Design.from_arguments(data, LEVELS, None, weights, np.inf, curve, "row")
    points = np.zeros((50, 0))
    model = integrated(design, method).guided(points, 9, np.random.default_rng(1))
    sign, score = np.where(data.is_survivor, -1, 1), np.log(np.where(data.is_survivor, data.lower, data.upper)) / 0.4
    outer, inner = np.meshgrid(GRID[::6], GRID[::6], indexing="ij")
    shift, expected = np.sqrt(weights[0]) * outer + np.sqrt(weights[1]) * inner, 0.0
    for building in "012":
        product = stats.norm.pdf(outer[:, 0])
        for system in "01":
            its = (data.labels["building"] == building) & (data.labels["system"] == system)
            logs = special.log_ndtr(sign[its] * (score[its] - shift[..., None]) / np.sqrt(weights[2])) @ data.count[its]
            product *= integrate.trapezoid(np.exp(logs) * stats.norm.pdf(inner), inner[0])
        expected += np.log(integrate.trapezoid(product, outer[:, 0]))
    log_prior = model.coordinates.unpack(points[:1])[1]
    assert model.log_density(points[:1], 41) - log_prior == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("demand_error", "form"), [("row", {}), ("building", {}), *FORMS])
def test_the_even_grid_and_the_rule_give_one_density_for_every_kind_of_data(demand_error, form):
    design, layout = all_kinds(demand_error, **form)
    rng, by_rule = np.random.default_rng(1), integrated(design, Quadrature, layout)
    points = by_rule.start + rng.normal(0, 0.02, (32, len(by_rule.start)))
    by_rule = by_rule.guided(points, 9, rng)
    on_grid = replace(by_rule, method=EvenGrid)
    assert on_grid.log_density(points[:4], 21) == pytest.approx(by_rule.log_density(points[:4], 41), abs=0.01)


@pytest.mark.parametrize(("demand_error", "form"), [("row", {}), ("building", {}), *FORMS])
@pytest.mark.parametrize("method", [Quadrature, EvenGrid])
@pytest.mark.slow
@pytest.mark.engines
def test_drawn_effects_have_the_scores_of_the_pymc_model(demand_error, form, method):
    """Under the true posterior of the effects, the slope of its log density in each has a mean of 0."""
    from pytensor.compile import Mode

    design, layout = all_kinds(demand_error, **form)
    rng, size, pymc_model = np.random.default_rng(1), 300, weights_recipe(design, layout).model()
    model = integrated(design, method, layout)
    points = np.tile(model.start + rng.normal(0, 0.02, len(model.start)), (size, 1))
    found = model.guided(points[:64], 9, rng).variables(points, 21, rng)
    at = pymc_coordinates(design, pymc_model, {name: values for name, (_, values) in found.items()})
    effects = [pymc_model[name] for name in (*(f"effect_{level + 1}" for level in layout.nested), "inner_effect")]
    slope = pymc_model.compile_fn(pymc_model.dlogp(effects), inputs=pymc_model.value_vars, mode=Mode("py", None))
    slopes = np.array([slope({x.name: at[x.name][draw] for x in pymc_model.value_vars}) for draw in range(size)])
    assert np.abs(slopes.mean(axis=0) / slopes.std(axis=0)).max() < 4 / size**0.5


@pytest.mark.parametrize("data", [pooled(3, 4), pooled(3, 4, limit=1.1), pooled(3, 2, units=6)])
@pytest.mark.parametrize("family", ["lognormal", "weibull"])
def test_a_pools_integrals_are_those_on_a_fine_grid(data, family):
    from bayesfrag.inference.models.likelihood import log_likelihood
    from bayesfrag.inference.models.terms import terms_of

    problem = Problem.from_arguments(data, family=family, pool="g")
    points = np.array([[0.1, -0.9, 0.4, 0.3], [-0.2, -0.7, 0.6, 0.5], [0.0, -1.0, 0.3, 0.25]])
    model = hierarchy_of(problem, problem.terms).guided(points, 9, np.random.default_rng(1))
    m, u = (each.ravel() for each in np.meshgrid(np.linspace(-3, 3, 301), np.linspace(-3.5, 1.5, 151)))
    expected = np.zeros(len(points))
    for part in problem.groups.values():
        logs = log_likelihood(terms_of(part), family, m[:, None], np.exp(u)[:, None])
        for row, (median, beta, median_spread, beta_spread) in enumerate(points):
            population = stats.norm.logpdf(m, median, median_spread) + stats.norm.logpdf(u, beta, beta_spread)
            expected[row] += special.logsumexp(logs + population)
    assert np.ptp(model.log_density(points, 41) - model._log_prior(points) - expected) < 0.01


@pytest.mark.slow
@pytest.mark.engines
def test_a_doubtful_integral_hands_over_to_nuts(monkeypatch):
    walls = counts([0.3, 0.699, 0.001], rows=4)
    design = Design.from_arguments(walls, LEVELS, None, [0.3, 0.699, 0.001], np.inf, None, "row")
    with pytest.raises(UnreliableError):
        integrating.sample_integrated(integrated(design, Quadrature), 400, np.random.default_rng(1))
    monkeypatch.setattr(integrating, "MOST_GRID_ERROR", 0.0)
    with ignoring():
        fit = bf.fit_weights(counts([0.3, 0.3, 0.4], 6), levels=LEVELS, draws=200, chains=1, tune=200, seed=1)
    assert "NUTS (importance sampling did not pass its check)" in fit.sampling_note()


@pytest.mark.parametrize(
    ("weights", "method"),
    [
        ((0.2, 0.55, 0.25), Quadrature),
        ((0.3, 0.65, 0.05), Quadrature),
        ((0.2, 0.55, 0.25), EvenGrid),
        pytest.param((0.3, 0.695, 0.005), EvenGrid, marks=pytest.mark.slow),
        pytest.param((0.97, 0.01, 0.02), EvenGrid, marks=pytest.mark.slow),
    ],
)
def test_the_draws_of_groups_whose_units_all_fail_are_those_on_a_fine_grid(weights, method):
    """Such a group's likelihood is a step, which no polynomial follows."""
    data, grid = counts(weights, rows=3), GRID[200:-200]
    design = Design.from_arguments(
        data, LEVELS, None, weights, np.inf, bf.Prior(median=1.0, median_sigma=1e-3, beta=0.4, beta_sigma=1e-3), "row"
    )
    drawn, _ = integrating.sample_integrated(integrated(design, method), 4000, np.random.default_rng(1))
    system, building = design.tree[1].of_entry, design.tree[1].parent
    sums = np.sqrt(weights[0]) * drawn["effect_1"][1][:, building] + np.sqrt(weights[1]) * drawn["effect_2"][1]

    sign, score = np.where(data.is_survivor, -1, 1), np.log(np.where(data.is_survivor, data.lower, data.upper)) / 0.4
    logs = data.count[:, None] * special.log_ndtr(sign[:, None] * (score[:, None] - grid) / np.sqrt(weights[2]))
    own = np.exp([logs[system == number].sum(axis=0) for number in range(len(building))])
    step = stats.norm.pdf(grid[:, None], grid, np.sqrt(weights[1]))
    upwards = own @ step + 1e-300
    of_building = stats.norm.pdf(grid, 0, np.sqrt(weights[0])) * upwards.reshape(-1, 3, len(grid)).prod(axis=1)
    mass = special.softmax(np.log(own * ((of_building[building] / upwards) @ step) + 1e-300), axis=1)
    mean = mass @ grid
    sd = np.sqrt(mass @ grid**2 - mean**2)
    assert np.abs((sums.mean(axis=0) - mean) / sd).max() < 4 / 4000**0.5
    assert sums.std(axis=0) == pytest.approx(sd, rel=4 / 4000**0.5)


def test_a_group_beyond_the_reach_of_a_coarse_grid_is_not_cut_off():
    """Under a held curve, one building's capacities lie 7 of the prior's deviations out. All else is in closed form."""
    capacity, building = np.exp([0.1, -0.1, 0.2, 0.0, 2.4, 2.5, 1e-9]), [0, 0, 1, 1, 2, 2, 2]
    idle = np.arange(7) == 6  # a survivor that says nothing, so that the integral is done numerically
    data = Observations.actual(np.where(idle, 1e-9, capacity), censored=idle, labels={"building": building})
    design = Design.from_arguments(data, ["building"], None, [0.6, 0.4], np.inf, bf.Fragility(1.0, 0.4), "row")
    drawn, _ = integrating.sample_integrated(integrated(design, EvenGrid), 4000, np.random.default_rng(1))
    precision = 1 + 2 * 0.6 / 0.4
    expected = stats.norm(np.sqrt(0.6) * (2.4 + 2.5) / 0.4 / 0.4 / precision, precision**-0.5)
    assert_quantiles(drawn["effect_1"][1][:, 2], expected.ppf(TAILS), 4000)


def test_a_small_survey_of_counts_needs_no_nuts():
    data = counts([0.7, 0.2, 0.1], buildings=6)
    with ignoring():
        fit = bf.fit_weights(data, levels=LEVELS, draws=400, seed=1)
    assert fit.diagnostics.engine == "importance"


def test_many_groups_are_pooled_without_nuts():
    fit = bf.fit(pooled(300, 5), pool="g", draws=1000, seed=1)
    assert fit.diagnostics.engine == "importance"
    assert 0 < fit.diagnostics.grid_error < integrating.MOST_GRID_ERROR
    for name, truth in (("typical_beta", 0.4), ("median_spread", 0.4), ("beta_spread", 0.2)):
        assert abs(fit.flat(name).mean() - truth) < 4 * fit.flat(name).std()


def weights_of(data, levels=LEVELS, **form):
    return lambda **options: bf.fit_weights(data, levels=levels, **form, **options)


def pool_of(data, **form):
    return lambda **options: bf.fit(data, pool="g", **form, **options)


CASES = {
    "counts": weights_of(counts([0.2, 0.55, 0.25])),
    "units with little scatter of their own": weights_of(counts([0.4, 0.57, 0.03], 10)),
    "a weight near 1 above another": weights_of(counts([0.88, 0.02, 0.1], 10)),
    "one unit to a group": weights_of(counts([0.3, 0.3, 0.4], 30, 4, 1, 1), prior=[0.3, 0.3, 0.4], strength=10),
    "weights near 0": weights_of(counts([0.0, 0.0, 1.0])),
    "a weight near 1": weights_of(counts([0.9, 0.0, 0.1], systems=6, rows=1), ["building"]),
    "sharp groups": weights_of(counts([0.3, 0.3, 0.4], units=10_000)),
    "a pool of censored capacities": pool_of(pooled(20, 5, limit=1.2)),
    "a pool of single tests": pool_of(pooled(25, 4, units=1)),
    "a pool of sharp groups": pool_of(pooled(12, 3, units=5000)),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", in_ci(CASES, "counts", "a pool of censored capacities"))
def test_integrated_groups_agree_with_a_long_run_of_nuts(case):
    with ignoring():
        ours, nuts = (CASES[case](engine=engine, draws=8000, seed=1) for engine in ("importance", "nuts"))
    assert_agrees_with_nuts(ours, nuts)
