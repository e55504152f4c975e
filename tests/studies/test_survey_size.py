"""The size of a survey is found by simulating at it. All surveys are made up."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from kit import ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning
from bayesfrag.studies import Runner, Survey, survey_size
from bayesfrag.studies.calibration.survey_trials import next_size

MEASURED = Survey(buildings=3, systems=4, floors=1, units=6, counts=False)
WEIGHTS = np.array([0.2, 0.6, 0.2])


def widest_on_fresh_seeds(survey, count):
    widths = []
    for seed in range(1000, 1000 + count):
        seen = survey.observe(WEIGHTS, 1.0, 0.4, 1.0, np.random.default_rng(seed))
        with ignoring():
            weights = bf.fit_weights(seen, levels=["building", "system"], draws=1000, seed=seed).weights
        widths.append(np.ptp(np.quantile(weights, [0.05, 0.95], axis=0), axis=0))
    widest = np.mean(widths, axis=0).argmax()
    return np.mean(widths, axis=0)[widest], stats.sem(widths)[widest]


@pytest.mark.parametrize(
    ("plan", "width"), [(MEASURED, 0.3), pytest.param(Survey(buildings=3), 0.2, marks=pytest.mark.slow)]
)
def test_the_advised_survey_meets_its_width_on_fresh_seeds_though_the_pilot_is_tiny(plan, width):
    with ignoring():
        found = survey_size(plan, [3], width=width, replications=6, seed=1)
    assert found.loc[3, "needed"] == found.advised.buildings
    mean, error = widest_on_fresh_seeds(found.advised, 10)
    assert 0.75 * width < mean < width + 2 * error  # enough, and not twice as many buildings as that takes


@pytest.mark.parametrize("first", [2, 3, 40, 93, 290])
def test_the_search_finds_the_same_size_from_any_pilot(first):
    def width_at(n):
        return (0.7**-2 + n / 4.0) ** -0.5  # capped by a prior, and 0.2 at 92 buildings

    bounds, size = {}, first
    while size is not None:
        bounds[size] = width_at(size)
        size = next_size(bounds, 0.2, 300)
    assert 92 <= min(n for n, bound in bounds.items() if bound <= 0.2) <= 1.15 * 92
    assert len(bounds) <= 6


def test_a_size_beyond_those_tried_is_not_guessed():
    with pytest.warns(DataWarning, match="beyond what was tried"):
        found = survey_size(MEASURED, [3], width=0.1, most_buildings=10, replications=2, seed=1)
    assert found.advised is None
    assert np.isnan(found.loc[3, "needed"])
    assert found.tried.index.get_level_values("buildings").max() == 10


@pytest.mark.slow
@pytest.mark.engines
def test_costs_decide_between_buildings_and_units_and_the_study_resumes(tmp_path):
    options = {"systems": [2, 8], "units": [2, 30], "width": 0.45, "replications": 3, "seed": 1}
    runner = Runner(folder=tmp_path)
    by_visit = survey_size(MEASURED, [10], building_cost=1000, unit_cost=0.01, runner=runner, **options)
    by_unit = survey_size(MEASURED, [10], building_cost=0.01, unit_cost=1, runner=runner, **options)
    assert (by_visit.advised.systems, by_unit.advised.units) == (8, 2)
    assert by_visit.replications.identical(by_unit.replications)
    assert by_unit.loc[(10, 8, 30), "cost"] == pytest.approx(0.1 + 10 * 8 * 30)
    ring = bf.plot.survey_widths(by_unit).lines[-1]
    assert ring.get_xdata()[0] == by_unit.tried.query("enough")["cost"].min()


@pytest.mark.slow
@pytest.mark.engines
def test_a_prior_narrows_the_weights_and_an_error_that_a_building_shares_widens_its_own():
    def building_width(**options):
        with ignoring():
            return survey_size(MEASURED, [30], most_buildings=0, replications=3, seed=1, **options).loc[30, "building"]

    plain = building_width()
    assert building_width(prior=[0.2, 0.6, 0.2], strength=100) < 0.7 * plain
    assert building_width(demand_beta=0.4, demand_error="building") > 1.2 * plain
    with pytest.raises(bf.InputError, match="strength"):
        building_width(prior=[0.2, 0.6, 0.2])


@pytest.mark.parametrize("shared_by", ["row", "system", "building"])
def test_the_error_in_the_demand_is_shared_as_stated(shared_by):
    survey = replace(MEASURED, buildings=2000, systems=2, units=2)
    errors = {"demand_beta": 0.3, "demand_error": shared_by}
    seen = survey.observe(WEIGHTS, 1.0, 1e-9, 1.0, np.random.default_rng(1), **errors)
    covariance = np.cov(np.log(seen.lower).reshape(2000, 4).T)[0]
    expected = {"row": [1, 0, 0, 0], "system": [1, 1, 0, 0], "building": [1, 1, 1, 1]}[shared_by]
    np.testing.assert_allclose(covariance / 0.09, expected, atol=4 * np.sqrt(2 / 2000))


def test_the_names_of_groups_do_not_overlap_in_a_journals_column():
    seen = replace(MEASURED, buildings=30).observe(WEIGHTS, 1.0, 0.4, 1.0, np.random.default_rng(1))
    with ignoring():
        fit = bf.fit_weights(seen, levels=["building", "system"], draws=400, seed=1)
    given = bf.plot.group_counts(fit, ax=plt.subplots(figsize=(3.4, 2.6), layout="constrained")[1])
    resized = bf.plot.group_counts(fit)
    resized.figure.set_size_inches(3.4, 2.6)
    for ax in (given, resized):
        ax.figure.canvas.draw()
        boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
        assert len(boxes) > 4
        assert not any(one.overlaps(other) for one, other in pairwise(boxes))


def test_the_search_does_not_trust_a_first_size_that_is_only_just_enough():
    bounds = {10: 0.4, 23: 0.299}  # in between, the bound is flat from 17 buildings on
    while (size := next_size(bounds, 0.3, 300)) is not None:
        bounds[size] = 0.299 if size >= 17 else 0.31
    assert 17 <= min(n for n, bound in bounds.items() if bound <= 0.3) <= 1.15 * 17


def test_a_width_that_comes_from_a_strong_wrong_prior_is_warned_of():
    with pytest.warns(DataWarning, match="from the prior"):
        survey_size(MEASURED, [4], prior=[0.8, 0.1, 0.1], strength=300, most_buildings=0, replications=2, seed=1)
