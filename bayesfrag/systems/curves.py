"""A system's curve: its probability of failure by intensity, for each draw of the fragilities and the weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads each of its parts on first use
from scipy import special

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.tabulated import SystemFragility
from bayesfrag.damage.sampler import origin_of, warn_of_unpaired
from bayesfrag.progress import progress
from bayesfrag.systems.evaluation import Evaluator, Loads
from bayesfrag.systems.events import Events, three_weights
from bayesfrag.validation import Floats, Ints

# The normal scores of any event's probability at the two ends of the table.
_LOWEST_SCORE = -7.0
_HIGHEST_SCORE = 5.5
_MOST_SCORE = 38.0
_NO_CHANCE = 1e-100
_FIRST_LEVELS = 33
_TOLERANCE = 3e-4  # of the probability, where it is interpolated between levels
_LEAST_PROBABILITY = 1e-11  # below which that tolerance is not held
_MOST_HALVINGS = 9
_PILOT_DRAWS = 8
_TABLE_LEVELS = 1500
_COLUMNS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Draws:
    """Joint draws of the parameters. In each, an event takes the draw `picks` of its curve.

    `picks` and `shifts`, which are added to ln(median), are (event, draw). `weights` are (draw, 3).
    """

    curves: Sequence[Fragility]
    columns: Sequence[int]
    picks: Ints
    shifts: Floats
    weights: Floats

    @classmethod
    def of(cls, events: Events, dependence: Dependence, count: int, rng: np.random.Generator) -> "Draws":
        """So many draws. Curves and weights of one origin stay joint, and beta_u is shared as the weights say."""
        units = list(events.units.values())
        origins = [origin_of(dependence), *(origin_of(unit.curve) for unit in units)]
        draws_of_origin = {}
        sizes: dict[str, int] = {}
        for name, size in dict.fromkeys(origins):
            if sizes.setdefault(name, size) != size:
                warn_of_unpaired(sizes[name], size)
            draws_of_origin[name, size] = rng.permutation(np.resize(rng.permutation(size), count))
        weight_picks, *curve_picks = (draws_of_origin[origin] for origin in origins)
        weights = three_weights(dependence)[weight_picks]
        of_system = {unit.system: _stratified_normals(count, rng) for unit in units}
        of_all = _stratified_normals(count, rng)
        terms = np.array([[of_all, of_system[unit.system], _stratified_normals(count, rng)] for unit in units])
        shifts = np.array([[unit.beta_u] for unit in units]) * (terms * np.sqrt(weights.T)).sum(axis=1)
        curves = [unit.curve for unit in units]
        return cls(curves, [unit.column for unit in units], np.array(curve_picks), shifts, weights)

    def of_mean(self, events: Events, weights: Sequence[float] | None = None) -> "Draws":
        """The draws whose average is the mean curve, under their own weights or under these `weights`.

        Any beta_u is taken into its curve's dispersion. If the draws are then all the same, one is kept.
        """
        table = self.weights if weights is None else np.tile(weights, (len(self), 1))
        curves = [unit.mean_curve for unit in events.units.values()]
        mean = replace(self, curves=curves, shifts=np.zeros_like(self.shifts), weights=table)
        return mean if np.ptp(self.picks, axis=1).any() or np.ptp(table, axis=0).any() else mean.first(1)

    def __len__(self) -> int:
        return len(self.weights)

    def first(self, count: int) -> "Draws":
        """The first so many."""
        return replace(self, picks=self.picks[:, :count], shifts=self.shifts[:, :count], weights=self.weights[:count])

    def in_batches(self, n_levels: int) -> Iterator[tuple[Loads, Ints]]:
        """A few draws at a time, which have the same weights."""
        distinct, kind = np.unique(self.weights, axis=0, return_inverse=True)
        at_once = max(_COLUMNS_AT_ONCE // n_levels, 1)
        for number, weights in enumerate(distinct):
            alike = np.flatnonzero(kind.ravel() == number)
            for start in range(0, len(alike), at_once):
                yield Loads(*np.sqrt(weights)), alike[start : start + at_once]

    def scores(self, levels: Floats, draws: Ints) -> Floats:
        """Phi^-1 of each event's probability, as (event, draw, level)."""
        scores = []
        for curve, column, picks, shifts in zip(self.curves, self.columns, self.picks, self.shifts, strict=True):
            with np.errstate(divide="ignore"):
                of_states = curve.scores(levels / np.exp(shifts[draws, None]), picks[draws, None])
            scores.append(of_states[..., column:].max(axis=-1))
        return np.clip(scores, -_MOST_SCORE, _MOST_SCORE)

    def span(self) -> tuple[float, float]:
        """The intensities between which the events' probabilities rise from all but 0 to all but 1."""
        lows = []
        highs = []
        for curve, picks, shifts in zip(self.curves, self.picks, self.shifts, strict=True):
            median = curve.median[picks] * np.exp(shifts[:, None])
            beta = curve.beta[picks]
            low, high = (get_family(curve.family).capacity(z, median, beta) for z in (_LOWEST_SCORE, _HIGHEST_SCORE))
            lows += [np.maximum(low, 1e-6 * median).min(), *curve.breakpoints * _below_corners(curve)]
            highs += [np.minimum(high, 1e4 * median).max(), *curve.breakpoints * 2]
        return float(min(lows)), float(max(highs))


def _below_corners(curve: Fragility) -> float:
    """The factor on a curve's breakpoints at which its range starts: tiny, if it rises from zero intensity on."""
    at_rest, halfway = curve.exceedance([0.0, curve.breakpoints.min(initial=1.0) / 2]).sum(axis=(0, 2))
    return 0.5 if at_rest == halfway else 1e-6


def _stratified_normals(count: int, rng: np.random.Generator) -> Floats:
    return special.ndtri((rng.permutation(count) + rng.uniform(1e-9, 1 - 1e-9, count)) / count)


def probabilities_at(evaluator: Evaluator, draws: Draws, levels: Floats) -> Floats:
    """The exact probability of the top event, as (draw, level)."""
    probabilities = np.empty((len(draws), len(levels)))
    with progress("The system's curve", len(draws)) as job:
        for loads, some in draws.in_batches(len(levels)):
            scores = draws.scores(levels, some).reshape(len(draws.curves), -1)
            probabilities[some] = evaluator.probability(scores, loads).reshape(len(some), -1)
            job.advance(len(some))
    return probabilities


def _interpolated(levels: Floats, chances: Floats, at: Floats) -> Floats:
    """On probability paper, where such curves are nearly straight, and by cubics that do not overshoot."""
    scores = special.ndtri(chances.clip(1e-300, 1 - 1e-16))
    between = scipy.interpolate.PchipInterpolator(np.log(levels), scores, axis=1)(np.log(at))
    return special.ndtr(between)


def _levels_for(evaluator: Evaluator, pilot: Draws, levels: Floats) -> Floats:
    """These levels, and more wherever interpolation between them misses the curves of some `pilot` draws."""
    chances = probabilities_at(evaluator, pilot, levels)
    trials = np.sqrt(levels[:-1] * levels[1:])
    for _ in range(_MOST_HALVINGS):
        exact = probabilities_at(evaluator, pilot, trials)
        guessed = _interpolated(levels, chances, trials)
        is_missed = np.abs(guessed - exact).mean(axis=0) > _TOLERANCE * exact.mean(axis=0).clip(_LEAST_PROBABILITY)
        if not is_missed.any():
            break
        order = np.argsort(np.append(levels, trials[is_missed]))
        is_new = order >= len(levels)
        levels = np.append(levels, trials[is_missed])[order]
        chances = np.hstack([chances, exact[:, is_missed]])[:, order]
        trials = np.sqrt(levels[:-1] * levels[1:])[is_new[:-1] | is_new[1:]]
    return levels


def curve_of(evaluator: Evaluator, draws: Draws, exact_at: Floats) -> SystemFragility:
    """A table with a row of probabilities for each draw. It is interpolated, except at the intensities `exact_at`."""
    low, high = draws.span()
    corners = np.concatenate([curve.breakpoints for curve in draws.curves])
    count = _FIRST_LEVELS if len(draws) > 1 else 3 * _FIRST_LEVELS  # one curve is cheap
    first = np.union1d(np.geomspace(low, high, count), np.outer(corners, [1 - 1e-6, 1, 1 + 1e-6]))
    levels = _levels_for(evaluator, draws.first(_PILOT_DRAWS), first)
    stated = np.union1d([0.0], exact_at)
    chances = probabilities_at(evaluator, draws, np.append(levels, stated))
    # Cut each interval between levels into equal parts in log intensity, to make about _TABLE_LEVELS in all.
    parts = max(_TABLE_LEVELS // len(levels), 1)
    positions = np.linspace(0, len(levels) - 1, (len(levels) - 1) * parts + 1)
    dense = np.setdiff1d(np.exp(np.interp(positions, np.arange(len(levels)), np.log(levels))), stated)
    at_levels, at_stated = np.hsplit(chances, [len(levels)])
    table = np.hstack([_interpolated(levels, at_levels, dense), at_stated])
    table[table < _NO_CHANCE] = 0.0
    intensities = np.append(dense, stated)
    order = np.argsort(intensities)
    axis = {"measure": draws.curves[0].measure, "unit": draws.curves[0].unit}
    return SystemFragility(intensities[order], table[:, order, None], **axis)


def intensity_at(curve: SystemFragility, probability: float) -> Floats:
    """For each draw, the lowest intensity with this probability of failure: 0 if it needs none, inf if none has it."""
    intensities = np.full(curve.n_draws, np.inf)
    for draw, chances in enumerate(curve.table[..., 0]):
        if (reached := chances >= probability).any():
            around = slice(max(reached.argmax() - 1, 0), reached.argmax() + 1)
            intensities[draw] = np.interp(probability, chances[around], curve.levels[around])
    return intensities
