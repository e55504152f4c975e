"""Branches and fractiles of the hazard. The curves are made-up power laws, whose rates have a closed form."""

import numpy as np
import pytest
from kit import Z, building, ignoring, priced
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import HazardWarning

K, FACTORS, WEIGHTS = 2.5, np.array([0.4, 1.0, 3.0]), np.array([0.3, 0.5, 0.2])
LEVELS = np.geomspace(0.005, 50, 30)
CURVE = "--median", 1.0, "--beta", 0.4, "--unit", "g"


def rate_of(median, beta):
    return 1e-4 * median**-K * np.exp((K * beta) ** 2 / 2)


def hazard_files(folder, factors, sites=("",), header="PGA [g]"):
    words = []
    for factor in factors:
        rows = [f"{s}{',' * bool(s)}{x},{(i + 1) * factor * 1e-4 * x**-K}" for i, s in enumerate(sites) for x in LEVELS]
        path = folder / f"branch_{len(list(folder.iterdir()))}.csv"
        path.write_text("\n".join([f"{'site,' * bool(sites[0])}{header},rate", *rows]))
        words += ["--hazard", path]
    return words


def test_the_rate_is_the_mixture_over_branches_and_draws(cli_json, tmp_path):
    words = "rate", *CURVE, "--worth", 8, *hazard_files(tmp_path, FACTORS, ("north", "south"))
    found = cli_json(*words, "--hazard-weights", "0.3,0.5,0.2", "--target", 3e-4)
    drawn = bf.capacity.with_worth(bf.Fragility(1.0, 0.4), 8)
    assert [row["site"] for row in found["rates"]] == ["north", "south"]
    for scale, row in enumerate(found["rates"], 1):
        rates = scale * np.outer(FACTORS, rate_of(drawn.median, drawn.beta))
        each = np.broadcast_to(WEIGHTS[:, None], rates.shape)
        points = np.quantile(rates, [0.05, 0.5, 0.95], weights=each, method="inverted_cdf")
        assert list(row["rate"].values()) == pytest.approx([np.average(rates, weights=each), *points], rel=3e-3)
        assert row["target_met"] == pytest.approx(np.average(rates <= 3e-4, weights=each), abs=1e-3)
    assert "the hazard (3 branches). Taken as known" in found["coverage"]


def test_fractiles_of_a_lognormal_hazard_give_its_mean_and_its_tails(cli_json, tmp_path):
    factor = stats.lognorm(0.7)
    words = "rate", *CURVE, *hazard_files(tmp_path, factor.ppf([0.84, 0.16, 0.5]))
    (row,) = cli_json(*words, "--hazard-fractiles", "0.84,0.16,0.5")["rates"]
    expected = rate_of(1.0, 0.4) * np.array([factor.mean(), *factor.ppf([0.05, 0.5, 0.95])])
    assert list(row["rate"].values()) == pytest.approx(expected, rel=3e-3)


def test_branches_that_do_not_belong_together_are_refused(cli, tmp_path):
    two = hazard_files(tmp_path, [1, 2])
    cases = {
        "sum to 0.9": [*two, "--hazard-weights", "0.5,0.4"],
        "Give one each": [*two, "--hazard-weights", "0.5,0.3,0.2"],
        "SA(1.0)": [*two[:2], *hazard_files(tmp_path, [1], header="SA(1.0) [g]"), "--hazard-weights", "0.5,0.5"],
        "same sites": [
            *hazard_files(tmp_path, [1], ["a"]),
            *hazard_files(tmp_path, [1], ["b"]),
            "--hazard-weights",
            "0.5,0.5",
        ],
        "order of their curves": [*two, "--hazard-fractiles", "0.84,0.16"],
        "Give either": [*two, "--hazard-fractiles", "0.16,0.84", "--hazard-weights", "0.5,0.5"],
    }
    for message, words in cases.items():
        result = cli("rate", *CURVE, *words)
        assert result.exit_code == 2
        assert message in result.stderr
    assert "Only the last --hazard was used" in cli("rate", *CURVE, *two).stderr
    sites = bf.Hazard.table([0.1, 1], [[1e-2, 1e-4]] * 2, sites=["Lisbon", "Porto"])
    with pytest.warns(HazardWarning, match="Lisbon, Porto"):
        bf.Hazard.family([sites.site(0), sites.site(1)], [0.5, 0.5])


def test_one_file_of_branches_keeps_their_rows_and_adds_their_mixture(cli_json, tmp_path):
    rows = [f"b{f},{w},{x},{f * 1e-4 * x**-K}" for f, w in zip(FACTORS, WEIGHTS, strict=True) for x in LEVELS]
    (tmp_path / "tree.csv").write_text("\n".join(["branch,weight,PGA [g],rate", *rows]))
    found = cli_json("rate", *CURVE, "--hazard", tmp_path / "tree.csv")
    assert [row["rate"]["mean"] for row in found["rates"]] == pytest.approx(FACTORS * rate_of(1, 0.4), rel=1e-3)
    assert found["over_branches"][0]["rate"]["mean"] == pytest.approx(WEIGHTS @ FACTORS * rate_of(1, 0.4), rel=1e-3)


def annual_loss(curve, hazard, **options):
    model = building([("pump", 1, 1, 10, "plant")], {"pump": curve})
    demands = {x: bf.Demands.fixed({"PID-1-1": x}) for x in np.geomspace(0.04, 12, 60)}
    stripes = bf.simulate_intensities(model, demands, dependence="independent", seed=1, **options)
    return bf.risk.Outcome({x: bf.risk.losses(each, priced(pump=1)) for x, each in stripes.items()}, hazard)


FAMILY = bf.Hazard.family([bf.Hazard.power_law(1e-4 * factor, K) for factor in FACTORS], WEIGHTS)


def test_with_known_curves_the_interval_is_that_of_the_hazard_and_no_test_helps():
    outcome = annual_loss(bf.Fragility(1.0, 0.4), FAMILY, realizations=4000)
    rate = outcome.rate()
    expected = 10 * rate_of(1.0, 0.4) * FACTORS[[0, 2]] * rate.mean / (rate.mean - rate.grid_error)
    assert (np.abs(rate.interval - expected) < Z * np.array(rate.interval_error)).all()
    assert bf.risk.variance_shares(outcome).table["share"].to_dict() == {"hazard": 1.0}
    with pytest.raises(bf.InputError, match="no test can narrow"):
        bf.studies.rank_tests(outcome)


def test_the_hazard_takes_its_share_and_the_ranking_allows_for_it():
    curve = bf.capacity.DoubleLognormal(1.0, 0.4, 0.2).family(1000)
    outcome = annual_loss(curve, FAMILY, realizations=8000)
    of_curve = np.var(curve.median**-K) / np.mean(curve.median**-K) ** 2  # squared coefficients of variation
    of_hazard = WEIGHTS @ FACTORS**2 / (WEIGHTS @ FACTORS) ** 2 - 1
    parts = {"pump": of_curve, "hazard": of_hazard, "(interactions)": of_curve * of_hazard}
    table = bf.risk.variance_shares(outcome).table
    for name, part in parts.items():
        assert abs(table.loc[name, "share"] - part / sum(parts.values())) < Z * table.loc[name, "error"] < 0.1
    alone = annual_loss(curve, bf.Hazard.power_law(1e-4, K), realizations=8000)
    with_hazard, without = (bf.studies.rank_tests(each, seed=1) for each in (outcome, alone))
    removed = [found.table["variance removed"].item() for found in (with_hazard, without)]
    assert removed[0] == pytest.approx(removed[1] * table.loc["pump", "share"])
    assert f"would narrow the result by {1 - np.sqrt(1 - table.loc['pump', 'share']):.0%}" in with_hazard.text()


@pytest.mark.slow
@pytest.mark.engines
def test_one_tree_in_two_orders_is_one_hazard():
    backwards = bf.Hazard.family([bf.Hazard.power_law(1e-4 * factor, K) for factor in FACTORS[::-1]], WEIGHTS[::-1])
    outcomes = [annual_loss(bf.Fragility(1.0, 0.4), hazard, realizations=2000) for hazard in (FAMILY, backwards)]
    comparison = bf.risk.compare_designs(*outcomes)
    assert (comparison.interval, comparison.better.value) == ((0, 0), 0)


def test_a_report_gives_the_mean_chance_and_not_that_of_the_mean_rate(cli_json, tmp_path):
    words = "rate", *CURVE, *hazard_files(tmp_path, [20, 100, 500]), "--hazard-weights", "0.3,0.5,0.2"
    (row,) = cli_json(*words, "--exposure", 50, "--report", tmp_path / "r.html")["rates"]
    assert f"or {row['probability']['mean']:.0%} (" in (tmp_path / "r.html").read_text()


def test_a_study_takes_branches_for_its_rates(tmp_path):
    files = [path.name for path in hazard_files(tmp_path, FACTORS)[1::2]]
    (tmp_path / "pump.csv").write_text("PGA [g] capacity\n0.7\n0.8\n1.0\n1.1\n1.3\n1.6\n0.9\n1.2\n0.6\n1.5")
    text = f'[fits.pump]\nfile = "pump.csv"\n[rates]\nhazard = {files}\nhazard_weights = [0.3, 0.5, 0.2]'
    (tmp_path / "study.toml").write_text(text)
    with ignoring():
        found = bf.studies.run_study(tmp_path / "study.toml", seed=1)
        bf.report(found, tmp_path / "report.html")
    curve = found.fits["pump"].fragility
    expected = WEIGHTS @ FACTORS * rate_of(curve.median, curve.beta).mean()
    assert float(found.rates["pump"].mean()) == pytest.approx(expected, rel=1e-3)
    assert "the hazard (3 branches)" in (tmp_path / "report.html").read_text()


def fractile_curve(k0, levels, unit="g", size=1.0):
    return bf.Hazard.table(np.array(levels) * size, k0 * np.array(levels) ** -2.5, measure="PGA", unit=unit)


def test_fractiles_in_other_units_give_the_same_rate():
    levels = [0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7]
    lower = [fractile_curve(5e-5, levels), fractile_curve(1e-4, levels)]
    rates = []
    for highest in (fractile_curve(2e-4, levels), fractile_curve(2e-4, levels, "m/s2", 9.80665)):
        hazard = bf.Hazard.fractiles([*lower, highest], [0.16, 0.5, 0.84])
        rates.append(float(bf.failure_rate(bf.Fragility(1, 0.4, unit="g"), hazard, over_branches=True).mean()))
    lognormal_mean = 1e-4 * np.exp((2.5 * 0.4) ** 2 / 2 + (np.log(2) / 0.9945) ** 2 / 2)
    assert rates == pytest.approx([lognormal_mean] * 2, rel=0.005)


def test_levels_that_differ_only_by_rounding_and_a_short_fractile_are_named():
    with pytest.raises(bf.InputError, match="occurs twice"):
        fractile_curve(1e-4, [0.01, np.nextafter(0.01, 1), 1.0])
    curves = [fractile_curve(1e-4, [0.1, 1, 10]), fractile_curve(2e-4, [0.1, 1])]
    with pytest.raises(bf.InputError, match=r"fractile 0\.84 ends at the level 1,"):
        bf.Hazard.fractiles(curves, [0.5, 0.84])
