"""The compiled density of the weights is held to the PyMC model."""

import numpy as np
import pytest
from pytensor.compile import Mode
from scipy import special, stats

import bayesfrag as bf
from bayesfrag.inference.engines.nuts import chained
from bayesfrag.inference.models.weights import normals
from bayesfrag.inference.models.weights.density import weights_gradient
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.fitting import _effects
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.model import weights_recipe

Observations = bf.Observations


def all_kinds(demand_error, strength=7, **form):
    """Every kind of observation, of prior and of shared term, with covariates and arbitrary stand-ins."""
    rng = np.random.default_rng(1)

    def common(n, kind, copies=1, **more):
        groups = {name: np.repeat(rng.integers(2, size=n // copies), copies) for name in ("building", "system")}
        return {"labels": groups | {"type": kind} | more, "demand_beta": rng.uniform(0.1, 0.3, n)}

    tested = common(6, "lab", 2, specimen=np.repeat(np.arange(3), 2)) | {"state": [1, 2] * 3}
    data = (
        Observations.intervals([0.5, 0.9, 0.4, 1.2, 0, 0.8], [0.5, 0.9, 0.6, np.inf, 0.7, 0.8], **tested)
        + Observations.bounding([0.6, 1.0, 1.4], [1, 3, 5], 5, **common(3, "counted"))
        + Observations.survey([0.5, 0.9, 1.3, 2.5], [0, 1, 2, 3], **common(4, "surveyed"))
        + Observations.survey([0.5, 1.2], [0, 1], **common(2, "known"))
    )
    curves = {
        "surveyed": bf.Prior(median=(0.7, 1.0, 1.8), median_sigma=0.4, degrees_of_freedom=5),
        "known": bf.Fragility([0.8, 1.6], [0.3, 0.5]),
    }
    design = Design.state(data, ["building", "system"], None, [0.2, 0.5, 0.3], strength, curves, demand_error, **form)
    layout = Layout.of(design, np.column_stack([data.row / 3, data.source / 2]))
    size = len(layout.terms["kind"])
    return design, layout.with_stand_ins(rng.uniform(0.1, 1, size), rng.normal(0, 0.3, size))


def differences(function, x):
    return np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])


FORMS = [("row", {"nesting": (-1, -1)}), ("row", {"strength": np.inf}), ("unit", {"beta_per_state": True})]


@pytest.mark.parametrize(("demand_error", "form"), [("row", {}), ("unit", {}), ("building", {}), *FORMS])
def test_the_gradient_is_that_of_the_density(demand_error, form):
    gradient = weights_gradient(*all_kinds(demand_error, **form))
    for x in np.random.default_rng(1).normal(0, 0.5, (3, len(gradient.start))):
        expected = differences(lambda x: gradient.evaluate(x)[0], x)
        np.testing.assert_allclose(gradient.evaluate(x)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("demand_error", "form"), [("row", {}), ("building", {}), *FORMS])
def test_the_density_is_the_pymc_models_in_other_coordinates(demand_error, form):
    design, layout = all_kinds(demand_error, **form)
    gradient, model = weights_gradient(design, layout), weights_recipe(design, layout).model()
    logp = model.compile_fn(model.logp(), mode=Mode("py", None))

    def points(x):
        """The PyMC model's coordinates, for each row of the kernel's."""
        sampled = chained(gradient.variables(x), 1, gradient.coords)
        at = {name: v.values[0] for name, v in sampled.merge(_effects(design, layout, sampled, None)).items()}
        m, log_weight = np.log(at["median"]), np.log(at["weight"])
        at |= {
            "first_log_median": m[:, [0, 2, 3]],
            "log_beta": np.log(at["beta"][:, :6] if design.beta_per_state else at["beta"][:, [0, 2, 3]]),
            "log_median_gap_log__": np.log(np.diff(m)[:, [0, 3, 4]]),
            "weight_simplex__": (log_weight - log_weight.mean(axis=1, keepdims=True))[:, :-1],
            "rho_interval__": special.logit(at["rho"]),
        }
        return {value.name: at[value.name] for value in model.value_vars}

    gaps = []
    for x in np.random.default_rng(1).normal(0, 0.3, (3, len(gradient.start))):
        idle = len(design.levels) * design.is_held  # the coordinates of weights that are held
        x[:idle] = 0
        steps = 1e-6 * np.eye(len(x))[idle:]
        ahead, behind = (np.column_stack(list(points(x + sign * steps).values())) for sign in (1, -1))
        jacobian = np.linalg.slogdet((ahead - behind) / 2e-6)[1]
        gaps.append(gradient.evaluate(x)[0] - logp({name: v[0] for name, v in points(x[None]).items()}) - jacobian)
    assert np.ptp(gaps) < 1e-5


def test_the_tabulated_normal_is_scipys_far_into_both_tails():
    z = np.concatenate([np.linspace(-9, 9, 2001), [-1e4, -40, 7.999999999999999, 8, 40]])
    ours = np.array([normals.log_ndtr(x, normals.log_ndtr_table()) for x in z])
    np.testing.assert_allclose(ours[:, 0], special.log_ndtr(z), atol=1e-9, rtol=1e-12)
    np.testing.assert_allclose(ours[:, 1], np.exp(stats.norm.logpdf(z) - special.log_ndtr(z)), atol=1e-7, rtol=1e-7)
    assert normals.log_interval(40.0, 41.0)[0] == pytest.approx(stats.norm.logsf(40))
