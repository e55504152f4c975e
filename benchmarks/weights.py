"""Effective draws per second of the weights model, against the plain non-centred one; and its growth with rows."""

import sys

import numpy as np
import pymc as pm
from measuring import in_fresh_process, megabytes, nutpie_sampler, timed, worst_ess

import bayesfrag as bf

LEVELS = ["building", "system"]


def survey(buildings, counts):
    plan = bf.studies.Survey(buildings=buildings, counts=counts)
    return plan.observe(np.array([0.2, 0.6, 0.2]), 1.0, 0.4, 1.0, np.random.default_rng(1))


def plain(data):
    building = data.label("building").astype(int)
    system, prior = 5 * building + data.label("system").astype(int), bf.Prior.default(data)
    x = np.log(np.where(data.is_survivor, data.lower, data.upper))
    _, first, row = np.unique(data.row, return_index=True, return_inverse=True)  # one binomial row for each floor
    failed = np.bincount(row, data.count * data.is_found_failed)
    building, system, x = building[first], system[first], x[first]
    with pm.Model() as model:
        root = pm.math.sqrt(pm.Dirichlet("weight", np.ones(3)))
        median, beta = pm.Normal("log_median", np.log(prior.median), 1.5), pm.LogNormal("beta", np.log(0.4), 0.5)
        shared = root[0] * pm.Normal("all", shape=60)[building] + root[1] * pm.Normal("system", shape=300)[system]
        pm.Binomial("y", 10, pm.math.invprobit(((x - median) / beta - shared) / root[2]), observed=failed)
    return model


def race():
    data = survey(60, counts=True)
    sample = nutpie_sampler(plain(data))
    bf.fit_weights(data, levels=LEVELS, draws=16, tune=20, seed=1)  # both sides are warmed by a short run
    sample(draws=4, tune=20)
    (ours, fit), (theirs, trace) = timed(lambda: bf.fit_weights(data, levels=LEVELS, seed=1)), timed(sample)
    ess = fit.diagnostics.ess, worst_ess(trace, ["weight", "log_median", "beta", "all", "system"])
    print(
        f"Counts: {ess[0]:,.0f} effective draws in {ours:.1f} s against "
        f"{ess[1]:,.0f} in {theirs:.0f} s, {ess[0] / ours / (ess[1] / theirs):.0f} times as many per second"
    )


if sys.argv[1:]:
    data = survey(int(sys.argv[1]) // 200, False)
    bf.fit_weights(survey(3, False), levels=LEVELS, draws=16, tune=20, seed=1)
    before = megabytes()
    print(timed(lambda: bf.fit_weights(data, levels=LEVELS, seed=1))[0], megabytes() - before)
else:
    race()
    for rows in (3000, 30_000):
        print("{:,} rows: {:.1f} s, and {:.0f} MB over the loaded libraries".format(rows, *in_fresh_process(rows)))
