"""A made-up city of 20 classes with four states each, 50 regions, 1,000 sites and 1,000 ground-motion fields."""

import sys
import time

import numpy as np
import pandas as pd
from measuring import in_fresh_process, megabytes

import bayesfrag as bf


def city(buildings, realizations):
    rng = np.random.default_rng(1)
    site = rng.integers(1000, size=buildings)
    table = pd.DataFrame({"class": rng.integers(20, size=buildings), "site": site, "region": site // 20, "value": 1.0})
    curves = {str(k): bf.Fragility((1 + k / 20) * np.array([0.2, 0.4, 0.7, 1.1]), 0.6) for k in range(20)}
    motions = pd.DataFrame(rng.lognormal(-1.3, 0.3, (1000, 1)) * rng.lognormal(0, 0.5, (1000, 1000)))
    options = {"dependence": {"region": 0.2, "class": 0.3, "component": 0.5}, "damage_factors": [0.02, 0.1, 0.5, 1]}
    return lambda: bf.studies.simulate_portfolio(table, curves, motions, realizations=realizations, seed=1, **options)


def processor_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


if sys.argv[1:]:
    city(10, 10)()
    print(processor_seconds(city(*map(int, sys.argv[1:]))), megabytes())
    sys.exit()
normals = processor_seconds(lambda: np.random.default_rng(1).standard_normal(20_000_000)) / 2e7
for size in ((10_000, 10_000), (100_000, 1000), (3_000_000, 512)):
    seconds, memory = in_fresh_process(*size)
    each = seconds / np.prod(size)
    print(
        f"{size[0]:,} by {size[1]:,}: {seconds:.1f} s of processor, {memory:.0f} MB; a building in a realization takes "
        f"{1e9 * each:.0f} ns, or {each / normals:.1f} NumPy normal draws",
        flush=True,
    )
