"""Fits with shared terms, or with a measure for each type, through the commands and through study files."""

import numpy as np
import pandas as pd
import pytest
from kinds_of_fit import KINDS, fitted
from kit import Z, assert_share, ignoring, priced
from scipy import special, stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning

G, N = 9.80665, 20_000
DEMANDS = "ID,Units,Theta_0\nPID-1-1,rad,0.004\nPFA-0-1,g,0.55\nPGA-0-1,g,0.45\nPGA-1-1,g,0.45\nPGA-2-1,g,0.45\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demands.csv").write_text(DEMANDS)
    return tmp_path


def inventory(*rows):
    """A file of one unit for each (ID, floor, system)."""
    table = pd.DataFrame(rows, columns=["ID", "Location", "System"]).assign(Units="ea", Direction=1, Theta_0=1)
    table.to_csv("components.csv", index=False)


def scores(curves, demand):
    return np.log(demand / curves.median[:, 0]) / curves.beta[:, 0]


def both_damaged(first, second, rho):
    """The mean over draws of the bivariate normal, by Owen's T."""
    root = np.sqrt(1 - rho**2)
    terms = [special.owens_t(h, (k / h - rho) / root) for h, k in ((first, second), (second, first))]
    return np.mean((special.ndtr(first) + special.ndtr(second) - (first * second < 0)) / 2 - sum(terms))


def simulated(cli_json, *words):
    files = ["--components", "components.csv", "--demands", "demands.csv"]
    return cli_json("simulate", *files, "-n", N, "--seed", 1, *words)


@pytest.mark.parametrize("fragility", [["w.nc"], ["partition=w.nc", "ceiling=w.nc#ceiling"]])
def test_each_type_reads_the_demand_of_its_own_measure_and_unit(folder, cli_json, fragility):
    fit = fitted("mixed units")
    bf.save(fit, "w.nc")
    inventory(("partition", 1, "a"), ("ceiling", 1, "b"))
    found = simulated(cli_json, "--weights", "w.nc", *(word for each in fragility for word in ("--fragility", each)))
    z = scores(fit.fragilities["partition"], 0.004), scores(fit.fragilities["ceiling"], 0.55 * G)
    for name, own in zip(("partition", "ceiling"), z, strict=True):
        assert_share(1 - found["components"][name][0], special.ndtr(own).mean(), N)
    assert_share(found["damaged_blocks"]["pmf"][2], both_damaged(*z, fit.shares["building"]), N)


def test_crossed_levels_stay_crossed_in_a_simulation(folder, cli_json):
    """Two systems on one floor share the floor's term. Were floors within systems, they would share nothing."""
    fit = fitted("crossed")
    bf.save(fit, "fit.nc")
    inventory(("x", 1, "a"), ("x", 1, "b"))
    z = scores(fit.fragility, 0.45)
    crossed, nested = both_damaged(z, z, fit.shares["floor"]), both_damaged(z, z, 0 * z)
    assert crossed - nested > 2 * Z * np.sqrt(crossed / N)
    found = simulated(cli_json, "--weights", "fit.nc", "--fragility", "x=fit.nc")
    assert found["levels"] == {"system": "system", "floor": "floor"}
    assert_share(found["damaged_blocks"]["pmf"][2], crossed, N)
    found = simulated(cli_json, "--weights", "fit.nc", "--fragility", "x=fit.nc", "--onto", "system=all")
    assert_share(found["damaged_blocks"]["pmf"][2], both_damaged(z, z, 1 - fit.shares["component"]), N)
    bf.save(fit.dependence, "dependence.nc")
    assert "which are crossed" in bf.load("dependence.nc").text()


def test_exact_counts_refuse_fitted_levels_that_cross_in_the_building(folder):
    fit = fitted("crossed")
    inventory(("x", "1--2", "a"), ("x", "1--2", "b"))
    building = bf.read_building("components.csv", fragility=fit)
    with pytest.raises(bf.InputError, match="levels that cross"):
        bf.exact_counts(building, bf.Demands.fixed({f"PGA-{i}-1": 0.45 for i in range(3)}, units="g"), dependence=fit)


def test_a_fit_without_shared_terms_gives_no_weights(folder, cli):
    bf.save(fitted("cloud"), "fit.nc")
    words = ["--components", "components.csv", "--demands", "demands.csv", "--fragility", "x=fit.nc"]
    assert "holds no weights" in cli("simulate", *words, "--weights", "fit.nc").stderr


def mean_rates(curves, factor=1.0):
    return (1e-4 * (curves.median * factor) ** -2 * np.exp(2 * curves.beta**2)).mean(axis=0)


def hazard(header):
    levels = np.geomspace(1e-3, 30, 20)
    pd.DataFrame({header: levels, "annual rate": 1e-4 * levels**-2}).to_csv("hazard.csv", index=False)
    return "--hazard", "hazard.csv"


def test_rate_names_each_group_and_state(folder, cli_json):
    fit = fitted("pooled states")
    bf.save(fit, "fit.nc")
    rows = cli_json("rate", "fit.nc", *hazard("PGA [g]"))["rates"]
    assert [(row["group"], row["name"]) for row in rows] == [(g, n) for g in "ABC" for n in ("slight", "severe")]
    expected = np.concatenate([mean_rates(curves) for curves in fit.fragilities.values()])
    np.testing.assert_allclose([row["rate"]["mean"] for row in rows], expected, 1e-4)


def test_types_of_different_measures_never_meet_one_hazard(folder, cli, cli_json):
    fit = fitted("mixed units")
    bf.save(fit, "w.nc")
    assert "differ in measure" in cli("rate", "w.nc", *hazard("intensity")).stderr
    with pytest.raises(bf.InputError, match="differ in measure"):
        bf.failure_rate(fit, bf.Hazard.power_law(1e-4, 2))
    (row,) = cli_json("rate", "w.nc#ceiling", *hazard("PFA [g]"))["rates"]
    assert row["rate"]["mean"] == pytest.approx(mean_rates(fit.fragilities["ceiling"], 1 / G)[0], 1e-4)
    cli_json("export", "w.nc#partition", "--to", "nrml", "--out", "partition.xml")
    assert "<limitStates>slight severe<" in (folder / "partition.xml").read_text()


def test_rates_leave_out_the_states_that_a_type_lacks(folder):
    labels = {"building": list("AABB" * 3), "type": list("aaaabbbbaaaa")}
    seen = bf.Observations.survey(np.tile([0.3, 0.9], 6), [0, 2, 1, 2, 0, 1, 0, 1, 0, 1, 0, 2], labels=labels)
    held = {"a": bf.Fragility([0.4, 0.8], 0.4), "b": bf.Fragility(0.5, 0.4)}
    with ignoring():
        fit = bf.fit_weights(seen, levels=["building"], curves=held, draws=200, chains=2, tune=100, seed=1)
    rates = bf.failure_rate(fit, bf.Hazard.power_law(1e-4, 2))
    assert rates.sel(group="b", state=2).isnull().all()
    summary = bf.risk.rate_summary(rates)["mean"].droplevel("site")
    expected = {("a", 1): 0.4, ("a", 2): 0.8, ("b", 1): 0.5}
    assert summary.to_dict() == pytest.approx({key: 1e-4 * x**-2 * np.exp(0.32) for key, x in expected.items()}, 1e-4)
    bf.report([fit, rates], "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "The mean failure rate of b at site" in page
    assert "no failure rate" not in page


def study(folder, text, **tables):
    for name, kind in tables.items():
        KINDS[kind].table(0).to_csv(f"{name}.csv", index=False)
    (folder / "study.toml").write_text(f"seed = 1\n{text}")
    with ignoring():  # of few draws
        return bf.studies.run_study("study.toml")


SIMULATION = f'[simulation]\ncomponents = "components.csv"\ndemands = "demands.csv"\nrealizations = {N}\n'
CROSSED = '[fits.tests]\nfile = "tests.csv"\nshared = ["system", "floor"]\ncovariates = ["height"]\ndraws = 400\n'


@pytest.mark.parametrize("onto", ["", 'onto = { system = "all" }\n'])
def test_a_study_takes_its_dependence_from_shared_terms(folder, onto):
    inventory(("x", 1, "a"), ("x", 1, "b"))
    found = study(
        folder, f'{CROSSED}{onto}{SIMULATION}fitted = {{ x = "tests" }}\ndependence = "tests"', tests="crossed"
    )
    fit, pmf = found.fits["tests"], found.middle.damage.count_distribution()["probability"].values
    z, rho = scores(fit.fragility, 0.45), fit.shares["floor"] + (fit.shares["system"] if onto else 0)
    assert_share(pmf[2], both_damaged(z, z, rho), N)
    assert any(line.startswith("tests: the variance of log capacity is shared") for line in found.headlines())


def test_a_study_holds_the_weights_and_reads_each_types_own_measure(folder):
    inventory(("wall", 1, "a"), ("tiles", 1, "b"))
    weights = '[weights]\nfile = "seen.csv"\nlevels = ["building", "system"]\ntype = "type"\ndraws = 400\n'
    weights += "prior = [0.3, 0.4, 0.3]\nstrength = inf\n"
    weights += 'curves = { ceiling = { median = 0.6, beta = 0.5, measure = "PFA", unit = "g" } }\n'
    used = 'fitted = { wall = "weights / partition", tiles = "weights / ceiling" }\ndependence = "weights"'
    found = study(folder, weights + SIMULATION + used, seen="mixed units")
    np.testing.assert_allclose(found.weights.weights, [[0.3, 0.4, 0.3]] * 400)
    z = scores(found.weights.fragilities["partition"], 0.004), np.log(0.55 / 0.6) / 0.5
    assert_share(found.middle.damage.count_distribution()["probability"].values[2], both_damaged(*z, 0.3), N)


def test_a_studys_weights_start_from_its_fits_or_from_the_wide_prior(folder):
    fits = '[fits.lab]\nfile = "lab.csv"\n'
    weights = '[weights]\nfile = "seen.csv"\nlevels = ["building", "system"]\ntype = "type"\ndraws = 400\n'
    weights += 'covariates = ["height"]\nprior = "wide"\ncurves = { pump = "lab" }\n'
    found = study(folder, fits + weights, lab="plain", seen="weights")
    priors, logs = found.weights.design.curves, np.log(found.fits["lab"].fragility.median)
    assert (np.ravel(priors["pump"].median)[0], priors["pump"].median_sigma) == pytest.approx(
        (np.exp(logs.mean()), logs.std())
    )
    assert priors["fan"].basis == "wide"


@pytest.mark.slow
@pytest.mark.engines
def test_a_study_pools_several_states(folder):
    text = '[fits.towns]\nfile = "towns.csv"\npool = "town"\nengine = "importance"\n'
    found = study(folder, f'{text}[rates]\nhazard = "{hazard("PGA [g]")[1]}"', towns="pooled states")
    for name, curves in found.fits["towns"].fragilities.items():
        np.testing.assert_allclose(found.rates[f"towns / {name}"][0].mean("draw"), mean_rates(curves), 1e-4)
    assert "rate of towns / A, state 2 (severe)," in found.headlines()[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            f'[fits.tests]\nfile = "tests.csv"\n{SIMULATION}dependence = "tests"\nfitted = {{ x = "tests" }}',
            "no shared",
        ),
        ('[fits.tests]\nfile = "tests.csv"\nshared = "sytsem"', "sytsem"),
        (f'{CROSSED}onto = {{ system = "all" }}', "there is none"),
        (f'{CROSSED}onto = {{ system = "all" }}\n{SIMULATION}', 'Set dependence = "tests"'),
        ('[weights]\nfile = "tests.csv"\nlevels = ["system"]\ncurves = "lab"', "The fit 'lab'"),
    ],
)
def test_a_study_refuses_shared_terms_that_it_cannot_use(folder, text, words):
    inventory(("x", 1, "a"))
    with pytest.raises(bf.InputError, match=words):
        study(folder, text, tests="crossed")


def test_survey_takes_target_accept(folder, cli, cli_json):
    street = {"x": range(40), "y": 0, "pga [g]": [0.1, 0.2, 0.4, 0.8] * 10, "state": [0, 0, 1, 1, 0, 1, 0, 1] * 5}
    pd.DataFrame(street).to_csv("street.csv", index=False)
    words = ["survey", "street.csv", "--tau", 0.1, "--phi", 0.1, "--range", 10, "--draws", 500, "--engine", "laplace"]
    assert "target_accept" in cli(*words, "--target-accept", 1.5).stderr
    assert any("--target-accept" in text for text in cli_json(*words, "--target-accept", 0.95)["warnings"])


def test_a_survey_is_valued_with_a_warning_where_the_levels_are_crossed(folder):
    fit = fitted("crossed")
    inventory(("x", "1--2", "a"), ("x", "1--2", "b"))
    building, demands = bf.read_building("components.csv", fragility=fit), bf.read_demands("demands.csv")
    damage = bf.simulate(building, demands, dependence=fit, realizations=4000, repeats=20, seed=1)
    plan = bf.studies.Programme("weights", bf.studies.Survey(buildings=5))
    with ignoring(), pytest.warns(DataWarning, match="levels are crossed"):
        bf.studies.rank_tests(bf.risk.Outcome(bf.risk.losses(damage, priced(x=100))), [plan], seed=1)


@pytest.mark.slow
@pytest.mark.engines
@pytest.mark.parametrize("kind", ["mixed units", "crossed", "cloud", "survey"])
def test_the_prior_that_is_plotted_is_that_of_the_pymc_model(kind):
    import pymc as pm

    fit, size = fitted(kind), 1000
    forms = {
        "mixed units": {"levels": ["building", "system"]},
        "crossed": {"shared": ["system", "floor"], "covariates": ["height"]},
        "cloud": {"covariates": ["height"]},
    }
    with ignoring(), bf.model(KINDS[kind].read(KINDS[kind].table(0)), **forms.get(kind, {})):
        names = ["median", "beta", *["weight"] * (kind == "crossed")]
        trace = pm.sample_prior_predictive(size, var_names=names, random_seed=1)
    ours = next(iter(fit._prior_draws(20_000, np.random.default_rng(1)).values()))
    for name, logs in zip(("median", "beta"), ours, strict=True):
        theirs = np.log(trace["prior"][name].values.reshape(size, -1))
        for k in range(logs.shape[1] if name == "median" else 1):
            assert stats.ks_2samp(logs[:, k], theirs[:, k]).pvalue > 1e-4
    own = {"posterior": trace["prior"], "constant_data": trace["constant_data"]}
    if kind == "crossed":  # the model's own trace says so too
        assert bf.Dependence.from_draws(own).levels == ("system", "floor", "component")
    if kind == "mixed units":
        with ignoring():
            assert bf.Fragility.from_draws(own, where={"curve": "ceiling"}).unit == "m/s2"
