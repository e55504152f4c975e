"""Curves and rates of systems, against closed forms, SciPy and simulation. All but the plant are made up."""

import shutil

import numpy as np
import pandas as pd
import pytest
from kit import CAPACITIES, Z, assert_share, ignoring, scipy_twin
from scipy import integrate, special, stats

import bayesfrag as bf
from bayesfrag.capacity import DoubleLognormal, TabulatedFragility
from bayesfrag.errors import BayesfragWarning
from bayesfrag.systems import all_of, any_of, assess, at_least, not_

HAZARD = bf.Hazard.power_law(1e-4, 2.5)
PUMPS = dict.fromkeys("AB", bf.Fragility(0.8, 0.4))


@pytest.mark.parametrize(
    "weights",
    [(0, 0, 1), (0.2, 0.6, 0.2), (0.9, 0.05, 0.05), (0, 1, 0), (0.5, 0.5, 0), (1, 0, 0), (0.3, 0.6999, 1e-4)],
)
def test_a_mixed_system_agrees_with_simulated_capacities(weights):
    stated = {"a": (0.8, 0.4), "b": (0.9, 0.25), "c": (1.0, 0.5), "d": (0.7, 0.3), "e": (1.4, 0.6)}
    families = dict.fromkeys(stated, "lognormal") | {"d": "weibull"}
    events = {name: bf.Fragility(*stated[name], family=families[name]) for name in stated} | {"f": 0.1}
    logic = any_of(at_least(2, "a", "b", "d"), all_of("f", "c", not_("e")))
    found = assess(logic, events, systems={"one": ["a", "b", "c"], "two": ["d"]}, dependence=weights)
    rng, n = np.random.default_rng(1), 200_000
    common, of_system, own = rng.normal(size=n), rng.normal(size=(3, n))[[0, 0, 0, 1, 2]], rng.normal(size=(5, n))
    places = special.ndtr(np.sqrt(weights[0]) * common + np.sqrt(weights[1]) * of_system + np.sqrt(weights[2]) * own)
    for x in (0.45, 0.8, 1.3):
        a, b, c, d, e = (u < scipy_twin(families[k], *stated[k]).cdf(x) for k, u in zip(stated, places, strict=True))
        fails = (a.astype(int) + b + d >= 2) | ((rng.random(n) < 0.1) & c & ~e)
        assert_share(fails.mean(), found.curve(x)["mean"].item(), n)


@pytest.mark.parametrize(
    ("n", "k", "shared"),
    [
        (2, 2, 0.8),
        (12, 6, 0.5),
        pytest.param(40, 20, 0.99, marks=[pytest.mark.slow, pytest.mark.engines]),
        (3, 3, 0.9999),
    ],
)
def test_k_of_n_agrees_with_scipy_far_into_the_tail(n, k, shared):
    events = {f"e{i}": bf.Fragility(1.0, 0.4) for i in range(n)}
    options = {"systems": {"all": list(events)}, "dependence": [shared / 4, 3 * shared / 4, 1 - shared]}
    found = assess(at_least(k, list(events)), events, **options)
    z = np.linspace(-12, 8, 200_001)
    for x in (0.15, 0.4, 1.1):
        each = special.ndtr((np.log(x) / 0.4 - np.sqrt(shared) * z) / np.sqrt(1 - shared))
        expected = integrate.trapezoid(stats.binom.sf(k - 1, n, each) * stats.norm.pdf(z), z)
        assert found.curve(x)["mean"].item() == pytest.approx(expected, rel=2e-3, abs=0)


def test_one_unit_has_the_closed_forms_of_the_double_lognormal_model():
    found = assess(all_of("a"), {"a": DoubleLognormal(0.9, 0.3, 0.4)}, hazard=HAZARD, seed=1)
    assert found.hclpf == pytest.approx(0.9 * np.exp(special.ndtri(0.01) * 0.5), rel=1e-4)
    assert found.rate == pytest.approx(1e-4 * 0.9**-2.5 * np.exp((2.5 * 0.5) ** 2 / 2), rel=1e-3)
    rate = stats.lognorm(2.5 * 0.4, scale=1e-4 * 0.9**-2.5 * np.exp((2.5 * 0.3) ** 2 / 2))
    assert rate.cdf(found.summary().loc["annual rate", ["5%", "50%", "95%"]].astype(float)) == pytest.approx(
        [0.05, 0.5, 0.95], abs=Z * np.sqrt(0.05 / 1000)
    )


def test_beta_u_is_shared_as_the_weights_say():
    events = dict.fromkeys("AB", DoubleLognormal(0.8, 0.25, 0.35))
    found = assess(all_of("A", "B"), events, systems={"pumps": ["A", "B"]}, at=[0.6], seed=1)
    z = np.log(0.6 / 0.8) / np.hypot(0.25, 0.35)
    expected, draws = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([z, z]), found.fragility.exceedance(0.6)
    assert found.curve()["mean"].item() == pytest.approx(expected, rel=1e-3)
    assert abs(draws.mean() - expected) < Z * stats.sem(draws.ravel())


def test_the_draws_of_one_fit_stay_joint_with_each_other_and_with_the_weights():
    curve = bf.Fragility([[0.5], [1.0]], 0.4, origin="both")
    weights = bf.Dependence({"all": [1, 0], "component": [0, 1]}, origin="both")
    found = assess(all_of("A", "B"), dict.fromkeys("AB", curve), dependence=weights, at=[0.7], draws=10, seed=1)
    weak, strong = special.ndtr(np.log(0.7 / np.array([0.5, 1.0])) / 0.4)
    assert np.unique(found.fragility.exceedance(0.7).round(9)) == pytest.approx([strong**2, weak])
    assert found.curve()["mean"].item() == pytest.approx((weak + strong**2) / 2)


def test_a_curve_that_falls_has_its_rate():
    events = {"a": bf.Fragility(0.5, 0.4), "b": bf.Fragility(0.9, 0.3)}
    found = assess(all_of("a", not_("b")), events, dependence="independent", hazard=HAZARD)
    a, b = stats.lognorm(0.4, scale=0.5), stats.lognorm(0.3, scale=0.9)
    expected = integrate.quad(lambda x: a.cdf(x) * b.sf(x) * 2.5e-4 * x**-3.5, 0.01, 20, points=[0.3, 1])[0]
    assert found.rate == pytest.approx(expected, rel=1e-3)


def test_a_driver_has_the_share_of_the_rate_that_goes_without_it():
    logic = any_of(all_of("A", "B"), all_of("grid", "crew"))
    events = PUMPS | {"grid": bf.Fragility(0.4, 0.5), "crew": 0.05}
    whole = assess(logic, events, systems={"pumps": ["A", "B"]}, hazard=HAZARD)
    for name in ("A", "crew"):
        without = assess(logic, events | {name: 0.0}, systems={"pumps": ["A", "B"]}, hazard=HAZARD)
        assert whole.drivers[name] == pytest.approx(1 - without.rate / whole.rate, abs=2e-3)


def test_units_are_converted_and_a_state_is_picked():
    other = bf.Fragility([3.0, 0.8 * 9.80665], 0.4, measure="PGA", unit="m/s2")
    events = {"A": bf.Fragility(0.8, 0.4, measure="PGA", unit="g"), "B": other}
    found = assess(all_of("A", "B"), events, dependence="independent", states={"B": 2}, at=[0.8])
    assert found.curve()["mean"].item() == pytest.approx(0.25)
    with pytest.raises(bf.InputError, match="2 limit states"):
        assess(all_of("A", "B"), events)
    with pytest.raises(bf.InputError, match="fragility of B"):
        assess(all_of("A", "B"), events | {"B": bf.Fragility(1, 0.4, measure="SA(1.0)", unit="g")})


def test_what_cannot_apply_is_named():
    with pytest.warns(BayesfragWarning, match="is named 'C'"):
        assess(all_of("A", "B"), PUMPS | {"C": PUMPS["A"]})
    with pytest.raises(bf.InputError, match="these weights have floor"):
        assess(all_of("A", "B"), PUMPS, dependence={"floor": 0.5, "component": 0.5})
    with pytest.raises(bf.InputError, match="In the system 'pumps', the event 'X'"):
        assess(all_of("A", "B"), PUMPS, systems={"pumps": ["A", "X"]})


def test_the_command_takes_a_fit_and_its_result_serves_as_a_curve(examples, cli_json, tmp_path):
    station, fit = examples / "station", bf.fit(CAPACITIES, draws=400, seed=1)
    bf.save(fit, tmp_path / "fit.nc")
    inputs = "--fragility", station / "fragilities.csv", "--fragility", f"pump-A={tmp_path / 'fit.nc'}"
    outputs = "--out", tmp_path / "s.nc", "--report", tmp_path / "s.html"
    hazard = "--hazard", station / "hazard.csv"
    found = cli_json(
        "system", station / "tree.xml", *inputs, *hazard, "--at", "0.5", "--draws", "40", "--seed", "1", *outputs
    )
    saved = bf.load(tmp_path / "s.nc")
    assert found["curve"][0]["probability"]["q95"] == saved.curve()["95%"].item()
    assert (found["hclpf"], found["rate"]["mean"], found["drivers"]) == (saved.hclpf, saved.rate, saved.shares)
    assert cli_json("rate", tmp_path / "s.nc", *hazard)["rates"][0]["rate"]["q50"] == pytest.approx(
        found["rate"]["q50"]
    )
    assert "HCLPF capacity is" in (tmp_path / "s.html").read_text(encoding="utf-8")
    assert len(bf.plot.fragility(saved).lines) == 1


def test_a_study_file_assesses_a_system(examples, cli_json, tmp_path):
    folder = shutil.copytree(examples / "station", tmp_path / "station")
    (folder / "study.toml").write_text(
        '[systems.cooling]\ntree = "tree.xml"\nfragility = "fragilities.csv"\ndraws = 20\ndependence = [0, 0, 1]\n'
        'fitted = {bus = {median = 1.0, beta = 0.3, unit = "g"}}\n[rates]\nhazard = "hazard.csv"'
    )
    found = bf.studies.run_study(folder / "study.toml", seed=1).systems["cooling"]
    pump, generator, grid = (
        stats.lognorm(np.hypot(*betas), scale=median).cdf(0.6)
        for median, betas in ((0.9, (0.3, 0.3)), (1.1, (0.3, 0.25)), (0.5, (0.3, 0.4)))
    )
    no_power = grid * (1 - 0.95 * stats.binom.cdf(1, 3, generator))
    expected = 1 - (1 - pump**2) * (1 - no_power) * stats.lognorm(0.3).sf(0.6)
    assert found.curve(0.6)["mean"].item() == pytest.approx(expected, rel=1e-3)
    assert found.rate == found.extreme_rates["independent"]
    written = cli_json("run", folder / "study.toml", "--out", tmp_path / "out", "--seed", "1")
    assert written["findings"][0].startswith("cooling: The system's HCLPF capacity")
    assert [row["mean"] for row in written["system_curves"]] == found.curve()["mean"].tolist()
    assert bf.load(tmp_path / "out" / "systems.nc")["cooling"].rate == found.rate


@pytest.mark.parametrize(
    ("curve", "hazard"),
    [
        (bf.Fragility(1.0, 0.5, family="weibull"), HAZARD),
        (bf.Fragility(1.0, 0.7, family="loglogistic"), HAZARD),
        (TabulatedFragility([0, 0.5, 1], [[0], [0.1], [0.9]]), bf.Hazard.table([0.05, 3], [1e-2, 1e-6])),
        (TabulatedFragility([0.2, 0.5, 1], [[0.1], [0.3], [0.9]]), HAZARD),
    ],
)
def test_one_unit_has_its_own_rate_whatever_its_lower_tail(curve, hazard):
    with ignoring():
        found, expected = assess(any_of("a"), {"a": curve}, hazard=hazard), bf.failure_rate(curve, hazard).item()
    assert found.rate == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("event", [bf.Fragility(1.0, 0.6, family="weibull"), 0.01])
def test_a_rate_that_diverges_is_refused(event):
    with pytest.raises(bf.InputError, match=r"diverges|infinite rate"):
        assess(any_of("A", "b"), {"A": PUMPS["A"], "b": event}, hazard=HAZARD)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,1,,0.3,", "is incomplete"),
        ("a,1,0.3,0.3,0.3", "is not sqrt"),
        ("a,0,0.4,,", "no median"),
        ("b,1,0.4,,", "already"),
    ],
)
def test_a_faulty_row_of_the_table_is_named(tmp_path, row, message):
    (tmp_path / "f.csv").write_text(f"ID,median [g],beta,beta_r,beta_u\nb,1,0.4,,\n{row}\n")
    with pytest.raises(bf.InputError, match=f"row 3.*{message}"):
        bf.formats.read_system_fragilities(tmp_path / "f.csv")


def test_the_triples_meet_their_values(shared):
    expected = pd.read_csv(shared / "systems" / "triples_expected.csv", index_col="case")
    usual, third = bf.Fragility(0.7, np.hypot(0.25, 0.3)), bf.Fragility(1.0, 0.5)
    cases = {
        "identical": (usual, ["1", "2", "3"], [0, 0.045 / 0.1525, 1 - 0.045 / 0.1525]),
        "two_floors": (third, ["1", "2"], [0.12496, 0.17012, 0.70492]),
    }
    for case, (last, together, weights) in cases.items():
        rows, events = expected.loc[case], {"1": usual, "2": usual, "3": last}
        for gate, column in ((all_of, "all_fail"), (any_of, "any_fails")):
            found = assess(gate("1", "2", "3"), events, systems={"s": together}, dependence=weights).curve(rows["pga"])
            assert found["mean"].tolist() == pytest.approx(rows[column].tolist(), rel=1e-3, abs=0)


@pytest.mark.slow
@pytest.mark.engines
def test_the_plant_has_its_curve_and_its_rate_under_three_sets_of_weights(shared):
    folder = shared / "systems"
    tree = bf.formats.read_fault_tree(folder / "plant.xml", top="any-sequence")
    events, systems = bf.formats.read_system_fragilities(folder / "plant_fragilities.csv")
    with ignoring():
        found = assess(tree, events, systems=systems, hazard=bf.read_hazard(folder / "plant_hazard.csv"))
    expected = {
        "independent": [1.71642e-4, 0.0413825, 0.386971, 0.846300, 2.05188e-6],
        "mean": [2.24476e-4, 0.0477891, 0.317899, 0.743844, 1.86829e-6],
        "fully dependent": [3.72239e-4, 0.0338199, 0.186066, 0.519515, 1.31137e-6],
    }
    for name, values in expected.items():
        ours = [*found.curve([0.2, 0.4, 0.6, 0.9])[name], found.summary().loc["annual rate", name]]
        assert ours == pytest.approx(values, rel=5e-3, abs=0)
    assert bf.systems.top_probability(tree) == pytest.approx(0.814651, rel=1e-6)
