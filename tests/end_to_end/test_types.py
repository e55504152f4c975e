"""A fit serves wherever a fragility does, and an argument of the wrong type is an InputError."""

import contextlib
import inspect

import numpy as np
import pandas as pd
import pytest
from kit import BINS, building, drifts, ignoring

import bayesfrag as bf
from bayesfrag import capacity, classical, risk, studies

HAZARD = bf.Hazard.table(np.geomspace(0.01, 10, 9), 1e-4 * np.geomspace(0.01, 10, 9) ** -2.0)


def simulated(curve):
    return bf.simulate(
        building([("a", 1, 1, 2, "x")], {"a": curve}), drifts(0.6), intensity=0.6, realizations=50, seed=1
    )


USES = {
    "failure_rate": lambda c: bf.failure_rate(c, HAZARD).values,
    "rate_distribution": lambda c: risk.rate_distribution(c, HAZARD).values,
    "damage_level_matrix": lambda c: risk.damage_level_matrix(c, [0.1, 0.5, 1]),
    "rotation_errors": lambda c: risk.rotation_errors(c, 0.2, HAZARD),
    "neutral_rotation": lambda c: risk.neutral_rotation(c, 0.2, HAZARD),
    "Replacement": lambda c: risk.Replacement(cost=1, collapse=c).collapsed(simulated(bf.Fragility(1, 0.4))),
    "add_uncertainty": lambda c: capacity.add_uncertainty(c, 0.2).median,
    "hclpf": capacity.hclpf,
    "DoubleLognormal": lambda c: capacity.DoubleLognormal.from_fragility(c).hclpf,
    "crossings": capacity.crossings,
    "mend_crossings": lambda c: capacity.mend_crossings(c).median,
    "split_state": lambda c: capacity.split_state(c, [3, 1], seed=1).shares[0],
    "goodness_of_fit": lambda c: classical.goodness_of_fit(BINS, c).text(),
    "quality_record": lambda c: classical.quality_record(BINS, c).to_string(),
    "simulate": lambda c: simulated(c).each.counts,
    "portfolio": lambda c: studies.simulate_portfolio(
        {"class": ["a"], "site": ["s"]}, {"a": c}, {"s": [0.6]}, dependence="all", realizations=50, seed=1
    ).values["damaged"],
    "next_demand": lambda c: studies.next_demand(c, demands=[0.5, 1]),
    "plot.damage_states": lambda c: bf.plot.damage_states(c).get_xlim(),
}


@pytest.fixture(scope="module")
def fit():
    return bf.fit(BINS, draws=400, seed=1)


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_posterior_serves_as_its_fragility(fit, use):
    np.testing.assert_array_equal(use(fit), use(fit.fragility))
    with pytest.raises(bf.InputError):
        use(0.6)


def public_functions():
    for module in (bf, capacity, classical, risk, studies, bf.formats, bf.inference, bf.plot):
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                yield f"{module.__name__.rpartition('.')[2]}.{name}", function


FUNCTIONS = dict(public_functions())


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_arguments_of_the_wrong_type_are_refused(function, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    needed = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty]
    needed = [p for p in needed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    for wrong in (object(), "text", 1.5, [object()], pd.DataFrame({"a": ["b"]}), BINS, HAZARD, fit) if needed else ():
        with ignoring(), contextlib.suppress(bf.InputError):
            function(**dict.fromkeys((p.name for p in needed), wrong))
            assert type(wrong) is not object, "a bare object was accepted"
