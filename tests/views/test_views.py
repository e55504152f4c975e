import html

import numpy as np
import pytest
from kit import BINS, CAPACITIES
from scipy import stats

import bayesfrag as bf

AWKWARD = ["<b>x</b>", r"$\bad{$", "_hidden"]


@pytest.fixture(scope="module")
def fit():
    return bf.fit(BINS, prior=bf.Prior(median=0.5, measure="PFA"), seed=1)


def test_the_curve_is_the_predictive_one_over_the_data():
    fit = bf.fit(bf.Observations.bounding([0.2, 0.4], [1, 6], 10, measure="PFA", unit="g"), draws=1000, seed=1)
    ax = bf.plot.fragility(fit)
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(fit.fragility.probability(x).mean("draw").values[:, 0])
    assert ax.collections[1].get_offsets().ravel().tolist() == pytest.approx([0.2, 0.1, 0.4, 0.6])
    assert ax.get_xlabel() == "PFA [g]"


def test_a_lognormal_is_straight_on_probability_paper():
    x, y = bf.plot.probability_paper(bf.Fragility(0.5, 0.4)).lines[0].get_data()
    assert y == pytest.approx(np.log(x / 0.5) / 0.4)


def test_capacities_stand_at_their_plotting_positions():
    points = bf.plot.fragility(bf.fit(CAPACITIES, seed=1)).collections[1].get_offsets()
    assert points[:, 1].tolist() == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9])


def test_the_prior_is_drawn_beside_the_posterior(fit):
    x, y = bf.plot.prior_and_posterior(fit, "beta").lines[1].get_data()
    assert y == pytest.approx(stats.norm.pdf(np.log(x), np.log(0.4), 0.5), abs=0.05)  # a kernel estimate


@pytest.mark.parametrize("plot", [bf.plot.fragility, bf.plot.medians])
def test_users_text_is_drawn_as_typed(plot):
    ax = plot({name: bf.Fragility(i + 1.0, 0.4) for i, name in enumerate(AWKWARD)})
    ax.figure.canvas.draw()
    labels = ax.get_yticklabels() if plot is bf.plot.medians else ax.get_legend().get_texts()
    assert [label.get_text().strip().replace(r"\$", "$") for label in labels] == AWKWARD


def test_a_plot_draws_on_the_axes_that_it_is_given(fit):
    import matplotlib.pyplot as plt

    hazard, curve = bf.Hazard.power_law(1e-4, 2), bf.Fragility([1, 2], 0.4)
    for plot, result in (
        (bf.plot.damage_states, curve),
        (bf.plot.hazard, hazard),
        (bf.plot.rates, bf.failure_rate(curve, hazard)),
        (bf.plot.check, bf.inference.posterior_check(fit, seed=1)),
        (bf.plot.risk_matrix, bf.risk.damage_level_matrix(curve, [0, 1, 2])),
        (bf.plot.tornado, bf.risk.tornado(lambda a: a, {"a": (1, 2, 4)})),
    ):
        ax = plt.figure().subplots()
        assert plot(result, ax=ax) is ax
        assert ax.has_data()
        assert ax.get_xlabel()


@pytest.mark.parametrize("groups", [1, 2, 6, 30])
@pytest.mark.parametrize(
    "name", ["wall {}", "Full height, fixed at the top, with a door and a return wall at each end {}"]
)
def test_a_legend_covers_no_data_and_stays_in_the_figure(groups, name):
    ax = bf.plot.fragility({name.format(i): bf.Fragility(1 + i / 9, 0.4) for i in range(groups)})
    ax.figure.canvas.draw()
    legend, page = ax.get_legend().get_window_extent(), ax.figure.bbox.padded(1)
    assert not legend.overlaps(ax.bbox)
    assert page.contains(*legend.p0)
    assert page.contains(*legend.p1)
    assert ax.bbox.width > 0.4 * page.width
    assert len({line.get_linestyle() for line in ax.lines[:2]}) == min(groups, 2)  # they part in grey


def test_results_show_in_a_notebook_with_their_text_escaped():
    hazard = bf.Hazard.table([0.1, 1], [[0.1, 1e-5]], sites=AWKWARD[:1])
    assert html.escape(AWKWARD[0]) in hazard._repr_html_()
