"""Every kind of fit, through every public function that accepts one. Each gives the right numbers, or is refused here.

The fits are held to the truth of their made-up data, and the functions to closed forms over those fits' draws.
"""

import html
import inspect
import itertools
import re
import typing
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from kinds_of_fit import KINDS, PER_METRE, Kind, fitted
from kit import Z, assert_share, ignoring
from scipy import special, stats

import bayesfrag as bf
from bayesfrag.capacity.fragility import HasFragility
from bayesfrag.capacity.groups import HasGroups
from bayesfrag.inference.models.weights.shared import SharedPosterior

G = 9.80665
REALIZATIONS = 20_000
USES = {}


def use(*names):
    """Register a check as that of these public functions."""
    return lambda check: USES.setdefault(names, check)


@dataclass
class Case:
    name: str
    kind: Kind
    fit: bf.Fit
    folder: Path

    @cached_property
    def groups(self):
        return dict(self.fit.fragilities)

    @property
    def first(self):
        return next(iter(self.groups.values()))

    @property
    def hazard(self):
        return bf.Hazard.power_law(1e-4, 2, measure=self.first.measure, unit=self.first.unit)

    @cached_property
    def file(self):
        bf.save(self.fit, self.folder / "fit.nc")
        return self.folder / "fit.nc"


def rates_of(curves):
    """Under 1e-4 x^-2, as (state, draw)."""
    return (1e-4 * curves.median**-2 * np.exp(2 * curves.beta**2)).T


def chances(curves, demand):
    """Of reaching each state, as (draw, state)."""
    return special.ndtr(np.log(demand / curves.median) / curves.beta)


def predictive(curves):
    """The median and beta that have the mean and the variance of log capacity."""
    logs = np.log(curves.median)
    return np.exp(logs.mean(axis=0)), np.sqrt((curves.beta**2).mean(axis=0) + logs.var(axis=0))


def assert_same_curves(found, expected):
    np.testing.assert_allclose(found.median, expected.median)
    np.testing.assert_allclose(found.beta, expected.beta)
    assert (found.measure, found.unit, found.state_names) == (expected.measure, expected.unit, expected.state_names)
    assert found.origin == expected.origin


def assert_holds(draws, truth):
    assert abs(draws.mean() - truth) < Z * draws.std()


# The fit itself, and its files


@use("Fit")
def questions(case):
    fit, kind = case.fit, case.kind
    assert case.groups.keys() == kind.truths.keys()
    assert (fit.grouping is not None) == kind.is_grouped
    for name, truth in kind.truths.items():
        curves = fit.at({"height": 3}, group=name) if kind.has_height else case.groups[name]
        assert (curves.measure, curves.unit, curves.state_names) == (truth.measure, truth.unit, truth.names)
        for k, median in enumerate(truth.medians):
            assert_holds(np.log(curves.median[:, k]), np.log(median))
            assert_holds(np.log(curves.beta[:, k]), np.log(truth.beta))
    if kind.has_height:
        assert_holds(fit.coefficients["height"], PER_METRE)
    assert list(fit.shares) == [*kind.levels, "component"] * bool(kind.levels)
    middles = np.concatenate([np.median(curves.median, axis=0) for curves in case.groups.values()])
    np.testing.assert_allclose(fit.curve_table()["median"], middles)
    assert ("ceiling in PFA [m/s2]" in fit.text()) == (case.name == "mixed units")
    assert np.isfinite(fit.log_likelihood()).all()
    assert fit.replicate(1).sizes["draw"] == fit.log_likelihood().sizes["draw"]


@use("save", "load")
def saved(case):
    again = bf.load(case.file)
    assert type(again) is type(case.fit)
    assert again.text() == case.fit.text()
    for name, curves in case.groups.items():
        assert_same_curves(again.fragilities[name], curves)
    np.testing.assert_allclose(again.log_likelihood(), case.fit.log_likelihood())
    np.testing.assert_array_equal(list(again.shares.values()), list(case.fit.shares.values()))


@use("Fragility.from_draws")
def curves_through_arviz(case):
    trace = case.fit.to_arviz(log_likelihood=True, predictive=True)
    posterior = trace["posterior"]
    for name, curves in case.groups.items():
        where = {dim: name for dim in ("group", "class") if dim in posterior["median"].dims}
        if "curve" in posterior.dims:
            where["curve"] = [label for label in posterior["curve"].values if label.partition(",")[0] == name]
        assert_same_curves(bf.Fragility.from_draws(trace, where=where), curves)


@use("formats.write_table")
def as_table(case):
    bf.formats.write_table(case.fit, case.folder / "fit.csv")
    written = pd.read_csv(case.folder / "fit.csv").query("name.str.match('median(?!_)')")
    np.testing.assert_allclose(written["mean"], np.hstack([c.median for c in case.groups.values()]).mean(axis=0))


@use("export")
def for_pelicun(case):
    with ignoring():  # the pair may lose some of the tail
        bf.export(case.fit, case.folder / "curves.csv", to="pelicun", id="x")
    read = bf.formats.read_fragilities(case.folder / "curves.csv")
    assert list(read) == [f"x.{name}" if case.kind.is_grouped else "x" for name in case.groups]
    for written, curves in zip(read.values(), case.groups.values(), strict=True):
        np.testing.assert_allclose([written.to(curves.unit).median[0], written.beta[0]], predictive(curves), 1e-3)
        assert written.measure == curves.measure


@use("export,NRML")
def for_openquake(case):
    with ignoring():
        bf.export(case.fit, case.folder / "curves.xml", to="nrml", id="x")
    read = bf.formats.read_fragilities(case.folder / "curves.xml")
    for written, curves in zip(read.values(), case.groups.values(), strict=True):
        np.testing.assert_allclose([written.median[0], written.beta[0]], predictive(curves), 1e-3)
    assert " ".join(case.first.state_names) in (case.folder / "curves.xml").read_text()


@use("report")
def reported(case):
    bf.report(case.fit, case.folder / "fit.html")
    page = html.unescape((case.folder / "fit.html").read_text(encoding="utf-8"))
    for curves in case.groups.values():
        stated = re.findall(rf"at {re.escape(curves.measure)} = ([\d.,]+) {re.escape(curves.unit)} \(", page)
        assert pytest.approx(np.median(curves.median[:, 0]), rel=0.05) in [float(x.replace(",", "")) for x in stated]
        assert all(f"state {k} ({name})" in page for k, name in enumerate(curves.state_names[1:], 2))
    for level, draws in case.fit.shares.items():
        stated = [float(x) for x in re.findall(rf"{level} (0\.\d+)", page)]
        assert pytest.approx(np.median(draws), rel=0.05) in stated  # to two significant figures
    assert ("How far components fail together" in page) == bool(case.kind.terms)
    assert all(text in page for text in (*case.fit.warnings, case.fit.prior_text()))


# Inference


@use("update")
def updated(case):
    more = case.kind.read(case.kind.table(1))
    with ignoring():
        both = bf.update(case.fit, more, draws=800, seed=2)
    assert type(both) is type(case.fit)
    assert (both.curve_table()["n"] == 2 * case.fit.curve_table()["n"]).all()
    assert list(both.shares) == list(case.fit.shares)
    for name, truth in case.kind.truths.items():
        curves = both.at({"height": 3}, group=name) if case.kind.has_height else both.fragilities[name]
        assert (curves.unit, curves.state_names) == (truth.unit, truth.names)
        assert_holds(np.log(curves.median[:, 0]), np.log(truth.medians[0]))


@use("compare")
def compared(case):
    with ignoring():  # a few units may be too influential
        table = bf.compare({"one": case.fit, "same": bf.load(case.file)}, unit="row")
    logs = case.fit.log_likelihood().stack(sample=("chain", "draw")).transpose(..., "sample").values
    within = (special.logsumexp(logs, axis=1) - np.log(logs.shape[1])).sum()
    np.testing.assert_allclose(table["elpd"] + table["parameters"], within)
    assert (table["difference"] == 0).all()
    assert (table["parameters"] > 0).all()


@use("inference.posterior_check")
def checked(case):
    check = bf.inference.posterior_check(case.fit, seed=1)
    assert len(check.table.index.unique("curve")) == len(case.fit.curve_table())
    assert (check.table["p"] < 0.01).sum() <= stats.binom.isf(1e-4, len(check.table), 0.01)  # the model is true
    assert bf.plot.check(check).has_data()
    assert ("ceiling [m/s2]" in check.table.index) == (case.name == "mixed units")


@use("inference.prior_sensitivity")
def under_other_priors(case):
    """The fit's own figures stand beside the others, and a prior that is centred higher raises the median."""
    higher = {"higher": bf.Prior(median=2 * np.median(case.first.median[:, 0]), median_sigma=0.1)}
    with ignoring():  # no one prior on the median suits a cloud's line, or types in different units
        table = bf.inference.prior_sensitivity(case.fit, None if case.name in ("cloud", "mixed units") else higher)
    medians = table[table.index.get_level_values("parameter").str.startswith("median")]
    np.testing.assert_allclose(medians.xs("as fitted", level="prior")["50%"], case.fit.curve_table()["median"])
    if case.name in ("cloud", "mixed units"):
        assert 0 < medians["shift"].abs().max() < 1
    else:
        assert medians.xs("higher", level="prior")["shift"].iloc[0] > 0


@use("fit_weights")
def as_prior_of_weights(case):
    labels = {"building": np.repeat(list("ABCD"), 2), "type": np.resize(list(case.groups), 8)}
    nothing_failed = bf.Observations.bounding(np.full(8, 1e-6), 0, 2, labels=labels)  # and so nothing is learned
    with ignoring():
        model = bf.model(nothing_failed, levels=["building"], curves=case.fit)
    start = model.initial_point()["first_log_median"]
    np.testing.assert_allclose(start, [np.log(curves.median[:, 0]).mean() for curves in case.groups.values()])


# Rates, and whatever takes one set of curves


@use("failure_rate")
def rates(case):
    with ignoring():
        found = bf.failure_rate(case.fit, case.hazard)
    assert ("group" in found.dims) == (len(case.groups) > 1)
    for name, curves in case.groups.items():
        own = found.sel(group=name) if "group" in found.dims else found
        np.testing.assert_allclose(own[0], rates_of(curves), 1e-4)
    expected = np.concatenate([rates_of(curves).mean(axis=1) for curves in case.groups.values()])
    np.testing.assert_allclose(bf.risk.rate_summary(found)["mean"], expected, 1e-4)
    labels = " ".join(label.get_text() for label in bf.plot.rates(found).get_yticklabels())
    assert all(name in labels for name in (*case.first.state_names, *(case.groups if case.kind.is_grouped else ())))


@use("risk.rate_distribution")
def distribution_of_rate(case):
    with ignoring():
        found = bf.risk.rate_distribution(case.fit, case.hazard)
    assert found.mean == pytest.approx(rates_of(case.first)[0].mean(), 1e-4)


@use("risk.rotation_errors")
def rotation_errors(case):
    with ignoring():
        errors = bf.risk.rotation_errors(case.fit, 0.3, case.hazard, rotate_about=0.5)
    assert errors["mean relative"] == pytest.approx(np.expm1(2 * 0.3**2), 1e-3)


@use("risk.neutral_rotation")
def neutral_rotation(case):
    with ignoring():
        z = special.ndtri(bf.risk.neutral_rotation(case.fit, 0.3, case.hazard).item())
    beta, before = case.first.beta[:, 0], rates_of(case.first)[0]
    after = before * np.exp(2 * 0.3**2 + 2 * z * (np.hypot(beta, 0.3) - beta))
    assert after.mean() == pytest.approx(before.mean(), 1e-3)


@use("risk.damage_level_matrix")
def damage_levels(case):
    matrix = bf.risk.damage_level_matrix(case.fit, [0.4999, 0.5001])
    assert 1 - np.ravel(matrix)[0] == pytest.approx(chances(case.first, 0.5)[:, 0].mean(), abs=1e-3)


@use("risk.Replacement")
def as_collapse(case):
    assert_same_curves(bf.risk.Replacement(cost=1, collapse=case.fit).collapse, case.first)


@use("capacity.add_uncertainty")
def more_uncertain(case):
    wider = bf.capacity.add_uncertainty(case.fit, 0.3, rotate_about=0.5)
    np.testing.assert_allclose([wider.median, wider.beta], [case.first.median, np.hypot(case.first.beta, 0.3)])


@use("capacity.hclpf")
def hclpf(case):
    too_high = chances(case.first, bf.capacity.hclpf(case.fit))[:, 0] > 0.05
    assert too_high.mean() == pytest.approx(0.05, abs=0.01)  # some draws repeat


@use("capacity.DoubleLognormal.from_fragility")
def double_lognormal(case):
    found = bf.capacity.DoubleLognormal.from_fragility(case.fit)
    assert found.beta_u == pytest.approx(np.log(case.first.median[:, 0]).std(), 1e-2)


@use("capacity.crossings", "capacity.mend_crossings")
def never_crossed(case):
    assert not len(bf.capacity.crossings(case.fit))  # the states have one beta
    np.testing.assert_allclose(bf.capacity.mend_crossings(case.fit).median, case.first.median)


@use("capacity.split_state")
def split(case):
    parts = bf.capacity.split_state(case.fit, [30, 10], seed=1)
    np.testing.assert_allclose(parts.median, case.first.median)
    assert_holds(parts.shares[0][:, 0], 0.75)


@use("capacity.with_worth")
def worth(case):
    bf.capacity.with_worth(case.fit, 5)


@use("Prior.from_curve")
def as_prior(case):
    bf.Prior.from_curve(case.fit, specimens=5)


@use("classical.goodness_of_fit")
def goodness(case):
    median, beta = (values[0] for values in predictive(case.first))
    tests = bf.Observations.actual(stats.lognorm.ppf((np.arange(20) + 0.5) / 20, beta, scale=median), unit="g")
    assert bf.classical.goodness_of_fit(tests, case.fit).r_squared > 0.99


@use("classical.quality_record")
def quality(case):
    record = bf.classical.quality_record(bf.Observations.actual([0.3, 0.6], unit="g"), case.fit).set_index("item")
    low, high = (chances(case.first, x)[:, 0].mean() for x in (0.3, 0.6))
    assert record.loc["part of each curve covered", "value"].startswith(f"{low:.0%} to {high:.0%}")


@use("studies.next_demand")
def next_demand(case):
    shares = bf.studies.next_demand(case.fit, demands=[0.5])
    p, logs = chances(case.first, 0.5)[:, 0], np.log(case.first.median[:, 0])
    assert shares.item() == pytest.approx(np.cov(p, logs, ddof=0)[0, 1] ** 2 / (p.mean() * (1 - p.mean()) * logs.var()))


@use("studies.expected_width")
def expected_width(case):
    table = bf.studies.expected_width(bf.studies.Experiment("A", 90), case.fit, replications=10, seed=1)
    assert np.log(table["expected"][90]) / np.log(table["expected"][0]) == pytest.approx(0.5, abs=0.1)  # 30 to 120


# Simulation


def two_units(case, differ):
    """Two units, of the first and the last group, that differ in system or in floor; and their correlation."""
    names = [next(iter(case.groups)), list(case.groups)[-1]]
    inventory = pd.DataFrame({"ID": names, "Location": [1, 1 + (differ == "floor")], "Direction": 1, "Theta_0": 1})
    inventory["System"] = ["a", "b" if differ == "system" else "a"]
    if "district" in case.kind.levels:
        inventory["district"] = "D0"
    shares = [
        case.fit.shares[level]
        for term in case.kind.terms
        for i, level in enumerate(term)
        if differ not in term[: i + 1]
    ]
    return inventory, [case.groups[name] for name in names], sum(shares, np.zeros(case.first.n_draws))


DEMANDS = {"PGA": (0.45, "g"), "PID": (0.004, "rad"), "PFA": (0.55, "g")}


def demands():
    places = {f"{measure}-{location}-1": measure for measure in DEMANDS for location in (0, 1, 2)}
    values = {place: DEMANDS[measure][0] for place, measure in places.items()}
    return bf.Demands.fixed(values, units={measure: unit for measure, (_, unit) in DEMANDS.items()})


def counts_of_two(curves, rho):
    """The chances of none, one and two damaged, by quadrature over the term that they share."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    at = [DEMANDS[c.measure][0] * (G if c.unit == "m/s2" else 1) for c in curves]
    scores = [special.ndtri(chances(c, x)[:, :1]) for c, x in zip(curves, at, strict=True)]
    a, b = (special.ndtr((z - np.sqrt(rho)[:, None] * nodes) / np.sqrt(1 - rho)[:, None]) for z in scores)
    return [(p @ weights).mean() / weights.sum() for p in ((1 - a) * (1 - b), a + b - 2 * a * b, a * b)]


def pairs(case):
    for differ in ("system", "floor"):
        inventory, curves, rho = two_units(case, differ)
        yield bf.read_building(inventory, fragility=case.fit), counts_of_two(curves, rho), rho


@use("read_building")
def independent_units(case):
    inventory, curves, rho = two_units(case, "floor")
    building = bf.read_building(inventory, fragility=dict.fromkeys(inventory["ID"], case.fit))
    found = bf.exact_counts(building, demands(), dependence="independent").probability
    np.testing.assert_allclose(found, counts_of_two(curves, 0 * rho), atol=1e-6)


@use("simulate")
def simulated(case):
    for building, expected, _ in pairs(case):
        with ignoring():  # a record is no part of a building
            damage = bf.simulate(building, demands(), dependence=case.fit, realizations=REALIZATIONS, seed=1)
        assert_share(damage.count_distribution()["probability"].values, expected, REALIZATIONS)


@use("simulate_intensities", "risk.simulate_designs")
def simulated_in_sets(case):
    building, expected, _ = next(pairs(case))
    options = {"dependence": case.fit, "realizations": REALIZATIONS, "seed": 1}
    with ignoring():
        by_intensity = bf.simulate_intensities(building, {1.0: demands()}, **options)
        by_design = bf.risk.simulate_designs({"one": building}, demands(), **options)
    for damage in (by_intensity[1.0], by_design["one"]):
        assert_share(damage.count_distribution()["probability"].values, expected, REALIZATIONS)


@use("exact_counts")
def counted(case):
    for building, expected, _ in pairs(case):
        with ignoring():
            found = bf.exact_counts(building, demands(), dependence=case.fit).probability
        np.testing.assert_allclose(found, expected, atol=1e-4)


@use("Building.correlation")
def correlated(case):
    for building, _, rho in pairs(case):
        with ignoring():
            assert building.correlation(case.fit)[0, 1] == pytest.approx(rho.mean())


@use("Dependence.from_draws")
def dependence_through_arviz(case):
    onto = {level: "all" for level in case.kind.levels if level in ("record", "district")}
    dependence = bf.Dependence.from_draws(case.fit.to_arviz(), onto=onto)
    assert dependence.origin == case.first.origin
    for building, _, rho in pairs(case):
        assert building.correlation(dependence)[0, 1] == pytest.approx(rho.mean())


@use("studies.simulate_portfolio")
def in_a_portfolio(case):
    inventory, curves, rho = two_units(case, "system")
    labels = {level: ["a", "b" if level == "system" else "a"] for level in case.kind.levels}
    buildings = pd.DataFrame({"class": inventory["ID"], "site": "s", **labels})
    dependence = case.fit if case.kind.terms else "independent"
    if outermost := {term[0]: term[0] for term in case.kind.terms if term[0] in ("building", "record")}:
        dependence = case.fit.given({}, onto=outermost).dependence
    motions = {c.measure: pd.DataFrame({"s": [DEMANDS[c.measure][0]]}) for c in curves}
    units = {measure: DEMANDS[measure][1] for measure in motions}
    options = {"dependence": dependence, "unit": units, "realizations": REALIZATIONS, "seed": 1}
    damaged = bf.studies.simulate_portfolio(buildings, case.fit, motions, **options).values["damaged"]
    assert_share(np.bincount(damaged, minlength=3) / REALIZATIONS, counts_of_two(curves, rho), REALIZATIONS)


@use("studies.run_portfolio")
def in_a_job(case):
    curves = case.first
    states = [f"ds{k + 1}" for k in range(curves.n_damage_states)]
    own = bf.Fragility(np.arange(1.0, len(states) + 1), 0.4, measure="PGA", unit="g")
    bf.export(own, case.folder / "f.xml", to="nrml", id="a", states=states)
    x, unit = DEMANDS[curves.measure]
    columns = {"event_id": 0, "site_id": 0, "gmv_PGA [g]": 0.3} | {f"gmv_{curves.measure} [{unit}]": x}
    files = {
        "assets.csv": "id,lon,lat,taxonomy,number\nb,10,45,a,100",
        "gmf.csv": pd.DataFrame([columns]).to_csv(index=False),
        "job.ini": "[job]\ncalculation_mode = scenario_damage\nexposure_file = assets.csv\ngmfs_csv = gmf.csv\n"
        "fragility_file = f.xml",
    }
    for name, text in files.items():
        (case.folder / name).write_text(text)
    given = {"a": case.fit if len(case.groups) == 1 else curves}
    found = bf.studies.run_portfolio(case.folder / "job.ini", fragilities=given, realizations=10, seed=1)
    reached = chances(curves, x * (G if curves.unit == "m/s2" else 1)).max(axis=1).mean()
    assert found.damage.iloc[1:].sum() == pytest.approx(100 * reached)


@use("systems.assess")
def in_a_system(case):
    curves = case.first
    x = float(np.median(curves.median[:, 0]))
    given = {"a": case.fit if len(case.groups) == 1 else curves}
    found = bf.systems.assess(bf.systems.any_of("a"), given, states={"a": 1}, at=[x], draws=50, seed=1)
    each = chances(curves, x).max(axis=1)
    assert abs(found.curve()["mean"].item() - each.mean()) < Z * each.std() / np.sqrt(50)


@use("studies.survey_size")
def survey_size(case):
    plan = bf.studies.Survey(buildings=3, systems=2, floors=1, units=3, counts=False)
    options = {"replications": 2, "most_buildings": 0, "seed": 1}
    with ignoring():
        found = bf.studies.survey_size(plan, [3], weights=case.fit, **options)
        means = case.fit.dependence.weights.mean(axis=0)  # to the last bit, which a sampler would magnify
        stated = bf.studies.survey_size(plan, [3], weights=means, **options)
    np.testing.assert_allclose(means, [draws.mean() for draws in case.fit.shares.values()])
    pd.testing.assert_frame_equal(found, stated)


@use("ground_motions")
def motions(case):
    stations = KINDS["survey"].table(0).stations
    fields = bf.ground_motions(case.fit, stations.drop(columns="recorded"), seed=1)
    np.testing.assert_allclose(fields["intensity"].median("draw"), stations["recorded"], 0.01)


@use("predict_damage")
def predicted(case):
    far = {"x": [1e3], "y": [1e3], "pga [g]": [0.3], "class": ["frame"], "district": ["new"]}
    with ignoring():
        found = bf.predict_damage(case.fit, far, seed=1).probabilities
    curves, event = case.groups["frame"], 0.35 * case.fit.draws["latent"]["between"].values.ravel()
    expected = special.ndtr((np.log(0.3 / curves.median[:, 0]) + event) / np.hypot(curves.beta[:, 0], 0.6))
    assert_share(1 - found.iloc[0, 0], expected.mean(), curves.n_draws)


# Plots


def lines_of(ax):
    """The labelled lines of every panel, each with its panel."""
    panels = [each for each in ax.figure.axes if each.get_xlabel()]
    return [(line, panel) for panel in panels for line in panel.lines if len(line.get_xdata()) > 100]


def each_curve(case):
    for name, curves in case.groups.items():
        for k in range(curves.n_limit_states):
            state = (curves.state_names[k] if curves.state_names else f"State {k + 1}") * (curves.n_limit_states > 1)
            yield ", ".join(filter(None, (name * case.kind.is_grouped, state))), curves, k


@use("plot.fragility", "plot.probability_paper")
def curves_plotted(case):
    for plot, scale in ((bf.plot.fragility, np.asarray), (bf.plot.probability_paper, special.ndtr)):
        for (line, panel), (label, curves, k) in zip(lines_of(plot(case.fit)), each_curve(case), strict=True):
            assert line.get_label() == (label or "Mean curve")
            assert panel.get_xlabel() == f"{curves.measure} [{curves.unit}]"
            for x, y in line.get_xydata()[1::40]:
                assert scale(y) == pytest.approx(chances(curves, x)[:, k].mean(), abs=1e-5)


@use("plot.medians")
def medians_plotted(case):
    panels = [each for each in bf.plot.medians(case.fit).figure.axes if each.lines]
    shown = [(x, panel.get_xlabel()) for panel in panels for x in panel.lines[0].get_xdata()]
    for (x, axis), (_, curves, k) in zip(shown, each_curve(case), strict=True):
        assert (x, axis) == (pytest.approx(np.median(curves.median[:, k])), f"Median {curves.measure} [{curves.unit}]")


@use("plot.damage_states")
def states_plotted(case):
    ax = bf.plot.damage_states(case.fit)
    names = case.first.state_names or [f"State {k + 1}" for k in range(case.first.n_limit_states)]
    assert ax.get_legend_handles_labels()[1] == [*reversed(names), "Undamaged"]
    x, y = max(ax.collections[0].get_paths()[0].vertices.tolist())
    assert y == pytest.approx(chances(case.first, x)[:, -1].mean(), abs=1e-3)


@use("plot.prior_and_posterior")
def prior_plotted(case):
    lines = [line for line, _ in lines_of(bf.plot.prior_and_posterior(case.fit))]
    typical = {"height": case.fit.covariates.columns[0].centre} if case.kind.has_height else None
    groups = [case.fit.at(typical, group=name) if typical else curves for name, curves in case.groups.items()]
    draws = np.log(np.hstack([curves.median for curves in groups])).T
    for after, before, logs in zip(lines[::2], lines[1::2], draws, strict=True):
        x = np.log(after.get_xdata())
        assert np.average(x, weights=after.get_ydata() * np.gradient(x)) == pytest.approx(
            logs.mean(), abs=0.1 * logs.std()
        )
        assert before.get_ydata().max() < after.get_ydata().max()
    assert bf.plot.prior_and_posterior(case.fit, "beta").get_xlabel() == "Beta"


@use("plot.effect")
def effect_plotted(case):
    name = list(case.groups)[-1]
    ax = bf.plot.effect(case.fit, "height", state=case.groups[name].n_limit_states, group=name)
    x, y = next(line for line in ax.lines if line.get_label() == "Median").get_xydata()[10]
    assert y == pytest.approx(np.median(case.fit.at({"height": x}, group=name).median[:, -1]))


@use("plot.weights")
def weights_plotted(case):
    ax, shares = bf.plot.weights(case.fit), list(case.fit.shares.values())
    if len(shares) == 3:
        assert "Mean: " + " / ".join(f"{x.mean():.2f}" for x in shares) in ax.get_legend_handles_labels()[1]
        assert ("Judged: 0.2 / 0.6 / 0.2" in ax.get_legend_handles_labels()[1]) == ("building" in case.kind.levels)
    else:
        mean = sum(bar.get_center()[0] * bar.get_height() * bar.get_width() for bar in ax.patches)
        assert mean == pytest.approx(shares[0].mean(), abs=0.01)  # half a bar


@use("plot.group_effects")
def group_effects_plotted(case):
    ax = bf.plot.group_effects(case.fit)
    effects = case.fit._variables["capacity_term" if case.name == "survey" else "effect_1"]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.sort(effects.median(("chain", "draw"))), atol=1e-6)
    assert ax.get_ylabel() == case.kind.levels[0]


@use("plot.group_counts")
def group_counts_plotted(case):
    predicted, observed = (line.get_xdata() for line in bf.plot.group_counts(case.fit).lines)
    assert len(observed) == len(set(case.fit.observations.label(case.kind.levels[0])))
    assert abs(np.mean(observed - predicted)) < Z * stats.sem(observed - predicted)


@use("plot.cloud")
def cloud_plotted(case):
    line = next(line for line in bf.plot.cloud(case.fit).lines if line.get_label() == "Median response")
    assert np.interp(np.median(case.first.median[:, 1]), *line.get_data()) == pytest.approx(0.02, 0.01)


@use("plot.shaking")
def shaking_plotted(case):
    shown = bf.plot.shaking(case.fit).collections[0].get_array()
    residuals = case.fit.shaking()["residual"]
    assert (shown.min(), shown.max()) == pytest.approx((residuals.min(), residuals.max()))


# What is refused, and why

EVERY = set(KINDS)
GROUPED = {"pooled", "pooled states", "weights", "mixed units", "survey"}
SEVERAL_STATES = {"states", "specimens", "nested", "cloud"}
NOTHING_SHARED = {"plain", "states", "specimens", "covariates", "pooled", "pooled states", "cloud"}
NO_COVARIATES = {"plain", "states", "specimens", "pooled", "held weights", "mixed units", "nested", "survey"}
OF_ONE_SET = """risk.rate_distribution risk.rotation_errors risk.neutral_rotation risk.damage_level_matrix
    risk.Replacement capacity.add_uncertainty capacity.hclpf capacity.DoubleLognormal.from_fragility capacity.crossings
    capacity.split_state capacity.with_worth Prior.from_curve classical.goodness_of_fit classical.quality_record
    studies.next_demand studies.expected_width plot.damage_states"""
OF_DEPENDENCE = "simulate simulate_intensities exact_counts Building.correlation studies.survey_size plot.weights"
REFUSALS = [  # the functions, the kinds, and the words; the first that applies holds
    # These ask about one component or one building, and the fit has several. They take fit.fragilities[name].
    (OF_ONE_SET, GROUPED, "has a curve per"),
    # These are about one limit state.
    ("classical.goodness_of_fit", SEVERAL_STATES, "takes one damage state"),
    ("studies.next_demand studies.expected_width", SEVERAL_STATES, "Posterior of one curve"),
    # Planned tests have no design and no group, so this model cannot be updated with them.
    ("studies.expected_width", {"covariates", "held weights", "crossed", "records"}, "model needs more of each"),
    # A fit's draws hold its uncertainty. A stated worth would count it again.
    ("capacity.with_worth", EVERY, "hold its uncertainty already"),
    ("Prior.from_curve", EVERY, "Update the Posterior itself"),
    # Units that were taken as independent say nothing of dependence.
    (f"{OF_DEPENDENCE} plot.group_effects", NOTHING_SHARED, "no shared terms"),
    ("Dependence.from_draws", NOTHING_SHARED, "'weight' is unknown"),
    # The planned survey has systems nested in buildings.
    ("studies.survey_size", {"crossed"}, "crossed levels"),
    ("studies.survey_size", {"records", "survey"}, "Give three weights"),
    # The counts of a group are predicted from its weights alone, and a survey's groups share their shaking too.
    ("plot.group_counts", NOTHING_SHARED | {"survey"}, "Give WeightsFit"),
    ("plot.effect", NO_COVARIATES, "no covariates"),
    # One hazard curve is of one measure. NRML gives all of its curves the same states.
    ("failure_rate", {"mixed units"}, "ceiling: .* PFA, but the hazard curve in PID"),
    ("export,NRML", {"mixed units"}, "same limit states"),
    # Other data did not meet the same field of shaking.
    ("update", {"survey"}, "one earthquake's field"),
    # Only a survey has a field, and only a cloud has a line.
    ("ground_motions predict_damage plot.shaking", EVERY - {"survey"}, "fit_survey|SurveyFit"),
    ("plot.cloud", EVERY - {"cloud"}, "fit_cloud"),
]
_FITS_AGAIN = {"update", "inference.prior_sensitivity", "studies.survey_size"}
_IN_EVERY_RUN = {"mixed units", "crossed", "cloud"}  # the others are left to `make engines` and `make slow`


def cases():
    for kind, names in itertools.product(KINDS, USES):
        is_slow = names[0] in _FITS_AGAIN or kind not in _IN_EVERY_RUN
        marks = [pytest.mark.slow] * is_slow + [pytest.mark.engines] * (is_slow and names[0] not in _FITS_AGAIN)
        yield pytest.param(kind, names, id=f"{kind}-{names[0]}", marks=marks)


@pytest.mark.parametrize(("kind", "names"), list(cases()))
def test_every_fit_serves_every_function(kind, names, tmp_path):
    case = Case(kind, KINDS[kind], fitted(kind), tmp_path)
    refusals = [words for functions, kinds, words in REFUSALS if names[0] in functions.split() and kind in kinds]
    if not refusals:
        USES[names](case)
        return
    with pytest.raises(bf.InputError, match=refusals[0]):
        USES[names](case)


def public_functions():
    """Each function, class and method that an `__all__` names, under its first name."""
    found = {}
    for prefix in ("", "capacity.", "classical.", "formats.", "inference.", "plot.", "risk.", "studies.", "systems."):
        module = getattr(bf, prefix[:-1]) if prefix else bf
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                found.setdefault(thing, prefix + name)
                for method in vars(thing) if inspect.isclass(thing) else ():
                    if not method.startswith("_") and callable(getattr(thing, method)):
                        found.setdefault(getattr(thing, method), f"{prefix}{name}.{method}")
    return {name: thing for thing, name in found.items()}


def admits_a_fit(hint):
    """A fit of weights serves as a Dependence wherever the weights may be stated otherwise too."""
    if typing.get_origin(hint) is Callable:
        return False
    members = typing.get_args(hint)
    if bf.Dependence in members or hint in (HasFragility, HasGroups):
        return True
    return any(map(admits_a_fit, members)) if members else inspect.isclass(hint) and issubclass(hint, bf.Fit)


def accepts_a_fit(function):
    if inspect.isclass(function) and issubclass(function, Exception):
        return False
    for name, parameter in inspect.signature(function).parameters.items():
        is_open = parameter.annotation in (typing.Any, object) and name in (
            "result",
            "start",
            "fragility",
            "fit",
            "trace",
        )
        if is_open or admits_a_fit(parameter.annotation):
            return True
    return False


def test_every_function_that_accepts_a_fit_is_tried():
    tried = {name.partition(",")[0] for names in USES for name in names}
    public = public_functions()
    # An update of a library holds fits of its own making.
    assert {name for name, function in public.items() if accepts_a_fit(function)} - tried == {"LibraryUpdate"}
    assert tried <= public.keys()
    assert {name for functions, *_ in REFUSALS for name in functions.split()} <= {names[0] for names in USES}


def test_every_class_of_fit_is_tried():
    def kinds_of(parent):
        return {kind for child in parent.__subclasses__() for kind in (child, *kinds_of(child))}

    fits = {bf.Posterior, bf.CloudFit, bf.SurveyFit, bf.WeightsFit, SharedPosterior}
    assert kinds_of(bf.Fit) == fits, "add the new kind to tests/kinds_of_fit.py"
