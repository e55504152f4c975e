"""Five estimators at six sizes and 1,000 replications, beside a loop of plain fits of as many data sets."""

import numpy as np
from distributed import Client, LocalCluster
from measuring import timed

import bayesfrag as bf

TRUTH, SIZES = bf.Fragility(1.0, 0.4), [1, 2, 3, 5, 7, 10]
TESTS = bf.studies.Experiment("B", 1, [0.6, 1.0, 1.6])
ESTIMATORS = ["P-58", "B", "B2", "C", "posterior"]


def study(client=None):
    runner = bf.studies.Runner(client=client, progress=False)
    options = {"sizes": SIZES, "estimators": ESTIMATORS, "replications": 1000, "seed": 1, "runner": runner}
    return bf.studies.compare_estimators(TESTS, TRUTH, **options)


def plain_fits(count):
    rng = np.random.default_rng(1)
    for size in SIZES * (count // len(SIZES)):
        tests = bf.studies.Experiment("B", size, TESTS.demands)
        bf.fit(tests.observe(np.ones(1), np.array([0.4]), "lognormal", 0.0, rng), seed=1)


if __name__ == "__main__":
    peer = 10 * timed(lambda: plain_fits(600))[0]
    alone, first = timed(study)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        shared, second = timed(lambda: study(client))
    assert first.replications.identical(second.replications)
    print(f"6,000 calls of fit, from 600: {peer:.0f} s")
    print(f"One process: {alone:.0f} s, {alone / peer:.2f} of that. Two workers: {shared:.0f} s, {shared / peer:.2f}")
