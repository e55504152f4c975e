"""Shared terms beside the other features: saved fits as curves, updates, covariates, and tables of other shapes."""

import numpy as np
import pandas as pd
import pytest
from kit import ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.inference.joining import overlap
from bayesfrag.inference.models.weights.design import Design

Observations = bf.Observations
QUICK = {"draws": 2000, "chains": 2, "tune": 400, "seed": 1}


def codes(result):
    return {each.code for each in result.notices}


def design_of(observations, curves, covariates=None):
    return Design.from_arguments(observations, ["building"], None, None, None, curves, "row", covariates)


def test_a_system_that_crosses_the_floors_of_its_building_is_named():
    rng = np.random.default_rng(1)
    building, floor, system, _ = np.indices((8, 4, 3, 2)).reshape(4, -1)
    logs = 0.3 * rng.normal(size=(8, 3))[building, system] + 0.1 * rng.normal(size=(8, 4))[building, floor]
    labels = {"building": building, "floor": floor, "system": system}
    tests = Observations.actual(np.exp(logs + 0.15 * rng.normal(size=len(logs))), labels=labels)
    with pytest.warns(bf.BayesfragWarning, match="--shared building/floor --shared building/system"):
        bf.fit_weights(tests, levels=list(labels), **QUICK)
    assert not bf.fit(tests, shared=["building/floor", "building/system"], **QUICK).notices


def test_a_row_for_each_outcome_is_no_shared_term():
    rng = np.random.default_rng(1)
    building, demand = np.repeat(np.arange(12), 3), np.tile([0.7, 1.0, 1.4], 12)
    failed = rng.binomial(12, stats.norm.cdf((np.log(demand) - 0.25 * rng.normal(size=12)[building]) / 0.3))
    rows = {"building": np.tile(building, 2), "demand": np.tile(demand, 2), "failed": np.repeat([1, 0], 36)}
    table = pd.DataFrame(rows).assign(count=np.append(failed, 12 - failed)).query("count > 0")
    assert not bf.fit_weights(bf.read_observations(table, count="count"), levels=["building"], **QUICK).notices


@pytest.mark.parametrize("shape", ["capacities", "looks"])
def test_records_are_shared_in_tables_that_are_not_read_as_analyses(shape):
    rng = np.random.default_rng(1)
    record, design = np.indices((20, 4)).reshape(2, -1)
    logs = 0.4 * rng.normal(size=20)[record] + 0.1 * rng.normal(size=80)
    table = pd.DataFrame({"GM": record, "frame": np.array(list("ABCD"))[design], "capacity [g]": np.exp(logs)})
    if shape == "looks":
        looks = (table.assign(sa=sa, collapsed=1 * (np.exp(logs) < sa)) for sa in np.geomspace(0.2, 5, 25))
        table = pd.concat(looks).drop(columns="capacity [g]")
    fit = bf.fit(bf.read_observations(table, covariates=["frame"]), covariates=["frame"], **QUICK)
    of_records = logs.reshape(20, 4).mean(axis=1).std(ddof=1) / 20**0.5 * stats.t.std(19)
    assert fit.shared == ["GM"]
    assert np.log(fit.fragility.median).std() == pytest.approx(of_records, rel=0.12)


def test_a_column_that_the_fit_uses_is_no_longer_warned_of():
    rng = np.random.default_rng(1)
    table = {"design": np.tile(["D0", "D1", "D2"], 8), "capacity [g]": rng.lognormal(0, 0.4, 24)}
    with pytest.warns(bf.BayesfragWarning, match="unused"):
        tests = bf.read_observations(table)
    assert "unused-column" in codes(bf.fit(tests, seed=1))
    for use in ({"covariates": "design"}, {"pool": "design"}):
        assert "unused-column" not in codes(bf.fit(tests, seed=1, **use))


@pytest.mark.parametrize("repeated", [slice(None), slice(10, 25), slice(8)])
def test_an_update_with_old_rows_among_the_new_is_warned_of(repeated):
    old, new = np.random.default_rng(1).lognormal(0, 0.4, (2, 40)).round(4)
    fit = bf.fit(Observations.actual(old), seed=1)
    assert not bf.update(fit, Observations.actual(new), seed=1).notices
    with pytest.warns(bf.BayesfragWarning, match="count twice"):
        bf.update(fit, Observations.actual(np.append(old[repeated], new)), seed=1)


def test_new_tests_that_tie_by_chance_do_not_overlap():
    rng, demand = np.random.default_rng(1), np.geomspace(0.3, 3, 10)
    chance = stats.norm.cdf(np.log(demand) / 0.4)
    makers = [
        lambda: Observations.actual(rng.lognormal(0, 0.3, 30).round(1)),
        lambda: Observations.actual(rng.lognormal(0, 0.3, 12).round(2)),
        lambda: Observations.bounding(demand, rng.binomial(10, chance), 10),
        lambda: Observations.bounding(np.repeat(demand, 4), rng.binomial(1, np.repeat(chance, 4)), 1),
    ]
    assert sum(overlap(make(), make()) for make in makers for _ in range(50)) <= 2


def test_a_fit_of_the_same_tests_in_curves_is_warned_of():
    tests = Observations.actual(np.random.default_rng(1).lognormal(0, 0.4, 24), labels={"building": np.arange(24) % 6})
    with pytest.warns(bf.BayesfragWarning, match="count twice"):
        design_of(tests, bf.fit(tests, seed=1))


def test_the_states_of_curves_are_matched_by_name():
    curve = bf.Fragility([0.2, 0.5, 1.0], 0.4, state_names=["slight", "moderate", "extensive"])
    rows = {"building": np.arange(8) % 2, "capacity": np.linspace(0.4, 1.2, 8), "state": ["moderate", "extensive"] * 4}
    tests = bf.read_observations(rows, labels=["building"])
    assert design_of(tests, curve).observations.state.tolist() == [2, 3] * 4
    with pytest.raises(bf.InputError, match="lack one below"):
        design_of(tests, bf.Fragility([1.0, 2.0], 0.4, state_names=["extensive", "complete"]))


def test_a_fit_with_covariates_in_curves_is_taken_at_the_typical_design():
    rng = np.random.default_rng(1)

    def tests(span):
        capacity = np.exp(0.5 * span + 0.1 * rng.normal(size=len(span)))
        return Observations.actual(capacity, labels={"span": span, "building": np.arange(len(span)) % 6})

    with ignoring():
        lab, field = bf.fit(tests(np.linspace(0, 4, 60)), covariates="span", seed=1), tests(np.linspace(0.5, 1.5, 24))
    (prior,) = design_of(field, lab, "span").curves.values()
    assert np.log(prior.median) == pytest.approx(0.5, abs=3 * prior.median_sigma)
    with pytest.warns(bf.BayesfragWarning, match="was taken at span = 2"):
        design_of(field, lab)


def test_a_survey_that_lacks_the_lowest_state_is_doubted():
    def survey(names):
        state = np.arange(60) % (len(names) + 1)
        return Observations.survey(0.3 * 2.0**state, state, state_names=names, labels={"building": np.arange(60) % 7})

    fine, coarse = survey(["slight", "moderate", "severe"]), survey(["moderate", "severe"])
    curve = bf.Fragility([0.5, 1.0, 2.0], 0.4, state_names=fine.state_names)
    for join in (lambda: fine + coarse, lambda: coarse.on_states(curve.state_names), lambda: design_of(coarse, curve)):
        with pytest.warns(bf.BayesfragWarning, match="has no state 'slight'"):
            join()
