"""Incremental analyses and stripes: from tables in every layout to observations of capacity."""

import io

import made_up
import numpy as np
import pandas as pd
import pytest
from kit import ignoring
from scipy import optimize, stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning

ASK = {"demand": "sa", "response": "drift", "threshold": [0.01, 0.03, "collapse"]}
INF = np.inf


def table(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


def ends(source, **keywords):
    seen = bf.read_observations(source, **ASK | keywords)
    return np.column_stack([seen.lower, seen.upper])


@pytest.fixture(scope="module")
def curves():
    return made_up.incremental(12)


def test_the_reference_values_of_incremental_analysis(shared, cli_json):
    words = ["--demand", "sa", "--response", "drift", "--record", "record", "--collapsed", "collapsed"]
    found = cli_json("fit", shared / "analyses" / "ida.csv", *words, "--threshold", "0.01,0.02,0.1", "--draws", 1000)
    best = [[entry["mle"]["median"], entry["mle"]["beta"]] for entry in found["fits"]]
    assert np.array(best) == pytest.approx(
        np.array([[0.65493, 0.31667], [0.97784, 0.40912], [1.51579, 0.48279]]), abs=1e-5
    )
    assert [(entry["n"], entry["threshold"], entry["unit"]) for entry in found["fits"]][1] == (44, 0.02, "g")
    assert [column["role"] for column in found["columns"]] == ["record", "demand", "response", "collapsed"]


def test_each_way_in_which_a_curve_meets_a_threshold():
    runs = table(
        "record,sa,drift"
        "|weaves,0.2,0.005|weaves,0.4,0.015|weaves,0.6,0.008|weaves,0.8,0.052|weaves,1.0,inf"
        "|returns,0.6,0.009|returns,0.2,0.002|returns,0.4,collapse"  # out of order, and it stands again
        "|stiff,0,0|stiff,0.2,0.001|stiff,0.4,0.002|stiff,0.6,0.01"
        "|soft,0.2,0.02|soft,0.4,>0.05|soft,0.6,0.06"
        "|brittle,0.2,inf"
    )
    expected = {
        "weaves": [(0.3, 0.3), (0.7, 0.7), (0.8, 1.0)],
        "returns": [(0.2, 0.4)] * 3,
        "stiff": [(0.6, 0.6), (0.6, INF), (0.6, INF)],
        "soft": [(0.1, 0.1), (0.2, 0.4), (0.6, INF)],
        "brittle": [(0, 0.2)] * 3,
    }
    with pytest.warns(DataWarning, match="2 of 5 records end sooner"):
        found, limited = ends(runs, record="record"), ends(runs, record="record", response_limit=0.04)
        seen = bf.read_observations(runs, record="record", **ASK)
    assert found == pytest.approx(np.concatenate(list(expected.values())))
    assert limited[1] == pytest.approx([0.6, 0.8])
    assert (seen.n, seen.n_states, seen.labels["specimen"][::3].tolist()) == (5, 3, list(expected))


def spelt(curves, way):
    """The same runs, with their collapses written in another way."""
    fell, bare = curves["collapsed"] == 1, curves.drop(columns="collapsed")
    if way in ("inf", "Inf", "NC", "collapse", "999", "-1"):
        return bare.assign(drift=bare["drift"].astype(object).mask(fell, way))
    bare["drift"] = bare["drift"].mask(fell, 0.001)  # where the solver stopped
    if way == "converged":
        return bare.assign(converged=np.where(fell, "no", "yes"))
    return bare.assign(status=np.where(fell, *(("collapsed", "ok") if way == "status" else ("E3", "E0"))))


@pytest.mark.parametrize(
    ("way", "keywords"),
    [
        *((way, {}) for way in ("inf", "Inf", "NC", "collapse", "converged", "status")),
        ("code", {"collapsed": "status=E3"}),
        *((way, {"missing": way, "empty": "collapsed"}) for way in ("999", "-1")),
    ],
)
def test_every_spelling_of_collapse(curves, way, keywords):
    assert np.array_equal(ends(spelt(curves, way), **keywords), ends(curves, record="record"))


def test_an_empty_response_is_a_collapse_unless_it_was_not_recorded(curves):
    bare = curves.drop(columns="collapsed")
    with pytest.warns(DataWarning, match="not to have converged"):
        assert np.array_equal(ends(bare), ends(curves))
    with pytest.warns(DataWarning) as said:
        assert np.isinf(ends(bare, empty="not-recorded")[2::3, 1]).all()
    assert "have no value and were left out" in str(said[0].message)
    assert "count as survivors" in str(said[1].message)
    with pytest.warns(DataWarning) as said:
        ends(spelt(curves, "999"))
    assert "--missing 999" in str(said[0].message)


def side_by_side(curves, sa, drift):
    parts = {name: part.reset_index(drop=True) for name, part in spelt(curves, "inf").groupby("record", sort=False)}
    named = [
        part[["sa [g]", "drift"]].set_axis([sa.format(name), drift.format(name)], axis=1)
        for name, part in parts.items()
    ]
    return pd.concat(named, axis=1)


@pytest.mark.parametrize(
    ("sa", "drift", "keywords"),
    [
        ("{}_Sa [g]", "{}_drift", {}),
        ("sa {} (g)", "drift {}", {}),
        ("sa [g]", "drift", {}),
        ("x{} [g]", "y{}", {"demand": "x*", "response": "y*"}),
    ],
)
def test_a_pair_of_columns_for_each_record(curves, tmp_path, sa, drift, keywords):
    side_by_side(curves, sa, drift).to_csv(tmp_path / "wide.csv", index=False)
    assert ends(tmp_path / "wide.csv", **keywords) == pytest.approx(ends(curves))
    plan = bf.inspect(tmp_path / "wide.csv", **ASK | keywords)
    assert [(column.role, column.unit) for column in plan.columns] == [("demand", "g"), ("response", None)] * 12


def test_other_wide_layouts(curves, tmp_path):
    pairs, path = side_by_side(curves, "sa", "drift"), tmp_path / "wide.csv"
    path.write_text(",".join(f"GM{i}," for i in range(12)) + "\n" + pairs.to_csv(index=False))
    assert ends(path) == pytest.approx(ends(curves))
    pairs.to_csv(path, index=False)
    assert ends(pd.read_csv(path)) == pytest.approx(ends(curves))  # pandas renames them sa.1, drift.1, ...
    named = side_by_side(curves, "sa_{}", "drift_{}")
    assert ends(named[[*named.columns[1::2], *named.columns[-2::-2]]]) == pytest.approx(ends(curves))
    grid = curves.pivot(index="sa [g]", columns="record", values="drift")[curves["record"].unique()]
    assert ends(grid.reset_index(), response="GM*", empty="collapsed") == pytest.approx(ends(curves))
    with pytest.raises(bf.InputError, match="do not pair"):
        ends(named.drop(columns="sa_GM3"))


def test_thresholds_are_in_the_unit_of_the_response(curves):
    percent = curves.assign(drift=100 * curves["drift"]).rename(columns={"drift": "drift [%]"})
    for source, threshold in ((percent, "1,3,collapse"), (percent, "1%,3%,inf"), (curves, "1%,3%,collapse")):
        assert ends(source, threshold=threshold) == pytest.approx(ends(curves))
    with pytest.warns(DataWarning, match="Check the threshold's unit"):
        ends(percent, threshold=0.01)
    with pytest.warns(DataWarning, match="every threshold is over"):
        ends(curves, threshold=2)


def stripes(seed=0):
    rng, sa = np.random.default_rng(seed), np.repeat([0.3, 0.6, 1.0, 1.5, 2.2], 30)
    drift = 0.02 * sa * rng.lognormal(0, 0.4, len(sa))
    return pd.DataFrame({"record": np.arange(150) % 30, "sa": sa, "drift": np.where(drift > 0.06, INF, drift)})


def test_stripes_are_counted_against_the_thresholds():
    runs = stripes()  # its records are numbered anew in each stripe
    seen = bf.read_observations(runs, **ASK)
    assert seen.plans[0].shape == "stripes of analyses"
    for state, threshold in enumerate([0.01, 0.03, INF], 1):
        assert np.array_equal(seen.at_state(state).is_found_failed, runs["drift"] >= threshold)

    def loss(point):
        return -stats.norm.logcdf(
            np.where(runs["drift"] >= 0.03, 1, -1) * (np.log(runs["sa"]) - point[0]) / point[1]
        ).sum()

    (best,) = bf.fit(bf.read_observations(runs, **ASK | {"threshold": 0.03}), seed=1).mle
    assert [np.log(best.median), best.beta] == pytest.approx(optimize.minimize(loss, [0, 0.5]).x, abs=1e-4)
    with pytest.warns(DataWarning, match="do not look like one motion"):
        bf.read_analyses(runs, record="record", **ASK)


def test_the_kind_of_analysis_is_told_from_the_runs(curves):
    rounded = made_up.cloud(2000).assign(**{"sa [g]": lambda t: t["sa [g]"].round(1) + 0.1})
    tables = curves, stripes(), made_up.cloud(), rounded
    assert [bf.read_analyses(runs, **ASK).kind for runs in tables] == ["incremental", "stripes", "cloud", "cloud"]
    with pytest.warns(DataWarning, match="count as independent"):
        assert bf.read_analyses(curves, analysis="cloud", **ASK).kind == "cloud"


def test_one_record_may_shake_several_structures(curves, tmp_path, cli_json):
    other = made_up.incremental(12, seed=1)
    both = pd.concat([curves.assign(frame="old"), other.assign(frame="new")])
    with pytest.raises(bf.InputError, match=r"two responses at 0.15.*--by 'frame'"):
        ends(both)
    assert np.array_equal(ends(both, labels=["frame"]), np.vstack([ends(curves), ends(other)]))
    with pytest.warns(DataWarning, match="a curve for each 'frame'"):
        ends(both.assign(**{"sa [g]": both["sa [g]"] + 0.01 * (both["frame"] == "new")}), analysis="incremental")
    both.to_csv(tmp_path / "t.csv", index=False)
    words = [
        "fit",
        tmp_path / "t.csv",
        "--response",
        "drift",
        "--threshold",
        0.02,
        "--draws",
        1000,
        "--family",
        "weibull",
    ]
    assert [(entry["group"], entry["n"]) for entry in cli_json(*words, "--pool", "frame")["fits"]] == [
        ("old", 12),
        ("new", 12),
    ]
    assert list(cli_json(*words, "--covariate", "frame")["coefficients"]) == ["frame=old"]


def test_an_update_with_more_records_is_the_fit_of_them_all(curves):
    first, ask = curves["record"].isin([f"GM{i}" for i in range(1, 7)]), ASK | {"threshold": 0.02}
    start = bf.fit(bf.read_observations(curves[first], **ask), seed=1)
    whole = bf.fit(bf.read_observations(curves, **ask), seed=1)
    updated = bf.update(start, bf.read_observations(curves[~first], **ask), seed=1)
    assert updated.fragility.median == pytest.approx(whole.fragility.median)
    with pytest.warns(DataWarning, match="different thresholds"):
        bf.update(start, bf.read_observations(curves[~first], **ASK | {"threshold": 0.03}))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"threshold": None}, "Give --threshold"),
        ({"threshold": [0.03, 0.01]}, "rising order"),
        ({"threshold": "0.01,high"}, "--threshold is 'high'"),
        ({"threshold": -1}, "above zero"),
        ({"response_limit": 0.02}, "above the response limit"),
        ({"failed": "collapsed"}, "--failed applies to tests.*--collapsed"),
        ({"response": None}, "--threshold applies only beside --response"),
        ({"response": "drfit"}, "Did you mean 'drift'"),
        ({"response": "sa"}, "two roles"),
        ({"record": "record", "analysis": "stripes"}, "marks an incremental analysis"),
        ({"empty": "not-reached"}, "collapsed, not-recorded"),
    ],
)
def test_what_cannot_be_meant_is_refused(curves, keywords, message):
    with pytest.raises(bf.InputError, match=message):
        ends(curves, **keywords)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,0.2,-0.01|a,0.4,0.02", "row 1, column 'drift'.*below zero"),
        ("a,0,0.01|a,0.4,0.02", "row 1.*zero intensity"),
        ("a,0.2,0.01|,0.4,0.02", "row 2.*no name"),
        ("a,0.2,0.01|a,0.4,>0.02", "row 2: a response of over 0.02 does not tell"),
        ("a,0.2,0.01|b,0.4,0.02", "has one run"),
    ],
)
def test_a_faulty_run_is_named(rows, message):
    with pytest.raises(bf.InputError, match=message), ignoring():
        ends(table(f"record,sa,drift|{rows}"), record="record")


@pytest.mark.parametrize("flags", ["", "--demand sa", "--demand sa --collapsed collapsed", "--record record"])
@pytest.mark.parametrize("response", ["drift", "MIDR", "peak_disp [mm]", "theta_max", "PFA [g]"])
@pytest.mark.parametrize("has_flag", [True, False])
def test_a_response_is_never_ignored(curves, tmp_path, cli, flags, response, has_flag):
    runs = curves if has_flag else curves.drop(columns="collapsed")
    runs.rename(columns={"drift": response}).to_csv(tmp_path / "t.csv", index=False)
    result = cli("fit", tmp_path / "t.csv", "--draws", 400, *flags.split())
    assert result.exit_code == 2 or has_flag  # the collapses alone give a right curve
    assert "--response" in result.stderr


def test_an_intensity_of_an_unusual_name_does_not_make_the_response_a_demand(curves):
    with pytest.raises(bf.InputError, match="--demand AvgSa --response drift"):
        bf.read_observations(curves.rename(columns={"sa [g]": "AvgSa"}))


@pytest.mark.slow
def test_calibration_of_incremental_analysis():
    """Straight curves, whose interpolation is exact, and collapses that are only bracketed."""
    prior, ranks = bf.Prior(median=1.0, median_sigma=0.3, beta=0.4, beta_sigma=0.3), []
    sa = np.arange(1, 9) * 0.2
    for i, rng in enumerate(np.random.default_rng(1).spawn(500)):
        median, beta = rng.lognormal(0, 0.3), 0.4 * rng.lognormal(0, 0.3)
        capacity = median * rng.lognormal(0, beta, (10, 1))
        drift = np.where((sa > capacity) & (np.arange(10) < 4)[:, None], INF, 0.02 * sa / capacity)
        runs = {"record": np.arange(10).repeat(8), "sa": np.tile(sa, 10), "drift": drift.ravel()}
        with ignoring():
            seen = bf.read_observations(runs, record="record", **ASK | {"threshold": 0.02})
            fit = bf.fit(seen, prior=prior, draws=400, seed=i)
        ranks.append({name: made_up.rank(fit.flat(name), x) for name, x in (("median", median), ("beta", beta))})
    made_up.assert_calibrated(ranks)


def test_straight_curves_give_the_beta_of_one_threshold():
    """Their capacities are in exact proportion, so three thresholds say no more of beta than one."""
    sa, strength = np.arange(1, 31) / 10, np.random.default_rng(0).lognormal(0, 0.4, (44, 1))
    runs = {"record": np.arange(44).repeat(30), "sa": np.tile(sa, 44), "drift": (0.02 * sa / strength).ravel()}
    one, three = (
        bf.fit(bf.read_observations(runs, **ASK | {"threshold": t}), seed=1) for t in (0.01, "0.005,0.01,0.02")
    )
    assert three.diagnostics.engine == "importance"
    assert three.flat("beta").mean() == pytest.approx(one.flat("beta").mean(), abs=one.flat("beta").std() / 2)


def test_thresholds_that_only_collapses_pass_are_named(curves):
    with pytest.warns(DataWarning, match="reaches the thresholds 0.2 and collapse"):
        ends(curves, threshold="0.01,0.2,collapse")


def test_records_that_go_unnamed_or_misspelt_are_pointed_out(curves):
    with pytest.warns(DataWarning, match="12 records scaled in steps.*give --record case"):
        bf.read_analyses(curves.rename(columns={"record": "case"}).sample(frac=1, random_state=0), **ASK)
    with pytest.warns(DataWarning, match="a column that names them"):
        bf.read_analyses(curves.drop(columns="record"), **ASK)
    with pytest.warns(DataWarning, match="single run.*'GM 1' in row 3"):
        bf.read_analyses(curves.assign(record=curves["record"].mask(curves.index == 2, "GM 1")), **ASK)
    assert bf.read_analyses(stripes().sort_values(["record", "sa"]).drop(columns="record"), **ASK).kind == "stripes"


def steps(last=(4, 5, 6, 8, 8)):
    """Made up: straight curves in steps of 0.1, each with so many runs."""
    rows = [(f"r{i}", k / 10, k * (9 - i) / 4000) for i, size in enumerate(last) for k in range(1, size + 1)]
    return pd.DataFrame(rows, columns=["record", "sa", "drift"])


def test_records_that_just_end_are_doubted_as_survivors():
    with pytest.warns(DataWarning, match=r"3 of 5 records end sooner .* 0.012 \(first, 'r0' at 0.4\)"):
        ends(steps(), threshold=0.012)
    ends(steps(), threshold=0.008)  # all got there
    ends(steps([8] * 5).assign(sa=lambda t: t["sa"] * (1 + t.index // 8)), threshold=0.012)  # the same scale factors
    frames = pd.concat([steps([5] * 5).assign(frame="low"), steps([8] * 5).assign(frame="tall")])
    ends(frames, threshold=0.012, labels="frame")  # each structure has its own range


@pytest.mark.parametrize("kind", ["incremental", "stripes"])
def test_a_response_of_zero_is_doubted_only_under_strong_shaking(kind):
    runs = steps([8] * 5).drop(columns=["record"] * (kind == "stripes"))
    ask = {"threshold": 0.012, "analysis": kind}
    failed = runs.assign(drift=runs["drift"].mask(runs["drift"] > 0.015, 0))
    with pytest.warns(DataWarning, match=r"3 run\(s\) have a response of 0 .* --missing 0"):
        ends(failed, **ask)
    assert ends(failed, missing=0, empty="collapsed", **ask) == pytest.approx(
        ends(failed.replace({"drift": {0: INF}}), **ask)
    )
    ends(runs.assign(drift=runs["drift"].mask(runs["sa"] < 0.25, 0)), **ask)


def test_one_intensity_beside_many_records_is_found_by_name():
    runs = steps([8] * 5)
    wide = runs.pivot(index="sa", columns="record", values="drift").reset_index()
    seen = bf.read_observations(wide, response="r*", threshold=0.008)
    assert seen.lower == pytest.approx(3.2 / np.arange(9, 4, -1))
    assert "demand = 'sa', response = 'r0' and 4 more." in seen.notes[0]
    wide.loc[0, ["r1", "r2"]] = np.nan
    with pytest.warns(DataWarning, match=r"2 run\(s\) have no value"):
        bf.read_observations(wide, response="r*", threshold=0.008, empty="not-recorded")


def test_a_threshold_alone_asks_for_the_response():
    with pytest.raises(bf.InputError, match="Name the column of responses"):
        bf.read_observations(steps(), threshold=0.01)


def test_record_numbers_that_start_again_at_each_stripe_name_no_motion():
    rng, intensity = np.random.default_rng(1), np.linspace(0.5, 2.0, 12).repeat(40)
    strength = rng.lognormal(0, 0.45, (12, 40))
    for scatter, kind, n in ((strength.ravel(), "stripes", 480), (np.tile(strength[0], 12), "incremental", 40)):
        collapsed = intensity * scatter > 1.2
        runs = {"record": np.tile(np.arange(40), 12), "sa [g]": intensity}
        read = bf.read_analyses(
            runs | {"drift": np.where(collapsed, np.inf, 0.012)}, response="drift", threshold="collapse"
        )
        assert (read.kind, read.observations().n) == (kind, n)
        assert bf.read_observations(runs | {"collapsed": collapsed}).n == n


def test_one_motion_keeps_its_name_on_every_structure():
    record, span, step = np.indices((3, 2, 4)).reshape(3, -1)
    runs = {"gm": record, "span": span + 4, "sa [g]": step + 1.0, "drift": 0.006 * (step + 1) + 0.001 * (record + span)}
    seen = bf.read_analyses(runs, response="drift", threshold=0.015, record="gm", covariates=["span"]).observations()
    assert (len(set(seen.label("record"))), len(set(seen.label("specimen")))) == (3, 6)


@pytest.mark.parametrize("code", [0, "0", "0.0"])
def test_a_response_of_zero_is_missing_in_a_column_for_each_record_as_in_one_column(code):
    wide = {"sa": [0.2, 0.4, 0.6], "drift_a": [0.01, 0.02, 0], "drift_b": [0.01, 0.03, 0.05]}
    with ignoring():
        runs = bf.read_analyses(wide, demand="sa", response="drift", threshold=0.025, missing=code)
    assert runs.intensity[runs.collapsed].tolist() == [0.6]


def test_runs_with_no_unit_take_that_of_the_first_that_are_added():
    def runs(header, size):
        table = {"record": list("aabb"), header: np.array([0.5, 1, 0.5, 1]) * size, "drift": [0.01, 0.03, 0.005, 0.015]}
        return bf.read_analyses(table, response="drift", threshold=0.02, record="record")

    with ignoring():
        joined = runs("sa", 1) + runs("sa [g]", 1) + runs("sa [m/s2]", 9.80665)
    assert joined.unit == "g"
    assert joined.intensity == pytest.approx([0.5, 1] * 6)
