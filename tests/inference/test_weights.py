import tracemalloc

import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_share, building, drifts, ignoring, survey
from scipy import stats
from variance_components import WeightsGrid

import bayesfrag as bf
from bayesfrag.errors import PriorWarning
from bayesfrag.inference.models.weights.density import weights_gradient
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.identify import check_identified
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.passes import numpy_tree
from bayesfrag.inference.models.weights.tree import Parameters

LEVELS = ["building", "system"]
TRUTHS = [(0.2, 0.6, 0.2), (0.6, 0.1, 0.3), (0.02, 0.02, 0.96)]


def design_of(data, levels=LEVELS, prior=None, strength=None, curves=None, demand_error="row"):
    return Design.from_arguments(data, levels, None, prior, strength, curves, demand_error)


def assert_recovers(fit, truth):
    assert (np.abs(fit.weights.mean(axis=0) - truth) < 3.5 * fit.weights.std(axis=0)).all()
    assert fit.diagnostics.r_hat <= 1.01
    assert fit.diagnostics.ess >= 400
    assert fit.diagnostics.divergences == 0


@pytest.fixture(scope="module")
def fitted():
    return bf.fit_weights(survey(TRUTHS[0], counts=False, seed=1), levels=LEVELS, seed=1)


def test_partitions(shared, cli_json):
    result = cli_json(
        "weights", shared / "lab/partitions_first_damage.csv", "--levels", "programme,detail", "--seed", 1
    )
    table = pd.read_csv(shared / "lab/partitions_first_damage.csv")
    grid = WeightsGrid(np.log(table["drift"]), [table["programme"], table["programme"] + table["detail"]])
    expected = dict(zip(result["weights"], grid.means(), strict=True))
    means = {level: stat["mean"] for level, stat in result["weights"].items()}
    assert means == pytest.approx(expected, abs=Z * 0.13 / np.sqrt(result["diagnostics"]["ess"]))
    assert result["diagnostics"]["r_hat"] <= 1.01
    assert result["diagnostics"]["ess"] >= 400
    assert result["diagnostics"]["divergences"] == 0


def test_capacities_give_back_the_weights(fitted):
    assert_recovers(fitted, TRUTHS[0])


@pytest.mark.parametrize(
    ("truth", "counts"),
    [(TRUTHS[0], True), *(pytest.param(t, c, marks=pytest.mark.slow) for t in TRUTHS[1:] for c in (False, True))],
)
def test_surveys_give_back_the_weights(truth, counts):
    assert_recovers(bf.fit_weights(survey(truth, counts=counts, seed=1), levels=LEVELS, seed=1), truth)


@pytest.mark.slow
@pytest.mark.parametrize("shared_error", [False, True])
def test_a_stated_error_in_the_demand_is_not_taken_for_dependence(shared_error):
    data = survey((0.1, 0.3, 0.6), counts=True, seed=1, systems=3, demand_beta=0.35, shared=shared_error)
    with ignoring(PriorWarning):
        fit = bf.fit_weights(data, levels=LEVELS, demand_error="building" if shared_error else "row", seed=1)
    assert_recovers(fit, (0.1, 0.3, 0.6))
    assert abs(fit.flat("beta")[:, 0].mean() - 0.3) < 3.5 * fit.flat("beta")[:, 0].std()


def test_collapsed_likelihood_is_the_dense_multivariate_normals():
    """Unbalanced groups, groups of one, two types, two states per specimen, and an error in each demand."""
    rng, n = np.random.default_rng(1), 40
    b, s, t = (np.repeat(rng.integers(k, size=n), 2) for k in (6, 4, 2))
    specimen, state, x, noise = (
        np.repeat(np.arange(n), 2),
        np.tile([1, 2], n),
        rng.lognormal(size=2 * n),
        rng.uniform(0, 0.3, 2 * n),
    )
    data = bf.Observations.actual(
        x, state=state, demand_beta=noise, labels={"building": b, "system": s, "type": t, "specimen": specimen}
    )
    curve, same = 2 * (t != t[0]) + state - 1, [v[:, None] == v for v in (b, 10 * b + s, specimen, np.arange(2 * n))]

    def dense(w, median, beta, rho):
        correlation = np.tensordot([w[0], w[1], w[2] * rho, w[2] * (1 - rho)], same, 1)
        covariance = correlation * np.outer(beta[curve], beta[curve]) + np.diag(noise**2)
        return stats.multivariate_normal(np.log(median[curve]), covariance).logpdf(np.log(x))

    design = design_of(data)
    gradient, differences = weights_gradient(design, Layout.of(design)), []
    for point in rng.normal(0, 0.4, (3, len(gradient.start))):
        w, median, beta, log_scale, rho = (values[0] for _, values in gradient.variables(point[None]).values())
        gaps = np.diff(np.log(median))[::2]
        prior = stats.norm.logpdf(np.log(median[::2] / [p.median for p in design.curves.values()]), 0, 1.5).sum()
        prior += stats.halfnorm.logpdf(gaps, 0, 1.5).sum() + stats.t.logpdf(log_scale, 4, 0, 1.25)
        prior += stats.norm.logpdf(np.log(beta[::2] / 0.4), log_scale, 0.5).sum()
        jacobian = np.log([*w, *gaps, rho, 1 - rho]).sum()
        differences.append(gradient.evaluate(point)[0] - prior - jacobian - dense(w, median, beta, rho))
    assert np.ptp(differences) < 1e-8


@pytest.mark.parametrize("stand_ins", [0.0, 0.7])
def test_latent_effects_integrate_to_the_multivariate_normal(stand_ins):
    """Counts, an interval and a survey in known curves. The stand-ins must cancel, whatever they are."""
    from bayesfrag.capacity.families import normal_interval
    from bayesfrag.inference.models.terms import Kind

    def labels(*systems):
        return {"labels": {"building": "A", "system": list(systems)}, "n_states": 2}

    data = (
        bf.Observations.bounding([1.2], [1], [2], **labels("x"), demand_beta=0.2)
        + bf.Observations.intervals([0.8], [1.3], **labels("y"))
        + bf.Observations.survey([1.5], [1], **labels("y"))
    )
    layout = Layout.of(design_of(data, curves=bf.Fragility([1.0, 2.0], 0.4)))
    layout = layout.with_stand_ins(np.full(4, stand_ins), np.array([0.3, -0.3, 0, 0.1]) * stand_ins)
    rng, w, size = np.random.default_rng(1), np.array([0.3, 0.3, 0.4]), 200_000
    tree = numpy_tree(layout, Parameters(w[:, None], np.log([[1.0], [2.0]]), np.full((2, 1), 0.4)), 2)
    leaves = tree.sums([rng.normal(size=(len(parent), size)) for parent in layout.parents])[-1]
    (upper, lower), kind = tree.scores(leaves), layout.terms["kind"][:, None]
    logs = normal_interval(np.where(kind == Kind.BELOW, -np.inf, lower), np.where(kind == Kind.ABOVE, np.inf, upper))
    values = np.exp(tree.log_likelihood + logs.sum(axis=0) - tree.stand_ins(leaves))
    covariance = 0.16 * (0.3 + 0.3 * np.kron(np.eye(2), np.ones((2, 2))) + 0.4 * np.eye(4))
    covariance[:2, :2] += 0.04
    low, high = np.log([1e-9, 1.2, 0.8, 0.75]), np.log([1.2, 1e9, 1.3, 1.5])
    expected = stats.multivariate_normal(cov=covariance, seed=0).cdf(high, lower_limit=low)
    assert abs(values.mean() - expected) < Z * stats.sem(values) + 1e-5  # SciPy's own tolerance


def test_collapsed_work_grows_linearly():
    def size(buildings):
        data = survey(TRUTHS[0], counts=False, seed=1, buildings=buildings)
        tracemalloc.start()
        layout = Layout.of(design_of(data))
        numpy_tree(layout, Parameters(np.full((3, 1), 1 / 3), np.zeros((5, 1)), np.ones((5, 1))), 2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return len(data), sum(values.size for values in layout.arrays().values()), peak

    small, large = size(15), size(150)
    assert (small[0], large[0]) == (3000, 30_000)
    assert large[1] == 10 * small[1]
    assert large[2] < 11 * small[2]


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"buildings": 1}, "One building cannot show"),
        ({"systems": 1}, "one system per building"),
        ({"floors": 1, "units": 1}, "one unit per system"),
    ],
)
def test_what_the_data_cannot_identify_is_named(shape, message):
    data = survey(TRUTHS[0], counts=False, seed=1, **({"buildings": 6} | shape))
    with pytest.raises(bf.InputError, match=message):
        bf.fit_weights(data, levels=LEVELS)
    assert message in check_identified(design_of(data, prior=[0.2, 0.6, 0.2], strength=10))[0][1]


def test_a_single_demand_and_confounded_types_are_named():
    labels = {"building": np.repeat(np.arange(6), 2), "system": [1, 2] * 6}
    data = bf.Observations.bounding(np.ones(12), np.arange(12) % 5, 5, labels=labels)
    assert "cannot separate the median from beta" in check_identified(design_of(data))[0][1]
    with pytest.raises(bf.InputError, match="Each type occurs in one building only"):
        bf.fit_weights(data, levels=LEVELS, type="building")


def test_effects_and_predictions_follow_what_was_seen(fitted):
    data = fitted.observations
    kind = data.label("type").astype(int)
    epsilon = (np.log(data.lower / (0.5 * (kind + 1))) / (0.3 + 0.05 * kind)).reshape(60, -1).mean(axis=1)
    assert np.corrcoef(fitted.effects()["mean"], epsilon)[0, 1] > 0.99
    weakest = str(epsilon.argmin())
    new, seen = (fitted.given(where).damaged(0.5, 10, type="0") for where in ({}, {"building": weakest}))
    assert float(new @ new["count"]) == pytest.approx(
        10 * float(fitted.fragilities["0"].probability(0.5).mean()), abs=0.05
    )
    # In a balanced survey, the building's term given its mean score is normal, in closed form.
    (w_all, w_system, w_own), mine = fitted.weights.T, data.label("building") == weakest
    median, beta = fitted.flat("median"), fitted.flat("beta")
    score = (np.log(data.lower[mine] / median[:, kind[mine]]) / beta[:, kind[mine]]).mean(axis=1)
    trust = w_all / (w_all + w_system / 5 + w_own / 200)
    standard = (np.sqrt(w_all) * fitted.flat("effect_1")[:, int(weakest)] - trust * score) / np.sqrt(
        w_all * (1 - trust)
    )
    assert stats.kstest(standard, "norm").pvalue > 1e-4
    inner = fitted.given({"building": weakest, "system": "0"})  # which is where all the units of that type are
    np.testing.assert_allclose(seen, inner.damaged(0.5, 10, type="0"))
    own = np.log(data.lower[(data.label("building") == weakest) & (kind == 0)])
    assert np.log(inner.fragilities["0"].median).mean() == pytest.approx(own.mean(), abs=stats.sem(own))
    assert inner.dependence.levels == ("component",)
    counts = fitted.group_counts()
    assert_share(counts["observed"].between(counts["5%"], counts["95%"]).mean(), 0.9, 60)
    assert fitted.correlations()["mean"].tolist() == pytest.approx(fitted.weights.mean(axis=0).cumsum()[:2])


def test_joint_draws_reach_the_simulator(fitted):
    assert fitted.dependence.levels == ("all", "system", "component")
    assert fitted.given({}, onto={"system": "floor"}).dependence.levels == ("all", "floor", "component")
    model = building([("0", 1, 1, 10, "a"), ("1", 1, 1, 1, "b")], fitted)
    damage = bf.simulate(model, drifts(0.5), dependence=fitted.dependence, realizations=40_000, seed=1)
    assert len(damage.each.origins) == 1
    pmf = np.bincount(damage.damaged_blocks("0"), minlength=11) / 40_000
    assert_share(pmf, fitted.given({}).damaged(0.5, 10, type="0").values, 40_000)


def test_save_update_and_plot(fitted, tmp_path):
    bf.save(fitted, tmp_path / "w.nc")
    loaded = bf.load(tmp_path / "w.nc")
    assert loaded.draws.equals(fitted.draws)
    assert loaded.text() == fitted.text()
    more = survey(TRUTHS[0], counts=False, seed=2, floors=1, units=1)
    renamed = bf.Observations.actual(
        more.lower, labels=dict(more.labels) | {"building": "new " + more.label("building")}
    )
    updated = bf.update(loaded, renamed, seed=2)
    assert len(updated.effects()) == 120
    assert updated.design.curves == design_of(fitted.observations + renamed).curves
    assert updated.weights[:, 0].std() < fitted.weights[:, 0].std()
    assert "Judged: 0.2 / 0.6 / 0.2" in bf.plot.weights(fitted).get_legend_handles_labels()[1]
    assert bf.plot.group_effects(fitted).lines[0].get_xdata().tolist() == sorted(fitted.effects()["50%"])
    assert len(bf.plot.group_counts(fitted).lines[1].get_xdata()) == 60
