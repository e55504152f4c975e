"""Each model's log density at fixed points, from made-up data.

`densities.json` holds those that commit 184a449 gave. Never rewrite it with a later version. Pooled groups and weights
have stated priors here, since their defaults are not those of that commit.
"""

import json
import warnings
import zlib
from pathlib import Path

import numpy as np
from pytensor.compile import Mode

import bayesfrag as bf
from bayesfrag.inference.assembling import recipe_of, target_of
from bayesfrag.inference.problem import Problem

Observations = bf.Observations
PRIOR = bf.Prior(median=0.8, median_sigma=0.7, beta=0.35)
RISING = bf.Prior(median=(0.6, 1.1), median_sigma=0.4, degrees_of_freedom=5)


def labels(*groups):
    size = len(groups)
    return {"group": list(groups), "building": list("AB" * size)[:size], "height": np.arange(size) % 3 + 2.0}


def one_state():
    return (
        Observations.actual([0.5, 0.8, 1.1, 0.7], censored=[0, 0, 1, 0], labels=labels(*"aabb"))
        + Observations.bounding([0.4, 0.9], [1, 4], [5, 6], demand_beta=0.2, labels=labels(*"ab"))
        + Observations.intervals([0.7], [0.9], labels=labels("b"))
    )


def two_states():
    specimens = labels(*"aaaabb") | {"specimen": list("112233"), "building": list("AABBAA")}
    lower, upper = [0.5, 0.9, 0.4, 1.2, 0, 0.8], [0.5, 0.9, 0.6, np.inf, 0.7, 0.8]
    tested = Observations.intervals(lower, upper, state=[1, 2] * 3, labels=specimens)
    return tested + Observations.survey([0.5, 0.9, 1.2], [0, 1, 2], labels=labels(*"abb"))


def cloud():
    sa = np.geomspace(0.2, 2, 12)
    runs = {"sa [g]": sa, "drift": 0.02 * sa * np.exp(0.3 * np.sin(2.4 * np.arange(12)))}
    return bf.read_analyses(runs, response="drift", threshold=0.01, response_limit=0.03)


def street():
    rows = {"x": range(8), "y": [0] * 8, "pga [g]": [0.1, 0.2, 0.4, 0.8] * 2, "state": [0, 0, 1, 2, 0, 1, 1, 2]}
    rows |= {"kind": list("aaaabbbb"), "block": list("uuvvuuvv")}
    return bf.read_survey(rows, tau=0.3, phi=0.5, range=10, by="kind", level="block")


CURVES = {
    "one curve": (one_state, {}),
    "covariates": (one_state, {"covariates": ["height", "group"], "prior": "wide"}),
    "states": (two_states, {"family": "weibull", "prior": RISING}),
    "a beta for each state": (two_states, {"beta_per_state": True, "covariates": "height"}),
    "pooled": (one_state, {"pool": "group", "prior": PRIOR, "covariates": "height"}),
}
OTHERS = {
    "weights": (one_state, {"levels": ["building", "group"], "curves": PRIOR, "covariates": "height"}),
    "weights of states": (two_states, {"levels": ["building"], "type": "group", "curves": RISING}),
    "a shared error": (one_state, {"levels": ["building"], "curves": PRIOR, "demand_error": "building"}),
    "cloud": (cloud, {}),
    "survey": (street, {}),
}


def at_fixed_points(model, skip=()):
    """Each variable's values follow from its name, so that the order of the variables does not matter."""
    logp = model.compile_fn(model.logp(), mode=Mode("py", "fast_compile"))
    start, values = model.initial_point(), []
    for point in range(2):
        moved = {}
        for name, value in start.items():
            rng = np.random.default_rng([zlib.crc32(name.encode()), point])
            moved[name] = rng.normal(0, 0.1 * (name not in skip), np.shape(value))
        values.append(float(logp(moved)))
    return values


def densities(name):
    make, form = (CURVES | OTHERS)[name]
    with warnings.catch_warnings(action="ignore"):
        data = make()
        # The field's deviates are along eigenvectors, whose signs are the linear algebra library's choice.
        found = {"model": at_fixed_points(bf.model(data, **form), skip=["field_deviate"])}
        if name in CURVES:
            problem = Problem.from_arguments(data, **form)
            found["recipe"] = at_fixed_points(recipe_of(problem, problem.free_terms).model())
            target = target_of(problem, problem.free_terms)
            points = np.random.default_rng(1).normal(0.1, 0.1, (2, len(target.start)))
            found["target"] = target.log_density(points).tolist()
    return found


if __name__ == "__main__":
    pinned = {name: densities(name) for name in CURVES | OTHERS}
    Path(__file__).with_suffix(".json").write_text(json.dumps(pinned, indent=1) + "\n")
