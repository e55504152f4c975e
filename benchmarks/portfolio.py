"""A made-up city of 20 classes with four states each, 50 regions, 1,000 sites and 1,000 ground-motion fields."""

import sys

import numpy as np
import pandas as pd
from measuring import in_fresh_process, megabytes, timed

import bayesfrag as bf


def city(buildings, realizations):
    rng = np.random.default_rng(1)
    site = rng.integers(1000, size=buildings)
    table = pd.DataFrame({"class": rng.integers(20, size=buildings), "site": site, "region": site // 20, "value": 1.0})
    curves = {str(k): bf.Fragility((1 + k / 20) * np.array([0.2, 0.4, 0.7, 1.1]), 0.6) for k in range(20)}
    motions = pd.DataFrame(rng.lognormal(-1.3, 0.3, (1000, 1)) * rng.lognormal(0, 0.5, (1000, 1000)))
    options = {"dependence": {"region": 0.2, "class": 0.3, "component": 0.5}, "damage_factors": [0.02, 0.1, 0.5, 1]}
    return lambda: bf.studies.simulate_portfolio(table, curves, motions, realizations=realizations, seed=1, **options)


if sys.argv[1:]:
    city(10, 10)()
    print(timed(city(*map(int, sys.argv[1:])))[0], megabytes())
    sys.exit()
normals = timed(lambda: np.random.default_rng(1).standard_normal(20_000_000))[0] / 2e7
for size in ((10_000, 10_000), (100_000, 1000), (1_000_000, 500), (3_000_000, 500)):
    seconds, memory = in_fresh_process(*size)
    ratio = seconds / np.prod(size) / normals
    print(f"{size[0]:,} by {size[1]:,}: {seconds:.1f} s, {memory:.0f} MB; {ratio:.1f} NumPy normal draws per building")
