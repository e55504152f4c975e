import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_share, building, drifts, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.damage.building import places
from bayesfrag.damage.systems import p58_system
from bayesfrag.errors import DataWarning, UnitWarning
from bayesfrag.formats.pelicun.library import Library


def inventory(component, location="1", direction="1", **more):
    return pd.DataFrame(
        [{"ID": component, "Units": "ea", "Location": location, "Direction": direction, "Theta_0": 1} | more]
    )


def table(kind, unit, median, offset=0, directional=1):
    row = {
        "ID": "x",
        "Demand-Type": kind,
        "Demand-Unit": unit,
        "Demand-Offset": offset,
        "Demand-Directional": directional,
    }
    return pd.DataFrame([row | {"LS1-Family": "lognormal", "LS1-Theta_0": median, "LS1-Theta_1": 0.4}])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3", [3]),
        ("2--4", [2, 3, 4]),
        ("1, 2, 5", [1, 2, 5]),
        ("all", [1, 2, 3, 4, 5]),
        ("top", [5]),
        ("Roof", [6]),
        ("0", [0]),
        ("4--top", [4, 5]),
    ],
)
def test_locations(text, expected):
    assert places(text, 5, "here") == expected


@pytest.mark.parametrize(
    ("row", "location", "direction", "demand"),
    [
        (table("Peak Floor Acceleration", "g", 0.5), "1", "2", 0.2),
        (table("Peak Floor Acceleration", "g", 0.5, offset=1), "1", "1", 0.5),
        (table("Peak Floor Acceleration", "g", 0.5, directional=0), "roof", "0", 1.2 * 0.5),
        (table("Peak Interstory Drift Ratio", "unitless", 0.5, directional=0), "1", "0", 1.2 * 0.6),
        (table("Spectral Acceleration|1.0", "g", 0.5), "0", "1", 0.7),
    ],
)
def test_which_demand_a_component_reads(row, location, direction, demand):
    accelerations = {"PFA-0-1": 0.3, "PFA-0-2": 0.2, "PFA-1-1": 0.5, "PFA-1-2": 0.4}
    values = {name: x * 9.80665 for name, x in accelerations.items()} | {
        "1-PID-1-1": 40,
        "1-PID-1-2": 60,
        "SA_1.0-0-1": 0.7,
    }
    demands = bf.Demands.fixed(values, units={"PFA": "mps2", "PID": "%", "SA(1.0)": "g"})
    exact = bf.exact_counts(bf.read_building(inventory("x", location, direction), fragility=row), demands)
    assert exact.series == pytest.approx(stats.lognorm(0.4, scale=0.5).cdf(demand))


def test_four_storey_building(shared, cli_json):
    folder, n = shared / "building", 20_000
    files = "--components", folder / "four_storey_components.csv", "--demands", folder / "four_storey_demands.csv"
    result = cli_json("simulate", *files, "--fragility", "p58", "--weights", "0,0,1", "-n", n, "--seed", 1)
    incomplete = [
        "D.20.22.013a",
        "D.20.22.023a",
        "D.20.22.023b",
        "D.20.31.013b",
        "D.20.61.013b",
        "D.30.31.013i",
        "D.30.31.023i",
        "D.30.52.013i",
    ]
    assert result["left_out"] == incomplete
    assert all(name in " ".join(result["warnings"]) for name in incomplete)
    walls, ceilings = result["components"]["C.10.11.001a"], result["components"]["C.30.32.003b"]
    assert_share(np.array([walls[0], ceilings[0]]), [0.0727, 0.9557], n)
    assert_share(np.array(walls + ceilings), [0.072, 0.150, 0.330, 0.448, 0.956, 0.033, 0.004, 0.007], 2000)
    assert len(result["components"]["D.10.14.011"]) == 16
    assert sum(result["damaged_blocks"]["pmf"]) == pytest.approx(1)


def test_every_p58_row_reads_and_has_a_system():
    library = Library("p58")
    rows = [library.row(name) for name in library.ids]
    assert (len(rows), sum(row.fragility is None for row in rows)) == (764, 193)
    assert None not in set(map(p58_system, library.ids))
    assert [p58_system(name) for name in ("B.10.35.001", "B1041.001a", "B.30.11.011", "D.40.11.023a", "mine")] == [
        "steel",
        "concrete",
        "nonstructural roof",
        "fire suppression",
        None,
    ]


def test_a_posterior_replaces_a_library_row():
    def read(curve):
        return bf.read_building(inventory("B.10.31.001", System="mine"), fragility=["p58", {"B.10.31.001": curve}])

    model = read(bf.Fragility([3, 7, 10], 0.4, unit="%", measure="drift"))
    curve = model.components["B.10.31.001"].fragility
    assert curve.median[0] == pytest.approx([0.03, 0.07, 0.1])
    assert curve.shares[0][0] == pytest.approx([0.95, 0.05])
    assert model.groups["system"].tolist() == ["mine"]
    with pytest.warns(UnitWarning, match="unitless, as in the row"):
        read(bf.Fragility([0.03, 0.07, 0.1], 0.4))
    with pytest.raises(bf.InputError, match=r"1 limit state.*has 3"):
        read(bf.Fragility(0.03, 0.4, unit="rad"))
    with pytest.raises(bf.InputError, match="stated in PFA"):
        read(bf.Fragility([1, 2, 3], 0.4, measure="PFA", unit="g"))


@pytest.mark.parametrize(
    ("family", "spread", "twin"),
    [
        ("lognormal", 0.3, stats.lognorm(0.3)),
        ("normal", 0.8, stats.truncnorm(-1.25, np.inf, 1, 0.8)),
        ("uniform", 3, stats.uniform(1, 2)),
    ],
)
def test_uncertain_quantities(family, spread, twin):
    model = bf.read_building(
        inventory("x", Family=family, Theta_1=spread, Blocks=4), fragility={"x": bf.Fragility(1, 0.4)}
    )
    quantity = bf.simulate(model, drifts(1.0), seed=1).quantity()
    assert quantity.dims == ("realization", "group", "damage_state")
    assert stats.kstest(quantity.sum(["group", "damage_state"]), twin.cdf).pvalue > 1e-4


def test_a_users_label_is_a_level():
    rows = pd.concat([inventory("x", Maker=maker) for maker in ("01", "1", "01")])
    model = bf.read_building(rows, fragility={"x": bf.Fragility(1, 0.4)})
    assert model.correlation({"maker": 0.7, "component": 0.3})[0].tolist() == pytest.approx([1, 0, 0.7])
    with pytest.raises(bf.InputError, match="Did you mean 'maker'"):
        model.correlation({"makers": 1})


def test_a_sample_is_taken_in_turn_or_fitted():
    sample = pd.DataFrame({"PID-1-1": [1.0, 2.0, 4.0], "PID-2-1": [3.0, 6.0, 12.0], "PID-3-1": 5.0})
    model = building([("a", 1, 1, 1, "x")], {"a": bf.Fragility(1, 0.4)})
    assert bf.simulate(model, bf.read_demands(sample), realizations=6).each.demands[:, 0].tolist() == [1, 2, 4] * 2
    drawn = bf.simulate(model, bf.read_demands(sample, fit=True), seed=1).each.demands
    np.testing.assert_allclose(drawn[:, 1:], np.column_stack([3 * drawn[:, 0], np.full(10_000, 5)]))
    assert stats.kstest(drawn[:, 0], stats.lognorm(np.log(2), scale=2).cdf).pvalue > 1e-4


def test_marginals_with_a_correlation(shared):
    path = shared / "building/demand_marginals.csv"
    with pytest.warns(DataWarning, match="independent"):
        bf.read_demands(path)
    logs = np.log(bf.read_demands(path, correlation=0.6).realize(range(40_000), np.random.default_rng(1)))
    assert abs(np.corrcoef(logs[:, 0], logs[:, -1])[0, 1] - 0.6) < Z * 0.64 / 200
    assert stats.kstest(logs[:, -1], stats.norm(np.log(0.03), 0.35).cdf).pvalue > 1e-4


def test_errors_name_the_culprit():
    with pytest.raises(bf.InputError, match=r"row 1.*'C.10.11.001z' is unknown"):
        bf.read_building(inventory("C.10.11.001z"))
    walls = bf.read_building(inventory("C.10.11.001a", "1--2"))
    with pytest.raises(bf.InputError, match=r"C.10.11.001a at location 2.*PID-2-1, which is missing"), ignoring():
        bf.simulate(walls, drifts(0.01))
    with pytest.raises(bf.InputError, match=r"C.10.11.001a.*'unitless' cannot be converted to 'g'"):
        bf.simulate(walls, bf.Demands.fixed({"PID-1-1": 1, "PID-2-1": 1}, units="g"))
    with pytest.raises(bf.InputError, match="3 rows, and the building 2 blocks"):
        bf.simulate(walls, drifts(1, 1), dependence=bf.Dependence.from_matrix(np.eye(3)))
    with pytest.raises(bf.InputError, match=r"Did you mean 'C.10.11.001a'"):
        bf.read_building(inventory("C.10.11.001a"), fragility=["p58", {"C.10.11.01a": bf.Fragility(1, 0.4)}])
