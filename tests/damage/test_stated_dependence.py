"""Weights and matrices that are stated by ID, pattern or system."""

import numpy as np
import pandas as pd
import pytest
from kit import assert_share, building, drifts

import bayesfrag as bf

ROWS = [("D.1", 1, 1, 2, "hvac"), ("D.2", 1, 1, 1, "hvac"), ("wall", 1, 1, 2, "interior")]
BETAS = {"D.1": 0.4, "D.2": 0.5, "wall": 0.3}
MODEL = building(ROWS, {name: bf.Fragility(1.0, beta) for name, beta in BETAS.items()})
BY_BLOCK = np.array(
    [
        [1.0, 0.7, 0.7, 0.2, 0.2],
        [0.7, 1.0, 0.7, 0.2, 0.2],
        [0.7, 0.7, 1.0, 0.2, 0.2],
        [0.2, 0.2, 0.2, 1.0, 0.4],
        [0.2, 0.2, 0.2, 0.4, 1.0],
    ]
)


def frame(values, labels, columns=None):
    return pd.DataFrame(values, labels, columns or labels)


@pytest.mark.parametrize(
    "matrix",
    [
        frame([[0.4, 0.2], [0.2, 0.7]], ["interior", "HVAC"]),
        frame([[0.4, 0.2], [0.2, 0.7]], ["*", "D.*"]),
        frame([[0.2, 0.4], [0.7, 0.2]], ["wall", "hvac"], ["hvac", "wall"]),
        frame(BY_BLOCK[::-1, ::-1], ["wall", "wall", "D.2", "D.1", "D.1"]),
        frame(BY_BLOCK[::-1, ::-1], [4, 3, 2, 1, 0]),
        pd.DataFrame(BY_BLOCK),
        BY_BLOCK,
    ],
)
def test_a_matrix_is_read_by_its_labels(matrix):
    np.testing.assert_allclose(MODEL.correlation(bf.Dependence.from_matrix(matrix)), BY_BLOCK)


def test_a_covariance_is_divided_by_the_betas():
    beta = np.array([0.4, 0.4, 0.5, 0.3, 0.3])
    by_block = bf.Dependence.from_matrix(BY_BLOCK * np.outer(beta, beta), covariance=True)
    np.testing.assert_allclose(MODEL.correlation(by_block), BY_BLOCK)
    by_system = bf.Dependence.from_matrix(frame([[0.1, 0.03], [0.03, 0.045]], ["hvac", "interior"]), covariance=True)
    assert MODEL.correlation(by_system)[[0, 0, 2, 3], [1, 2, 3, 4]] == pytest.approx([0.625, 0.5, 0.2, 0.5])


def test_the_damage_under_a_matrix_by_system_is_that_of_the_bivariate_normal(tmp_path):
    bf.save(bf.Dependence.from_matrix(frame([[0.4, 0.2], [0.2, 0.7]], ["interior", "hvac"])), tmp_path / "d.nc")
    dependence = bf.load(tmp_path / "d.nc")
    damage = bf.simulate(MODEL, drifts(1.0), dependence=dependence, realizations=20_000, seed=1)
    pumps, fan, walls = (damage.damaged_blocks(name).values for name in BETAS)
    both = [(pumps == 2).mean(), (walls == 2).mean(), (fan * walls / 2).mean()]
    assert_share(np.array(both), 0.25 + np.arcsin([0.7, 0.4, 0.2]) / (2 * np.pi), 20_000)
    exact = bf.exact_counts(MODEL, drifts(1.0), dependence=dependence, components="wall")
    assert exact.probability.values[2] == pytest.approx(0.25 + np.arcsin(0.4) / (2 * np.pi), abs=1e-3)


def test_a_matrix_by_type_needs_no_row_for_each_of_many_blocks():
    many = building([("a", 1, 1, 30_000, "s")], {"a": bf.Fragility(1.0, 0.4)})
    dependence = bf.Dependence.from_matrix(frame([[0.5]], ["a"]))
    share = bf.simulate(many, drifts(1.0), dependence=dependence, realizations=100, seed=1).damaged_blocks() / 30_000
    assert_share(float((share < 0.25).mean()), 0.25, 100)  # at a correlation of one half, the share is uniform


@pytest.mark.parametrize(
    ("matrix", "covariance", "message"),
    [
        (frame([[0.5]], ["hvac"]), False, "no row for wall"),
        (frame([[0.1, 0.9], [0.9, 0.1]], ["hvac", "wall"]), False, "contradict"),
        (frame([[0.1, 0.0], [0.0, 0.2]], ["hvac", "wall"]), True, "more than curves with betas"),
        (np.eye(5), True, "a variance of 1"),
    ],
)
def test_a_matrix_that_cannot_hold_is_refused(matrix, covariance, message):
    with pytest.raises(bf.InputError, match=message):
        bf.simulate(MODEL, drifts(1.0), dependence=bf.Dependence.from_matrix(matrix, covariance=covariance))


def test_labels_that_name_nothing_leave_the_order_of_the_blocks_with_a_warning():
    with pytest.warns(bf.BayesfragWarning, match="order of building.blocks"):
        found = MODEL.correlation(bf.Dependence.from_matrix(frame(BY_BLOCK, list("vwxyz"))))
    np.testing.assert_allclose(found, BY_BLOCK)


@pytest.mark.parametrize(
    "by_type",
    [
        {"hvac": (0.1, 0.8, 0.1)},
        {"D.*": (0.1, 0.8, 0.1)},
        {"D.1": (0.1, 0.8, 0.1), "D.*": "full", "D.?": (0.1, 0.8, 0.1), "hvac": "independent"},
    ],
)
def test_weights_by_type_take_patterns_and_systems(by_type):
    dependence = bf.Dependence("recommended", by_type=by_type)
    assert MODEL.correlation(dependence)[[0, 0, 0, 3], [1, 2, 3, 4]] == pytest.approx([0.9, 0.9, 0.02**0.5, 0.8])
    pumps = bf.simulate(MODEL, drifts(1.0), dependence=dependence, seed=1).damaged_blocks("D.1")
    assert_share(float((pumps == 2).mean()), 0.25 + np.arcsin(0.9) / (2 * np.pi), 10_000)


def test_weights_for_a_name_that_stands_for_nothing_are_refused():
    with pytest.raises(bf.InputError, match="E"):
        MODEL.correlation(bf.Dependence("recommended", by_type={"E.*": "full"}))
