"""What the first release read rightly is still read, with a warning where something has no effect."""

import pytest

import bayesfrag as bf
from bayesfrag.capacity.mapping import LevelMap
from bayesfrag.errors import held_notices


def warned(call, *arguments, **keywords):
    with held_notices() as said:
        result = call(*arguments, **keywords)
    return result, [notice.code for notice in said]


def test_an_unused_response(awkward):
    seen, codes = warned(bf.read_observations, awkward / "unused_response.csv", demand="pga")
    assert codes == ["unused-column"]
    assert "'drift'" in seen.notices[0].message
    assert seen.to_frame().equals(
        bf.read_observations(awkward / "unused_response.csv", demand="pga", failed="failed").to_frame()
    )


@pytest.mark.parametrize(
    ("name", "n", "code"),
    [
        ("parameters_below", 60, "rows-left-out"),
        ("empty_outcome", 4, "unused-column"),
        ("types_tight_scatter", 60, "unused-column"),
    ],
)
def test_awkward_files(awkward, name, n, code):
    seen, codes = warned(bf.read_observations, awkward / f"{name}.csv")
    assert (seen.n, codes) == (n, [code])


def test_outcomes_beside_intervals_are_idle_unless_they_contradict_them():
    table = {"lower": [1.0, 2.0], "upper": [1.5, None], "failed": ["yes", "no"]}
    seen, codes = warned(bf.read_observations, table)
    assert (seen.is_survivor.tolist(), codes) == ([False, True], ["unused-column"])
    with pytest.raises(bf.InputError, match="applies only beside"):
        bf.read_observations(table | {"upper": [1.5, 2.5]})


def test_a_stated_measure_wins_over_the_header():
    seen, codes = warned(bf.read_observations, {"pga [g]": [0.2, 0.4], "failed": [0, 1]}, measure="PFA")
    assert (seen.measure, codes) == ("PFA", ["unit-assumed"])


@pytest.mark.parametrize("table", [{"rate": [1e-2, 1e-3]}, {"probability": [0.1, 0.02], "years": [30, 30]}])
def test_years_that_a_hazard_table_does_not_need(table):
    table = {"pga [g]": [0.1, 0.3], **table}
    hazard, codes = warned(bf.read_hazard, table, years=50)
    assert codes == ["unused-option"]
    assert hazard.curves[0].rates.tolist() == bf.read_hazard(table).curves[0].rates.tolist()


@pytest.mark.parametrize(
    ("to", "idle"), [("nrml", {"offset": 1}), ("nrml", {"directional": False}), ("pelicun", {"states": ["a"]})]
)
def test_options_of_the_other_format(to, idle, tmp_path):
    curve = bf.Fragility(0.5, 0.4, measure="PGA", unit="g")
    bf.export(curve, tmp_path / "plain", to=to, id="pump")
    assert warned(bf.export, curve, tmp_path / "idle", to=to, id="pump", **idle)[1] == ["unused-option"]
    assert (tmp_path / "idle").read_text() == (tmp_path / "plain").read_text()


@pytest.mark.parametrize("idle", [{"correlation": 0.5}, {"units": "m/s2"}])
def test_options_that_a_table_of_demands_does_not_need(idle):
    table = {"Demand": ["PFA-0-1"], "Units": ["g"], "Family": ["lognormal"], "Theta_0": [0.3], "Theta_1": [0.4]}
    demands, codes = warned(bf.read_demands, table, **idle)
    assert (demands.units, codes) == (("g",), ["unused-option"])


def test_options_beside_expert_opinion():
    plan, codes = warned(bf.inspect, {"median": [1.0], "lower_bound": [0.6]}, total=3)
    assert (plan.refusal, codes) == (None, ["unused-option"])
    assert "PGA [g]" in bf.inspect({"median": [1.0], "lower_bound": [0.6]}, measure="PGA", unit="g").notes[0]


def test_levels_of_unknown_meaning_go_by_their_place():
    levels = ["programme", "detail", "batch"]
    onto, codes = warned(LevelMap.of(levels, {}).assumed, levels)
    assert (LevelMap.of(levels, onto).targets, codes) == (("all", "system", "system+batch"), ["data"])
    for levels in (["maker", "building"], ["region", "town", "maker"]):
        with pytest.raises(bf.InputError, match="onto"):
            LevelMap.of(levels, {}).assumed(levels)
