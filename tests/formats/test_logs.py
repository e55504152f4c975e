"""Logs of damage, as NIST's database keeps them."""

import numpy as np
import pandas as pd
import pytest
from kit import ignoring

import bayesfrag as bf
from bayesfrag.errors import DataWarning

COLUMNS = ["reference", "specimen", "edp_value", "ds_rank", "ds_class"]
LOG = pd.DataFrame(  # made up
    [
        ("A", 1, 0.5, 1, "Inconsequential"),
        ("A", 1, 0.3, 1, "Inconsequential"),
        ("A", 1, 1.2, 2, "Consequential"),
        ("A", 1, 1.5, 2, "Consequential"),
        ("A", 2, 0.6, 1, "Inconsequential"),
        ("A", 2, 0.9, 1, "Inconsequential"),
        ("B", 1, 0.2, 0, "No damage"),
        ("B", 1, 0.4, 1, "Inconsequential"),
        ("B", 1, 0.8, 2, "Consequential"),
        ("B", 2, 0.1, 1, "No damage"),
        ("B", 2, 0.7, 2, "No damage"),
    ],
    columns=COLUMNS,
)
RIGHT = {
    ("1 / A", 1, 0.3, 0.3),
    ("1 / A", 2, 1.2, 1.2),
    ("2 / A", 1, 0.6, 0.6),
    ("2 / A", 2, 0.9, np.inf),
    ("1 / B", 1, 0.4, 0.4),
    ("1 / B", 2, 0.8, 0.8),
    ("2 / B", 1, 0.7, np.inf),
}


def entries(seen):
    return set(zip(seen.labels["specimen"], seen.state.tolist(), seen.lower.tolist(), seen.upper.tolist(), strict=True))


@pytest.mark.parametrize("keywords", [{}, {"capacity": "edp_value", "state": "ds_rank", "specimen": "specimen"}])
def test_a_log_gives_each_specimens_first_demand_for_each_state(keywords):
    with pytest.warns(bf.BayesfragWarning, match="each reference's own order"):
        seen = bf.read_observations(LOG, **keywords)
    assert (entries(seen), len(seen), seen.n) == (RIGHT, 7, 4)


def test_the_classes_serve_as_states():
    seen = bf.read_observations(LOG, state="ds_class", states="No damage,Inconsequential,Consequential")
    assert entries(seen) == RIGHT
    assert seen.state_names == ("Inconsequential", "Consequential")


def test_under_other_headers_the_joining_of_rows_draws_a_warning():
    table = LOG[:9].set_axis(["reference", "specimen", "capacity", "state", "remark"], axis=1)
    with pytest.warns(bf.BayesfragWarning, match="the lowest demand was taken"):
        assert entries(bf.read_observations(table)) == RIGHT - {("2 / B", 1, 0.7, np.inf)}


def test_a_plain_table_keeps_its_rows_and_tells_apart_the_specimens_of_two_references():
    table = {"reference": list("AABB"), "specimen": [1] * 4, "state": [1, 2, 1, 2], "capacity": [0.3, 1.2, 0.4, 0.8]}
    seen = bf.read_observations(table)
    assert (seen.n, seen.lower.tolist()) == (2, table["capacity"])


def test_nists_table_gives_the_first_demands_that_pandas_finds(shared):
    path = shared / "lab/nist_observations.csv"
    with ignoring():
        seen = bf.read_observations(path, labels=["component"]).split("component")["B.20.1.1.C"]
    rows = pd.read_csv(path).query("component == 'B.20.1.1.C' and ds_rank > 0 and ds_class != 'No damage'")
    first = rows.groupby(["reference", "specimen", "edp_metric", "ds_rank"])["edp_value"].min()
    assert sorted(seen.lower[seen.is_exact]) == pytest.approx(sorted(first))


def short_log(rows):
    return pd.DataFrame(
        [("A", *row) for row in rows], columns=["reference", "specimen", "edp_value", "ds_rank", "ds_description"]
    )


@pytest.mark.parametrize("words", ["No visible damage", "No damage observed.", "intact"])
def test_other_words_for_no_damage_are_no_failure(words):
    seen = bf.read_observations(short_log([(1, 0.001, 1, words), (2, 0.02, 1, "No damage to studs; tape cracked")]))
    assert list(zip(seen.lower, seen.upper, strict=True)) == [(0.001, np.inf), (0.02, 0.02)]


def test_a_log_whose_states_fall_names_the_specimen():
    with pytest.warns(DataWarning, match="row 2, of 'W7'"):
        bf.read_observations(short_log([("W7", 0.02, 1, "crack"), ("W7", 0.01, 2, "crush")]))


@pytest.mark.parametrize("where", ["ds_rank=2", "ds_description=crush"])
def test_capacities_of_one_kind_of_damage_that_the_user_picks_are_one_curve(where):
    log = short_log([(1, 0.01, 1, "crack"), (1, 0.02, 2, "crush"), (2, 0.03, 2, "crush")])
    seen = bf.read_observations(log, capacity="edp_value", where=where)
    assert (seen.n_states, seen.lower.tolist()) == (1, [0.02, 0.03])
