"""The parts of a result, the shares of its variance, and the comparison of designs, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_share, building, drifts, ignoring, priced
from scipy import special, stats

import bayesfrag as bf
from bayesfrag import risk
from bayesfrag.capacity import DoubleLognormal
from bayesfrag.formats import read_safety_classes

LEVELS, HAZARD = np.geomspace(0.12, 8, 28), bf.Hazard.power_law(1e-4, 2)
CURVES = {"a": bf.Fragility(1.0, 0.4), "b": bf.Fragility(1.5, 0.4), "free": bf.Fragility(1.0, 0.4)}
ROWS = [("a", 1, 1, 2, "x"), ("a", 2, 1, 1, "x"), ("b", 2, 1, 1, "y"), ("free", 1, 1, 1, "y")]
COSTS = priced(a=100, b=500, free=0)


def chance(median, x):
    return stats.norm.cdf(np.log(x / median) / 0.4)


@pytest.fixture(scope="module")
def lost():
    demands = {x: bf.Demands.fixed({"PID-1-1": x, "PID-2-1": x / 2, "RID-1-1": x / 100}) for x in LEVELS}
    model = building(ROWS, {name: curve.replace(measure="PID") for name, curve in CURVES.items()})
    rules = risk.Replacement(cost=2000, collapse=bf.Fragility(3.0, 0.4), irreparable=bf.Fragility(0.025, 0.4))
    stripes = bf.simulate_intensities(model, demands, realizations=4000, seed=1)
    return {x: risk.losses(damage, COSTS, replacement=rules) for x, damage in stripes.items()}


def test_the_parts_of_an_annual_loss_meet_their_closed_forms_and_add_up(lost):
    outcome = risk.Outcome(lost, HAZARD)
    found, w, x = risk.drivers(outcome, return_period=20_000), outcome.weights, LEVELS
    standing = (1 - chance(3, x)) * (1 - chance(2.5, x))
    a1, a2, b = (
        w @ (standing * part) for part in (200 * chance(1, x), 100 * chance(1, x / 2), 500 * chance(1.5, x / 2))
    )
    collapse, irreparable = 2000 * w @ chance(3, x), 2000 * w @ ((1 - chance(3, x)) * chance(2.5, x))
    expected = {
        "component": {"a": a1 + a2, "b": b, "free": 0, "(collapse)": collapse, "(irreparable)": irreparable},
        "system": {"x": a1 + a2, "y": b, "(collapse)": collapse, "(irreparable)": irreparable},
        "storey": {1: a1, 2: a2 + b, "whole building": collapse + irreparable},
        "cause": {"repair": a1 + a2 + b, "collapse": collapse, "irreparable": irreparable},
    }
    for way, parts in expected.items():
        table = found.by(way).loc[list(parts)]
        assert (np.abs(table["mean"] - list(parts.values())) <= Z * table["error"]).all(), way
    rate = outcome.rate()
    np.testing.assert_allclose(found.by("intensity")["share"], rate.contributions["share"], atol=1e-12)
    events = pd.DataFrame({"loss": outcome.values.ravel(), "rate": np.repeat(w, 4000) / 4000}).sort_values("loss")[::-1]
    in_tail = np.diff(np.minimum(events["rate"].cumsum(), 1 / 20_000), prepend=0)
    for table in found.tables.values():
        sums = table[["mean", "share", "tail", "tail share"]].sum().tolist()
        assert sums == pytest.approx([rate.mean, 1, 20_000 * in_tail @ events["loss"], 1])
    assert found.main() == sorted(expected["component"], key=expected["component"].get)[:-4:-1]


def test_the_tail_of_a_scenario_and_repairs_too_dear_to_make():
    model = building([("a", 1, 1, 1, "x"), ("b", 1, 1, 1, "x")], {"a": bf.Fragility(1e-6, 0.4), "b": CURVES["b"]})
    damage, p = bf.simulate(model, drifts(1.0), seed=1), chance(1.5, 1.0)
    table = risk.drivers(risk.losses(damage, COSTS), tail=0.5).by("component")
    assert table.loc["a", "tail"] == pytest.approx(100)
    assert_share(table.loc["b", "tail"] / 1000, p, 10_000)
    capped = risk.drivers(risk.losses(damage, COSTS, replacement=risk.Replacement(cost=300))).by("component")
    assert capped["tail"].to_dict() == pytest.approx({"a": 50, "b": 250})
    with pytest.raises(bf.InputError, match="tail="):
        risk.drivers(risk.losses(damage, COSTS), return_period=475)


def test_a_tag_is_shared_by_the_checks_that_it_fails():
    model = building([("a", 1, 1, 1, "x"), ("b", 2, 1, 1, "y"), ("free", 1, 1, 1, "y")], CURVES)
    safety = read_safety_classes(pd.DataFrame({"ID": list(CURVES), "Classes": [4, 4, 0], "System": "frame"}))
    damage = bf.simulate(model, drifts(1.0, 1.0), dependence="independent", intensity=2.0, seed=1)
    lost = risk.losses(damage, COSTS, replacement=risk.Replacement(cost=1e4, collapse=bf.Fragility(3.0, 0.4)))
    found = risk.drivers(risk.Outcome(lost, result="red tags", safety=safety))
    a, b, fell = 0.5, chance(1.5, 1.0), chance(3, 2.0)
    expected = [(1 - fell) * a * (1 - b / 2), (1 - fell) * b * (1 - a / 2), 0, fell]
    assert_share(found.by("component").loc[["a", "b", "free", "(collapse)"], "mean"].to_numpy(), expected, 10_000)
    assert found.by("storey")["mean"].sum() == pytest.approx(float(risk.red_tags(lost, safety).mean()))
    assert found.by("component").loc["free", ["share", "tail share"]].tolist() == [0, 0]


def uncertain(median, spread):
    return DoubleLognormal(median, 0.4, spread).family(2000)


def annual_losses(model, **options):
    stripes = bf.simulate_intensities(model, {x: drifts(x) for x in LEVELS}, **({"seed": 1} | options))
    return {x: risk.losses(damage, COSTS) for x, damage in stripes.items()}


@pytest.mark.parametrize("seeds", [1, pytest.param(30, marks=pytest.mark.slow)])
def test_shares_of_variance_meet_the_closed_form_and_their_errors_are_honest(seeds):
    curves = {"a": uncertain(1.0, 0.25), "b": uncertain(1.5, 0.15), "free": uncertain(1.0, 0.3)}
    model, scores = building([(name, 1, 1, 1, "x") for name in curves], curves), []
    for seed in range(seeds):
        outcome = risk.Outcome(annual_losses(model, realizations=4000, seed=seed), HAZARD)
        found = risk.variance_shares(outcome)
        a, b = (cost * (curves[k].exceedance(LEVELS)[..., 0] @ outcome.weights) for k, cost in (("a", 100), ("b", 500)))
        scores.append((found.table.loc["a", "share"] - a.var() / (a.var() + b.var())) / found.table.loc["a", "error"])
        assert found.table.loc["free"].tolist() == [0, 0, 0]
        assert found.table["share"].sum() == pytest.approx(1)
    assert abs(np.mean(scores)) < Z / np.sqrt(seeds)
    assert 1e-4 < stats.chi2.cdf(np.square(scores).sum(), seeds) < 1 - 1e-4
    closed = [
        (c * 1e-4 * m**-2 * np.exp(0.32)) ** 2 * stats.lognorm.var(2 * s)
        for c, m, s in ((100, 1, 0.25), (500, 1.5, 0.15))
    ]
    assert [a.var(), b.var()] == pytest.approx(closed, rel=0.03)  # the grid's error, twice


def test_the_weights_and_a_curve_of_collapse_get_their_shares():
    """Two units at their median are both damaged with probability 1/4 + arcsin(w) / (2 pi)."""
    w, collapse = np.linspace(0, 1, 500), uncertain(2.0, 0.1)
    model = building([("a", 1, 1, 2, "x")], {"a": CURVES["a"]})
    dependence = bf.Dependence({"all": w, "component": 1 - w})
    damage = bf.simulate(
        model, drifts(1.0), dependence=dependence, intensity=1.5, realizations=100_000, repeats=50, seed=1
    )
    lost = risk.losses(damage, COSTS, replacement=risk.Replacement(cost=200, collapse=collapse))
    table = risk.variance_shares(risk.Outcome(lost, result="replacements")).table
    spared, standing = 0.75 - np.arcsin(w) / (2 * np.pi), 1 - collapse.exceedance(1.5).ravel()
    first_order = np.array([spared.var() * standing.mean() ** 2, standing.var() * spared.mean() ** 2])
    found = table.loc[["weights", "collapse"]]
    assert (np.abs(found["share"] - first_order / first_order.sum()) < Z * found["error"]).all()
    assert found["error"].max() < 0.03


def test_red_tags_owe_their_variance_to_the_frame_and_to_residual_drift():
    a, residual = uncertain(1.3, 0.15), uncertain(0.012, 0.3)
    model = building(
        [("a", 1, 1, 1, "x"), ("b", 1, 1, 1, "x")],
        {"a": a.replace(measure="PID"), "b": uncertain(1, 0.3).replace(measure="PID")},
    )
    safety = read_safety_classes(pd.DataFrame({"ID": ["a", "b"], "Classes": [4, 0], "System": ["frame", ""]}))
    damage = bf.simulate(
        model, bf.Demands.lognormal({"PID-1-1": 1.0, "RID-1-1": 0.008}, [0, 0.5]), realizations=40_000, seed=1
    )
    lost = risk.losses(damage, COSTS, replacement=risk.Replacement(cost=1e4, irreparable=residual))
    table = risk.variance_shares(risk.Outcome(lost, result="red tags", safety=safety)).table
    sound, upright = 1 - chance(a.median, 1.0), special.ndtr(np.log(residual.median / 0.008) / np.hypot(0.4, 0.5))
    first_order = np.array([sound.var() * upright.mean() ** 2, upright.var() * sound.mean() ** 2, 0])
    found = table.loc[["a", "irreparable", "b"]]
    assert (np.abs(found["share"] - first_order / first_order.sum()) <= Z * found["error"]).all()
    assert found["error"].max() < 0.02


def test_curves_of_one_fit_share_their_variance_by_covariance():
    z = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 2000)
    curves = {name: bf.Fragility(np.exp(0.2 * z[:, [i]]), 0.4, origin="one") for i, name in enumerate("ab")}
    damage = bf.simulate(building([(name, 1, 1, 9, "x") for name in curves], curves), drifts(1.0), seed=1)
    table = risk.variance_shares(risk.losses(damage, COSTS)).table
    a, b = special.ndtr(-0.5 * z).T * [[100], [500]]
    assert abs(table.loc["a", "share"] - np.cov(a, a + b)[0, 1] / np.var(a + b, ddof=1)) < Z * table.loc["a", "error"]


def designs():
    """b is common to both, and far more uncertain than what changes."""
    rows, common = [("a", 1, 1, 4, "x"), ("b", 1, 1, 1, "x")], uncertain(1.0, 0.4)
    return {
        name: building(rows, {"a": a, "b": common})
        for name, a in (("loose", uncertain(1.0, 0.2)), ("fixed", bf.Fragility(1.25, 0.4)))
    }


def test_two_designs_against_the_closed_form():
    each = risk.simulate_designs(designs(), {x: drifts(x) for x in LEVELS}, realizations=8000, repeats=20, seed=1)
    before, after = (risk.Outcome({x: risk.losses(d, COSTS) for x, d in own.items()}, HAZARD) for own in each.values())
    found = risk.compare_designs(before, after, cost=0.5, years=30, discount=0.05)
    loose, fixed = (400 * chance(median, LEVELS) @ before.weights for median in (uncertain(1.0, 0.2).median, 1.25))
    saving, worth = loose - fixed, (1 - np.exp(-1.5)) / 0.05 / 0.5
    assert abs(found.saving.value - saving.mean()) < Z * found.saving.error
    assert found.saving.error < before.estimate.error / 3
    assert (np.abs(found.interval - np.quantile(saving, [0.05, 0.95])) < Z * np.array(found.interval_error)).all()
    assert abs(found.better.value - stats.norm.cdf(np.log(1.25) / 0.2)) < Z * found.better.error
    assert abs(found.pays.value - np.mean(saving * worth > 1)) < Z * found.pays.error
    assert [found.ratio.value, *found.ratio_interval] == pytest.approx(
        worth * np.array([found.saving.value, *found.interval])
    )
    same = risk.compare_designs(before, before)
    assert (same.saving.value, same.interval, same.better.value) == (0, (0, 0), 0)


def test_designs_that_did_not_share_their_draws_are_refused():
    with ignoring():
        before, after = (
            risk.losses(bf.simulate(model, drifts(1.0), repeats=50, seed=1), COSTS) for model in designs().values()
        )
    with pytest.raises(bf.InputError, match="simulate_designs"):
        risk.compare_designs(before, after)
    with pytest.raises(bf.InputError, match="needs a loss per year"):
        risk.compare_designs(before, before, cost=1)
