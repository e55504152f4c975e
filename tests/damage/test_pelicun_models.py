"""What pelicun's files can state, against SciPy and closed forms. All the files are made up."""

import io

import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_share, building, drifts
from scipy import stats

import bayesfrag as bf
from bayesfrag.damage.formula import count_terms, evaluate
from bayesfrag.errors import DataWarning

ONE = {"ID": ["x"], "Location": [1], "Direction": [1], "Theta_0": [1]}
BROKEN, SOUND = bf.Fragility(1e-6, 0.1), bf.Fragility(1e6, 0.1)
# Family, Theta_0, Theta_1, TruncateLower, TruncateUpper; and the same from SciPy.
LAWS = {
    "lognormal": (("lognormal", 2, 0.5, "", ""), stats.lognorm(0.5, scale=2)),
    "normal": (("normal", 2, 0.6, "", ""), stats.norm(2, 1.2)),
    "normal_cov": (("normal_cov", 2, 0.3, 1.5, 3), stats.truncnorm(-0.5 / 0.6, 1 / 0.6, 2, 0.6)),
    "normal_std": (("normal_std", 2, 0.7, 1, ""), stats.truncnorm(-1 / 0.7, np.inf, 2, 0.7)),
    "uniform": (("uniform", 1, 3, "", ""), stats.uniform(1, 2)),
    "weibull": (("weibull", 2, 3, "", ""), stats.weibull_min(3, scale=2)),
    "cut weibull": (("weibull", 2, 3, 1, 2.6), stats.truncweibull_min(3, 0.5, 1.3, scale=2)),
    "multilinear": (
        ("multilinear_CDF", "1,2,4|0,0.8,1", "", "", ""),
        stats.rv_histogram(([8, 2], [1, 2, 4]), density=False),
    ),
}
COLUMNS = ("Family", "Theta_0", "Theta_1", "TruncateLower", "TruncateUpper")


def row(*laws, kind="Peak Gust Wind Speed", unit="mps", **more):
    cells = {f"LS{k}-{key}": x for k, law in enumerate(laws, 1) for key, x in zip(COLUMNS, law, strict=True)}
    return pd.DataFrame([{"ID": "x", "Demand-Type": kind, "Demand-Unit": unit, "Demand-Directional": 1} | cells | more])


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def wind(speed):
    return bf.Demands.fixed({"PWS-1-1": speed / 0.44704}, units="mph")


@pytest.mark.parametrize("name", LAWS)
def test_a_capacity_follows_its_family_and_truncation(name):
    law, twin = LAWS[name]
    model = bf.read_building(ONE, fragility=row(law))
    for speed in (0.2, 1.2, 1.9, 2.8, 5):
        assert bf.exact_counts(model, wind(speed)).series == pytest.approx(twin.cdf(speed), abs=1e-6)


def test_families_mix_within_a_row_on_one_epsilon(tmp_path):
    laws = LAWS["multilinear"][0], LAWS["weibull"][0], ("", 2.5, "", "", ""), ("lognormal", 3, 0.4, 2, "")
    model = bf.read_building(ONE, fragility=row(*laws, **{"LS2-DamageStateWeights": "0.25 | 0.75"}))
    first, second = LAWS["multilinear"][1].cdf(1.9), LAWS["weibull"][1].cdf(1.9)
    bf.save(bf.simulate(model, wind(1.9), seed=1), tmp_path / "damage.nc")
    again = bf.simulate(bf.load(tmp_path / "damage.nc").building, wind(1.9), seed=1)
    assert_share(again.summary().values[0], [1 - first, first - second, second / 4, 3 * second / 4, 0, 0], 10_000)
    parent = stats.lognorm(0.4, scale=3)
    last = (parent.cdf(2.8) - parent.cdf(2)) / parent.sf(2)
    assert_share(bf.simulate(model, wind(2.8), seed=1).summary().values[0], [0, 0, 0, 0, 1 - last, last], 10_000)


def test_a_constant_capacity_has_to_be_passed():
    model = bf.read_building(ONE, fragility=row(("", 2.0, "", "", ""), unit="mph"))
    found = [bf.exact_counts(model, bf.Demands.fixed({"PWS-1-1": x}, units="mph")).series for x in (2.0, 2.0001)]
    assert found == pytest.approx([0, 1], abs=1e-9)


@pytest.mark.parametrize("name", LAWS)
def test_a_demand_follows_its_family_and_truncation(name):
    law, twin = LAWS[name]
    demands = bf.read_demands(pd.DataFrame([("m", *law)], ["PIH-1-1"], ["Units", *COLUMNS])).scaled(3)
    assert stats.kstest(demands.realize(range(4000), np.random.default_rng(1))[:, 0] / 3, twin.cdf).pvalue > 1e-4


@pytest.mark.parametrize("name", ["normal_cov", "normal_std", "cut weibull"])
def test_a_quantity_follows_its_family_and_truncation(name):
    law, twin = LAWS[name]
    model = bf.read_building(ONE | dict(zip(COLUMNS, law, strict=True)), fragility={"x": SOUND})
    assert stats.kstest(bf.simulate(model, drifts(1), seed=1).group_quantities([0])[:, 0], twin.cdf).pvalue > 0.5


def test_an_expression_takes_si_units_as_in_pelicun():
    second = {"Demand2-Type": "Peak Inundation Height", "Demand2-Offset": 1, "Demand2-Directional": 0}
    curve = row(LAWS["lognormal"][0], unit="kPa", **{"Demand-Expression": "0.6*X1^2 + 1000*X2"}, **second)
    values = {"PWS-1-1": 100, "PIH-2-1": 1, "PIH-2-2": 2}
    demands = bf.Demands.fixed(values, units={"PWS": "mph", "PIH": "ft"})
    pressure = (0.6 * 44.704**2 + 1000 * 1.2 * 2 * 0.3048) / 1000
    found = bf.exact_counts(bf.read_building(ONE, fragility=curve), demands).series
    assert found == pytest.approx(LAWS["lognormal"][1].cdf(pressure))


def test_expressions_follow_the_rules_of_arithmetic():
    assert evaluate("-X1^2 + 2^3^2 / (X2 - 1) * sqrt(4)", [np.array([3.0]), np.array([5.0])]) == [-9 + 256]
    assert np.isinf(evaluate("9^9^9^9 + X1", [np.ones(1)]))


@pytest.mark.parametrize(
    "text", ["open('f')", "X1.real", "X1 if X1 else 2", "Y1", "X0", "X1 +", "X1 // 2", "True", "(" * 250]
)
def test_an_expression_is_arithmetic_and_nothing_else(text):
    with pytest.raises(bf.InputError, match="is not understood"):
        count_terms(text)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (row(LAWS["uniform"][0], **{"Demand-Expression": "X1+X2"}), "1 demand.*reads 2"),
        (row(LAWS["uniform"][0], **{"Demand2-Type": "Peak Wind Force"}), "2 demand.*reads 1"),
        (row(("uniform", 3, 1, "", "")), "upper end above it"),
        (row(("lognormal", 3, 0.4, 5, 4)), "no probability lies"),
        (row(("multilinear_CDF", "1,2|0,0.9", "", "", "")), "rise from 0 to 1"),
        (row(("gamma", 1, 1, "", "")), "'gamma' is not supported"),
        (row(("lognormal", 1, "", "", "")), "needs a median and a dispersion"),
    ],
)
def test_a_faulty_row_is_named(curve, message):
    with pytest.raises(bf.InputError, match=f"row 1.*{message}"):
        bf.read_building(ONE, fragility=curve)


def test_direction_zero_reads_the_larger_direction_whatever_the_curve_says():
    model = bf.read_building(ONE | {"Direction": [0]}, fragility=row(LAWS["uniform"][0]))
    assert bf.exact_counts(model, bf.Demands.fixed({"PWS-1-1": 1, "PWS-1-2": 2}, units="mps")).series == pytest.approx(
        0.7
    )


def test_the_constant_demand_needs_no_column():
    model = bf.read_building(ONE, fragility=row(("uniform", 0, 4, "", ""), kind="One", unit="unitless"))
    assert bf.exact_counts(model, wind(1)).series == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("text", "units"),
    [
        (",1-PWS-0-1,1-PIH-0-1\nUnits,mph,ft\n0,100,-1\n1,120,3\n", None),
        (",1-PWS-0-1,1-PIH-0-1\n0,100,-1\n1,120,3\nUnits,mph,ft\n", None),
        ("id,1-PWS-0-1,1-PIH-0-1\n0,100,-1\n1,120,3\n", {"PWS": "mph", "Peak Inundation Height": "ft"}),
        ("Peak Gust Wind Speed-0-1 [mph],PIH-0-1\n100,-1\n120,3\n", {"PIH-0-1": "ft"}),
        (", -ERROR--,PWS-0-1,PIH-0-1\nUnits,,mph,\n0,0,100,-1\n1,0,120,3\n", "ft"),
    ],
)
def test_the_layouts_of_a_demand_sample(tmp_path, text, units):
    (path := tmp_path / "demands.csv").write_text(text)
    demands = bf.read_demands(path, units=units)
    assert (list(map(str, demands.channels)), demands.units) == (["PWS-0-1", "PIH-0-1"], ("mph", "ft"))
    assert demands.values.tolist() == [[100, -1], [120, 3]]


def processed(process, *values, **keywords):
    rows = [("a", "1--2", 1, 1, "s"), ("b", "1--2", 1, 3, "s"), ("c", 1, 1, 2, "s")]
    curves = {"a": bf.Fragility([1, 2], 1e-6), "b": bf.Fragility([1e6, 2e6], 0.1), "c": BROKEN}
    damage = bf.simulate(building(rows, curves, damage_process=process), drifts(*values), realizations=1, **keywords)
    blocks = damage.blocks().isel(realization=0)
    return np.where(damage.voided()[0], -1, blocks.argmax("damage_state")).tolist()


@pytest.mark.parametrize(
    ("process", "expected"),
    [
        ({}, [1, 2, 0, 0, 1]),
        ({"1_a": {"DS1": "b_DS1"}}, [1, 2, 0, 0, 1]),  # only the worst state counts
        ({"1_a": {"DS2": ["b_DS2", "c_DS0"]}}, [1, 2, 2, 2, 0]),
        ({"1_a-LOC": {"DS1": "b_DS2", "DS2": "b_DS1"}}, [1, 2, 2, 1, 1]),
        ({"1_a-LOC": {"DS1": "ALL_NA"}}, [1, 2, -1, 0, -1]),
        ({"2_b": {"DS0": "a_DS0"}, "1_c": {"DS1": "b_NA"}}, [1, 2, -1, -1, 1]),  # void is not state 0
        ({"1_c": {"DS1": "ALL_NA"}, "2_c": {"DS1": "b_DS1"}}, [-1, -1, 1, 1, 1]),
    ],
)
def test_a_damage_process(process, expected):
    assert processed(process, 1.5, 2.5) == expected


def test_faults_of_a_damage_process(tmp_path):
    with pytest.warns(DataWarning, match="names d, which is not"):
        processed({"1_d": {"DS1": "a_DS1"}}, 1, 1)
    with pytest.warns(DataWarning, match="10 comes before 2"):
        processed({"2_a": {"DS1": "b_DS1"}, "10_a": {"DS1": "c_DS1"}}, 1, 1)
    (path := tmp_path / "p.json").write_text('{"1_a": {"DS1": "b_DS1", "DS1": "c_DS1"}}')
    for process, message in (
        (path, "occurs twice"),
        ({"1_a": {"DS1": "c_DS2"}}, "DS2 of c"),
        ({"a": {"LS1": "b"}}, "not understood"),
    ):
        with pytest.raises(bf.InputError, match=message):
            processed(process, 1, 1)
    with pytest.raises(bf.InputError, match="cannot follow a damage process"):
        bf.exact_counts(
            building([("a", 1, 1, 1, "s")], {"a": BROKEN}, damage_process={"1_a": {"DS1": "a_DS0"}}), drifts(1)
        )


REPAIRS = table(
    "ID,Quantity-Unit,DV-Unit,DS1-Theta_0\n"
    "wall-Cost,1 EA,USD,100\nwall-Time,1 EA,day,2\nwall-Carbon,1 EA,kg,7\nwall-Energy,1 EA,MJ,9\n"
    "replacement-Cost,1 EA,USD,5000\nreplacement-Time,1 EA,day,300\n"
)
FUNCTIONS = table(
    "-,DV-Unit,Demand-Type,Demand-Unit,Demand-Directional,LossFunction-Theta_0,LossFunction-Family,LossFunction-Theta_1\n"
    'desk-Cost,USD,Story Drift Ratio,%,1,"0,40,50|0,100,400",lognormal,0.5\n'
    'desk-Time,day,Story Drift Ratio,rad,1,"0,8|0,4",,\n'
)


def test_time_in_sequence_and_in_parallel_and_carbon_and_energy():
    model = building([("a", 1, "1,2", 2, "s"), ("a", 2, 1, 3, "s"), ("b", 2, 1, 2, "s")], {"a": BROKEN, "b": BROKEN})
    damage = bf.simulate(model, bf.Demands.fixed({"PID-1-1": 1, "PID-1-2": 1, "PID-2-1": 1}), realizations=2)
    repairs = bf.formats.read_repairs(REPAIRS, loss_map={"a": "wall", "b": "wall"})
    values = bf.risk.losses(damage, repairs, variables=["time", "carbon", "energy"]).values.isel(realization=0)
    assert [values[name] for name in ("cost", "time", "parallel_time", "carbon", "energy")] == [900, 18, 10, 63, 81]
    free = bf.formats.read_repairs(REPAIRS, loss_map=table("Driver,Repair\nDMG-a,wall\nDMG-b,\n"))
    assert bf.risk.losses(damage, free).by_component().to_dict() == {"a": 700, "b": 0}


@pytest.mark.parametrize(
    ("economies", "cost"), [("floors", 400), ("floors+states", 200), ("states", 500), ("directions", 500)]
)
def test_what_economies_of_scale_pool(economies, cost):
    """Two blocks in DS1 on each of two floors, and four in DS2 on a third; a unit costs 100 less 25 for each two."""
    model = building([("a", "1--2", 1, 2, "s"), ("a", 3, 1, 4, "s")], {"a": bf.Fragility([1, 2], 1e-6)})
    prices = {"ID": ["a-Cost"], "Quantity-Unit": "1 EA", "DS1-Theta_0": "100,25|0,6", "DS2-Theta_0": "100,25|0,6"}
    damage = bf.simulate(model, drifts(1.5, 1.5, 3), realizations=1)
    assert bf.risk.losses(damage, bf.formats.read_repairs(prices), economies=economies).cost[0] == pytest.approx(cost)


def test_a_loss_function_needs_no_fragility_and_deviates_by_block():
    repairs = bf.formats.read_repairs(FUNCTIONS)
    model = building([("desk", 1, 1, 4, "s")], [], repairs=repairs)
    lost = bf.risk.losses(bf.simulate(model, bf.Demands.fixed({"PID-1-1": 0.5}, units="rad"), seed=1), repairs)
    block = stats.lognorm(0.5, scale=20)
    mean, variance = (lost.damage.estimate(x) for x in (lost.cost, (lost.cost - 4 * block.mean()) ** 2))
    assert abs(mean.value - 4 * block.mean()) < Z * mean.error
    assert abs(variance.value - 4 * block.var()) < Z * variance.error
    assert lost.time.values == pytest.approx(4)
    with bf.errors.collected_warnings() as warnings:  # as a command collects them, although threads work it out
        bf.risk.losses(bf.simulate(model, bf.Demands.fixed({"PID-1-1": 5}, units="rad"), realizations=3), repairs)
    assert "lies outside that in 3 realization" in warnings[0]


def test_a_loss_function_may_end_early():
    short = FUNCTIONS.replace("0,8|0,4", "0, 8, nan, nan|0, 4, 5, 6")
    assert bf.formats.read_repairs(short) == bf.formats.read_repairs(FUNCTIONS)


def test_replacement_by_a_loss_map_stands_in_for_all_other_losses():
    loss_map = {"collapse": "replacement", "irreparable": "replacement"}
    repairs = bf.formats.read_repairs(REPAIRS, FUNCTIONS, loss_map=loss_map)
    curves = {"wall": BROKEN, "collapse": bf.Fragility(1, 0.4), "lean": bf.Fragility(1, 0.3), "irreparable": SOUND}
    process = {"1_collapse": {"DS1": "ALL_NA"}, "2_lean": {"DS1": "irreparable_DS1"}}
    curves = {name: curve.replace(unit="rad") for name, curve in curves.items()}
    model = building(
        [(name, 1, 1, 1, "s") for name in [*curves, "desk"]], curves, damage_process=process, repairs=repairs
    )
    damage = bf.simulate(model, bf.Demands.fixed({"PID-1-1": 1}, units="rad"), dependence="independent", seed=1)
    lost = bf.risk.losses(damage, repairs)
    expected = pd.Series({"wall": 25, "desk": 10 * np.exp(0.125), "collapse": 2500, "irreparable": 1250})
    assert lost.by_component().to_dict() == pytest.approx(expected.to_dict(), rel=Z * np.sqrt(4 / 10_000))
    assert lost.by_component().sum() == pytest.approx(float(lost.cost.mean()))
    assert set(lost.values["parallel_time"].values[lost.replaced]) == {300}
    for name, _, costs in lost.group_costs():
        np.testing.assert_allclose(costs.sum(axis=1), lost.values["repair_cost"].sel(component=name))
    with pytest.warns(DataWarning, match="no complete repair (cost|time) for collapse"):
        bf.risk.losses(damage, bf.formats.read_repairs(REPAIRS, FUNCTIONS))


def test_a_building_is_replaced_once_however_many_storeys_call_for_it():
    rows = [("wall", 1, 1, 1, "s"), ("lean", 1, 1, 1, "s"), ("lean", 2, 1, 1, "s")]
    model = building(rows, {"wall": BROKEN, "lean": bf.Fragility(1, 0.3)})
    damage = bf.simulate(model, drifts(1, 1), dependence="independent", seed=1)
    repairs = bf.formats.read_repairs(REPAIRS, loss_map={"lean": "replacement"})
    lost = bf.risk.losses(damage, repairs)
    assert float(lost.replaced.mean()) == pytest.approx(0.75, abs=Z * np.sqrt(0.75 * 0.25 / 10_000))
    np.testing.assert_allclose(lost.cost, np.where(lost.replaced, 5000, 100))
    np.testing.assert_allclose(lost.time, np.where(lost.replaced, 300, 2))
    assert bf.risk.losses(damage, repairs, variables=["cost"]).time.isnull().all()


def test_a_yield_drift_in_percent_is_doubted():
    with pytest.warns(bf.BayesfragWarning, match="in percent, give 0.005"):
        bf.risk.Replacement(cost=1, irreparable=bf.Fragility(0.01, 0.3), yield_drift=0.5)


def test_collapse_that_voids_the_damage_is_no_clean_bill():
    rows, process = [("wall", 1, 1, 1, "s"), ("collapse", 1, 1, 1, "s")], {"1_collapse": {"DS1": "ALL_NA"}}
    model = building(rows, {"wall": BROKEN, "collapse": BROKEN}, damage_process=process)
    damage = bf.simulate(model, drifts(1), realizations=2)
    safety = bf.formats.read_safety_classes({"ID": ["wall", "collapse"], "Classes": [4, 0], "System": "frame"})
    with pytest.warns(DataWarning, match="2 realization.* voided their structural damage"):
        bf.risk.red_tags(damage, safety)
    lost = bf.risk.losses(damage, bf.formats.read_repairs(REPAIRS, loss_map={"collapse": "replacement"}))
    assert bf.risk.red_tags(lost, safety).all()


def test_a_study_file_takes_them_all(tmp_path):
    row(LAWS["uniform"][0]).assign(ID="collapse").to_csv(tmp_path / "curves.csv", index=False)
    row(("", 0.1, "", "", "")).assign(ID="wall").to_csv(tmp_path / "walls.csv", index=False)
    REPAIRS.to_csv(tmp_path / "repairs.csv", index=False)
    files = {
        "components.csv": "ID,Location,Direction,Theta_0\ncollapse,1,1,1\nwall,1,1,2\n",
        "demands.csv": "PWS-1-1\n150\n",
        "process.json": '{"1_collapse": {"DS1": "ALL_NA"}}',
        "map.csv": ",Repair\ncollapse,replacement\n",
        "study.toml": """seed = 1
            [simulation]
            components = "components.csv"
            demands = "demands.csv"
            units = { PWS = "cm/s" }
            fragility = ["curves.csv", "walls.csv"]
            damage_process = "process.json"
            dependence = "independent"
            realizations = 400
            [consequences]
            repairs = ["repairs.csv"]
            loss_map = "map.csv"
            variables = ["cost"]
        """,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    stripe = bf.studies.run_study(tmp_path / "study.toml").middle
    assert float(stripe.losses.cost.mean()) == pytest.approx(5000 / 4 + 200 * 3 / 4)
    bf.save(stripe.damage, tmp_path / "damage.nc")
    assert bf.load(tmp_path / "damage.nc").voided().mean("realization").values.tolist() == [0, 0.25]


def test_a_loss_map_with_a_slip_is_caught():
    with pytest.raises(bf.InputError, match="Did you mean 'wall'"):
        bf.formats.read_repairs(REPAIRS, loss_map={"a": "walls"})
    damage = bf.simulate(building([("wall", 1, 1, 1, "s")], {"wall": BROKEN}), drifts(1), realizations=1)
    with pytest.warns(DataWarning, match="names colapse, which the inventory lacks"):
        bf.risk.losses(damage, bf.formats.read_repairs(REPAIRS, loss_map={"colapse": "replacement"}))


@pytest.mark.parametrize(("by", "capacities"), [("building", 1), ("storey", 4)])
def test_irreparable_drift_by_building_or_by_storey(by, capacities):
    demands = bf.Demands.fixed({f"RID-{storey}-{direction}": 0.008 for storey in (1, 2) for direction in (1, 2)})
    damage = bf.simulate(building([("a", 1, 1, 1, "s")], {"a": SOUND}), demands, seed=1)
    rules = bf.risk.Replacement(cost=1, irreparable=bf.Fragility(0.01, 0.3), irreparable_by=by)
    assert_share(rules.beyond_repair(damage).mean(), 1 - stats.lognorm(0.3, scale=0.01).sf(0.008) ** capacities, 10_000)


def test_pelicuns_combined_case_meets_its_closed_form(shared, cli_json, tmp_path):
    data = shared / "building/pelicun_combined"
    fixed = "RID-1-1,rad,,0.005,\nRID-1-2,rad,,0.005,\nSA_1.13-0-1,g,,1.5,\n"
    files = {
        "--demands": f"{(data / 'demand_data.csv').read_text().rstrip()}\n{fixed}",
        "--damage-process": '{"1_collapse": {"DS1": "ALL_NA"}, "2_excessiveRID": {"DS1": "irreparable_DS1"}}',
        "--loss-map": ",Repair\ncollapse,replacement\nirreparable,replacement\n",
    }
    words = ["--components", data / "CMP_marginals.csv", "--fragility", "p58", "--repairs", "p58"]
    words += ["--fragility", data / "additional_damage_db.csv", "--repairs", data / "additional_consequences.csv"]
    words += ["--repairs", data / "additional_loss_functions.csv"]
    for flag, text in files.items():
        (tmp_path / flag[2:]).write_text(text)
        words += [flag, tmp_path / flag[2:]]
    result = cli_json("simulate", *words, "--correlation", 1, "--storeys", 1, "--weights", "0,0,1", "--seed", 1)
    parts, stands = result["loss"]["by_component"], stats.norm.sf(np.log(0.5) / 0.3) ** 2 / 2
    assert_share(np.array([parts["collapse"], parts["irreparable"]]) / 21.6e6, [0.5, 0.5 - stands], 10_000)
    contents = 20_000 * 1.2 * 0.45 * np.exp((0.4**2 + 0.3**2) / 2)
    assert parts["testing.component"] == pytest.approx(stands * contents, rel=Z * 1.3 / 100)
    assert sum(parts.values()) == pytest.approx(result["loss"]["mean"])
    assert result["left_out"] == ["missing.component"]


@pytest.mark.slow
def test_every_table_of_the_simcenter_library_is_read():
    from pathlib import Path

    folder, read = Path(pytest.importorskip("dlml").__file__).parent / "data", 0
    for path in folder.rglob("*.csv"):
        with bf.errors.collected_warnings() as warnings:
            if path.name == "fragility.csv":
                read += len(bf.formats.read_fragilities(path))
            elif path.name.endswith("_repair.csv"):
                read += len(bf.formats.read_repairs(path))
        assert all("incomplete row" in text for text in warnings), warnings
    assert read > 100_000
