"""Saved parts are reused only by the study that made them."""

import functools
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfrag as bf
from bayesfrag.studies import Runner
from bayesfrag.studies.parts import Replications, fingerprint

SCALE = 1.0


def closing_over(value):
    return lambda i, rng: {"x": value}


class Scaler:
    def __init__(self, scale):
        self.scale = scale

    def replicate(self, i, rng):
        return {"x": self.scale}


def with_one_changed(k):
    values = np.zeros(5000)
    values[2500] = k
    return values


MAKERS = {
    "closure": closing_over,
    "inner function": lambda k: closing_over(closing_over(k)),
    "default": lambda k: lambda i, rng, k=k: {"x": k},
    "partial": lambda k: functools.partial(np.multiply, with_one_changed(k)),
    "method": lambda k: Scaler(k).replicate,
    "series": lambda k: closing_over(pd.Series(with_one_changed(k))),
    "distribution": lambda k: closing_over(stats.norm(k)),
    "draws": lambda k: closing_over(bf.Fragility([[1.0], [1.0 + k]], 0.4)),
    "name called": lambda k: (lambda x: np.sin(x)) if k == 1 else (lambda x: np.cos(x)),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_function_is_known_by_all_that_it_holds(make):
    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def test_a_function_is_known_by_the_globals_that_it_reads(monkeypatch):
    def scaled(i):
        return [SCALE * scaled(j) for j in range(i)]

    before = fingerprint(scaled)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert fingerprint(scaled) != before


def test_joint_draws_make_another_study_than_separate_ones():
    first, second = (bf.Fragility([[1.0], [2.0]], 0.4) for _ in range(2))
    assert fingerprint([first, second]) == fingerprint([second, first]) != fingerprint([first, first])


def test_stale_parts_are_refused(tmp_path):
    def run(value):
        return Replications(closing_over(value), 2, 1, 1).run(Runner(folder=tmp_path), "test")["x"].tolist()

    assert run(1.0) == run(1.0) == [1.0, 1.0]
    with pytest.raises(bf.InputError, match="different study"):
        run(2.0)
    with pytest.raises(bf.InputError, match="cannot be read"):
        run(threading.Lock())
