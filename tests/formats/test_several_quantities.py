"""A table whose measure and unit differ from one type to another. All data are made up."""

import pandas as pd
import pytest

import bayesfrag as bf

TABLE = pd.DataFrame(
    {
        "type": ["partition", "ceiling"] * 4,
        "capacity": [0.4, 1.1, 0.6, 9.80665, 0.5, 1.6, 0.8, 1.3],
        "measure": ["PID", "PFA"] * 4,
        "unit": ["%", "g", "%", "m/s2", "%", "g", "", "g"],
    }
)
AXES = {"partition": ("PID", "%"), "ceiling": ("PFA", "g")}


def test_each_type_keeps_its_measure_and_unit(tmp_path):
    seen = bf.read_observations(TABLE)
    bf.save(seen, tmp_path / "seen.nc")
    for each in (seen, bf.load(tmp_path / "seen.nc")):
        assert (each.measure, each.unit, each.notices) == (None, None, ())
        assert each.axes_by("type") == AXES
    assert seen.split("type")["ceiling"].upper.tolist() == pytest.approx([1.1, 1.0, 1.6, 1.3])
    assert seen.to_frame()["unit"].tolist() == ["%", "g"] * 4


def test_sums_convert_within_a_quantity():
    seen = bf.read_observations(TABLE)
    more = bf.Observations.actual([0.007], measure="PID", unit="rad", labels={"type": "partition"})
    assert (seen + more).split("type")["partition"].upper[-1] == pytest.approx(0.7)
    assert (more + seen).axes_by("type") == AXES | {"partition": ("PID", "rad")}
    partitions, ceilings = seen.split("type").values()
    assert (partitions + ceilings).axes_by("type") == AXES
    with pytest.raises(bf.InputError, match="cannot be converted"):
        partitions + bf.Observations.actual([1.0], measure="PFA", unit="g")


def test_one_curve_through_several_quantities_is_refused():
    seen = bf.read_observations(TABLE.assign(lab=list("aabbccdd")))
    for call in (seen.require_one_axis, lambda: bf.classical.point_fit(seen), lambda: seen.to("g")):
        with pytest.raises(bf.InputError, match="mixed units") as refusal:
            call()
        assert [fix.arguments for fix in refusal.value.notice.fixes] == [("--by", "type")]
    with pytest.raises(bf.InputError, match="lab 'a': the rows have mixed units"):
        seen.axes_by("lab")


def test_a_blank_unit_among_several_is_refused():
    with pytest.raises(bf.InputError, match=r"row \d, column 'unit': the unit is blank"):
        bf.read_observations(TABLE.drop(columns="measure"))


def test_fit_by_gives_each_group_its_own(tmp_path, cli_json):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    fits = cli_json("fit", tmp_path / "t.csv", "--by", "type", "--draws", 400, "--seed", 1)["fits"]
    assert {fit["group"]: fit["unit"] for fit in fits} == {"partition": "%", "ceiling": "g"}


def test_a_label_that_a_fit_takes_is_not_called_unused():
    seen = bf.read_observations(TABLE)
    assert "Unused: 'type'" in seen.notes[0]
    used = seen.using(["Type"])
    assert (used.plans[0].unused, "Unused" in used.notes[0]) == ((), False)
