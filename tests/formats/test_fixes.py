"""Every fix that a reader offers settles its warning or its refusal. All data are made up."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesfrag as bf
from bayesfrag.errors import held_notices

AWKWARD = Path(__file__).parents[1] / "awkward"
FILES = sorted(path.name for path in AWKWARD.glob("*.csv") if "hazard" not in path.name)
RUNS = "".join(
    f"{name},{x},{0.01 * x * size}\n"
    for name, size in zip("abcdefgh", np.linspace(0.5, 2, 8), strict=True)
    for x in (0.5, 1, 1.5, 2, 2.5)
)
ANALYSES = {"response": "drift", "threshold": "0.02"}
# Tables that draw the fixes which no awkward file does, each with the keywords that it is read by.
TABLES = {
    "at or after": ("capacity,failed\n1,yes\n2,no\n3,yes\n", {}),
    "decimal mark": ('capacity\n"1,250"\n"2,500"\n', {}),
    "survivors": ("capacity,remark\n1,broke\n1.2,broke\n1.4,broke\n2,stopped\n2,stopped\n", {}),
    "count or label": ("capacity,n\n1,4\n2,7\n3,2\n", {}),
    "whole numbers": ("capacity,n_like\n1.5,4\n1.1,7\n3.5,2\n", {}),
    "tabulated": ("pga,failed,lot\n0.1,0,9\n0.1,1,2\n0.3,0,5\n0.3,1,7\n", {}),
    "all or one": ("pga,failed,buildings\n0.1,0,9\n0.2,1,2\n0.3,0,5\n0.4,1,7\n", {}),
    "total or count": ("pga,failed,total\n0.1,0,9\n0.1,1,2\n0.3,0,5\n0.3,1,7\n", {}),
    "empty cells": ("ds1,ds2\n0.4,1.1\n0.5,\n0.3,0.9\n", {}),
    "within or beyond": ("pga,total,ds1,ds2\n0.2,20,5,1\n0.4,20,9,4\n", {}),
    "one more state": ("pga,ds0,ds1,ds2,gone\n0.2,12,5,1,0\n0.4,3,9,4,2\n", {}),
    "unused state": ("capacity,grade\n0.4,1\n1.1,2\n0.5,1\n0.9,2\n", {}),
    "likely code": ("capacity\n12\n15\n20\n99\n", {}),
    "idle censoring": ("pga,failed,censored\n0.2,0,1\n0.4,1,0\n", {"demand": "pga"}),
    "unused response": ((AWKWARD / "unused_response.csv").read_text(), {"demand": "pga"}),
    "no response": ("sa,drift\n0.2,0.004\n0.5,0.011\n0.9,0.03\n1.4,\n", ANALYSES),
    "unnamed records": (f"shake,sa,drift\n{RUNS}", ANALYSES),
}


def notices(path, keywords):
    with held_notices():
        plan = bf.inspect(path, **keywords)
    return [*plan.notices, *filter(None, [plan.refusal_notice])], plan


def follow_fixes(path, keywords, cli):
    """Run each fix in Python and as a command, and return how many there were."""
    flags = [word for name, value in keywords.items() for word in (f"--{name}", value)]
    offered = [(notice, fix) for notice in notices(path, keywords)[0] for fix in notice.fixes]
    for notice, fix in offered:
        result = cli("inspect", path, *flags, *fix.arguments, "--json")
        assert result.exit_code == 0, result.stderr
        answer = json.loads(result.stdout)
        assert answer["plan"]["refusal"] is None, fix
        assert notice.message not in answer["warnings"], fix
        if fix.keywords:
            assert list(notices(path, keywords | fix.keywords)[1].warnings) == answer["warnings"], fix
    return len(offered)


def test_the_fixes_of_every_awkward_file_settle_their_cause(cli):
    counts = {name: follow_fixes(AWKWARD / name, {}, cli) for name in FILES}
    assert all(counts[name] for name in ("two_protocols.csv", "missing_codes.csv", "event_column.csv"))
    for name in ("other_outcome", "row_numbers", "index_as_intensity"):  # no flag would lead to a better reading
        assert counts[f"{name}.csv"] == 0


@pytest.mark.parametrize("name", TABLES)
def test_other_fixes_settle_their_cause(name, cli, tmp_path):
    text, keywords = TABLES[name]
    (tmp_path / "t.csv").write_text(text)
    assert follow_fixes(tmp_path / "t.csv", keywords, cli)


def most_likely(seen):
    """The median and beta of greatest likelihood, by SciPy."""

    def loss(logs):
        curve = stats.lognorm(np.exp(logs[1]), scale=np.exp(logs[0]))
        within = np.where(seen.is_exact, curve.pdf(seen.lower), curve.cdf(seen.upper) - curve.cdf(seen.lower))
        return -seen.count @ np.log(within)

    return np.exp(optimize.minimize(loss, [0.3, -0.5], method="Nelder-Mead").x)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("censoring_words", (1.19099, 0.96994)),
        ("left_and_right", (1.099, 0.985)),
        ("missing_codes", (1.18296, 0.17059)),
        ("event_column", (1.541, 0.4345)),
        ("records_stand_again", (1.37398, 0.43028)),
    ],
)
def test_the_first_fix_leads_to_the_right_curve(name, right):
    path = AWKWARD / f"{name}.csv"
    fix = next(fix for notice in notices(path, {})[0] for fix in notice.fixes)
    with held_notices():
        assert most_likely(bf.read_observations(path, **fix.keywords)) == pytest.approx(right, rel=2e-3)


def test_a_fit_offers_to_pool_the_groups_that_split_its_data():
    seen = bf.read_observations(AWKWARD / "two_protocols.csv")
    (split,) = bf.evidence.doubts.data_notices(seen)
    (keywords,) = [fix.keywords for fix in split.fixes if fix.keywords]
    with held_notices() as said:
        assert len(bf.fit(seen, draws=400, seed=1, **keywords).fragilities) == 2
    assert "label-splits-data" not in [notice.code for notice in said]


def test_the_fixes_of_other_readers():
    hazard = {"imt": ["PGA", "PGA", "PGV", "PGV"], "level": [0.1, 0.3, 10, 30], "rate": [1e-2, 1e-3] * 2}
    with pytest.raises(bf.InputError) as refusal:
        bf.read_hazard(hazard)
    assert [bf.read_hazard(hazard, **fix.keywords).measure for fix in refusal.value.notice.fixes] == ["PGA", "PGV"]

    town = pd.DataFrame({"x": range(4), "y": 0, "pga [g]": 0.3, "state": [0, 1] * 2, "class": list("aabb")})
    field = {"tau": 0.3, "phi": 0.5, "range": 10}
    with held_notices():
        ((fix,),) = [notice.fixes for notice in bf.read_survey(town, **field).notices]
    assert bf.read_survey(town, **field, **fix.keywords).by == "class"

    assets = {"lon": [10.0], "lat": [45.0], "taxonomy": ["brick"], "number": [4], "structural": [100]}
    files = assets, {"event_id": [0], "site_id": [0], "gmv_PGA": [0.2]}, {"lon": [10.0], "lat": [45.0]}
    with held_notices() as said:
        bf.formats.read_portfolio(*files)
    assert [bf.formats.read_portfolio(*files, **fix.keywords)[0]["value"].item() for fix in said[0].fixes] == [25, 100]


def test_the_warnings_of_reading_stay_with_the_data(tmp_path):
    with held_notices() as said:
        seen = bf.read_observations({"capacity [g]": [1.0, None, 2.0], "lab": list("aab")})
        masked = bf.Observations.actual(np.ma.masked_equal([1.0, 9.0], 9), labels={"lab": "a"})
        total = (seen + masked).to("m/s2").split("lab")["a"]
    assert [notice.code for notice in said] == ["rows-left-out", "rows-left-out", "unit-assumed"]
    bf.save(total, tmp_path / "seen.nc")
    assert list(bf.load(tmp_path / "seen.nc").notices) == said
    assert seen.plans[0].notices == (said[0],)
    with held_notices() as said:
        runs = bf.read_analyses({"sa": [0.2, 0.5] * 3, "drift": [0.01, 0.03] * 2 + [0.01, None]}, **ANALYSES)
    assert list(runs.observations().notices) == said != []
