"""A stranger's table gives the right curve, or a message that names the column and the flag that settles it."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning, PriorWarning, collected_warnings

TWO_STATES = [(0.41819, 0.19366), (1.21674, 0.18661)]
COUNTS = [(median, 0.68430) for median in (0.18041, 0.31153, 0.51382, 0.86844)]
# Maximum likelihood, computed apart from this project.
RIGHT = [
    ("status_column", {}, 8, [(2.09914, 0.42613)]),
    ("flag_and_count", {}, 137, [(0.52293, 0.51797)]),
    ("percent_failed", {}, 800, [(0.52787, 0.50799)]),
    ("unknown_state_header", {}, 5, TWO_STATES),
    ("state_per_column", {}, 5, TWO_STATES),
    ("state_per_column", {"capacity": ["DS1", "DS2 [%]"]}, 5, TWO_STATES),
    ("counts_per_state", {}, 400, COUNTS),
    ("ida_as_flags", {}, 6, [(1.03483, 0.24723)]),
    ("missing_codes", {"missing": [999]}, 5, [(1.18296, 0.17059)]),
    ("two_protocols", {"where": ["protocol!=monotonic"]}, 4, [(1.10889, 0.16943)]),
]


def flags(keywords):
    return [word for name, values in keywords.items() for value in values for word in (f"--{name}", value)]


@pytest.mark.parametrize(("name", "keywords", "n", "curves"), RIGHT)
def test_awkward_files_give_their_right_values(name, keywords, n, curves, awkward, cli_json):
    path = awkward / f"{name}.csv"
    with ignoring(PriorWarning, *[DataWarning] * (name == "missing_codes")):
        fit = bf.fit(bf.read_observations(path, **keywords), seed=1, draws=1000)
    assert fit.observations.n == n
    assert np.array([(best.median, best.beta) for best in fit.mle]) == pytest.approx(np.array(curves), abs=2e-5)
    printed, plan = (cli_json(command, path, *flags(keywords)) for command in ("fit", "inspect"))
    assert [entry["mle"]["median"] for entry in printed["fits"]] == pytest.approx([m for m, _ in curves], abs=2e-5)
    assert (printed["columns"], printed["plan"]) == (plan["columns"], plan["plan"])


@pytest.mark.parametrize(
    ("command", "name", "code", "message"),
    [
        ("fit", "missing_codes", 2, "--missing 999"),
        ("fit", "two_protocols", 0, "'protocol' splits the data"),
        ("classical", "two_protocols", 0, "'protocol' splits the data"),
        ("fit", "curve_does_not_fit", 0, "at 0.2 g it gives 29%, and 90 of 200 failed"),
        ("classical", "curve_does_not_fit", 0, "contradicts the data"),
        ("classical", "all_failed", 2, "Every specimen had failed, some by 0.3"),
    ],
)
def test_awkward_files_give_their_messages(command, name, code, message, awkward, cli):
    result = cli(command, awkward / f"{name}.csv")
    assert (result.exit_code, message in result.stderr) == (code, True)
    if "splits" in message or "gives" in message:
        with pytest.warns(DataWarning, match=message):
            bf.fit(bf.read_observations(awkward / f"{name}.csv"))


def test_inspect_names_each_role_and_any_refusal(awkward, cli, cli_json):
    columns = cli_json("inspect", awkward / "two_protocols.csv", "--where", "year>=2004", "--unit", "g")["columns"]
    told = [(column["name"], column["role"], column["unit"]) for column in columns]
    assert told == [("protocol", None, None), ("year", "filter", None), ("capacity", "capacity", "g")]
    assert "--missing 999" in cli_json("inspect", awkward / "missing_codes.csv")["plan"]["refusal"]
    assert "Did you mean 'capacity'" in cli("inspect", awkward / "missing_codes.csv", "--capacity", "capcity").stderr


@pytest.fixture
def saved(tmp_path):
    def write(content):
        (tmp_path / "t.csv").write_bytes(content.replace("|", "\n").encode() if isinstance(content, str) else content)
        return tmp_path / "t.csv"

    return write


def facts(o):
    """What the observations say, whatever their order."""
    frame = o.to_frame().iloc[:, :7].round(10)
    return sorted(frame.groupby(["lower", "upper", "state", "surveyed"])["count"].sum().items())


def variant(awkward, name, *changes):
    text = (awkward / f"{name}.csv").read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("status_column", ("status", "event", "failed", "1", "survived", "0")),
        ("status_column", ("status", "Ergebnis", "survived", "run-out")),
        ("status_column", ("status", "censored", "failed", "none", "survived", "right")),
        ("flag_and_count", ("n_buildings", "count")),
        ("flag_and_count", ("n_buildings", "n")),
        ("flag_and_count", ("n_buildings", "n_edifici")),
        ("flag_and_count", ("n_buildings", "Anzahl", ",1,", ",yes,", ",0,", ",no,")),
        ("percent_failed", ("failed [%]", "percent_failed")),
        ("percent_failed", ("failed [%]", "% failed")),
        ("percent_failed", ("total", "n_buildings")),
        ("unknown_state_header", ("DS Number", "Zustand", ",1,", ",DS1,", ",2,", ",DS2,")),
        ("unknown_state_header", ("DS Number", "damage level", "test", "Probe")),
        ("unknown_state_header", ("DS Number", "Stufe", ",1,", ",slight,", ",2,", ",moderate,")),
        ("state_per_column", ("DS1", "drift_LS1", "DS2", "drift_LS2")),
        ("state_per_column", ("DS1", "Minor damage", "DS2", "Severe damage")),
        ("counts_per_state", ("none,slight,moderate,extensive,complete", "D0,D1,D2,D3,D4")),
        ("ida_as_flags", ("record", "specimen")),
        ("ida_as_flags", ("record", "id")),
    ],
)
def test_plain_siblings_are_read_with_no_warning(name, changes, awkward, saved):
    sibling = bf.read_observations(saved(variant(awkward, name, *changes)))
    assert facts(sibling) == facts(bf.read_observations(awkward / f"{name}.csv"))


@pytest.mark.parametrize(
    ("name", "changes", "flag"),
    [
        ("status_column", ("status", "esito", "failed", "rotto", "survived", "integro"), '--censored "esito=integro"'),
        ("status_column", ("status", "brud", "failed", "1", "survived", "0"), '--censored "brud=0"'),
        ("status_column", ("status", "note", "failed", "", "survived", "*"), '--censored "note=*"'),
        ("flag_and_count", ("n_buildings", "budynki"), "--count budynki"),
        ("flag_and_count", ("n_buildings", "total"), "--count total"),
        ("unknown_state_header", ("DS Number", "Stufe"), "--state Stufe"),
        (
            "unknown_state_header",
            ("DS Number", "k", ",1,", ",crack,", ",2,", ",buckle,"),
            '--state k --states "crack,buckle"',
        ),
        ("ida_as_flags", ("record", "sisma"), "--specimen sisma"),
    ],
)
def test_doubtful_siblings_name_the_flag_that_settles_them(name, changes, flag, awkward, saved, cli, cli_json):
    path = saved(variant(awkward, name, *changes))
    with pytest.raises((bf.InputError, DataWarning), match=re.escape(flag)):
        bf.read_observations(path)
    settled, clean = (
        cli_json("fit", path, *shlex.split(flag), "--seed", 1),
        cli_json("fit", awkward / f"{name}.csv", "--seed", 1),
    )
    assert [fit["mle"] for fit in settled["fits"]] == [pytest.approx(fit["mle"]) for fit in clean["fits"]]
    assert not [text for text in settled["warnings"] if "unused" in text]


@pytest.mark.parametrize(
    ("content", "keywords", "expected"),
    [
        ("capacity,notes|1,|2,did not fail", {}, bf.Observations.actual([1, 2], censored=[0, 1])),
        ("capacity,n|1,0.15|2+,0.2", {}, bf.Observations.actual([1, 2], censored=[0, 1])),
        ("specimen,pga,failed|a,1,0|,2,1|b,1,0|,3,1", {}, bf.Observations.intervals([1, 1], [2, 3])),
        (
            "x,end|1,3|NR,3",
            {"capacity": "x", "demand": "end", "empty": "not-reached", "missing": "NR"},
            bf.Observations.actual([1, 3], censored=[0, 1]),
        ),
        ("capacity,n_specimens|1,3|2,5", {}, bf.Observations.actual([1, 2], count=[3, 5])),
        ("pga,state,buildings|.2,none,9|.2,slight,4", {}, bf.Observations.survey([0.2] * 2, [0, 1], count=[9, 4])),
        ("pga,Schaden|.2,D0|.4,D2", {}, bf.Observations.survey([0.2, 0.4], [0, 2])),
        ("pga,s|.2,ok|.4,kaputt", {"state": "s", "states": "ok,kaputt"}, bf.Observations.survey([0.2, 0.4], [0, 1])),
        ("left,right|1,2|2,", {"lower": "left", "upper": "right"}, bf.Observations.intervals([1, 2], [2, np.inf])),
        ("lower,upper|-inf,2|2,inf", {}, bf.Observations.intervals([0, 2], [2, np.inf])),
        ("capacity|1|2.5", {"censored": "capacity>=2.5"}, bf.Observations.actual([1, 2.5], censored=[0, 1])),
        ("capacity,b|1,y|2,n", {"failed_before": "b"}, bf.Observations.intervals([0, 2], [1, 2])),
        ("capacity,capacity|1,1|2,2", {}, bf.Observations.actual([1, 2])),
        ("capacity,a,a|1,5.5,x|2,6.5,y", {}, bf.Observations.actual([1, 2])),
        ("capacity,capacity|1,3|2,4", {"capacity": "capacity#2"}, bf.Observations.actual([3, 4])),
        ("capacity|the drift|float|1|2", {"skip_rows": 2}, bf.Observations.actual([1, 2])),
        ('capacity|"1,250"|"2,500"', {"decimal": ","}, bf.Observations.actual([1.25, 2.5])),
        ("pga,f,n|.2,5,200", {"failed": "f [%]"}, bf.Observations.bounding([0.2], [10], 200)),
        (
            "pga,DS1,DS2,n|.2,6,2,10",
            {"failed": ["DS1", "DS2"]},
            bf.Observations.survey([0.2] * 3, [0, 1, 2], count=[4, 4, 2]),
        ),
        (
            "pga,DS1,DS2,n|.2,6,2,10",
            {"count": ["DS1", "DS2"]},
            bf.Observations.survey([0.2] * 3, [0, 1, 2], count=[2, 6, 2]),
        ),
        ("pga,DS0,DS1,n|.2,75,25,8", {}, bf.Observations.survey([0.2] * 2, [0, 1], count=[6, 2])),
        (
            "DS1 [%],DS2 [rad],end [%]|1,.02,3|1.5,,3",
            {"demand": "end", "empty": "not-reached"},
            bf.Observations.actual([1, 2, 1.5, 3], censored=[0, 0, 0, 1], state=[1, 2, 1, 2]),
        ),
        (
            "specimen,pga,state|a,.2,0|a,.4,1|a,.6,2|b,.3,1",
            {},
            bf.Observations.intervals([0.2, 0.4, 0, 0.3], [0.4, 0.6, 0.3, np.inf], state=[1, 2, 1, 2]),
        ),
        (
            "frame,record,sa,collapsed|A,r,1,0|A,r,2,1|B,r,1,0|B,r,2,0",
            {"labels": ["frame"]},
            bf.Observations.intervals([1, 2], [2, np.inf]),
        ),
    ],
)
def test_shapes_of_table(content, keywords, expected, saved):
    assert facts(bf.read_observations(saved(content), **keywords)) == facts(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("left,right|1,2|2,3.5", "give --lower left --upper right.$"),
        ("a,k,m|.1,1,9|.2,4,9", "--demand a --failed k --total m"),
        ("capacity,cens|1,0|2,1|3,0|2.5,1", "--censored"),
        ("capacity,result|1,F|2,NF|3,F", '--censored "result=NF"'),
        ("capacity,failure mode|1,shear|2,none|3,flexure", '--censored "failure mode=none"'),
        ("pga,tag|.1,green|.2,green|.3,green|.5,red|.6,red|.7,red|.8,red", '--state tag --states "green,red"'),
        ("pga,D0,D1,D2-D5|.1,9,3,1|.2,4,4,5", '--count "D2-D5"'),
        ("pga,failed,units|.1,0,8|.2,1,4|.3,1,5", "--count units"),
        ("pga,state|.1,0|.2,1|.3,2|.4,9", "--missing 9"),
        ("wall,capacity|W1,1.1|W2,1.2|W3,1.4|W4,1.9|Mittelwert,1.40", "'Mittelwert'"),
        ("capacity|1|-999", "--missing '-999'"),
        ("capacity|1|0", "--missing '0'"),
        ("capacity|1|n.r.|2", "--missing 'n.r.'"),
        ("capacity|the drift|float|1|2", "--skip-rows 2"),
        ("capacity,capacity|1,3|2,4", '--capacity "capacity#1"'),
        ("pga,DS1,DS2,n|.2,6,2,10", "--count DS1 --count DS2.*--failed DS1 --failed DS2"),
        ("pga,failed,n_buildings|.2,0,10|.4,1,12", "--count n_buildings.*--total n_buildings"),
        ("pga,failed,total|.2,15,10", r'--failed "failed \[%\]"'),
        ("DS1,DS2|1,2|1.5,", "taken as not recorded.*--empty not-reached"),
        ("DS1,DS2|2,1|3,1.5", "rising order"),
        ("id,capacity,t|name,drift,thickness|a,1,2.5|b,2,3.5", "left out as metadata"),
        ("record,im,drift,collapsed|a,1.5,.01,0|b,2.5,,1", "--response drift"),
    ],
)
def test_messages_fit_the_table(content, message, saved):
    with pytest.raises((bf.InputError, DataWarning), match=message):
        bf.read_observations(saved(content))


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        (["year>=2004"], [1.2, 0.9, 1.4, 2.6, 3.0]),
        (["year>1998", "year < 2015", "protocol=CYCLIC"], [1.2, 0.9]),
        (["year=1998", "year=2015.0"], [1.0, 1.4, 2.1]),
        ("capacity<=1", [1.0, 0.9]),
        ({"protocol": "!=cyclic", "year<": 2011}, [2.1, 2.6]),
        ({"protocol!": "cyclic", "year": [1998, 2011]}, [2.1, 3.0]),
    ],
)
def test_conditions(where, kept, awkward):
    assert bf.read_observations(awkward / "two_protocols.csv", where=where).lower.tolist() == kept


@pytest.mark.parametrize("where", ["protocol!=monotnic", "protocol>cyclic", "yaer>2000", "year", "year>3000"])
def test_a_wrong_condition_is_refused(where, awkward):
    with pytest.raises(bf.InputError):
        bf.read_observations(awkward / "two_protocols.csv", where=where)


@pytest.mark.parametrize(
    "label",
    [
        "墙".encode("gbk"),
        "壁A".encode("shift_jis"),
        "Wrocław".encode("cp1250"),
        b"wall\xff",
        b"W\x9c 1\xa4",
        "Ã©".encode(),
    ],
)
def test_a_label_that_may_be_garbled_is_a_warning(label, saved):
    with pytest.warns(DataWarning, match="line 2 reads"):
        bf.read_observations(saved(b"lab,capacity\n" + label + b",1\nb,2\n"))


def test_an_encoding_can_be_stated_and_one_stray_byte_spoils_no_other_label(saved):
    assert bf.read_observations(saved("lab,capacity\n墙,1\n".encode("gbk")), encoding="gbk").label("lab")[0] == "墙"
    with pytest.warns(DataWarning, match="line 3"):
        assert bf.read_observations(saved("lab,capacity\n墙,1\n".encode() + b"b\xff,2\n")).label("lab")[0] == "墙"


def test_arrays_as_people_hold_them():
    with pytest.warns(DataWarning, match="1 masked row"):
        masked = bf.Observations.survey([1, 2, 3], np.ma.masked_equal([0, 9, 1], 9), labels={"a": ["x", "y", "z"]})
    assert (masked.row.tolist(), masked.label("a").tolist()) == ([1, 3], ["x", "z"])
    with pytest.warns(DataWarning, match="no value"):
        assert bf.read_observations(np.ma.masked_equal([1.5, 999, 2], 999)).lower.tolist() == [1.5, 2]
    row = np.array([[1.0, 2.0, 3.0]])
    assert (
        facts(bf.read_observations(row)) == facts(bf.Observations.actual(row.T)) == facts(bf.Observations.actual(row))
    )
    flagged = bf.Observations.actual(row, censored=[[0, 0, 1]], failed_before=[1, 0, 0])
    assert facts(flagged) == facts(bf.Observations.intervals([-np.inf, 2, 3], [1, 2, np.inf]))


@pytest.mark.parametrize(
    ("limits", "message"), [((0, 1.4), "highest.*--censored"), ((0.7, 9), "lowest.*--failed-before")]
)
def test_a_heap_at_one_end_is_a_limit_of_the_rig(limits, message):
    capacities = stats.lognorm(0.4).ppf(np.linspace(0.02, 0.98, 25))
    with pytest.warns(DataWarning, match=message):
        bf.fit(bf.Observations.actual(np.clip(capacities, *limits)))
    bf.fit(bf.Observations.actual(np.ceil(capacities * 5) / 5))  # load steps alone are no limit


def test_groups_and_misfit_are_seen_in_other_kinds_of_data():
    demand = np.tile([0.2, 0.4, 0.8, 1.6], 2)
    failed = np.round(30 * stats.norm.cdf(np.log(demand / np.repeat([0.35, 1.0], 4)) / 0.3))
    with collected_warnings() as said:
        bf.fit(bf.Observations.bounding(demand, failed, 30, labels={"anchored": np.repeat(["a", "b"], 4)}))
        two_heaps = np.outer([1, 5], stats.lognorm(0.05).ppf(np.linspace(0.01, 0.99, 40))).ravel()
        bf.fit(bf.Observations.actual(two_heaps))
    assert any("'anchored' splits" in text for text in said)
    assert any("misses the capacities" in text for text in said)


def test_clean_tables_seldom_raise_an_alarm():
    """Each check allows a few percent by chance, so 200 tables should give under 20 alarms."""
    rng, alarms = np.random.default_rng(0), 0
    for i in range(200):
        n = rng.integers(6, 40)
        capacity, demand = rng.lognormal(0, 0.4, n).round(2), rng.choice([0.5, 0.8, 1.2, 1.8], n)
        table = {
            "specimen": [f"S{k}" for k in range(n)],
            "lab": rng.choice(["A", "B"], n),
            "height": rng.integers(90, 300, n),
        }
        table |= {"capacity": capacity} if i % 2 else {"pga": demand, "failed": (capacity < demand).astype(int)}
        with collected_warnings() as said:
            alarms += bool(bf.inspect(table).refusal)
        alarms += bool(said)
    assert alarms < 20


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("lab/sprinkler_joints.csv", "--by joint --where protocol=cyclic"),
        ("lab/partitions_first_damage.csv", ""),
        ("lab/stone_masonry_walls.xls", '--capacity "du,+ [%]"'),
        ("lab/nist_observations.csv", '--capacity edp_value --where "ds_description=First leakage" --by size_class'),
        ("stripes/collapse_stripes.csv", ""),
        ("survey/laquila_2009.csv", "--by class"),
    ],
)
def test_real_tables_fit_unedited_with_no_false_alarm(path, words, shared, cli_json):
    found = cli_json("fit", shared / path, *shlex.split(words), "--seed", 1, "--draws", 1000)
    assert found["fits"]
    assert not [text for text in found["warnings"] if re.search("unused|looks like|misses|limit of the", text)]


TABLES = ["status_column", "flag_and_count", "percent_failed", "unknown_state_header", "state_per_column"]
TABLES += ["counts_per_state", "ida_as_flags"]


@given(name=st.sampled_from(TABLES), random=st.randoms(use_true_random=False))
def test_the_order_of_rows_and_columns_does_not_matter(name, random, awkward):
    frame = pd.read_csv(awkward / f"{name}.csv")
    shuffled = frame.iloc[
        random.sample(range(len(frame)), len(frame)), random.sample(range(frame.shape[1]), frame.shape[1])
    ]
    assert facts(bf.read_observations(shuffled)) == facts(bf.read_observations(frame))


@given(st.lists(st.lists(st.integers(0, 6), min_size=3, max_size=3).filter(any), min_size=1, max_size=4))
def test_wide_long_and_single_rows_say_the_same(counts):
    wide = pd.DataFrame(counts, columns=["DS0", "DS1", "DS2"]).assign(pga=0.25 + np.arange(len(counts)))
    long = wide.melt("pga", var_name="state", value_name="count")
    single = long.loc[long.index.repeat(long["count"]), ["pga", "state"]]
    with collected_warnings():  # a few small counts may happen to look cumulative
        across = bf.read_observations(wide)
    assert facts(across) == facts(bf.read_observations(long)) == facts(bf.read_observations(single))


@pytest.mark.parametrize("name", ["flag_and_count", "counts_per_state", "ida_as_flags"])
def test_the_unit_and_the_order_leave_the_posterior_the_same(name, awkward):
    frame = pd.read_csv(awkward / f"{name}.csv")
    header = next(text for text in frame if "[g]" in text)
    other = frame.assign(**{header: frame[header] * 980.665}).rename(columns={header: header.replace("[g]", "[gal]")})
    with ignoring(PriorWarning):
        a, b = (bf.fit(bf.read_observations(table), seed=1).fragility.to("g") for table in (frame, other[::-1]))
    error = 4 * np.sqrt(2) * np.log(a.median).std(axis=0) / np.sqrt(1000)  # at least 1,000 effective draws each
    assert np.all(np.abs(np.log(a.median).mean(axis=0) - np.log(b.median).mean(axis=0)) < error)
