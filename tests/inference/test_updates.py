import dataclasses

import numpy as np
import pytest
from kit import Z, assert_quantiles, ignoring, survey
from scipy import integrate, stats

import bayesfrag as bf
from bayesfrag.evidence.densities import median_log_density

Observations = bf.Observations
SILENT = {"weight": 1e-9}  # data that say nothing


def halves(kind):
    """Two sets of weak data far apart, so that the prior's centre matters."""
    if kind == "curve":
        return Observations.bounding([0.05], [0], [2]), Observations.bounding([3.0], [1], [1]), {}
    if kind == "states":
        return Observations.survey([0.05, 0.06], [0, 0], n_states=2), Observations.survey([3.0, 4.0], [2, 1]), {}
    labels = {"g": ["a", "b"]}
    low, high = Observations.capable([0.05, 0.06], labels=labels), Observations.bounding([3, 4], [1, 1], labels=labels)
    return low, high, {"pool": "g"}


@pytest.mark.parametrize("kind", ["curve", "states", "pooled"])
def test_updates_in_either_order_equal_one_fit_of_all(kind, tmp_path):
    a, b, form = halves(kind)
    with ignoring():
        whole = bf.fit(a + b, seed=1, **form)
        bf.save(bf.fit(b, seed=2, **form), tmp_path / "b.nc")
        updates = bf.update(bf.fit(a, seed=3, **form), b, seed=4), bf.update(bf.load(tmp_path / "b.nc"), a, seed=5)
    centre = np.sqrt(a.lower.max() * b.upper.min())
    for updated in updates:
        assert updated.prior.median == pytest.approx(centre)
        ess = 1 / (1 / whole.diagnostics.ess + 1 / updated.diagnostics.ess)
        assert_quantiles(updated.flat("median")[:, 0], np.quantile(whole.flat("median")[:, 0], [0.05, 0.5, 0.95]), ess)


def test_a_stated_prior_stays_even_if_it_was_made_as_a_default():
    a, b, _ = halves("curve")
    for prior in (bf.Prior(median=0.2), bf.Prior.default(a)):
        with ignoring():
            assert bf.update(bf.update(bf.fit(a, prior=prior), b), b).prior == prior


def test_a_fit_that_does_not_say_how_it_got_its_prior_is_judged_by_that_prior():
    """Format 1 does not say. Its updates kept the default prior of their first data."""
    a, b, _ = halves("curve")
    more, moved = Observations.actual([0.7]), dataclasses.replace(bf.Prior.default(a), median=9.0)
    for prior, expected in ((bf.Prior.default(a), 0.7), (moved, 9.0), (bf.Prior(median=0.05), 0.05)):
        with ignoring():
            fit = bf.fit(a + b, prior=prior)
            old = dataclasses.replace(fit, problem=dataclasses.replace(fit.problem, prior_rule=None))
            assert bf.update(old, more).prior.median == pytest.approx(expected)


def stored_fits(examples, stack):
    stored = bf.load(examples.parent / f"tests/formats/stored/format_1_{stack}.nc")
    return [fit for fit in stored.values() if isinstance(fit, bf.Posterior | bf.WeightsFit)]


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_fits_stored_in_format_1_are_centred_anew(examples, stack):
    for fit in stored_fits(examples, stack):
        more = fit.observations.select(np.arange(3))
        more = dataclasses.replace(more, lower=more.lower * 3, upper=more.upper * 3)
        both = fit.observations + more
        if isinstance(fit, bf.WeightsFit):
            expected = {name: bf.Prior.default(part) for name, part in both.split("type").items()}
            assert fit.design.with_more(more).curves == expected != fit.design.curves
        else:
            with ignoring():
                assert bf.update(fit, more, draws=100).prior == bf.Prior.default(both) != fit.prior


def test_weights_keep_stated_curves_and_centre_the_others_anew():
    from bayesfrag.inference.models.weights.design import Design

    data = survey([0.2, 0.6, 0.2], counts=True, seed=1, buildings=6, systems=3)
    first = np.isin(data.label("building"), ["0", "1"]) & (data.label("type") != "2")
    a, b = data.select(first), data.select(~first)
    for curves in (None, bf.Prior(median=2.0), {"0": bf.Prior(median=2.0), "1": bf.Fragility(1.0, 0.4)}):
        design, other, whole = (
            Design.from_arguments(part, ["building"], None, None, None, curves, "row") for part in (a, b, data)
        )
        for updated in (design.with_more(b), other.with_more(a)):
            for name, curve in whole.curves.items():
                np.testing.assert_allclose(updated.curves[name].median, curve.median)


@pytest.mark.parametrize("medians", [(0.0262, 0.0266, 0.0299), (1.0, 1.3, 1.5, 4.0), (1.0, 9.0)])
def test_data_that_say_nothing_leave_each_median_where_it_was(medians):
    shares = [[0.8, 0.2]] + [[1]] * (len(medians) - 1)
    curve = bf.Fragility(medians, 0.5, shares=shares)
    with ignoring():
        fit = bf.update(curve, Observations.survey([medians[0]], [0], **SILENT), seed=1)
    for draws, median in zip(fit.fragility.median.T, medians, strict=True):
        assert_quantiles(draws, [median], fit.diagnostics.ess, [0.5])
        assert np.log(draws).std() == pytest.approx(0.5 / np.sqrt(2), rel=0.12)
    assert (np.diff(fit.fragility.median) > 0).all()
    assert [split[0].tolist() for split in fit.fragility.shares] == shares


def test_the_prior_of_every_p58_curve_is_centred_on_its_medians():
    pytest.importorskip("dlml")
    with ignoring():
        curves = [curve for curve in bf.formats.read_fragilities("p58").values() if curve.n_limit_states > 1]
    rng = np.random.default_rng(1)
    for curve in sorted(curves, key=lambda curve: np.diff(np.log(curve.median)).min())[:100:2]:
        draws = bf.Prior.from_curve(curve).draw_log_medians(curve.n_limit_states, 10_000, rng)
        assert np.abs((draws < np.log(curve.median)).mean(axis=0) - 0.5).max() < (Z + 1) * 0.005


@pytest.mark.parametrize("degrees", [None, 4])
@pytest.mark.parametrize("median", [1.0, (1.0, 1.2)])
def test_the_ordered_priors_density_is_that_of_its_draws(median, degrees):
    prior = bf.Prior(median=median, median_sigma=0.4, degrees_of_freedom=degrees)
    first, gap = np.meshgrid(np.linspace(-0.5, 0.3, 201), np.linspace(0.05, 0.8, 201), indexing="ij")
    density = np.exp(median_log_density(np.stack([first, first + gap], axis=-1), prior.median_table(2)))
    np.testing.assert_allclose(density[:, 0, 0], stats.t(degrees or np.inf, 0, 0.4).pdf(first[:, 0]))
    mass = integrate.simpson(integrate.simpson(density.prod(axis=-1), x=gap[0]), x=first[:, 0])
    x, y = prior.draw_log_medians(2, 200_000, np.random.default_rng(1)).T
    inside = (x > -0.5) & (x < 0.3) & (y - x > 0.05) & (y - x < 0.8)
    assert abs(inside.mean() - mass) < Z * stats.sem(inside)


def test_a_prior_whose_medians_fall_is_refused():
    with pytest.raises(bf.InputError, match="rising order"):
        bf.fit(Observations.survey([1.0, 2.0], [1, 2]), prior=bf.Prior(median=(2, 1)))
