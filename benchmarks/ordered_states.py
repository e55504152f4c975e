"""Effective draws per second on L'Aquila class A-L, against a hand-written pm.OrderedProbit model."""

import numpy as np
import nutpie
import pymc as pm
from measuring import SHARED, timed, worst_ess

import bayesfrag as bf

data = bf.read_observations(SHARED / "survey/laquila_2009.csv", where={"class": "A-L"})
x, found = np.log(np.where(data.is_survivor, data.lower, data.upper)), np.where(data.is_survivor, 0, data.state)

with pm.Model() as model:
    beta = pm.LogNormal("beta", np.log(0.4), 0.5)
    start = x.mean() + np.linspace(0, 2, 5)
    cuts = pm.Normal("cuts", start, 1.5, transform=pm.distributions.transforms.ordered, initval=start)
    pm.OrderedProbit("state", eta=x / beta, cutpoints=cuts / beta, observed=found, compute_p=False)

bf.fit(data, draws=16, tune=20, seed=1)
compiled = nutpie.compile_pymc_model(model)
ours, fit = timed(lambda: bf.fit(data, seed=1))
# The peer is slow, so it gets a shorter run with the same share of tuning. Its compilation is not counted.
theirs, trace = timed(lambda: nutpie.sample(compiled, draws=200, tune=200, chains=2, seed=1, progress_bar=False))
ess = fit.diagnostics.ess, worst_ess(trace, ["beta", "cuts"])
print(f"{data.n:,} buildings: {ess[0]:,.0f} effective draws in {ours:.1f} s against {ess[1]:,.0f} in {theirs:.0f} s")
print(f"  {ess[0] / ours / (ess[1] / theirs):.0f} times as many per second")
print(f"  beta {fit.flat('beta').mean():.4f} against {float(trace['posterior']['beta'].mean()):.4f}")
