"""The Laplace engine and the sparse field, held to dense algebra, to quadrature and to the PyMC model."""

import numpy as np
import pytest
import towns
from kit import Z, assert_quantiles, ignoring
from scipy import sparse, special, stats

import bayesfrag as bf
from bayesfrag.errors import SamplingWarning
from bayesfrag.inference.engines import choosing
from bayesfrag.inference.engines.laplace.blocks import Chain
from bayesfrag.inference.engines.laplace.marginal import Marginal
from bayesfrag.inference.engines.laplace.nearby import Nearby
from bayesfrag.inference.engines.laplace.proposal import find_peak, principal_steps
from bayesfrag.inference.models.field.cells import Cells, gathered
from bayesfrag.inference.models.field.graph import conditioned_field
from bayesfrag.inference.models.field.latent import Intervals, LatentSurvey
from bayesfrag.inference.models.field.layout import FieldLayout


def test_the_chain_of_blocks_agrees_with_dense_algebra():
    rng, n = np.random.default_rng(0), 300
    shuffle = rng.permutation(n)
    band = sparse.diags_array([rng.normal(size=n - k) for k in (0, 1, 17)], offsets=(0, 1, 17)).tocsr()[:, shuffle]
    diagonal, border, corner = rng.uniform(1, 2, n), rng.normal(0, 0.1, (n, 3)), 9 * np.eye(3)
    dense = np.block([[(band.T @ band).toarray() + np.diag(diagonal), border], [border.T, corner]])
    chain = Chain((band.T @ band).tocsr())
    factor, exact, values = chain.factor(diagonal, border, corner), np.linalg.inv(dense), rng.normal(size=n + 3)
    inverse, root = factor.inverse(), factor.colour(np.eye(n + 3))
    assert len(chain.spans) > 3
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    assert np.allclose(factor.solve(values), exact @ values) and np.allclose(root @ root.T, exact)
    assert np.allclose(inverse.diagonal, exact.diagonal()[:n])
    assert np.allclose(inverse.border, exact[:n, n:]) and np.allclose(inverse.corner, exact[n:, n:])


def test_each_derivative_is_the_slope_of_the_one_before_even_far_out():
    x = np.array([0.3, -1.0, 2.0, -25.0, 25.0])
    low, high = np.array([0, -1e4, 1, 0, -1e4]), np.array([1, 0, 1e4, 1, 0])
    rows = Intervals(np.ones((1, 5)), low, high, np.full(5, 0.5), np.full(5, 2.0))
    here, up, down = (np.array(rows.derivatives(x + step, 4)) for step in (0, 1e-5, -1e-5))
    slopes = (up - down)[:-1] / 2e-5
    assert np.allclose(slopes[:, :3], here[1:, :3], rtol=1e-5) and np.allclose(slopes[:2], here[1:3], rtol=1e-4)
    assert here[0, 3:] == pytest.approx(2 * stats.norm.logcdf(-50))


def test_the_sparse_field_is_the_krigged_one():
    made = towns.town(0, 500)
    layout = FieldLayout.from_arguments(made.read(), cell=0)
    marginal, load = Marginal(LatentSurvey(layout)), np.column_stack([towns.PHI * np.eye(500), np.full(500, towns.TAU)])
    mean, covariance = towns.given_stations(layout.position, made.stations)
    dense_mean, root = conditioned_field(layout)
    assert np.allclose(load @ dense_mean, mean, atol=1e-5) and np.allclose(
        load @ root @ root.T @ load.T, covariance, atol=1e-5
    )
    # Kullback and Leibler's divergence of the sparse form, over all 500 values.
    precision = marginal.precision.toarray()
    ratio, gap = root.T @ precision @ root, np.linalg.solve(precision, marginal.linear) - dense_mean
    assert (np.trace(ratio) - 501 - np.linalg.slogdet(ratio)[1] + gap @ precision @ gap) / 2 < 1


def test_a_cell_holds_what_its_buildings_have_in_common():
    position = np.random.default_rng(0).uniform(0, 2, (800, 2))
    cells, cell = gathered(position, np.ones(800), 0.5)
    exact, together = Cells.points(position).covariance(12), cells.covariance(12)[np.ix_(cell, cell)]
    same = (cell[:, None] == cell) & ~np.eye(800, dtype=bool)
    for pairs in (same, cell[:, None] != cell):
        assert 1 - together[pairs].mean() == pytest.approx(1 - exact[pairs].mean(), rel=0.05)


def test_the_gradient_is_that_of_the_integral():
    model = LatentSurvey(FieldLayout.from_arguments(towns.town(1, 300, weight=0.3).read(level="district")))
    marginal = Marginal(model)

    def at(values):
        return marginal.at(values, np.zeros(marginal.size), tolerance=1e-12)

    slopes = [(at(model.start + h).log_density - at(model.start - h).log_density) / 2e-3 for h in 1e-3 * np.eye(8)]
    assert marginal.slope(at(model.start)).gradient == pytest.approx(slopes, abs=5e-3)


def hamlets(size, seed=3):
    """Hamlets too far apart to share anything, each at one point: their integrals are one-dimensional."""
    rng, n = np.random.default_rng(seed), 30
    median = np.geomspace(0.1, 0.9, n)
    damaged = rng.binomial(size, special.ndtr((np.log(median / 0.3) + rng.normal(0, 0.5, n)) / 0.5))
    table = {"x [km]": np.tile(40.0 * (np.arange(n) % 6), 2), "y [km]": np.tile(40.0 * (np.arange(n) // 6), 2)}
    table |= {"pga [g]": np.tile(median, 2), "state": np.repeat([0, 1], n), "count": np.append(size - damaged, damaged)}
    return bf.read_survey(table, tau=0, phi=0.5, range=5), median, damaged


def test_the_posterior_agrees_with_quadrature():
    survey, median, damaged = hamlets(12)
    m, u = np.meshgrid(np.linspace(-2.2, -0.3, 48), np.linspace(-1.8, 0.5, 48), indexing="ij")
    z, weight = special.roots_hermitenorm(50)
    score = (np.log(median)[:, None] + 0.5 * z - m[..., None, None]) / np.exp(u)[..., None, None]
    each = np.exp(damaged[:, None] * special.log_ndtr(score) + (12 - damaged[:, None]) * special.log_ndtr(-score))
    density = (each @ weight).prod(axis=-1) * stats.norm.pdf(m, np.log(0.3), 1.5) * stats.norm.pdf(u, np.log(0.4), 0.5)
    fit = bf.fit_survey(survey, prior=bf.Prior(median=0.3), draws=1000, seed=1)
    assert fit.diagnostics.engine == "laplace"
    for name, grid, mass in (("median", m[:, 0], density.sum(1)), ("beta", u[0], density.sum(0))):
        points = np.interp([0.05, 0.5, 0.95], (np.cumsum(mass) - mass / 2) / mass.sum(), grid)
        assert_quantiles(np.log(fit.flat(name)), points, fit.diagnostics.ess)

    # The field at the hamlet that did worst, where its posterior is most skewed.
    worst = int(np.argmax(damaged / 12 - special.ndtr(np.log(median / 0.3) / 0.7)))
    given = each[:, :, worst] * weight
    mean = (density * (given @ (0.5 * z)) / given.sum(axis=-1)).sum() / density.sum()
    found = fit.shaking()[lambda table: np.isclose(table["median"], median[worst])].iloc[0]
    assert abs(found["residual"] - mean) < Z * found["dispersion"] / np.sqrt(fit.diagnostics.ess)


def test_points_near_the_peak_need_no_factorisation():
    marginal = Marginal(LatentSurvey(FieldLayout.from_arguments(towns.town(1, 3000).read())))
    peak, rng = find_peak(marginal, lambda: None), np.random.default_rng(1)
    places = peak.point.parameters + rng.standard_normal((44, len(peak.tilt))) @ principal_steps(peak.curvature).T
    exact = [marginal.at(values, peak.guess(values), tolerance=1e-6) for values in places]
    fitted_to = [(point.parameters, point.mode, point.factor.log_determinant) for point in exact[:24]]
    nearby = Nearby(marginal, peak.point).fitted(fitted_to)
    pairs = [(nearby.at(point.parameters, point.mode, tolerance=1e-6), point) for point in exact[24:]]
    errors = [ours.log_density - point.log_density for ours, point in pairs if ours]
    assert len(errors) >= 10
    assert np.std(errors) < 0.03
    assert Nearby(marginal, peak.point).fitted([(*x[:2], x[2] + rng.normal(0, 0.3)) for x in fitted_to]) is None


def test_a_doubtful_approximation_is_said_or_handed_over(monkeypatch):
    with ignoring():
        survey = towns.town(1, 60, villages=60, side=100, curves={"a": ((0.25,), 0.3)}).read()
    prior = bf.Prior(median=0.25, beta=0.3, beta_sigma=0.3)
    with pytest.warns(bf.BayesfragWarning) as caught:
        bf.fit_survey(survey, prior=prior, engine="laplace", draws=100, seed=1)
    assert any(w.category is SamplingWarning and "Laplace's" in str(w.message) for w in caught)
    monkeypatch.setattr(choosing, "sample_nuts", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bf.fit_survey(survey, prior=prior, draws=100, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [None, bf.Prior(median=(0.2, 0.5), median_sigma=0.5, degrees_of_freedom=4)])
@pytest.mark.engines
def test_the_pymc_model_has_the_same_density_and_predicts(prior):
    import pymc as pm

    survey = towns.town(2, 26, villages=4, weight=0.3).read(level="district")
    layout = FieldLayout.from_arguments(survey, prior)
    model, ours, (mean, root) = bf.model(survey, prior=prior), LatentSurvey(layout), conditioned_field(layout)
    logp, rng, gaps = model.compile_logp(), np.random.default_rng(0), []
    for _ in range(4):
        values, latent = ours.start + rng.normal(0, 0.3, len(ours.start)), rng.normal(size=ours.root.shape[1])
        latent[:27] = mean + root @ (deviate := latent[:27].copy())
        rows, table = ours.rows(values), values[:6].reshape(2, 3)
        expected = rows.derivatives((rows.loadings * latent[ours.index]).sum(axis=0), 2)[0].sum()
        expected += ours.log_prior(values) - ((ours.root @ latent - ours.target) ** 2).sum() / 2
        point = {"first_log_median": table[:, 1], "log_median_gap_log__": table[:, 2], "weight_interval__": values[-1]}
        point |= {"log_beta" if prior else "beta_log__": table[:, 0], "field_deviate": deviate}
        gaps.append(
            logp(point | {"capacity_term": latent[27:]} | ({} if prior else {"log_scale": values[6]})) - expected
        )
    assert np.ptp(gaps) < 0.02  # the sparse form leaves out correlations under 0.001
    assert model.named_vars_to_dims["median"] == ("class", "state")
    drawn = pm.sample_prior_predictive(50, model=model, random_seed=1)["prior_predictive"]["damage_state"]
    assert drawn.dims[-1] == "building" and set(np.unique(drawn)) == {0, 1, 2}
