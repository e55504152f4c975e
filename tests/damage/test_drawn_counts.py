"""Exact counts under draws of the weights."""

import numpy as np
import pytest
from kit import building, drifts

import bayesfrag as bf


@pytest.mark.parametrize("weights", [(0.2, 0.6, 0.2), (1e-4, 0.3, 0.6999), (0.6, 1e-4, 0.3999), (0.5, 0.49, 0.01)])
def test_draws_of_nested_weights_give_the_mean_of_their_exact_counts(weights):
    """Draws are integrated on grids, and stated weights by nested quadrature."""
    curves = {"a": bf.Fragility(1.0, 0.4), "b": bf.Fragility(1.5, 0.3)}
    model = building([("a", "1--2", 1, 3, "x"), ("b", 1, 1, 2, "x"), ("b", 2, 1, 4, "y")], curves)
    draws = np.array([weights, (0.3, 0.3, 0.4)])
    drawn = bf.Dependence(dict(zip(("all", "system", "component"), draws.T, strict=True)))
    each = [bf.exact_counts(model, drifts(0.9, 1.3), dependence=tuple(row)).probability for row in draws]
    np.testing.assert_allclose(
        bf.exact_counts(model, drifts(0.9, 1.3), dependence=drawn).probability, sum(each) / 2, 1e-7
    )


def test_draws_of_three_nested_levels_give_the_orthant_probability():
    """At their medians, three units all fail with 1/8 + the sum of arcsin(rho) / (4 pi)."""
    model = building([("a", "1--2", 1, 1, "x"), ("a", 1, 1, 1, "y")], {"a": bf.Fragility(1.0, 0.4)})
    drawn = bf.Dependence({"all": [0.2] * 2, "system": 0.3, "system+floor": 0.4, "component": 0.1})
    found = bf.exact_counts(model, drifts(1.0, 1.0), dependence=drawn).parallel
    assert found == pytest.approx(1 / 8 + np.arcsin([0.5, 0.2, 0.2]).sum() / (4 * np.pi), 1e-9)
