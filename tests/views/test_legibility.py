from itertools import pairwise

import numpy as np
import pytest

import bayesfrag as bf
from bayesfrag.views.labels import shortened

LONG = "Full height, fixed at the top, with a door and a return wall at each end"


@pytest.mark.parametrize("most", [15, 44])
@pytest.mark.parametrize("pattern", ["{} " + LONG, LONG + " {}", LONG + " {} " + LONG, "{0}" + LONG + "{1}" + LONG])
def test_names_that_differ_still_do_when_shortened(pattern, most):
    short = shortened([pattern.format(i // 4 if "{1}" in pattern else i, i % 4) for i in range(12)], most)
    assert len(set(short)) == 12
    assert max(map(len, short)) <= most + len(" (12)")


def test_each_group_has_points_of_its_own_shape():
    fits = {i: bf.fit(bf.Observations.actual([i + 1.0, i + 2.0, i + 2.5]), seed=1) for i in range(3)}
    ax = bf.plot.fragility({str(i): fit for i, fit in fits.items()})
    assert len({key.get_marker() for key in ax.get_legend().get_lines()}) == 3
    assert len({points.get_paths()[0].vertices.tobytes() for points in ax.collections[3:]}) == 3


def test_many_rows_keep_some_names_at_their_own_rows():
    ax = bf.plot.medians({f"wall {i}": bf.Fragility(1 + i / 50, 0.4) for i in range(100)})
    assert [text.get_text() for text in ax.get_yticklabels()] == [f"wall {row}" for row in ax.get_yticks()]
    assert 20 < len(ax.get_yticks()) <= 40


def test_a_matrix_names_its_axis_and_turns_crowded_names():
    curve = bf.Fragility([0.3, 0.9], 0.5, measure="PGA", unit="g")
    levels = bf.risk.damage_level_matrix(curve, np.geomspace(0.05, 3, 13))
    ax = bf.plot.risk_matrix(bf.risk.damage_factor_matrix([0, 0.1, 0.6], [0, 0.001, 0.01], levels=levels))
    assert ax.get_xlabel() == "PGA [g]"
    assert {text.get_rotation() for text in ax.get_xticklabels()} == {45}
    ax = bf.plot.risk_matrix(bf.risk.damage_level_matrix(curve, [0, 1, 2, 3]))
    ax.figure.canvas.draw()
    assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(ax.get_xticklabels()))


@pytest.mark.filterwarnings("ignore")  # three intensities are too few for a rate
def test_contributions_are_labelled_in_the_unit_of_the_simulation():
    inventory = {"ID": ["partition"], "Location": [1], "Direction": [1], "Theta_0": [1]}
    building = bf.read_building(inventory, fragility={"partition": bf.Fragility(1, 0.4)})
    demands = {x: bf.Demands.fixed({"PID-1-1": x / 4}) for x in (2.0, 4.0, 8.0)}
    stripes = bf.simulate_intensities(building, demands, measure="PGA", unit="m/s2", realizations=50, seed=1)
    hazard = bf.Hazard.table([0.1, 1], [1e-2, 1e-4], measure="PGA", unit="g")
    rate = bf.risk.AnnualRisk(stripes, hazard).rate(lambda damage: damage.damaged_blocks())
    assert bf.plot.contributions(rate).get_xlabel() == "PGA [m/s2]"
    repairs = bf.formats.read_repairs("data/demo/repairs.csv")
    outcome = bf.risk.Outcome({x: bf.risk.losses(damage, repairs) for x, damage in stripes.items()}, hazard)
    assert bf.plot.drivers(bf.risk.drivers(outcome), "intensity").get_ylabel() == "PGA [m/s2]"


def test_a_check_names_the_measure():
    tests = bf.Observations.actual([0.4, 0.6, 0.9], measure="PFA", unit="g")
    assert bf.plot.check(bf.inference.posterior_check(bf.fit(tests, seed=1), seed=1)).get_xlabel() == "PFA [g]"


def test_a_site_without_a_rate_is_not_dropped_silently():
    rates = bf.failure_rate(bf.Fragility([1, 2], 0.4), bf.Hazard.power_law(1e-4, 2))
    assert "Not shown" not in bf.plot.rates(rates).get_xlabel()
    assert "Not shown: 1 " in bf.plot.rates(rates.where(rates["state"] == 1, 0)).get_xlabel()


def test_a_tornado_with_long_names_stays_in_its_figure():
    ax = bf.plot.tornado(bf.risk.tornado(lambda **x: x[LONG], {LONG: (1 / 3, 2, 4)}), label=LONG)
    ax.figure.canvas.draw()
    assert ax.get_yticklabels()[0].get_text().endswith("\n0.3333 to 4")
    assert ax.xaxis.label.get_window_extent().x1 <= ax.figure.bbox.x1
    assert ax.bbox.width > 0.4 * ax.figure.bbox.width


def test_a_title_added_later_stands_above_the_legend():
    ax = bf.plot.fragility({f"partition wall {i}": bf.Fragility(1 + i, 0.4) for i in range(5)})
    title = ax.set_title("Partitions")
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y1 <= title.get_window_extent().y0
    assert title.get_window_extent().y1 <= ax.figure.bbox.y1
    ax.get_legend().remove()
    ax.figure.canvas.draw()
    assert title.get_window_extent().y0 < ax.bbox.y1 + 20
