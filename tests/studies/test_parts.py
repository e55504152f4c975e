"""The same seed gives the same result in this process, on a cluster, and after an interruption."""

import os
import signal
import threading
import time

import pandas as pd
import pytest
from kit import assert_share
from scipy import stats

import bayesfrag as bf
from bayesfrag.studies import Experiment, Runner, calibrate, parts, simulate_portfolio

PRIOR = bf.Prior.from_ranges(median=(0.5, 2.0), beta=(0.2, 0.8))


def ranks(runner=None, seed=1):
    return calibrate(Experiment("A", 3), PRIOR, replications=400, seed=seed, runner=runner).ranks


def city(runner=None, **keywords):
    buildings = pd.DataFrame({"class": "brick", "site": ["s"] * 10, "region": "north", "value": 2.0})
    motions = pd.DataFrame({"s": [stats.lognorm.ppf(0.3, 0.4)]})
    options = {"dependence": {"region": 0.5, "class": 0.3, "component": 0.2}, "damage_factors": [0.25]} | keywords
    curves = {"brick": bf.Fragility(1.0, 0.4)}
    return simulate_portfolio(buildings, curves, motions, realizations=300_000, seed=1, runner=runner, **options)


@pytest.fixture(scope="module")
def in_process():
    return ranks()


@pytest.mark.slow
@pytest.mark.engines
def test_a_cluster_gives_the_same_even_if_a_worker_is_ended(in_process, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert ranks(Runner(client=cluster.scheduler_address)).equals(in_process)
        assert city(Runner(client=client)).values.identical(city().values)
        victim, done_then = min(client.run(os.getpid).values()), []

        def end_a_worker():
            deadline = time.monotonic() + 120
            while not any(tmp_path.glob("part_*")) and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            done_then.append(len(list(tmp_path.glob("part_*"))))

        (ender := threading.Thread(target=end_a_worker)).start()
        assert ranks(Runner(client=client, folder=tmp_path)).equals(in_process)
        ender.join()
        assert 0 < done_then[0] < 8
        assert victim not in client.run(os.getpid).values()


@pytest.mark.slow
@pytest.mark.engines
def test_a_stopped_study_resumes_and_another_is_refused(in_process, tmp_path, monkeypatch):
    call, computed = parts.Replications.__call__, []

    def stopping_once(self, part):
        computed.append(part)
        if computed == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return call(self, part)

    monkeypatch.setattr(parts.Replications, "__call__", stopping_once)
    with pytest.raises(KeyboardInterrupt):
        ranks(Runner(folder=tmp_path))
    assert ranks(Runner(folder=tmp_path)).equals(in_process)
    assert computed == [0, 1, 2, 3, 3, 4, 5, 6, 7]
    with pytest.raises(bf.InputError, match="parts of a different study"):
        ranks(Runner(folder=tmp_path), seed=2)
    (tmp_path / "part_1.npz").write_bytes(b"PK")
    with pytest.raises(bf.InputError, match=r"part_1\.npz is damaged"):
        ranks(Runner(folder=tmp_path))


def test_a_portfolio_at_one_correlation_is_bakers():
    values = city().values
    shares = pd.Series(values["damaged"]).value_counts(normalize=True)
    assert_share(shares[[0, 3, 10]].to_numpy(), [0.43084, 0.05219, 0.09645], 300_000)
    assert (values["loss"] == 0.5 * values["damaged"]).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"dependence": {"county": 1}}, "level 'county' is unknown"), ({"damage_factors": [0.1, 1]}, "Class brick has 1")],
)
def test_portfolio_errors(keywords, message):
    with pytest.raises(bf.InputError, match=message):
        city(**keywords)
