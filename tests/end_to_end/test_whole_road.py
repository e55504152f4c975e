"""From observations to annual loss, the result depends on nothing but what was observed."""

import json
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from kit import Z, building, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag import risk

# Made-up data, in g and in radians. Each table is (demand, failed, total).
WALLS = [[(0.004, 1, 9), (0.008, 5, 9)], [(0.012, 8, 10), (0.006, 2, 7)], [(0.02, 6, 6), (0.003, 0, 5)]]
COLLAPSES = [[(0.8, 2, 30), (1.4, 12, 30)], [(2.2, 25, 30), (1.0, 5, 30)], [(3.0, 29, 30), (0.5, 0, 30)]]
PER_G = {"g": 1.0, "m/s2": 9.80665, "cm/s2": 980.665, "in/s2": 9.80665 / 0.0254}
PER_RAD = {"rad": 1.0, "%": 100.0, "mrad": 1000.0}
LEVELS, HAZARD_LEVELS = np.geomspace(0.06, 4, 8), np.geomspace(0.01, 10, 12)
ROWS = np.exp(0.3 * stats.norm.ppf((np.arange(50) + 0.5) / 50))
REPAIRS = pd.DataFrame({"ID": ["wall-Cost"], "Quantity-Unit": "1 EA", "DV-Unit": "USD", "DS1-Theta_0": 1000.0})


def fitted(parts, measure, units, per, order, rng, keep):
    fit = None
    for i in order:
        table = pd.DataFrame(parts[i], columns=["demand", "failed", "total"]).sample(frac=1, random_state=rng)
        table = table.assign(demand=table["demand"] * per[units[i]]).rename(
            columns={"demand": f"{measure} [{units[i]}]"}
        )
        seen = bf.read_observations(table)
        fit = keep(bf.fit(seen, draws=1000, seed=1) if fit is None else bf.update(fit, seen, draws=1000, seed=1))
    return fit


def road(g_units=("g",) * 5, drift_units=("rad",) * 4, order=(0, 1, 2), shuffle=0, keep=lambda x: x, mix=False):
    """The annual loss, and the two fits. With `mix`, the rows of the demands and of the inventory are shuffled too."""
    rng, (*_, intensity_unit, hazard_unit), drift_unit = np.random.default_rng(shuffle), g_units, drift_units[-1]
    with ignoring(bf.errors.PriorWarning):
        wall = fitted(WALLS, "PID", drift_units, PER_RAD, order, rng, keep)
        collapse = fitted(COLLAPSES, "PGA", g_units, PER_G, order, rng, keep)
    rows, inventory = ROWS, [("wall", 1, 1, 3, "x"), ("wall", 1, 1, 2, "x")]
    rows, inventory = (rng.permutation(rows), inventory[::-1]) if mix else (rows, inventory)
    demands = bf.Demands.sample({"PID-1-1": 0.02 * rows * PER_RAD[drift_unit]}, units=drift_unit)
    by_level = {x * PER_G[intensity_unit]: demands.scaled(x) for x in LEVELS}
    options = {"measure": "PGA", "unit": intensity_unit, "realizations": 1030, "seed": 1}
    stripes = keep(bf.simulate_intensities(keep(building(inventory, {"wall": wall})), by_level, **options))
    rules, table = risk.Replacement(cost=1e5, collapse=collapse), bf.formats.read_repairs(REPAIRS)
    hazard = bf.Hazard.table(
        HAZARD_LEVELS * PER_G[hazard_unit], 1e-4 * HAZARD_LEVELS**-2, measure="PGA", unit=hazard_unit
    )
    with ignoring(bf.errors.HazardWarning):  # so few intensities are quick, and bias every road alike
        annual = risk.AnnualRisk(stripes, hazard).rate(
            lambda damage: risk.losses(damage, table, replacement=rules).cost
        )
    return annual, wall, collapse


plain = cache(road)


def test_the_plain_road_meets_a_quadrature():
    annual, wall, collapse = plain()
    p_wall = wall.fragility.exceedance(0.02 * LEVELS[:, None] * ROWS).mean(axis=(0, 2, 3))
    p_collapse = collapse.fragility.exceedance(LEVELS).mean(axis=(0, 2))
    expected = annual.contributions["annual rate"] @ (1e5 * p_collapse + 5000 * p_wall * (1 - p_collapse))
    assert abs(annual.mean - expected) < Z * annual.error


@settings(max_examples=5)
@example(("m/s2", "g", "cm/s2", "in/s2", "m/s2"), ("%", "mrad", "rad", "%"), [2, 0, 1], 1, True, False)
@given(
    st.tuples(*[st.sampled_from(list(PER_G))] * 5),
    st.tuples(*[st.sampled_from(list(PER_RAD))] * 4),
    st.permutations([0, 1, 2]),
    st.integers(0, 100),
    st.just(False),
    st.booleans(),
)
def test_units_orders_and_saving_change_nothing(tmp_path_factory, g_units, drift_units, order, shuffle, saved, mix):
    def through_a_file(result):
        bf.save(result, path := tmp_path_factory.mktemp("road") / "stage.nc")
        return bf.load(path)

    annual = road(g_units, drift_units, order, shuffle, through_a_file if saved else lambda x: x, mix)[0]
    # Realizations follow the rows of the demands and of the inventory, so shuffling those gives another sample.
    tolerance = Z * np.hypot(annual.error, plain()[0].error) if mix else 1e-6 * annual.mean
    assert annual.mean == pytest.approx(plain()[0].mean, abs=tolerance)


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_files_of_format_1_give_the_results_that_they_gave(stack):
    stored = Path(__file__).parents[1] / "formats" / "stored"
    found = runpy.run_path(str(stored / "results.py"))["results"](stored / f"format_1_{stack}.nc")
    given = json.loads((stored / "format_1_results.json").read_text())[stack]
    # That release ignored what was seen of the ceilings' own system. Named outright, the system is heeded as it was.
    del given["in a surveyed building"]
    in_system = bf.load(stored / f"format_1_{stack}.nc")["weights"].given({"building": "B2", "system": "interior"})
    np.testing.assert_allclose(found["in a surveyed building"], in_system.damaged(0.8, 5, type="ceiling"), rtol=1e-9)
    for name, expected in given.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-9, err_msg=name)
