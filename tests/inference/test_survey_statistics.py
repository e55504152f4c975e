"""The long checks of a survey's fit. With `-s` they print the figures that the manual quotes."""

import numpy as np
import pandas as pd
import pytest
import towns
from kit import Z, assert_share, ignoring

import bayesfrag as bf

pytestmark = pytest.mark.slow


def test_laplace_agrees_with_nuts_on_the_line(shared):
    files = {"source": shared / "spatial/line_buildings.csv", "stations": shared / "spatial/line_stations.csv"}
    survey = bf.read_survey(**files, tau=0.3581, phi=0.6375, range=11.5)
    fits = [bf.fit_survey(survey, cell=0.33, engine=engine, draws=2000, seed=1) for engine in ("laplace", "nuts")]
    print(*fits, sep="\n")
    ess = 1 / sum(1 / fit.diagnostics.ess for fit in fits)
    fast, slow = (np.column_stack([fit.flat("median"), fit.flat("beta")]) for fit in fits)
    for p in (0.05, 0.5, 0.95):
        assert_share((fast < np.quantile(slow, p, axis=0)).mean(axis=0), p, ess)
    fast, slow = (fit.shaking() for fit in fits)
    assert (abs(fast["residual"] - slow["residual"]) < Z * slow["dispersion"] / np.sqrt(ess)).all()
    assert (abs(fast["dispersion"] / slow["dispersion"] - 1) < Z / np.sqrt(ess)).all()


def test_laquila_agrees_with_the_published_quarters(shared):
    files = {"source": shared / "spatial/laquila_buildings.csv", "stations": shared / "spatial/laquila_stations.csv"}
    survey = bf.read_survey(**files, by="class", tau=0.50196, phi=0.66775, range=12.08)
    fit = bf.fit_survey(survey, seed=1)
    published = pd.read_csv(shared / "spatial/published_posteriors.csv").groupby(["class", "parameter"])["q50"].mean()
    ratios = {name: np.median(curve.beta) / published[name, "beta"] for name, curve in fit.fragilities.items()}
    medians = np.median(fit.fragilities["A-L"].median, axis=0) / published["A-L"].drop("beta").to_numpy()
    print(fit, ratios, medians, sep="\n")
    assert list(ratios.values()) == pytest.approx([1] * 6, abs=0.1) and medians == pytest.approx(1, abs=0.12)


def holds(draws, truth):
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return (low <= truth) & (truth <= high)


def _covered(seed):
    """One survey, whose curves are drawn from the prior. A whole village and a tenth of the rest go uninspected."""
    rng, prior = (
        np.random.default_rng([seed, 1]),
        bf.Prior(median=(0.2, 0.5), median_sigma=0.3, beta=0.5, beta_sigma=0.25),
    )
    truth = np.exp(prior.draw_log_medians(2, 2, rng)), rng.lognormal(np.log(0.5), 0.25, 2)
    curves = {name: (truth[0][c], truth[1][c]) for c, name in enumerate("ab")}
    made, building = towns.town(seed, 1200, curves=curves), np.arange(1200)
    area = np.where(building % 20 == 0, "village", np.where(rng.random(1200) < 0.1, "scattered", ""))
    table = made.buildings.assign(area=area)
    survey = towns.Town(table.assign(state=table["state"].where(area == "")), made.stations, made.residual).read()
    fit = bf.fit_survey(survey, prior=prior, engine="laplace", draws=500, seed=seed)

    # The usual practice: the median given the stations, taken as exact.
    seen, found = table[area == ""], {}
    shaking = seen[towns.PGA] * np.exp(towns.given_stations(seen[["x", "y"]].to_numpy(), made.stations)[0])
    own = seen["class"] == "a"
    usual = bf.Observations.survey(shaking[own], seen["state"][own], n_states=2)
    for name, curve in (
        ("field", fit.fragilities["a"]),
        ("fixed", bf.fit(usual, prior=prior, draws=500, seed=seed).fragility),
    ):
        found |= {f"{name}: median {k}": x for k, x in enumerate(holds(curve.median, truth[0][0]), 1)}
        found[f"{name}: beta"] = holds(curve.beta[:, 0], truth[1][0])
    found["field: shaking"] = holds(bf.ground_motions(fit, table[:1], seed=seed)["residual"][:, 0], made.residual[0])
    for (name, state), (_, draws) in bf.predict_damage(fit, area="area", seed=seed).reaching().items():
        if state == 1 and name in area:  # a fraction breaks the ties between whole numbers
            damaged = (table["state"][area == name] > 0).sum() + rng.random()
            found[f"field: total, {name}"] = holds(draws + rng.random(len(draws)), damaged)
    return found


def test_intervals_cover_the_truth():
    with ignoring():
        coverage = pd.DataFrame(map(_covered, range(100))).mean()
    print(coverage)
    assert_share(coverage.filter(like="field").to_numpy(), 0.9, 100, z=3)
    assert coverage["fixed: beta"] < 0.5
