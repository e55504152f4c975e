"""Every figure of a decision, on small made-up buildings, against a sum over all that can happen to them."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from kit import Z
from scipy import integrate, stats

import bayesfrag as bf
from bayesfrag.errors import held_notices
from bayesfrag.risk.consequences.tags import Safety

DRAWS, NEW_BUILDING = 40, 1000.0
LEVELS = np.array([0.4, 0.7, 1.0, 1.5])
BRANCHES = [(1e-4, 2.0, 0.3), (3e-4, 2.6, 0.5), (9e-4, 2.2, 0.2)]  # k0, k and the weight


def normal_rule(size):
    z = np.linspace(-7.5, 7.5, size)
    return z, stats.norm.pdf(z) / stats.norm.pdf(z).sum()


@dataclass(frozen=True)
class Part:
    name: str
    blocks: int
    median: np.ndarray  # (draw, state)
    beta: np.ndarray
    prices: tuple  # of the first block, by state
    discount: float  # on the price, where all blocks are in one state
    spread: float

    @property
    def counts(self):
        """Every way to spread the blocks over the states, undamaged first."""
        every = itertools.product(range(self.blocks + 1), repeat=len(self.prices) + 1)
        return np.array([counts for counts in every if sum(counts) == self.blocks])

    @property
    def costs(self):
        damaged = self.counts[:, 1:]
        factor = np.interp(damaged, [1, self.blocks + 1e-9], [1, self.discount])
        return (damaged * factor) @ self.prices * np.exp(self.spread**2 / 2)

    def chances(self, demands, shared, weight):
        """As (demand, shared term, draw, counts)."""
        scores = np.log(demands[:, None, None, None] / self.median) / self.beta
        reached = stats.norm.cdf((scores - np.sqrt(weight) * shared[:, None, None]) / np.sqrt(1 - weight))
        states = -np.diff(reached, prepend=1.0, append=0.0)
        ways = [
            stats.multinomial.pmf(c, self.blocks, np.ones(len(c)) / len(c)) * len(c) ** self.blocks for c in self.counts
        ]
        return np.prod(states[..., None, :] ** self.counts, axis=-1) * ways

    def repair_row(self):
        row = {"ID": f"{self.name}-Cost", "Quantity-Unit": "1 EA"}
        for state, price in enumerate(self.prices, 1):
            stepped = f"{price},{price * self.discount}|1,{self.blocks}"
            row[f"DS{state}-Theta_0"] = stepped if self.discount < 1 else price
            if self.spread:
                row |= {f"DS{state}-Family": "lognormal", f"DS{state}-Theta_1": self.spread}
        return row


@dataclass(frozen=True)
class Case:
    parts: tuple
    collapse: tuple | None  # the draws of its median and beta
    threshold: float
    weight: float
    demand_beta: float
    result: str
    branches: tuple

    @classmethod
    def made_up(cls, seed):
        rng = np.random.default_rng(seed)
        strength = rng.uniform(-1.6, 2.0)  # from near-certain damage to about one in 100,000
        result = rng.choice(["loss", "loss", "loss", "replacements", "red tags"])
        is_capped = rng.random() < 0.25

        def curve(states, offset):
            medians = np.exp(strength + offset + rng.normal(0, 0.15, (DRAWS, 1)) + 0.4 * np.arange(states))
            return medians, rng.lognormal(np.log(0.35), 0.15, (DRAWS, 1))

        parts = []
        for name, states in (("pump", 2), ("tank", 1)):
            prices = tuple(rng.integers(5, 20) * (1.0 + np.arange(states)))
            discount = rng.choice([1, 1, 1, 0.6])
            spread = 0 if is_capped else rng.choice([0, 0.3])
            parts.append(
                Part(name, int(rng.integers(2, 4)), *curve(states, rng.normal(0, 0.15)), prices, discount, spread)
            )
        collapse = curve(1, 0.7) if result == "replacements" or rng.random() < 0.5 else None
        branches = [(), BRANCHES[:1], BRANCHES][rng.choice(3, p=[0.6, 0.15, 0.25])]
        threshold = 0.04007 if is_capped else 1.0
        return cls(tuple(parts), collapse, threshold, rng.choice([0, 0.6]), rng.choice([0, 0.3]), str(result), branches)

    def improved(self, seed):
        pump, tank = self.parts
        medians = np.random.default_rng(seed).permutation(pump.median) * 1.1
        return replace(self, parts=(replace(pump, median=medians), tank))

    @property
    def levels(self):
        return LEVELS if self.branches else np.ones(1)

    @property
    def branch_weights(self):
        return (
            np.array([weight for *_, weight in self.branches]) / sum(w for *_, w in self.branches)
            if self.branches
            else np.ones(1)
        )

    def level_rates(self):
        """As (branch, level): the result is linear in log intensity between levels, and constant beyond the last."""
        if not self.branches:
            return np.ones((1, 1))
        x = np.linspace(np.log(LEVELS[0]), np.log(LEVELS[-1]), 4001)
        hats = np.array([np.interp(x, np.log(LEVELS), row) for row in np.eye(len(LEVELS))])
        return np.array(
            [
                integrate.trapezoid(hats * k * k0 * np.exp(-k * x), x) + hats[:, -1] * k0 * LEVELS[-1] ** -k
                for k0, k, _ in self.branches
            ]
        )

    def standing(self):
        """The result of each pair of counts where the building stands, and the pump's share of it."""
        pump, tank = self.parts
        repairs = pump.costs[:, None] + tank.costs
        too_dear = repairs >= self.threshold * NEW_BUILDING
        share = pump.costs[:, None] / np.maximum(repairs, 1e-300)
        if self.result == "loss":
            return np.where(too_dear, NEW_BUILDING, repairs), share
        tagged = (pump.counts[:, 1:].sum(axis=1) > pump.blocks / 2)[:, None] & (self.result == "red tags")
        return 1.0 * (too_dear | tagged), np.where(tagged, 1.0, share)

    def enumerated(self):
        """The mean result by part, as (branch, pump's draw, tank's draw, collapse's draw)."""
        z, of_demand = normal_rule(31) if self.demand_beta else (np.zeros(1), np.ones(1))
        shared, of_shared = normal_rule(31) if self.weight else (np.zeros(1), np.ones(1))
        values, share = self.standing()
        found = {"pump": [], "tank": [], "(collapse)": []}
        for level in self.levels:
            demands = level * np.exp(self.demand_beta * z)
            pump, tank = (part.chances(demands, shared, self.weight) for part in self.parts)
            falls = np.zeros((len(z), 1))
            if self.collapse:
                falls = stats.norm.cdf(np.log(demands[:, None] / self.collapse[0].T) / self.collapse[1].T)
            for name, own in (("pump", values * share), ("tank", values * (1 - share))):
                given_demand = np.einsum("duab,u->dab", pump @ own @ tank.swapaxes(-1, -2), of_shared)
                found[name].append(np.tensordot(given_demand, of_demand[:, None] * (1 - falls), axes=(0, 0)))
            total_loss = NEW_BUILDING if self.result == "loss" else 1.0
            found["(collapse)"].append(total_loss * (of_demand @ falls) * np.ones((DRAWS, DRAWS, 1)))
        return {name: np.tensordot(self.level_rates(), by_level, axes=1) for name, by_level in found.items()}


def simulated(cases, seed):
    """The Outcome of each of some designs, which differ in their pumps."""
    case = cases[0]
    tank = bf.Fragility(case.parts[1].median, case.parts[1].beta)
    stock = pd.DataFrame({"ID": ["pump", "tank"], "Location": 1, "Direction": 1, "System": "plant"})
    blocks = [part.blocks for part in case.parts]
    designs = {
        i: bf.read_building(
            stock.assign(Theta_0=blocks, Blocks=blocks),
            fragility={"pump": bf.Fragility(each.parts[0].median, each.parts[0].beta), "tank": tank},
        )
        for i, each in enumerate(cases)
    }
    demands = {x: bf.Demands.lognormal({"PFA-0-1": x}, case.demand_beta) for x in case.levels}
    dependence = [case.weight, 0, 1 - case.weight]
    damage = bf.risk.simulate_designs(designs, demands, dependence=dependence, realizations=8000, repeats=40, seed=seed)
    prices = bf.formats.read_repairs(pd.DataFrame([part.repair_row() for part in case.parts]))
    collapse = case.collapse and bf.Fragility(*case.collapse, measure="PFA")
    rules = bf.risk.Replacement(cost=NEW_BUILDING, collapse=collapse, threshold=case.threshold)
    safety = {"pump": Safety((1, 1), ("frame",)), "tank": Safety((0,))} if case.result == "red tags" else None
    curves = [bf.Hazard.power_law(k0, k) for k0, k, _ in case.branches]
    hazard = bf.Hazard.family(curves, case.branch_weights) if curves else None
    outcomes = []
    for stripes in damage.values():
        lost = {x: bf.risk.losses(each, prices, replacement=rules) for x, each in stripes.items()}
        outcomes.append(bf.risk.Outcome(lost if hazard else lost[1.0], hazard, result=case.result, safety=safety))
    return outcomes


class Judge:
    """Holds figures to their exact values, unless the call that made them warned of Monte Carlo noise."""

    def __init__(self):
        self.held, self.excused, self.wrong = 0, 0, []

    def call(self, function, *arguments):
        with held_notices() as notices:
            result = function(*arguments)
        noise = [each.message for each in notices if each.code == "monte-carlo-noise"]
        self.is_warned = bool(noise)
        return result

    def hold(self, what, value, error, exact, *, despite_warning=False, rounding=0.0):
        if self.is_warned and not despite_warning:
            self.excused += 1
            return
        self.held += 1
        if not abs(value - exact) <= Z * error + 1e-9 * abs(exact) + rounding:
            self.wrong.append(f"{what}: {value:.4g} +- {error:.2g}, and not {exact:.4g}")

    def hold_ends(self, what, ends, errors, values, weights):
        each = np.broadcast_to(weights.reshape(-1, *[1] * (values.ndim - 1)), values.shape)
        exact = np.quantile(values, [0.05, 0.95], weights=each, method="inverted_cdf")
        for end, error, right in zip(ends, errors, exact, strict=True):
            self.hold(what, end, error, right)


def judged(seed):
    case, judge = Case.made_up(seed), Judge()
    other = case.improved(seed)
    with held_notices():
        before, after = simulated([case, other], seed)
    parts, weights = case.enumerated(), case.branch_weights
    exact = sum(parts.values())

    def mean(values):
        return weights @ values.reshape(len(weights), -1).mean(axis=1)

    judge.hold("mean", *judge.call(lambda: before.estimate), mean(exact))
    interval = judge.call(before._interval)
    judge.hold_ends("an end", interval.ends, interval.errors, exact, weights)

    table = judge.call(bf.risk.drivers, before).by("component")
    assert table["mean"].sum() == pytest.approx(before.estimate.value, rel=1e-9, abs=1e-300)
    for name, row in table.iterrows():  # any warning is of the tail
        judge.hold(f"driver {name}", row["mean"], row["error"], mean(parts[name]), despite_warning=True)

    shares, variance = judge.call(bf.risk.variance_shares, before), mean((exact - mean(exact)) ** 2)
    under_mean_hazard = np.tensordot(weights, exact, axes=1)
    first_order = {
        "pump": under_mean_hazard.mean(axis=(1, 2)).var(),
        "tank": under_mean_hazard.mean(axis=(0, 2)).var(),
        "collapse": under_mean_hazard.mean(axis=(0, 1)).var(),
        "hazard": weights @ (exact.mean(axis=(1, 2, 3)) - mean(exact)) ** 2,
    }
    first_order["(interactions)"] = variance - sum(first_order.values())
    for name, row in shares.table.iterrows():
        judge.hold(f"share of {name}", row["share"], row["error"], first_order[name] / variance, rounding=1e-9)

    comparison = judge.call(bf.risk.compare_designs, before, after)
    savings = exact[:, :, None] - sum(other.enumerated().values())[:, None]
    judge.hold("saving", *comparison.saving, mean(savings))
    judge.hold("better", *comparison.better, mean(1.0 * (savings > 1e-12 * exact[:, :, None])))
    judge.hold_ends("an end of the saving", comparison.interval, comparison.interval_error, savings, weights)
    return judge


@pytest.mark.parametrize(
    "seeds", [range(16), pytest.param(range(16, 200), marks=pytest.mark.slow)], ids=["quick", "long"]
)
def test_every_figure_is_within_its_error_or_has_a_warning(seeds):
    judges = {seed: judged(seed) for seed in seeds}
    wrong = [f"seed {seed}, {figure}" for seed, judge in judges.items() for figure in judge.wrong]
    held, excused = (sum(getattr(judge, name) for judge in judges.values()) for name in ("held", "excused"))
    # Among 40 draws the 5% point lies on a step, and the bootstrap's error of it can be too small.
    assert [figure for figure in wrong if "an end" not in figure] == []
    assert len(wrong) <= 0.005 * held, wrong
    assert held > 2 * excused
