"""What drives a result: its parts by component, system, storey, intensity and cause."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.damage.result import Damage, Estimate
from bayesfrag.display import Shown, figure
from bayesfrag.errors import InputError, held_notices, warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.decisions.contributions import Contribution
from bayesfrag.risk.decisions.expected import largest_event
from bayesfrag.risk.decisions.outcome import Outcome, as_outcome
from bayesfrag.validation import Floats, choice, positive, probabilities
from bayesfrag.wording import subject_and_unit

WAYS = ("component", "system", "storey", "intensity", "cause")
_RETURN_PERIOD = 2475.0  # in years: the default tail of an annual result
_WORST = 0.1  # the share of the realizations in the default tail of a scenario
_FEWEST_IN_TAIL = 30


@dataclass(frozen=True, eq=False, repr=False)
class Drivers(Warned, Shown):
    """A result in parts. Each of `tables` has the columns below, and each adds up to the whole.

    `mean` is a part of the result and `tail` a part of its mean over the worst events, which `tail_text` describes.
    Each has its `share` and its Monte Carlo `error`.
    """

    label: str
    tables: Mapping[str, pd.DataFrame]
    tail_text: str

    def by(self, way: str) -> pd.DataFrame:
        """The parts by "component", "system", "storey", "intensity" or "cause"."""
        return self.tables[choice(way, self.tables, "The way to divide the result")]

    def main(self, count: int = 3) -> list[str]:
        """The components with the largest parts of the mean; collapse and irreparable damage count as such."""
        return [str(name) for name in self.by("component").query("mean > 0").index[:count]]

    def headline(self) -> str:
        """The three main drivers of the mean and of the tail, in a sentence."""
        table = self.by("component")

        def top(column: str) -> str:
            shares = table[column].nlargest(3)
            return ", ".join(f"{str(name).strip('()')} {share:.0%}" for name, share in shares[shares > 0].items())

        tail = f" In {self.tail_text}: {top('tail share')}." if top("tail share") else ""
        subject, _ = subject_and_unit(self.label)
        return f"Main drivers of the {subject}: {top('share') or 'none'}.{tail}"

    def summary(self) -> pd.DataFrame:
        """All the tables as one, as `write_table` writes it."""
        return pd.concat({way: table.rename(index=str) for way, table in self.tables.items()}, names=["by", "part"])

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        shown = pd.concat({way: self.tables[way] for way in ("cause", "component")}, names=["by", "part"])
        return f"Drivers of the {self.label}", shown, [f"The tail is the mean over {self.tail_text}."]


def _tail(outcome: Outcome, tail: float | None, return_period: float | None) -> tuple[Floats, str]:
    """Weights (intensity, realization) that average a value over the worst events, and those events in words."""
    wrong_option = return_period if outcome.annual is None else tail
    if wrong_option is not None:
        raise InputError("A scenario's tail is given by tail=, and an annual one by return_period=. Give that one.")
    severity = np.array([scenario.severity for scenario in outcome.scenarios])
    mass = np.broadcast_to(outcome.weights[:, None] / severity.shape[1], severity.shape)
    if outcome.annual is None:
        wanted = float(probabilities(_WORST if tail is None else tail, "tail", strict=True))
        text = f"the worst {100 * wanted:g}% of realizations"
    else:
        years = float(positive(_RETURN_PERIOD if return_period is None else return_period, "return_period"))
        years = max(years, 1 / mass.sum()) if return_period is None else years
        wanted = 1 / years
        text = f"events worse than the {figure(years)}-year one"
        if wanted > mass.sum() * (1 + 1e-9):
            raise InputError(
                f"The intensities simulated are met once in {1 / mass.sum():,.0f} years, so they hold no "
                f"{years:g}-year event. Add lower ones, or give a longer return_period."
            )
    levels, level_of = np.unique(-severity, return_inverse=True)
    at_level = np.bincount(level_of.ravel(), mass.ravel(), len(levels))
    # Equal events at the edge of the tail, such as replacements, all count in part.
    mass_of_worse = np.cumsum(at_level) - at_level
    taken = np.clip((wanted - mass_of_worse) / np.maximum(at_level, 1e-300), 0, 1)
    weights = taken[level_of.reshape(severity.shape)] * mass / wanted
    if (effective := 1 / (weights**2).sum()) < _FEWEST_IN_TAIL:
        warn(f"The tail rests on about {effective:.0f} realizations. Simulate more, or widen it.", "monte-carlo-noise")
    return weights * severity.shape[1], text


def _sums(piece: Contribution, intensity: float | None) -> dict[tuple[str, Any], Floats]:
    """A piece's values by realization, for each row of each table that it belongs to."""
    whole = piece.values.sum(axis=1)
    sums = {("component", piece.component): whole, ("intensity", intensity): whole, ("cause", piece.cause): whole}
    for way, labels in (("system", piece.systems), ("storey", piece.storeys)):
        codes, names = pd.factorize(np.array(labels, dtype=object))
        parts = piece.values @ (codes[:, None] == np.arange(len(names)))
        sums |= {(way, name): part for name, part in zip(names, parts.T, strict=True)}
    return sums


def _estimate(values: Floats, damage: Damage, one_event: float) -> Estimate:
    """A part's mean and its error. If few realizations have the part, the error allows for one more event."""
    value, error = damage.estimate(values)
    is_sparse = np.count_nonzero(values) < _FEWEST_IN_TAIL
    return Estimate(value, float(np.hypot(error, one_event)) if is_sparse else error)


def _table(way: str, of_mean: dict[Any, Estimate], of_tail: dict[Any, Estimate]) -> pd.DataFrame:
    """The table of one of `WAYS`, from each part's estimate over all events and over the tail."""
    parts = list({**of_tail, **of_mean})
    columns: dict[str, Floats] = {}
    for names, estimates in ((("mean", "share", "error"), of_mean), (("tail", "tail share", "tail error"), of_tail)):
        values, errors = np.array([estimates.get(part, (0.0, 0.0)) for part in parts]).T
        columns |= dict(zip(names, (values, values / max(values.sum(), 1e-300), errors), strict=True))
    table = pd.DataFrame(columns, pd.Index(parts, name=way))
    if way == "storey":
        return table.loc[sorted(parts, key=lambda storey: np.inf if isinstance(storey, str) else storey)]
    return table if way == "intensity" else table.sort_values("mean", ascending=False, kind="stable")


def _parts(
    outcome: Outcome, pieces: Iterable[tuple[int, Contribution]], weights: Floats
) -> dict[str, dict[Any, Floats]]:
    """Each row of each table, summed over the intensities with each set of `weights` (set, intensity, realization)."""
    damage = outcome.first.damage
    intensities = outcome.intensities
    shape = len(weights), damage.realizations
    parts: dict[str, dict[Any, Floats]] = {way: defaultdict(lambda: np.zeros(shape)) for way in WAYS}
    kinds = damage.building.groups[["component", "system"]].drop_duplicates()
    events = outcome.first.losses.triggers if outcome.first.losses else ()
    for name, system in kinds[~kinds["component"].isin(events)].itertuples(index=False):
        parts["component"][name] += 0.0  # what causes nothing has a row too
        parts["system"][system] += 0.0
    for i, piece in pieces:
        for (way, name), values in _sums(piece, intensities[i]).items():
            parts[way][name] += weights[:, i] * values
    if outcome.annual is None:
        del parts["intensity"]
    return parts


def _tables(outcome: Outcome, tail_weights: Floats, *, by_closed_forms: bool) -> dict[str, pd.DataFrame]:
    damage = outcome.first.damage
    mean_weights = np.broadcast_to(outcome.weights[:, None], tail_weights.shape)
    counted = _parts(outcome, outcome.pieces(), np.array([mean_weights, tail_weights]))
    # A part that was never seen may still occur about once in so many realizations.
    largest = outcome.values.max(axis=1)
    largest[-1] = largest_event(outcome.scenarios[-1])
    largest_mean = float((outcome.weights * largest).max()) / damage.realizations
    largest_tail = float((tail_weights.max(axis=1) * largest).max()) / damage.realizations
    if by_closed_forms:
        with held_notices():  # the counted pieces have given them
            known = _parts(outcome, outcome._expected_of_all.pieces(), mean_weights[None])
    tables = {}
    for way, parts in counted.items():
        if by_closed_forms:
            of_mean = {part: outcome._estimate(mean, by_closed_forms=True) for part, (mean,) in known[way].items()}
        else:
            of_mean = {part: _estimate(mean, damage, largest_mean) for part, (mean, _) in parts.items()}
        of_tail = {part: _estimate(tail, damage, largest_tail) for part, (_, tail) in parts.items()}
        if of_mean:
            tables[way] = _table(way, of_mean, of_tail)
    return tables


def counted_drivers(outcome: Outcome) -> Drivers:
    """The drivers with no closed forms, which add up to the plain mean of the realizations."""
    tail_weights, tail_text = _tail(outcome, None, None)
    return Drivers(outcome.label, _tables(outcome, tail_weights, by_closed_forms=False), tail_text)


@keeps_notices
def drivers(outcome: Outcome | Losses, *, tail: float | None = None, return_period: float | None = None) -> Drivers:
    """An outcome's parts by component, system, storey, intensity and cause, for its mean and for its tail.

    The causes are repair, collapse and irreparable damage. The last two belong to no component or storey, and have rows
    of their own. The tail is the events of greatest loss.

    Args:
        outcome: An Outcome, or the Losses of one scenario.
        tail: For a scenario, the worst share of the realizations that makes the tail; 0.1 by default.
        return_period: For an annual result, the tail lies beyond the loss of this period, in years; 2,475 by default.

    Returns:
        The parts, in the outcome's unit and as shares. `by("component")` gives one table, and `main()` the largest.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump", "tank"], "Location": [1, 1], "Direction": [1, 1], "Theta_0": [9, 9]}
        >>> curves = {"pump": bf.Fragility(1, 0.4), "tank": bf.Fragility(2, 0.4)}
        >>> building = bf.read_building(inventory, fragility=curves).with_worth(4)
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 1.0}), seed=1)
        >>> rows = {"ID": ["pump-Cost", "tank-Cost"], "Quantity-Unit": ["1 EA"] * 2, "DS1-Theta_0": [500, 500]}
        >>> losses = bf.risk.losses(damage, bf.formats.read_repairs(rows))
        >>> bf.risk.drivers(losses).main(1)
        ['pump']
    """
    outcome = as_outcome(outcome)
    tail_weights, tail_text = _tail(outcome, tail, return_period)
    tables = _tables(outcome, tail_weights, by_closed_forms=outcome._is_rare)
    if outcome.annual:
        tables["intensity"].attrs.update(outcome.annual._axis)
    return Drivers(outcome.label, tables, tail_text)
