"""Damage given an inspection and under a later shock, against quadrature and against rejection from plain runs."""

from dataclasses import replace

import kit
import numpy as np
import pandas as pd
import pytest
from kit import Z, ignoring
from revealed import coverage, revealed
from scipy import integrate, stats

import bayesfrag as bf
from bayesfrag.damage.inspection import posterior
from bayesfrag.damage.process import Rule

CURVES = {
    name: bf.Fragility(median, 0.5, measure="PFA", unit="g")
    for name, median in (("ceiling", 0.9), ("pipe", 1.1), ("rack", 1.4))
}


def building(rows, curves):
    return kit.building(rows, {name: curves[name] for name, *_ in rows})


def seen(*rows):
    return bf.read_inspection(pd.DataFrame(rows, columns=["ID", "Location", "state", "count"]))


def shaking(*values):
    return bf.Demands.fixed({f"PFA-{floor}-1": value for floor, value in enumerate(values)}, units="g")


def assert_mean(damage, values, expected, other_error=0.0):
    found = damage.estimate(values)
    assert abs(found.value - expected) <= Z * np.hypot(found.error, other_error) + 1e-9, (found, expected)


def four_storeys():
    rows = [(name, "1--4", 1, 10, name) for name in CURVES]
    demands = bf.Demands.lognormal({f"PFA-{floor}-1": 0.7 for floor in range(4)}, 0.4, correlation=0.6, units="g")
    return building(rows, CURVES), demands


def two_storeys_seen():
    damaged = {"ceiling": (9, 7), "pipe": (0, 1), "rack": (2, 0)}
    rows = [(name, storey, 1, count) for name, counts in damaged.items() for storey, count in enumerate(counts, 1)]
    return seen(*rows, *((name, storey, 0, 10 - count) for name, storey, _, count in rows))


def test_two_storeys_tell_of_the_others_as_by_quadrature():
    damage = bf.simulate(*four_storeys(), inspected=two_storeys_seen(), seed=1)
    for name, count, share in (("ceiling", 16, 0.65667), ("pipe", 1, 0.13829), ("rack", 2, 0.17056)):
        assert_mean(damage, (damage.damaged_blocks(name) - count) / 20, share)
    assert not damage.warnings
    assert "60 blocks, of which 19 were damaged" in damage.text()


@pytest.mark.slow
@pytest.mark.engines
def test_the_stated_error_is_the_scatter_between_seeds():
    runs = [bf.simulate(*four_storeys(), inspected=two_storeys_seen(), realizations=600, seed=x) for x in range(20)]
    values, errors = np.transpose([damage.estimate(damage.damaged_blocks()) for damage in runs])
    assert stats.chi2.ppf(0.001, 20) < (((values - 38.31) / errors) ** 2).sum() < stats.chi2.ppf(0.999, 20) * 1.1


def test_an_empty_inspection_gives_the_plain_simulation(tmp_path):
    (path := tmp_path / "none.csv").write_text("ID,Location,Direction,state,count\n")
    plain, given = (bf.simulate(*four_storeys(), inspected=x, seed=1) for x in (None, bf.read_inspection(path)))
    assert (plain.each.counts == given.each.counts).all()


def test_a_complete_inspection_gives_what_was_seen():
    all_seen = seen(*((name, "1--4", state, count) for name in CURVES for state, count in ((0, 7), (1, 3))))
    assert (bf.simulate(*four_storeys(), inspected=all_seen, realizations=50, seed=1).each.counts == 3).all()


@pytest.mark.parametrize(("later", "chance"), [(0.6, 0.0), (0.9, 0.58720)])
def test_a_later_shock_meets_the_same_capacities(later, chance):
    room, found = building([("ceiling", 1, 1, 10, "a")], CURVES), seen(("ceiling", 1, 1, 3), ("ceiling", 1, 0, 7))
    damage = bf.simulate(room, shaking(0.7), inspected=found, then=shaking(later), keep="capacities", seed=1)
    assert_mean(damage, damage.further_blocks() / 7, chance)
    assert ((damage.capacities() <= 0.7).sum("block") == 3).all()
    assert ((damage.capacities() <= max(later, 0.7)).sum("block").squeeze() == damage.damaged_blocks()).all()
    assert "do not degrade" in damage.text()


def test_two_shocks_alone_are_the_larger_of_each_pair_in_any_unit():
    room = building([("ceiling", "1--2", 1, 5, "a")], CURVES)
    later = bf.Demands.fixed({"PFA-1-1": 0.9 * 9.80665, "PFA-0-1": 0.2 * 9.80665}, units="m/s2")
    both, larger = (
        bf.simulate(room, shaking(0.8, 0.5), then=later, seed=1),
        bf.simulate(room, shaking(0.8, 0.9), seed=1),
    )
    assert (both.each.counts == larger.each.counts).mean() > 0.9999
    assert_mean(both, both.further_blocks(), 5 * (0.5 - stats.norm.cdf(np.log(0.5 / 0.9) / 0.5)))


def test_the_rate_of_further_damage_is_that_of_a_survivor():
    room, levels = building([("ceiling", 1, 1, 1, "a")], CURVES), np.geomspace(0.8, 12, 25)
    grid = np.geomspace(0.05, 30, 60)
    hazard = bf.read_hazard({"PFA [g]": grid, "annual rate": 1e-3 * grid**-2})
    options = {"after": shaking(0.8), "inspected": seen(("ceiling", 1, 0, 1)), "measure": "PFA", "unit": "g"}
    damage = bf.simulate_intensities(room, {x: shaking(x) for x in levels}, realizations=2000, seed=1, **options)
    with ignoring():
        rate = bf.risk.AnnualRisk(damage, hazard).rate(lambda each: each.further_blocks())
    capacity = stats.lognorm(0.5, scale=0.9)
    expected = integrate.quad(lambda c: 1e-3 * c**-2 * capacity.pdf(c), 0.8, np.inf)[0] / capacity.sf(0.8)
    assert abs(rate.mean - expected) < Z * rate.error + 0.01 * expected  # the last is that of the grid
    safety = bf.formats.read_safety_classes({"ID": ["ceiling"], "Classes": ["4"], "System": ["a"]})
    with pytest.raises(bf.InputError, match="past shock"):
        bf.risk.Outcome(damage, hazard, result="red tags", safety=safety)


def drawn(median, beta, **form):
    rng = np.random.default_rng(1)
    return bf.Fragility(
        np.multiply.outer(rng.lognormal(0, 0.3, 300), median), beta * rng.lognormal(0, 0.2, (300, 1)), **form
    )


MARGINALS = bf.Demands.lognormal({f"PFA-{i}-{d}": 0.7 for i in range(3) for d in (1, 2)}, 0.4, correlation=0.5)
SAMPLE = bf.Demands.sample(
    dict(zip(map(str, MARGINALS.channels), MARGINALS.realize(range(60), np.random.default_rng(1)).T, strict=True))
)
PLAIN = {"a": bf.Fragility([0.8, 1.3], 0.4), "b": bf.Fragility([0.9, 1.2], [0.6, 0.3])}
SPLIT = {"a": bf.Fragility([0.8, 1.3], 0.4, shares=[[0.3, 0.7], [1.0]]), "b": PLAIN["b"].replace(family="weibull")}
WEIGHTS = bf.Dependence(
    dict(zip(("all", "system", "component"), np.random.default_rng(1).dirichlet([1, 1, 1], 200).T, strict=True))
)
CASES = {
    "marginals": (PLAIN, MARGINALS, "recommended"),
    "a sample": (PLAIN, SAMPLE, "recommended"),
    "split states and another family": (SPLIT, MARGINALS, "even"),
    "drawn curves": ({"a": drawn([0.8, 1.3], 0.4), "b": drawn([0.9, 1.2], 0.5)}, MARGINALS, "recommended"),
    "drawn weights": (PLAIN, SAMPLE, WEIGHTS),
    "independence": (PLAIN, MARGINALS, "independent"),
    "full dependence": (PLAIN, MARGINALS, "full"),
    "tied groups": (PLAIN, MARGINALS, bf.Dependence.prior_p58(["a"])),
    "floors": (PLAIN, MARGINALS, {"all": 0.1, "floor": 0.4, "performance_group": 0.3, "component": 0.2}),
}


LONG = pytest.mark.slow, pytest.mark.engines


@pytest.mark.parametrize("case", [pytest.param(x, marks=LONG if number > 1 else ()) for number, x in enumerate(CASES)])
def test_the_damage_is_that_of_the_plain_runs_which_match_the_inspection(case):
    curves, demands, dependence = CASES[case]
    house = building([("a", "1--3", 0, 2, "s"), ("b", "1--3", 1, 2, "t")], curves)
    plain = bf.simulate(house, demands, dependence=dependence, realizations=400_000, stratified=False, seed=1)
    blocks = plain.blocks().values  # the groups are a at storeys 1 to 3, and then b
    matches = (blocks[:, 0, 1] == 2) & (blocks[:, 1, 2:].sum(axis=1) == 2) & (blocks[:, 3, 0] == 2)
    found = seen(("a", 1, 1, 2), ("a", 2, "at least 2", "all"), ("b", 1, "none", 2))
    damage = bf.simulate(house, demands, dependence=dependence, inspected=found, realizations=4000, seed=2)
    for name in ("counts", "demands"):
        for ours, theirs in zip(getattr(damage.each, name).T, getattr(plain.each, name)[matches].T, strict=True):
            assert_mean(damage, ours, theirs.mean(), (theirs.std() + 0.02) / matches.sum() ** 0.5)


def test_a_part_of_a_group_tells_of_the_rest():
    two = {name: bf.Fragility(1.0, 0.5, measure="PFA", unit="g") for name in ("ceiling", "pipe")}
    room = building([(name, 1, 1, 30, name) for name in two], two)
    found = seen(("ceiling", 1, 1, 18), ("ceiling", 1, 0, 2), ("pipe", 1, 0, 20))
    damage = bf.simulate(room, shaking(0.8), inspected=found, stratified=False, seed=1)
    assert_mean(damage, damage.damaged_blocks("ceiling") - 18, 8.75, 0.002)
    assert_mean(damage, damage.damaged_blocks("pipe"), 0.145, 0.0002)


@pytest.mark.slow
def test_intervals_cover_the_rest_of_the_damage():
    assert stats.binom.ppf(0.001, 60, 0.9) <= coverage(60)[0].sum(axis=0).min()


def test_a_surprise_names_its_rows():
    house, demands = four_storeys()
    found = seen(("pipe", 1, 0, 10), ("rack", 2, 1, 10), ("ceiling", 2, 0, 9))
    with pytest.warns(
        bf.BayesfragWarning, match=r"rows? [0-9, ]*2[0-9, ]*: The model finds this damage nearly impossible"
    ):
        bf.simulate(house, demands.scaled(0.05), inspected=found, realizations=500, seed=1)
    with pytest.warns(bf.BayesfragWarning, match="row 2: The model finds"):
        bf.simulate(house, shaking(0.5, 0.5, 0.5, 0.5), dependence="independent", inspected=found, seed=1)


@pytest.mark.parametrize("rows", [[("rack", 1, 0, 1), ("rack", 1, 1, 1)], [("rack", 1, 1, 1), ("ceiling", 1, 0, 1)]])
def test_full_dependence_may_make_an_inspection_impossible(rows):
    with pytest.raises(bf.InputError, match="rows 1, 2: The model finds this impossible"):
        bf.simulate(*four_storeys(), dependence="full", inspected=seen(*rows), realizations=100, seed=1)


def test_chains_that_do_not_move_say_so(monkeypatch):
    monkeypatch.setattr(posterior.Chains, "_accepts", lambda self, gain: self._rng.random(gain.shape) < 0.001)
    monkeypatch.setattr(posterior, "_MOST_WORK", 0)
    with pytest.warns(bf.BayesfragWarning, match="has not converged"):
        bf.simulate(*four_storeys(), inspected=seen(("pipe", 1, 0, 3)), realizations=500, seed=1)


def test_a_few_rows_of_a_sample_that_explain_everything_are_warned_of():
    house = building([("a", "1--3", 1, 200, "s")], PLAIN)
    row = bf.Demands.fixed(dict(zip(map(str, SAMPLE.channels), SAMPLE.values[0], strict=True)))
    found = revealed(bf.simulate(house, row, realizations=1, dependence="independent", seed=1), [1, 2, 3])
    with pytest.warns(bf.BayesfragWarning, match="of the 60 rows of the demands explain"):
        bf.simulate(house, SAMPLE, inspected=found, dependence="independent", realizations=500, seed=1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("cieling", 1, 0, 1), "no component 'cieling'.*ceiling"),
        (("pipe", 9, 0, 1), "no pipe at location 9"),
        (("pipe", 1, 1, 8), "11 blocks of pipe at location 1, direction 1"),
        (("pipe", 2, 2, 1), "no damage state 2"),
        (("pipe", 2, "moderate", 1), "no damage state 'moderate'"),
        (("pipe", 2, 1, "100%"), "is a percentage"),
        (("pipe", 2, 1, 1.5), "no number of blocks"),
    ],
)
def test_a_wrong_row_is_refused_by_its_number(row, message):
    with pytest.raises(bf.InputError, match=f"row 2.*{message}"):
        bf.simulate(*four_storeys(), inspected=seen(("pipe", 1, 0, 3), row), seed=1)


def test_states_by_name_and_a_column_for_each_are_the_same_inspection():
    named = {"wall": bf.Fragility([0.5, 1.0], 0.4, state_names=["slight", "moderate"])}
    house, demands = building([("wall", "1--2", 1, 6, "a")], named), bf.Demands.fixed({"PFA-0-1": 0.7, "PFA-1-1": 0.7})
    tables = (
        {"ID": "wall", "Location": 1, "state": [0, 1, ">=1"], "count": [1, 2, 1]},
        {"Component": "wall", "Storey": 1, "Damage state": ["None", "Slight", "slight or worse"], "Blocks": [1, 2, 1]},
        {"ID": ["wall"], "Floor": 1, "DS0": 1, "DS1": 2, "DS1+": 1},
    )
    tables += ({"ID": ["wall"], "Level": "1", "total": 4, "DS1": 2, "DS1+": 1, "DS3": 0},)
    first, *others = (
        bf.simulate(house, demands, inspected=bf.read_inspection(x), realizations=200, seed=1) for x in tables
    )
    assert all((first.each.counts == other.each.counts).all() for other in others)


def test_damage_that_worsens_is_further_damage():
    house = building([("a", 1, 1, 8, "s")], {"a": PLAIN["a"].replace(unit="g")})
    damage = bf.simulate(house, shaking(1.0), inspected=seen(("a", 1, 1, 8)), then=shaking(9), realizations=99, seed=1)
    assert [int(damage.further_blocks(state=state).mean()) for state in (None, 1, 2)] == [8, 0, 8]


def test_chains_that_begin_at_a_demand_below_zero_do_not_stay_there():
    row = {"Demand": ["PFA-0-1"], "Units": "g", "Family": "normal", "Theta_0": 0.8, "Theta_1": 0.5}
    with ignoring():
        demands = bf.read_demands(row)
    room = building([("ceiling", 1, 1, 3, "a")], CURVES)
    damage = bf.simulate(room, demands, inspected=seen(("ceiling", 1, 1, 1)), dependence="independent", seed=1)
    x = np.linspace(1e-3, 4, 4000)
    chance = stats.lognorm.cdf(x, 0.5, scale=0.9)
    assert_mean(
        damage, damage.damaged_blocks(), 1 + 2 * np.average(chance, weights=chance * stats.norm.pdf(x, 0.8, 0.4))
    )


def test_a_damage_process_is_refused_unless_the_inspection_rules_it_out():
    rows = [("ceiling", 1, 1, 2, "a"), ("rack", 1, 1, 1, "b")]
    room = replace(building(rows, CURVES), process=(Rule("rack", 1, "ALL", -1),))
    with pytest.raises(bf.InputError, match="row 1: The damage process sets"):
        bf.simulate(room, shaking(0.8), inspected=seen(("ceiling", 1, 1, 2)), seed=1)
    found = seen(("ceiling", 1, 1, 2), ("rack", "all", 0, "all"))
    assert (bf.simulate(room, shaking(0.8), inspected=found, realizations=99, seed=1).damaged_blocks() == 2).all()


def test_the_ranking_is_the_variance_of_the_mean_given_each_part():
    house = building([("ceiling", 1, 1, 1, "a"), ("ceiling", 2, 1, 4, "a"), ("rack", "1--3", 1, 2, "b")], CURVES)
    damage = bf.simulate(house, shaking(0.9, 0.9, 0.9), inspected=seen(("rack", 3, 0, 2)), seed=1)
    repairs = {"ID": ["ceiling-Cost", "rack-Cost"], "Quantity-Unit": "1 EA", "DS1-Theta_0": [100, 250]}
    lost = bf.risk.losses(damage, bf.formats.read_repairs(repairs))
    table, cost, counts = bf.risk.rank_inspections(lost), pd.Series(lost.cost.values), damage.each.counts
    assert list(table.loc["storey"].index) == [2, 1]
    for part, slots in ((("storey", 1), [0, 2]), (("storey", 2), [1, 3]), (("component", "rack"), [2, 3])):
        exact = cost.groupby([counts[:, slot] for slot in slots]).transform("mean").var() / cost.var()
        assert table.loc[part, "share"] == pytest.approx(exact, abs=Z * table.loc[part, "error"])


def test_a_fit_of_weights_heeds_each_system_of_a_surveyed_building():
    labels = {"building": "B", "system": ["ceiling", "pipe"], "type": ["ceiling", "pipe"]}
    data = bf.Observations.bounding([0.8, 0.8], [18, 0], 20, labels=labels)
    held = {"prior": [0.2, 0.6, 0.2], "strength": np.inf, "curves": bf.Fragility(1.0, 0.5)}
    with ignoring():
        fit = bf.fit_weights(data, levels=["building", "system"], seed=1, **held)
    given = fit.given({"building": "B"})
    for name, expected in (("ceiling", 8.75), ("pipe", 0.145)):
        each = 10 * given.fragilities[name].exceedance(0.8)[:, 0]
        assert abs(each.mean() - expected) < Z * each.std() / fit.diagnostics.ess**0.5
        assert given.damaged(0.8, 10, type=name).values @ np.arange(11) == pytest.approx(
            expected, abs=Z * each.std() / 500**0.5
        )


@pytest.mark.slow
@pytest.mark.engines
def test_the_command_saves_what_was_seen_and_a_study_reports_it(examples, cli_json, tmp_path):
    folder = examples / "inspection"
    files = {name: folder / f"{name}.csv" for name in ("components", "demands", "fragility", "inspected", "repairs")}
    words = [word for name, path in files.items() for word in (f"--{name}", path)]
    more = "--then", folder / "aftershock.csv", "--correlation", 0.6, "-n", 1000, "--seed", 1
    found = cli_json("simulate", *words, *more, "--out", tmp_path / "d.nc")
    damage = bf.load(tmp_path / "d.nc")
    assert not found["warnings"]
    assert found["further_blocks"]["mean"] == pytest.approx(damage.further_blocks().mean())
    assert found["loss"]["mean"] == pytest.approx(
        bf.risk.losses(damage, bf.formats.read_repairs(files["repairs"])).cost.mean()
    )
    assert {row["by"] for row in found["inspect_next"]} == {"storey", "component"}
    assert found["notes"] == damage.history()
    cli_json("run", folder / "study.toml", "--out", tmp_path / "study")
    assert "Given an inspection of 80 blocks" in (tmp_path / "study/report.html").read_text()


@pytest.mark.parametrize("header", ["blocks", "n", "count"])
def test_a_count_is_read_from_the_first_column_too(header):
    table = pd.DataFrame({header: [7], "ID": ["pump"], "Location": [1], "state": [1]})
    assert [finding.blocks for finding in bf.read_inspection(table).findings] == [7]
