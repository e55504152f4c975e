"""One fit, and 1,000 calibration fits, against the same model hand-written in PyMC."""

import numpy as np
import nutpie
import pymc as pm
from measuring import nutpie_sampler, timed, warm

import bayesfrag as bf


def by_hand(demand, failed, total, prior):
    with pm.Model() as model:
        median = pm.LogNormal("median", np.log(prior.median), prior.median_sigma)
        beta = pm.LogNormal("beta", np.log(prior.beta), prior.beta_sigma)
        chance = pm.math.invprobit(pm.math.log(np.array(demand) / median) / beta)
        pm.Binomial("y", np.array(total), chance, observed=pm.Data("failed", np.array(failed)))
    return model


bins = [0.2, 0.3, 0.4, 0.5], [0, 4, 8, 15], [52, 48, 84, 35]
data = bf.Observations.bounding(*bins)
model = by_hand(*bins, bf.Prior.default(data))
ours, theirs = warm(lambda: bf.fit(data, seed=1), 21), warm(nutpie_sampler(model), 3)
print(f"One fit: {ours * 1e3:.1f} ms against {theirs:.2f} s, {theirs / ours:.0f} times faster")
compiled = nutpie.compile_pymc_model(model)
kept = warm(lambda: nutpie.sample(compiled, chains=4, tune=1000, seed=1, progress_bar=False))
print(f"  against a model compiled beforehand, {kept:.2f} s: {kept / ours:.0f} times faster")

prior, demands = bf.Prior.from_ranges(median=(0.5, 2.0), beta=(0.2, 0.8)), [0.4, 0.7, 1.0, 1.5]
design, rng = bf.studies.Experiment("B", 10, demands), np.random.default_rng(1)
ours = timed(lambda: bf.studies.calibrate(design, prior, replications=1000, seed=1))[0]


def refit():
    failed = rng.binomial(10, bf.Fragility(rng.lognormal(0, prior.median_sigma), 0.4).exceedance(demands).ravel())
    nutpie_sampler(by_hand(demands, failed, 10, prior))()


theirs = 1000 * warm(refit)
print(f"1,000 replications: {ours:.1f} s against {theirs:,.0f} s (from 5), {theirs / ours:.0f} times faster")
