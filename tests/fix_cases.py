"""A made-up case for every fix that the source can offer, with the right result of each."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfrag as bf

TESTS = Path(__file__).parent
FIT = "fit t.csv --seed 1 --draws 1000 --out f.nc"
CURVE = "--median 0.5 --beta 0.4 --unit g"


def awkward(name):
    return (TESTS / "awkward" / f"{name}.csv").read_text()


def as_csv(table):
    return pd.DataFrame(table).to_csv(index=False)


# What is right is known by one of these, each of the command's JSON.


def fitted(_, state=None):
    """What the saved fit takes the capacities of a state to be, as in "<1*2 1.5 2..3 >4". By default, the last."""
    seen = bf.load("f.nc").observations
    seen = seen.at_state(state or seen.n_states)
    units = Counter()
    for low, high, count in zip(seen.lower, seen.upper, seen.count, strict=True):
        text = f"{low:g}" if low == high else f"<{high:g}" if low == 0 else f">{low:g}" if high == np.inf else None
        units[low or high, text or f"{low:g}..{high:g}"] += count
    return " ".join(text if count == 1 else f"{text}*{count:g}" for (_, text), count in sorted(units.items()) if count)


def sizes(result):
    return {entry["group"]: entry["n"] for entry in result["fits"]}


def mean_rate(result):
    return result["rates"][0]["rate"]["mean"]


class Covered:
    """Equal to fits whose 90% intervals hold these true values, one for each curve."""

    def __init__(self, **truths):
        self.truths = truths

    def __eq__(self, result):
        return all(
            entry[name]["q05"] < truth < entry[name]["q95"]
            for name, truths in self.truths.items()
            for entry, truth in zip(result["fits"], truths, strict=True)
        )


def whole(result):
    return result


@dataclass(frozen=True)
class Case:
    """A table, and for each fix that it must draw, the right result. `code` is that of what the fixes settle."""

    table: str
    code: str
    right: dict[str, object]
    command: str = FIT
    outcome: Callable = fitted


def spread(median, beta, size):
    """Capacities that are as true to their curve as so many can be."""
    deviates = stats.norm.ppf((np.arange(size) + 0.5) / size)
    return median * np.exp(beta * deviates / deviates.std())


def two_types():
    """Each of eight labs tests six of either type."""
    rng = np.random.default_rng(1)
    both = np.concatenate([rng.permutation(spread(median, 0.3, 48)) for median in (1, 3)])
    return as_csv({"lab": np.tile(list("abcdefgh"), 12), "anchor": np.repeat(["bolt", "rod"], 48), "capacity": both})


def unlike_states():
    """Counts as near as can be to two curves, of medians 1 and 2 and betas 0.5 and 0.15, in each of four towns."""
    demand = np.tile([0.5, 0.8, 1.2, 1.7, 2.0, 2.3], 4)
    first, second = (np.round(40 * stats.norm.cdf(np.log(demand / m) / b)) for m, b in ((1, 0.5), (2, 0.15)))
    counts = {"ds0": 40 - first, "ds1": first - second, "ds2": second}
    return as_csv(
        {"town": np.repeat(list("abcd"), 6), "pga [g]": demand} | {k: v.astype(int) for k, v in counts.items()}
    )


def two_clouds():
    weak, strong = made_up.cloud(40, seed=1), made_up.cloud(30, seed=2)
    return as_csv(pd.concat([weak.assign(frame="old"), strong.assign(frame="new", drift=strong["drift"] / 4)]))


def looks():
    """Six walls, each seen at 1, 2 and 3. The first two have failed by 2, and the others by 3."""
    rows = [(wall, x, int(x > 1 + (wall > "b"))) for wall in "abcdef" for x in (1, 2, 3)]
    return as_csv(pd.DataFrame(rows, columns=["setup", "demand", "failed"]))


# The drift of each record is in proportion to the intensity, and is 0.02 at this one.
CAPACITIES = dict(zip("abcdefgh", [0.6, 0.6, 1.25, 1.25, 1.75, 1.75, 2.25, 2.25], strict=True))
SCALED = [(name, x, 0.02 * x / capacity) for name, capacity in CAPACITIES.items() for x in (0.5, 1, 1.5, 2, 2.5)]
ANALYSES = f"{FIT} --response drift --threshold 0.02"
POWER_LAWS = "imt,level,rate\n" + "".join(
    f"{imt},{x},{k / x**2}\n" for imt, k in (("PGA", 1e-4), ("SA(1.0)", 3e-4)) for x in (0.01, 1, 100)
)
RATE = np.exp(2 * 0.4**2) / 0.5**2  # of CURVE, under a hazard of 1 / x^2
TOWN = {"x": range(8), "y": 0, "pga [g]": [0.2, 0.4] * 4, "state": [0, 1, 1, 0] * 2, "class": list("aaaaabbb")}

CASES = {
    # Readers of observations
    "at or after": Case(
        "capacity,failed\n1,yes\n2,no\n3,yes\n",
        "bad-input",
        {"--capacity capacity --failed failed": "1 >2 3", "--demand capacity --failed failed": "<1 >2 <3"},
    ),
    "two demands": Case(
        "pga,drift,failed\n0.2,1,0\n0.4,3,1\n0.5,2,0\n",
        "bad-input",
        {"--demand pga": ">0.2 <0.4 >0.5", "--demand drift": ">1 >2 <3"},
    ),
    "decimal mark": Case(
        'capacity\n"1,250"\n"2,500"\n', "bad-input", {"--decimal ,": "1.25 2.5", "--decimal .": "1250 2500"}
    ),
    "survivors": Case(
        "capacity,remark\n1,broke\n1.2,broke\n1.4,broke\n2,stopped\n2,stopped\n",
        "unused-column",
        {"--censored remark=stopped": "1 1.2 1.4 >2*2", "--label remark": "1 1.2 1.4 2*2"},
    ),
    "left and right": Case(
        awkward("left_and_right"),
        "unused-column",
        {"--censored cens=right --failed-before cens=left": "<0.5*2 0.8 1.1 1.3 1.7 >2*2"},
    ),
    "count or label": Case(
        "capacity,n\n1,4\n2,7\n3,2\n", "unused-column", {"--count n": "1*4 2*7 3*2", "--label n": "1 2 3"}
    ),
    "whole numbers": Case(
        "capacity,n_like\n1.5,4\n1.1,7\n3.5,2\n",
        "unused-column",
        {"--count n_like": "1.1*7 1.5*4 3.5*2", "--label n_like": "1.1 1.5 3.5"},
    ),
    "tabulated": Case(
        "pga,failed,lot\n0.1,0,9\n0.1,1,2\n0.3,0,5\n0.3,1,7\n",
        "unused-column",
        {"--count lot": "<0.1*2 >0.1*9 <0.3*7 >0.3*5", "--label lot": "<0.1 >0.1 <0.3 >0.3"},
    ),
    "all or one": Case(
        "pga,failed,buildings\n0.1,0,9\n0.2,1,2\n0.3,0,5\n0.4,1,7\n",
        "bad-input",
        {
            "--count buildings": ">0.1*9 <0.2*2 >0.3*5 <0.4*7",
            "--total buildings": ">0.1*9 <0.2 >0.2 >0.3*5 <0.4 >0.4*6",
        },
    ),
    "total or count": Case(
        "pga,failed,total\n0.1,0,9\n0.1,1,2\n0.3,0,5\n0.3,1,7\n",
        "bad-input",
        {"--count total": "<0.1*2 >0.1*9 <0.3*7 >0.3*5", "--total total": "<0.1 >0.1*10 <0.3 >0.3*11"},
    ),
    "never more than one": Case(
        "pga,failed,total\n1,0,2\n2,0,3\n3,0,4\n4,0,2\n5,1,2\n6,1,3\n7,1,4\n8,1,2\n",
        "data",
        {
            "--count total": ">1*2 >2*3 >3*4 >4*2 <5*2 <6*3 <7*4 <8*2",
            "--total total": ">1*2 >2*3 >3*4 >4*2 <5 >5 <6 >6*2 <7 >7*3 <8 >8",
        },
    ),
    "empty cells": Case(
        "ds1,ds2\n0.4,1.1\n0.5,\n0.3,0.9\n",
        "data",
        {"--empty not-reached": ">0.5 0.9 1.1", "--empty not-recorded": "0.9 1.1"},
    ),
    "empty cells beside the end of the test": Case(
        "ds1,ds2,end\n0.4,1.1,1.2\n0.5,,2\n0.3,0.9,1\n",
        "data",
        {"--empty not-reached --demand end": "0.9 1.1 >2", "--empty not-recorded": "0.9 1.1"},
    ),
    "within or beyond": Case(
        "pga,total,ds1,ds2\n0.2,20,5,1\n0.4,20,9,4\n",
        "bad-input",
        {
            "--count ds1 --count ds2": "<0.2*6 >0.2*14 <0.4*13 >0.4*7",
            "--failed ds1 --failed ds2": "<0.2*5 >0.2*15 <0.4*9 >0.4*11",
        },
        outcome=lambda result: fitted(result, state=1),
    ),
    "one more state": Case(
        "pga,ds0,ds1,ds2,gone\n0.2,12,5,1,0\n0.4,3,9,4,2\n",
        "unused-column",
        {
            "--count ds0 --count ds1 --count ds2 --count gone": ">0.2*18 <0.4*2 >0.4*16",
            "--label gone": "<0.2 >0.2*17 <0.4*4 >0.4*12",
        },
    ),
    "unused state": Case(
        "capacity,grade\n0.4,1\n1.1,2\n0.5,1\n0.9,2\n",
        "unused-column",
        {"--state grade": "0.9 1.1", "--label grade": "0.4 0.5 0.9 1.1"},
    ),
    "rising words": Case(
        "specimen,seen,capacity\na,spall,1.1\na,crack,0.4\nb,spall,0.9\nb,crack,0.5\nc,spall,1.3\nc,crack,0.3\n",
        "unused-column",
        {"--state seen --states crack,spall": "0.9 1.1 1.3", "--label seen": "0.3 0.4 0.5 0.9 1.1 1.3"},
    ),
    "rising types": Case(
        "specimen,type,capacity\na,rod,1.1\na,bolt,0.4\nb,rod,0.9\nb,bolt,0.5\nc,rod,1.3\nc,bolt,0.3\n",
        "unused-column",
        {"--label type": "0.3 0.4 0.5 0.9 1.1 1.3"},
    ),
    "likely code": Case("capacity\n12\n15\n20\n99\n", "data", {"--missing 99": "12 15 20"}),
    "sure code": Case("capacity\n1.2\n1.5\n999\n", "bad-input", {"--missing 999": "1.2 1.5"}),
    "idle censoring": Case(
        "pga,failed,censored\n0.2,0,1\n0.4,1,0\n",
        "unused-column",
        {"--label censored": ">0.2 <0.4"},
        f"{FIT} --demand pga",
    ),
    "unused response": Case(
        awkward("unused_response"),
        "unused-column",
        {"--failed failed": ">0.2 >0.4 <0.5 >0.6 <0.9 <1"},
        f"{FIT} --demand pga",
    ),
    "repeated names": Case(
        "record,capacity\nA,1\nA,2\nB,1.5\nB,1.1\nC,2.2\nC,1.2\n",
        "counted-twice",
        {"--label record": "1 1.1 1.2 1.5 2 2.2"},
    ),
    "designs that look like states": Case(
        "design,capacity\nD0,1\nD1,2\nD2,1.5\nD0,1.1\nD1,1.2\nD2,2.2\n",
        "unused-column",
        {"--label design": "1 1.1 1.2 1.5 2 2.2"},
    ),
    "repeated looks": Case(
        looks(), "counted-twice", {"--specimen setup": "1..2*2 2..3*4", "--label setup": ">1*6 <2*2 >2*4 <3*6"}
    ),
    "two codes": Case(
        "capacity,code\n1.5,F\n1.1,S\n0.9,F\n2,F\n",
        "unused-column",
        {"--censored code=S": "0.9 >1.1 1.5 2", "--label code": "0.9 1.1 1.5 2"},
    ),
    "codes beside a demand": Case(
        "drift,code\n1,1\n2,2\n3,1\n4,2\n",
        "bad-input",
        {
            "--capacity drift --failed code=2": ">1 2 >3 4",
            "--capacity drift --failed code=1": "1 >2 3 >4",
            "--demand drift --failed code=2": ">1 <2 >3 <4",
        },
    ),
    "censored on which side": Case(
        "capacity,censored\n1,yes\n1,yes\n1,yes\n2,no\n3,no\n4,no\n5,no\n",
        "data",
        {"--failed-before censored": "<1*3 2 3 4 5", "--censored censored": ">1*3 2 3 4 5"},
    ),
    "proof load": Case(
        "proof,capacity\n1,2\n1,3\n0,1.5\n",
        "unused-column",
        {"--entry proof": [1, 1, 0], "--label proof": [0, 0, 0]},
        outcome=lambda _: bf.load("f.nc").observations._entered.tolist(),
    ),
    "a flag for each state": Case(
        "pga,cracked,collapsed\n1,no,no\n2,yes,no\n3,yes,yes\n",
        "unused-column",
        {"--failed cracked --failed collapsed": ">1 <2 <3", "--failed collapsed": ">1 >2 <3"},
        outcome=lambda result: fitted(result, state=1),
    ),
    "empty counts": Case(
        "pga,total,ds1,ds2\n1,10,2,\n2,10,9,4\n",
        "data",
        {"--empty not-recorded": "<2*4 >2*6", "--empty not-reached": ">1*10 <2*4 >2*6"},
    ),
    "a first column that is the total": Case(
        "pga,ds0,ds1,ds2\n1,10,2,1\n2,10,6,3\n3,10,9,6\n",
        "data",
        {"--failed ds1 --failed ds2 --total ds0": 30, "--count ds0 --count ds1 --count ds2": 57},
        outcome=lambda result: result["fits"][0]["n"],
    ),
    "none beside those that reached each state": Case(
        "pga,ds0,ds1,ds2\n1,8,2,1\n2,4,6,3\n3,1,9,6\n",
        "data",
        {"--failed ds1 --failed ds2 --total 10": 30, "--count ds0 --count ds1 --count ds2": 40},
        outcome=lambda result: result["fits"][0]["n"],
    ),
    "two unknown columns": Case(
        "a,b\n0.5,1.5\n0.7,1.2\n",
        "bad-input",
        {"--capacity a --capacity b": "1.2 1.5", "--lower a --upper b": "0.5..1.5 0.7..1.2"},
    ),
    "unknown counts": Case(
        "a,b,c\n0.5,1,4\n0.7,3,5\n", "bad-input", {"--demand a --failed b --total c": "<0.5 >0.5*3 <0.7*3 >0.7*2"}
    ),
    "a depth and its error": Case(
        "depth,error,failed,total\n0.5,0.1,1,4\n0.7,0.1,3,5\n",
        "bad-input",
        {"--demand depth": "<0.5 >0.5*3 <0.7*3 >0.7*2"},
    ),
    "an unknown column beside censoring": Case(
        "force,error,censored\n0.5,0.1,no\n0.7,0.1,yes\n", "bad-input", {"--capacity force": "0.5 >0.7"}
    ),
    "a load and its error": Case(
        "force,error,failed\n0.5,0.1,no\n0.7,0.1,yes\n",
        "bad-input",
        {"--capacity force --failed failed": ">0.5 0.7", "--demand force --failed failed": ">0.5 <0.7"},
    ),
    # Readers of analyses, surveys and hazards
    "a column for each site": Case(
        "PGA [g],North,South\n" + "".join(f"{x},{-np.expm1(-1e-4 / x**2)},{1e-5 / x**2}\n" for x in (0.02, 1, 100)),
        "data",
        {"--years 1": pytest.approx(1e-4 * RATE, rel=1e-4)},
        f"rate {CURVE} --hazard t.csv",
        mean_rate,
    ),
    "no response": Case(
        "sa,drift\n0.2,0.004\n0.2,0.005\n0.2,0.006\n0.5,0.011\n0.5,0.03\n0.5,0.012\n0.5,\n",
        "data",
        {"--empty collapsed": ">0.2*3 <0.5*2 >0.5*2", "--empty not-recorded": ">0.2*3 <0.5 >0.5*2"},
        f"{ANALYSES} --analysis stripes",
    ),
    "unnamed records": Case(
        as_csv(pd.DataFrame(SCALED, columns=["shake", "sa", "drift"])),
        "counted-twice",
        {
            "--record shake": "0.6*2 1.25*2 1.75*2 2.25*2",
            "--analysis stripes": ">0.5*8 <1*2 >1*6 <1.5*4 >1.5*4 <2*6 >2*2 <2.5*8",
        },
        ANALYSES,
    ),
    "classes of a survey": Case(
        as_csv(TOWN),
        "unused-column",
        {"--by class": {"a": 5, "b": 3}},
        "survey t.csv --tau 0.3 --phi 0.5 --range 10 --engine laplace --seed 1",
        sizes,
    ),
    "several measures": Case(
        POWER_LAWS,
        "bad-input",
        {"--imt PGA": pytest.approx(1e-4 * RATE, rel=1e-4), "--imt 'SA(1.0)'": pytest.approx(3e-4 * RATE, rel=1e-4)},
        f"rate {CURVE} --hazard t.csv",
        mean_rate,
    ),
    "short hazard": Case(
        "PGA [g],rate\n0.4,6.25e-4\n1,1e-4\n",
        "hazard-short",
        {"--extrapolate": pytest.approx(1e-4 * RATE, rel=1e-6)},
        f"rate {CURVE} --hazard t.csv",
        mean_rate,
    ),
    # Fits
    "mixed units": Case(
        "type,capacity,unit\nwall,0.4,%\nwall,0.5,%\nwall,0.7,%\nfan,1.1,g\nfan,1.5,g\n",
        "mixed-units",
        {"--by type": {"wall": "%", "fan": "g"}},
        outcome=lambda result: {entry["group"]: entry["unit"] for entry in result["fits"]},
    ),
    "few draws": Case(
        as_csv({"capacity": spread(1, 0.4, 20)}),
        "not-converged",
        {"--draws 4000": Covered(median=[1], beta=[0.4])},
        f"{FIT} --draws 200",
        whole,
    ),
    "conflict with the prior": Case(
        as_csv({"capacity": spread(1, 0.03, 12)}),
        "prior-conflict",
        {"--prior wide": Covered(median=[1], beta=[0.03])},
        outcome=whole,
    ),
    "a label splits the data": Case(
        two_types(),
        "label-splits-data",
        {
            "--by anchor": Covered(median=[1, 3], beta=[0.3, 0.3]),
            "--pool anchor": Covered(median=[1, 3], beta=[0.3, 0.3]),
            "--label anchor": Covered(median=[3**0.5], beta=[np.hypot(0.3, np.log(3) / 2)]),
        },
        outcome=whole,
    ),
    "a label splits a cloud": Case(
        two_clouds(),
        "label-splits-data",
        {"--by frame": {"old": 40, "new": 30}},
        f"{ANALYSES} --response-limit 0.08",
        sizes,
    ),
    "a label splits the weights": Case(
        two_types(),
        "label-splits-data",
        {"--type anchor": Covered(median=[1, 3], beta=[0.3, 0.3])},
        "weights t.csv --levels lab --draws 1000 --seed 1",
        whole,
    ),
    **{
        f"unlike betas, in {command.split()[0]}": Case(
            unlike_states(),
            "unlike-betas",
            {"--beta-per-state": Covered(median=[1, 2], beta=[0.5, 0.15])},
            command,
            whole,
        )
        for command in (
            FIT,
            "weights t.csv --levels town --draws 1000 --seed 1",
            "update t.csv --prior start.nc --seed 1",
        )
    },
    # A simulation with weights whose levels have names that mean nothing
    "levels by their place": Case(
        "ID,Location,Direction,Theta_0,Blocks,System\nframe,1,1,4,4,a\n",
        "data",
        {"--onto programme=all --onto detail=system": {"programme": "all", "detail": "system"}},
        "simulate --components t.csv --demands demands.csv --fragility frame=curve.nc --weights w.nc -n 200 --seed 1",
        lambda result: result["levels"],
    ),
}
