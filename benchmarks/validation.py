"""Prints the tables of docs/validation.md: published values beside ours."""

import sys

import numpy as np
import pandas as pd
from measuring import ROOT, SHARED
from scipy.special import ndtri

import bayesfrag as bf

sys.path.append(str(ROOT / "tests"))
from variance_components import WeightsGrid


def row(name, theirs, ours, digits=3):
    shown = (x if isinstance(x, str) else ", ".join(f"{v:.{digits}f}" for v in np.ravel(x)) for x in (theirs, ours))
    print("| {} | {} | {} |".format(name, *shown), flush=True)


def lecture():
    tests = [["none"] * 3, ["none"], ["some"], ["imminent", "none"], ["imminent"]]
    anchors = [1, 1, 0.85, 0.85, 0.85]
    fits = [bf.classical.point_fit(bf.Observations.capable([1.0] * len(seen), distress=seen)) for seen in tests]
    row("Method C multipliers", "2.54, 1.93, 1.67, 1.40, 1.11", np.divide([f.median for f in fits], anchors), 2)
    for level, published in ((0.05, "0.576, 0.381, 0.273"), (0.01, "0.708, 0.487, 0.354")):
        row(
            f"Critical r at {level:.0%}, f = 10, 25, 50",
            published,
            [bf.classical.critical_r(f, level) for f in (10, 25, 50)],
        )


def baker():
    inventory = pd.DataFrame(
        {"ID": list("abcde"), "Location": "all", "Direction": 1, "Theta_0": 1, "System": list("abcde")}
    )
    building = bf.read_building(inventory, fragility=dict.fromkeys("abcde", bf.Fragility(0.05, 0.5)))
    drifts = bf.Demands.lognormal({f"PID-{i}-1": 0.02 for i in range(1, 5)}, 0.5, correlation=0.6)
    for weights, published in {(0, 0, 1): "0.60, 0.024", (0.5, 0, 0.5): "0.44, 0.056", (1, 0, 0): "0.19, 0.11"}.items():
        count = (
            bf.simulate(building, drifts, dependence=weights, realizations=2_000_000, seed=1).damaged_blocks().values
        )
        row(f"Baker 2023, weights {weights}: P(N ≥ 1), P(N ≥ 10)", published, [np.mean(count >= k) for k in (1, 10)])
    one = pd.DataFrame({"ID": ["a"], "Location": 1, "Direction": 1, "Theta_0": 100, "Blocks": 100})
    units = bf.read_building(one, fragility=bf.Fragility(1.0, 1.0)), bf.Demands.fixed({"PID-1-1": np.exp(ndtri(0.01))})
    series = [bf.exact_counts(*units, dependence=bf.Dependence.equal(rho)).series for rho in (0, 0.8, 1)]
    row("Any of 100 units at 0.01, correlation 0, 0.8, 1", "0.634, 0.094, 0.010", series)


def sprinklers():
    joints = bf.read_observations(SHARED / "lab/sprinkler_joints.csv", where={"protocol": "cyclic"}).split("joint")
    for name, published in {
        "Black Iron 3/4 in": (0.040, 0.206),
        "Black Iron 4 in": (0.010, 0.216),
        "CPVC 2 in": (0.088, 0.112),
        "Schedule 40 2 in": (0.077, 0.170),
        "Schedule 10 2 in": (0.059, 0.102),
    }.items():
        fit = bf.classical.point_fit(joints[name])
        row(name, published, [fit.median, fit.beta_d])


def laquila():
    classes = bf.read_observations(SHARED / "survey/laquila_2009.csv").split("class")
    for name, published in pd.read_csv(SHARED / "survey/laquila_2009_published_fits.csv", index_col=0).iterrows():
        curves = bf.fit(classes[name], seed=1).fragility
        ours = np.median(np.column_stack([curves.beta[:, 0], curves.median]), axis=0)
        row(name, published[1:], ours)
        apart = np.abs(ours / published[1:].to_numpy() - 1)
        print(f"  apart: beta {apart[0]:.1%}, medians {apart[1:].max():.1%}")


def references():
    bins = bf.read_observations(ROOT / "data/demo/lecture_bins.csv")
    fit = bf.fit(bins, draws=400_000, seed=1)
    for name, reference in (("median", "0.528, 0.602, 0.762"), ("beta", "0.289, 0.408, 0.616")):
        row(f"The four bins: {name} at 5, 50, 95%", reference, np.quantile(fit.flat(name), [0.05, 0.5, 0.95]))
    best = bf.fit(bf.read_observations(SHARED / "stripes/collapse_stripes.csv"), seed=1).mle[0]
    row("Collapse stripes, maximum likelihood", "1.0761, 0.4292", [best.median, best.beta], 4)
    curve = bf.Fragility(0.5, 0.4, unit="g")
    rates = bf.failure_rate(curve, bf.read_hazard(SHARED / "hazard/usgs_4_cities_pga.csv")).values
    row("Four cities, failures per 1,000 years", "2.3555, 2.2161, 0.9243, 0.8347", 1000 * rates, 4)
    for imt, reference in (("PGA", "-0.0488, -0.0108, 0.0659"), ("SA(1.0)", "-0.0428, 0.0012, 0.0906")):
        hazard = bf.read_hazard(SHARED / "hazard/usgs_12_cities.csv", imt=imt)
        errors = [bf.risk.rotation_errors(curve, 0.2, hazard, rotate_about=p)["mean relative"] for p in (0.1, 0.2, 0.5)]
        row(f"Twelve cities, {imt}: change in rate on rotating about 10, 20, 50%", reference, errors, 4)
    walls = bf.read_observations(SHARED / "lab/partitions_first_damage.csv")
    shares = bf.fit_weights(walls, levels=["programme", "detail"], seed=1)
    programme = walls.label("programme")
    by_grid = WeightsGrid(np.log(walls.lower), [programme, programme + "/" + walls.label("detail")])
    row("Partitions: mean weights", by_grid.means(), shares.weights.mean(axis=0))
    print(shares)


for part in (lecture, baker, sprinklers, laquila, references):
    print(f"\n{part.__name__}")
    part()
