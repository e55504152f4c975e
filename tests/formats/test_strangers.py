"""Tables as strangers write them: each is read, or its own fixes lead to its value. All are made up, but `shared`."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesfrag as bf
from bayesfrag.errors import UnitWarning, held_notices

QUICK = ("--draws", 800, "--seed", 1)
OF_READING = ("bad-input", "unused-column", "counted-twice", "data")


def followed(cli, *words):
    """The result after taking the first fix each time, and the codes of all that was said on the way."""
    said = []
    for _ in range(4):
        result = json.loads(cli(*words, "--json").stdout)
        advice = [result["error"]] if "error" in result else result["advice"]
        said += [each["code"] for each in advice]
        fixes = [each["fixes"][0] for each in advice if each["fixes"] and each["code"] in OF_READING]
        if not fixes:
            break
        words += tuple(fixes[0])
    return result, said


@pytest.mark.parametrize(
    ("name", "median", "beta"),
    [
        ("censored_low", 0.30787, 0.66911),
        ("quantity_category", 3.25108, 0.50240),
        ("censoring_words", 1.19099, 0.96994),
        ("left_and_right", 1.099, 0.985),
        ("proof_loaded", 42.835, 0.39761),
        ("counts_as_weight", 1.981, 0.3235),
        ("status_one_and_two", 1.541, 0.4345),
        ("event_column", 1.541, 0.4345),
        ("parameters_below", 0.70603, 0.50125),
        ("empty_outcome", 1.302, 0.270),
        ("records_stand_again", 1.37398, 0.43028),
    ],
)
def test_the_first_fixes_lead_to_the_reference(name, median, beta, cli, awkward):
    result, said = followed(cli, "fit", awkward / f"{name}.csv", *QUICK)
    assert result["fits"][0]["mle"] == pytest.approx({"median": median, "beta": beta}, rel=1e-3)
    assert said
    assert "label-splits-data" not in said


def test_tables_of_several_states(cli, awkward):
    result = followed(cli, "fit", awkward / "blank_among_counts.csv", *QUICK)[0]
    assert result["fits"][2]["mle"]["median"] == pytest.approx(0.5345, abs=1e-4)
    assert len(followed(cli, "fit", awkward / "flags_per_state.csv", *QUICK)[0]["fits"]) == 2
    flags = bf.read_observations(awkward / "flags_per_state.csv", failed=["cracked", "collapsed"])
    with held_notices():
        alone = [bf.fit(flags.at_state(state), seed=1).mle[0].median for state in (1, 2)]
    assert alone == pytest.approx([0.20394, 0.44135], rel=1e-4)
    result = followed(cli, "fit", awkward / "invented_name.csv", *QUICK)[0]
    assert len(result["fits"]) == 2
    assert "'wall_drift_at_crack' or 'wall_drift_at_end'" in result["warnings"][0]


def test_a_row_that_lacks_its_last_state_still_counts_for_the_others(awkward):
    seen = bf.read_observations(awkward / "blank_among_counts.csv", empty="not-recorded")
    failed = [part.count[part.is_found_failed].sum() for part in map(seen.at_state, (1, 2, 3))]
    assert (failed, [seen.at_state(k).n for k in (1, 2, 3)]) == ([184, 135, 53], [250, 250, 150])


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("index_as_intensity", {}, "'Intensity #' is an index"),
        ("index_as_intensity", {"demand": "Intensity #", "response": "EQ*", "threshold": 0.02}, "is an index"),
        ("uncertainty_in_metres", {"demand": "depth", "demand_beta": "depth error"}, "is in m, but"),
        ("storey_lists", {"response": "drift", "threshold": 0.02}, "the cells are lists"),
    ],
)
def test_what_has_no_right_reading_is_refused_by_name(name, keywords, message, awkward):
    with held_notices(), pytest.raises(bf.InputError, match=message):
        bf.read_observations(awkward / f"{name}.csv", **keywords)


def test_a_table_above_the_one_that_is_read_is_named(awkward):
    assert "rows 2 to 6 hold numbers" in quietly(bf.inspect, awkward / "index_as_intensity.csv").warnings[0]


def quietly(call, *arguments, **keywords):
    with held_notices():
        return call(*arguments, **keywords)


@pytest.mark.parametrize("name", ["other_outcome", "row_numbers"])
def test_numbers_that_differ_in_every_row_split_nothing(name, awkward):
    assert not bf.inspect(awkward / f"{name}.csv").warnings


def test_one_group_in_two_spellings_draws_a_warning(cli_json, awkward):
    path = awkward / "labels_in_two_cases.csv"
    assert "'frame' and 'Frame' may be one group" in cli_json("fit", path, "--by", "kind", *QUICK)["warnings"][0]
    pooled = quietly(bf.fit, bf.read_observations(path), pool="kind", draws=400, seed=1)
    assert sum("may be one group" in text for text in pooled.warnings) == 1


def test_an_empty_column_of_censoring_is_noted():
    assert "'censored' is empty" in " ".join(bf.inspect({"capacity": [1, 2, 3], "censored": [None] * 3}).notes)


def test_a_databases_rows_of_metadata_are_left_out(shared):
    path = shared / "lab" / "aci369_rectangular.csv"
    seen = quietly(bf.read_observations, path, capacity="Drift ratio at 0.8Vmax1")
    assert (np.exp(np.log(seen.lower).mean()), seen.unit) == (pytest.approx(2.80432, rel=1e-5), "%")


@pytest.mark.parametrize(
    ("words", "rates", "code"),
    [
        (
            "--median 0.6 --beta 0.4 --hazard hazard_site_columns.csv",
            [1.0648e-3, 4.7941e-3, 1.6098e-4],
            "data",
        ),
        ("--median 1.5 --beta 0.4 --unit m --hazard hazard_dry_years.csv", [0.01107], "hazard-short"),
        ("--median 0.8 --beta 0.4 --unit g --hazard hazard_small_rise.csv", [1.263e-4], "hazard"),
        ("two_states_nrml.xml --hazard plain_hazard.csv", [3.2739e-3, 6.8830e-4], None),
        ("two_states_nrml.xml#shed --hazard plain_hazard.csv", [3.2739e-3, 6.8830e-4], None),
    ],
)
def test_rates_from_awkward_files(words, rates, code, cli, awkward, monkeypatch):
    monkeypatch.chdir(awkward)
    result, said = followed(cli, "rate", *words.split())
    assert [row["rate"]["mean"] for row in result["rates"]] == pytest.approx(rates, rel=4e-4)
    assert [each for each in said if each != "unit-assumed"] == [code] * bool(code)


def test_rate_reads_a_library_as_it_does_the_stated_curve(cli_json, awkward, tmp_path):
    bf.export(bf.Fragility(0.5, 0.4, measure="PGA", unit="g"), tmp_path / "own.csv", to="pelicun", id="pump")
    hazard = "--hazard", awkward / "plain_hazard.csv"
    stated = cli_json("rate", "--median", 0.5, "--beta", 0.4, *hazard)["rates"][0]["rate"]
    assert cli_json("rate", tmp_path / "own.csv", *hazard)["rates"][0]["rate"] == pytest.approx(stated)


def test_a_row_for_each_period(shared):
    hazard = bf.read_hazard(shared / "hazard" / "foxplaza.csv", imt="PGA")
    assert bf.failure_rate(bf.Fragility(0.5, 0.4, unit="g"), hazard).item() == pytest.approx(4.89025e-3, rel=1e-5)


@pytest.mark.parametrize("corner", ["sa", "period", "imt", ""])
def test_a_grid_of_levels_and_measures_reads_alike_in_either_direction(corner, tmp_path):
    (tmp_path / "across.csv").write_text(f"{corner},0.1,0.5,1\npga,0.02,0.001,0.0001\n0.2s,0.04,0.003,0.0004\n")
    down = {"level [g]": [0.1, 0.5, 1], "PGA": [0.02, 0.001, 0.0001], "SA(0.2)": [0.04, 0.003, 0.0004]}
    for source in (tmp_path / "across.csv", down):
        (curve,) = bf.read_hazard(source, imt="SA(0.2)").curves
        assert (curve.levels.tolist(), curve.rates.tolist()) == ([0.1, 0.5, 1], [0.04, 0.003, 0.0004])


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (bf.read_hazard, "PGA [g],rate\n", "has no rows"),
        (bf.read_hazard, "PGA [g],rate\n,\n", "has no rows"),
        (bf.read_hazard, '{"status": "error", "response": "Latitude is out of range"}', "error reply.*Latitude"),
        (bf.read_hazard, "PGA [g],rate\n0.1,0.01\n0.2,0.012\n", "cannot rise"),
        (bf.read_demands, "Units,Family,Theta_0,Theta_1\nrad,lognormal,0.01,0.3\n", "no column names the demands"),
    ],
)
def test_a_refusal_names_the_true_cause(reader, text, message, tmp_path):
    (tmp_path / "file").write_text(text)
    with pytest.raises(bf.InputError, match=message):
        reader(tmp_path / "file")


def grid_file(folder, about, field="PGA", units="pctg"):
    fields = zip(("LON", "LAT", field), ("dd", "dd", units), strict=True)
    described = "".join(f'<grid_field index="{i}" name="{n}" units="{u}"/>' for i, (n, u) in enumerate(fields, 1))
    (folder / "grid.xml").write_text(
        f"<shakemap_grid {about}{described}<grid_data>0 1 20\n1 1 20\n0 0 20\n1 0 20</grid_data></shakemap_grid>"
    )
    return folder / "grid.xml"


def test_shakemaps_of_other_makes(tmp_path):
    from bayesfrag.formats.survey.shakemap import ShakeMap, ShakeMapGrid

    with pytest.warns(UnitWarning, match="no unit for PSA015"):
        blank = ShakeMap.read(grid_file(tmp_path, ">", "PSA015", ""), None, None, "g")
    assert (blank.measure, blank.median(np.array([[0.5, 0.5]]))) == ("SA(0.15)", pytest.approx(0.2))
    counted = '><event_specific_uncertainty name="pga" numsta="{}"/>'
    kinds = ['shakemap_event_type="SCENARIO">', counted.format(""), counted.format(0), counted.format(12), ">"]
    assert [ShakeMapGrid.read(grid_file(tmp_path, about)).unobserved for about in kinds] == [
        True,
        True,
        True,
        False,
        False,
    ]


CODES = [("F", "C"), ("F", "S"), ("1", "0"), ("2", "1"), ("yes", "no"), ("failed", "survived"), ("B", "U")]


@st.composite
def layouts(draw):
    """Known tests as the text of a file, under headers that mean nothing to the reader."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    size, shape = draw(st.integers(8, 25)), draw(st.sampled_from(["at", "after", "counted", "between", "marked"]))
    capacity, demand = (rng.lognormal(0, 0.4, size).round(3) + 0.0005 for _ in range(2))
    failed, (yes, no) = capacity < demand, draw(st.sampled_from(CODES))
    failed[:2] = True, False
    value = np.where(failed, capacity, demand)
    if shape == "counted":
        total = rng.integers(8, 30, size)
        count = rng.binomial(total, rng.uniform(0.1, 0.9, size))
        columns, truth = [demand, count, total], bf.Observations.bounding(demand, count, total)
    elif shape == "between":
        columns, truth = [capacity, capacity + 0.25], bf.Observations.intervals(capacity, capacity + 0.25)
    elif shape == "marked":
        columns = [np.char.add(np.where(failed, "", ">"), np.char.mod("%.4f", value))]
        truth = bf.Observations.actual(value, censored=~failed)
    elif shape == "at":
        columns, truth = [value, np.where(failed, yes, no)], bf.Observations.actual(value, censored=~failed)
    else:
        failed = demand > np.median(demand) * rng.uniform(0.9, 1.1, size)
        yes, no = ("1", "0") if yes == "F" else (yes, no)  # F and C are of capacities
        columns, truth = [demand, np.where(failed, yes, no)], bf.Observations.bounding(demand, failed)
    frame = pd.DataFrame(dict(zip(draw(st.permutations(["zork", "quux", "v3"])), columns, strict=False)))
    if draw(st.booleans()):
        frame["blip"] = [f"W{k}" for k in range(size)]
    text = frame[draw(st.permutations(list(frame)))].to_csv(
        index=False, sep=draw(st.sampled_from(",;\t")), float_format="%.4f"
    )
    above = draw(st.sampled_from(["", "# made up\n", "Tests of the third series\n\n"]))
    return above + text, truth


def facts(seen):
    return sorted(zip(seen.lower.round(4), seen.upper.round(4), seen.count, strict=True))


def readings(path, keywords, depth=0):
    """What each way through the fixes ends in: the facts, and whether nothing was said."""
    try:
        with held_notices() as said:
            seen = bf.read_observations(path, **keywords)
        yield facts(seen), not said
    except bf.InputError as error:
        said = [error.notice]
    for fix in (fix for each in said for fix in each.fixes if depth < 2):
        yield from ((found, False) for found, _ in readings(path, keywords | fix.keywords, depth + 1))


@settings(max_examples=120)
@given(layouts())
@pytest.mark.slow
@pytest.mark.engines
def test_known_data_in_any_layout_are_read_rightly_at_once_or_by_a_fix(tmp_path_factory, layout):
    text, truth = layout
    path = tmp_path_factory.getbasetemp() / "layout.csv"
    path.write_text(text)
    found = list(readings(path, {}))
    assert [each for each, is_silent in found if is_silent and each != facts(truth)] == []
    assert facts(truth) in [each for each, _ in found]


@pytest.mark.slow
@pytest.mark.engines
def test_clean_tables_with_ordinary_labels_seldom_draw_a_word():
    rng, alarms = np.random.default_rng(0), 0
    labels = {
        **{"lab": ["A", "B"], "direction": ["X", "Y"], "braced": ["yes", "no"], "storey": [1, 2], "series": [1, 2, 3]},
        **{"material": ["RC", "S"], "wall": ["a", "b", "c"], "protocol": ["cyclic", "monotonic"], "bolts": [2, 4]},
        **{"weight": [120, 350, 800], "maker": ["P", "Q"], "year": [1998, 2004, 2011]},
    }
    for i in range(200):
        size = rng.integers(6, 40)
        capacity, demand = rng.lognormal(0, 0.4, (2, size)).round(2)
        table = {str(name): rng.choice(labels[name], size) for name in rng.choice(list(labels), 2, replace=False)}
        shapes = [{"capacity": capacity}, {"pga": demand, "failed": (capacity < demand).astype(int)}]
        shapes.append({"capacity": np.minimum(capacity, 1.5 * demand), "censored": capacity > 1.5 * demand})
        plan = quietly(bf.inspect, table | shapes[i % 3])
        alarms += bool(plan.refusal or plan.warnings)
    assert alarms < 10


@pytest.mark.parametrize(
    ("table", "first"),
    [
        ({"T": [6, 13, 13, 19], "E": [1, 1, 0, 1]}, "--capacity T --failed E=1"),
        ({"volt": [5, 5, 7, 7], "time": [7.1, 8.4, 5.0, 3.2], "cens": [1, 0, 1, 1]}, "--capacity volt --failed cens=1"),
        (
            {"hours": [4, 10, 14], "seen": [39, 53, 33], "failed": [0, 4, 9]},
            "--demand hours --failed failed --total seen",
        ),
        ({"l": [0, 2, 3], "u": [4, 5, np.inf], "grp": ["ce", "ge", "ce"]}, "--lower l --upper u"),
    ],
)
def test_a_flag_is_never_offered_as_the_end_of_an_interval_or_as_a_count(table, first):
    fixes = [" ".join(fix.arguments) for fix in bf.inspect(table).refusal_notice.fixes]
    assert fixes[0] == first
    assert not [fix for fix in fixes if "--lower E" in fix or "--total volt" in fix]


@pytest.mark.parametrize(
    "footer",
    [
        "Min,39|Mean,51|5% fractile,37",
        "Characteristic value,37",
        "Mean,51|St. Dev.,8",
        "Mean of 5 tests,51",
        "theta,51|beta,0.2",
    ],
)
def test_statistics_under_numbered_specimens_are_left_out(footer, tmp_path):
    (tmp_path / "t.csv").write_text(f"specimen,capacity|S1,42|S2,55|S3,48|S4,61|S10,39|{footer}".replace("|", "\n"))
    seen = quietly(bf.read_observations, tmp_path / "t.csv")
    assert (seen.lower.tolist(), seen.notices[0].code) == ([42, 55, 48, 61, 39], "rows-left-out")


def test_a_yes_for_each_state_beside_none_is_one_unit_by_its_first_fix():
    table = {"pga": [1, 2, 3, 4], "none": [1, 0, 0, 0], "slight": [0, 1, 1, 1], "moderate": [0, 0, 1, 1]}
    fix = quietly(bf.inspect, table).notices[0].fixes[0]
    assert bf.read_observations(table, **fix.keywords).n == 4


def test_what_a_hazard_tables_title_and_headers_state_is_used(tmp_path):
    (tmp_path / "h.csv").write_text("# levels in m/s2\nperiod,1,5,10\n0,0.02,0.001,0.0001\n")
    assert bf.read_hazard(tmp_path / "h.csv").unit == "m/s2"
    sites = bf.read_hazard({"Rome (50 yr PoE)": [0.5, 0.1], "PGA [g]": [0.1, 1], "Milan (50 yr PoE)": [0.2, 0.01]})
    assert sites.curves[0].rates == pytest.approx(-np.log([0.5, 0.9]) / 50)


def test_other_signs_that_a_table_is_misread():
    with pytest.raises(bf.InputError, match="is in m, but"):
        bf.read_observations({"demand": [1, 2], "failed": [0, 1], "error_m": [0.3, 0.3]}, demand_beta="error_m")
    table = {"capacity": [42, 55, 48, 61], "test": ["fail", "pass", "fail", "fail"]}
    assert ("--censored", "test=pass") in [fix.arguments for fix in quietly(bf.inspect, table).notices[0].fixes]
