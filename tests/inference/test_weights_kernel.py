"""The compiled density of the weights is held to the PyMC model."""

import numpy as np
import pytest
from all_kinds import FORMS, all_kinds, pymc_coordinates
from pytensor.compile import Mode
from scipy import special, stats

from bayesfrag.inference.engines.nuts import chained
from bayesfrag.inference.models import normals
from bayesfrag.inference.models.weights.density import weights_gradient
from bayesfrag.inference.models.weights.fitting import _effects
from bayesfrag.inference.models.weights.model import weights_recipe


def differences(function, x):
    return np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])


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
        return pymc_coordinates(design, model, at)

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
