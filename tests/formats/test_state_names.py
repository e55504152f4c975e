"""Named limit states keep their meaning in sums, updates, plots and exports. All data are made up."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesfrag as bf
from bayesfrag.errors import held_notices

NAMES = ("minor", "moderate", "severe")


def survey(*words, **keywords):
    """One unit in each of these states."""
    return bf.read_observations({"pga [g]": 0.1 + np.arange(len(words)) / 7, "state": words}, **keywords)


def found_states(observations):
    names = observations.state_names
    return [
        "none" if whole else names[k - 1] for k, whole in zip(observations.state, observations.is_survivor, strict=True)
    ]


def summed(first, second):
    with held_notices() as said:
        total = first + second
    assert set(said) <= set(total.notices)
    return total, [each.code for each in said]


def test_an_update_that_lacks_a_state_is_as_one_table(awkward):
    first, second = (bf.read_observations(awkward / f"named_states_{name}.csv") for name in ("first", "second"))
    for old, new in ((first, second), (second, first)):
        with held_notices():
            fit = bf.update(bf.fit(old, draws=400, seed=1), new, draws=2000, seed=1)
        assert fit.observations.state_names == NAMES
        assert np.median(fit.fragility.median, axis=0) == pytest.approx([0.192, 0.442, 0.904], rel=0.02)


@pytest.mark.parametrize("scale", [NAMES, ("slight", "moderate", "extensive")])
def test_any_two_parts_of_a_scale_join_by_name(scale):
    subsets = [subset for size in (1, 2, 3) for subset in itertools.combinations(scale, size)]
    tables = {subset: survey("none", *subset) for subset in subsets}
    for one, other in itertools.product(subsets, repeat=2):
        total, codes = summed(tables[one], tables[other])
        assert found_states(total) == ["none", *one, "none", *other]
        assert [name for name in total.state_names if name] == [name for name in scale if name in one + other]
        assert codes == []


def test_columns_for_each_state_are_named_by_their_words():
    wide = bf.read_observations({"drift_moderate": [1.0, 1.2], "drift_severe": [2.0, 2.5]})
    long = bf.read_observations(
        {"specimen": ["a"] * 3, "state": ["Minor", "Moderate damage", "severe"], "capacity": [0.5, 1.1, 2.2]}
    )
    assert (wide + long).state_names == NAMES
    assert (wide + long).at_state(3).upper.tolist() == [2.0, 2.5, 2.2]
    assert (wide + long).at_state(3).state_names == ("severe",)
    assert wide.states_after(long) == (2, 3)


def test_listed_names_join_at_the_names_that_they_share():
    first = survey("ok", "cracked", "spalled", states="ok,cracked,spalled")
    second = survey("ok", "spalled", "fell", states="ok,spalled,fell")
    total, codes = summed(first, second)
    assert (total.state_names, codes) == (("cracked", "spalled", "fell"), [])
    assert found_states(total) == ["none", "cracked", "spalled", "none", "spalled", "fell"]
    with pytest.raises(bf.InputError, match="cannot be put in one order"):
        first + survey("ok", "cracked", states="ok,spalled,cracked")


@pytest.mark.parametrize(
    ("other", "states"),
    [
        (survey(0, 1, 2), [1, 1, 2]),
        (survey("none", "light", "heavy"), [1, 1, 3]),
        (survey("ok", "bent", "torn", states="ok,bent,torn"), [1, 1, 2]),
    ],
)
def test_a_guess_is_never_silent(other, states):
    total, codes = summed(survey("none", *NAMES), other)
    assert codes == ["state-names"]
    assert total.state[4:].tolist() == states


def test_numbered_tables_join_as_they_did():
    total, codes = summed(survey("DS0", "DS2"), survey(0, 1, 3))
    assert (total.state.tolist(), total.state_names, codes) == ([1, 2, 1, 1, 3], (), [])


def test_names_come_from_the_plans_of_an_older_file():
    first, second = survey("none", *NAMES), survey("moderate", "severe")
    assert replace(second, state_names=()).state_names == ("moderate", "severe")
    wrongly_joined = replace(first, state_names=(), plans=first.plans + second.plans, sources=("a.csv", "b.csv"))
    with pytest.raises(bf.InputError, match="Fit the tables again"):
        wrongly_joined + first


def test_observations_go_onto_the_states_of_a_curve():
    seen = survey("none", "moderate", "severe")
    assert seen.on_states(NAMES).state.tolist() == [1, 2, 3]
    assert seen.on_states((), 2).notices == ()
    with pytest.warns(bf.BayesfragWarning, match="matched by their numbers"):
        assert seen.on_states((), 3).n_states == 3
    with pytest.raises(bf.InputError, match="a limit state that the curve lacks"):
        seen.on_states(("minor", "severe"))


def stripes(thresholds, seed):
    """The median capacity for a drift of t is t / 0.025, and beta is 0.35."""
    intensity = np.linspace(0.2, 2.5, 6).repeat(200)
    drift = 0.025 * intensity * np.random.default_rng(seed).lognormal(0, 0.35, intensity.size)
    return bf.read_analyses({"sa [g]": intensity, "drift": drift}, response="drift", threshold=thresholds)


@pytest.mark.parametrize("fewer", [[0.01, 0.02], [0.02, 0.04], [0.02]])
def test_stripes_say_nothing_of_a_threshold_that_they_lack(fewer):
    full, part = stripes([0.01, 0.02, 0.04], 1), stripes(fewer, 2)
    for total in (
        full.observations() + part.observations(),
        part.observations() + full.observations(),
        (part + full).observations(),
    ):
        assert total.plans[-1].thresholds == (0.01, 0.02, 0.04)
        with held_notices() as said:
            fit = bf.fit(total, draws=400, seed=1)
        # Some 400 runs lie near each median, which leaves an error of about 2.5%.
        assert np.median(fit.fragility.median, axis=0) == pytest.approx([0.4, 0.8, 1.6], rel=0.08)
        assert not [each for each in said if each.code == "state-names"]
    total = full.observations() + part.observations()
    for state, threshold in enumerate((0.01, 0.02, 0.04), 1):
        runs = full + part if threshold in fewer else full
        alone = total.at_state(state)
        assert (alone.n, alone.count[~alone.is_survivor].sum()) == (len(runs), (runs.response >= threshold).sum())


def test_a_threshold_between_two_others_is_refused_unless_the_runs_are_at_hand():
    full, part = stripes([0.01, 0.02, 0.04], 1), stripes([0.01, 0.04], 2)
    with pytest.raises(bf.InputError, match="same thresholds"):
        full.observations() + part.observations()
    assert (part + full).thresholds == (0.01, 0.02, 0.04)


def test_counts_of_states_reached_say_nothing_of_a_higher_one():
    reached = bf.read_observations({"pga [g]": [0.5], "n": [10], "ds1": [8], "ds2": [5]}, failed=["ds1", "ds2"])
    total = reached.on_states((), 3)
    assert (total.state.tolist(), total.surveyed.tolist()) == ([1, 1, 2], [True, True, False])


def test_a_survey_reads_the_words_that_a_fit_reads():
    words = ["none", "Moderate", "severe", "minor"]
    town = pd.DataFrame({"x": range(4), "y": 0, "pga [g]": 0.3, "state": words, "part": list("aaab")})
    read = bf.read_survey(town, tau=0.3, phi=0.5, range=10, where={"part": "a"})
    assert (read.state.tolist(), read.state_names) == ([0, 2, 3], NAMES)
    assert read.observations.state_names == survey(*words).state_names
    assert bf.read_survey(town.assign(state=["no", "yes", "no", "yes"]), tau=0.3, phi=0.5, range=10).n_states == 1


def test_names_reach_plots_and_nrml(tmp_path):
    curve = bf.Fragility([0.2, 0.4], 0.4, measure="PGA", unit="g", state_names=["minor", "very heavy"])
    assert bf.plot.fragility(curve).get_legend_handles_labels()[1] == ["minor", "very heavy"]
    assert bf.plot.damage_states(curve).get_legend_handles_labels()[1] == ["very heavy", "minor", "Undamaged"]
    bf.export(curve.to("m/s2"), tmp_path / "a.xml", to="nrml", id="wall")
    back = bf.formats.read_fragilities(tmp_path / "a.xml")["wall"]
    assert back.state_names == ("minor", "very_heavy")
    assert survey("none", "very heavy").on_states(back.state_names).state.tolist() == [1, 2]
    with pytest.warns(bf.BayesfragWarning, match="name theirs differently"):
        bf.export({"a": curve, "b": curve.replace(state_names=["x", "y"])}, tmp_path / "b.xml", to="nrml")
    assert bf.formats.read_fragilities(tmp_path / "b.xml")["a"].state_names == ()


def columns(*headers):
    """Two specimens, with a column of capacities under each header."""
    table = {header: [0.4 + k, 0.5 + k] for k, header in enumerate(headers)}
    return bf.read_observations(table, capacity=list(headers))


@pytest.mark.parametrize(
    ("full", "some", "states"),
    [
        (("DS1", "DS2", "DS3"), ("DS2",), [2, 2]),
        (("DS1", "DS2", "DS3"), ("drift_ds3",), [3, 3]),
        (("DS1", "DS2", "DS3"), ("DS2", "DS3"), [2, 3, 2, 3]),
        (("DS1", "DS2"), ("DS3",), [3, 3]),
        (("cracking", "yield", "ultimate"), ("yield",), [2, 2]),
        (("slight", "heavy", "very heavy"), ("very heavy",), [3, 3]),
    ],
)
def test_columns_of_only_some_states_join_by_their_headers(full, some, states):
    whole, part = columns(*full), columns(*some)
    assert (whole + part).state[len(whole) :].tolist() == states
    assert (part + whole).state[: len(part)].tolist() == states
    assert (whole + part).state_names == whole.state_names
    assert part.on_states(whole.state_names, whole.n_states).state.tolist() == states


def test_one_column_that_names_no_state_is_the_first_with_a_warning():
    with pytest.warns(bf.BayesfragWarning, match="'strength' was taken for the first state"):
        assert (columns("DS1", "DS2") + columns("strength")).state.tolist() == [1, 2, 1, 2, 1, 1]
    assert (columns("DS2") + columns("strength")).n_states == 1


def test_pass_fail_counts_join_the_state_that_their_header_names():
    fine = survey("none", "slight", "moderate", "extensive")
    added = bf.read_observations({"pga [g]": [0.3, 0.9], "extensive": [0, 1]}, failed="extensive")
    assert (fine + added).state[len(fine) :].tolist() == [3, 3]


def test_a_survey_on_a_coarser_scale_is_doubted():
    fine = survey("none", "slight", "moderate", "extensive")
    counts = bf.read_observations({"pga [g]": [0.2, 0.8], "none": [9, 1], "slight": [5, 4], "moderate": [2, 15]})
    listed = survey(*["none"] * 10, "extensive", states="none,extensive")
    for coarse, lacking in ((counts, "extensive"), (listed, "slight")):
        with pytest.warns(bf.BayesfragWarning, match=f"has no state '{lacking}'"):
            fine + coarse
    assert (fine + survey("none", "none")).state_names == fine.state_names


def test_runs_with_another_response_are_doubted():
    def cloud(response):
        rows = {"sa [g]": [0.2, 0.3, 0.5, 0.9], response: [0.003, 0.007, 0.008, 0.02]}
        return bf.read_analyses(rows, response=response, threshold=0.01)

    with pytest.warns(bf.BayesfragWarning, match="'pfa', was taken for that of the earlier ones"):
        cloud("drift") + cloud("pfa")
