"""Doubts about observations that need no fit: ties, and a label that explains most of the scatter."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.capacity.families import normal_interval
from bayesfrag.evidence.axes import axes_text
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.states import thresholds_in_si
from bayesfrag.notices import Fix, Notice, notice
from bayesfrag.validation import Floats, Ints

_MOST_GROUPS = 30
_MOST_ENTRIES = 4000
_MOST_PARTS = 12
# The share of the variance of log capacity that a label must explain. Some of a database's many-valued labels,
# such as the source, always explain a good deal.
_EXPLAINED_BY_FEW = 0.5
_EXPLAINED_BY_MANY = 0.7
_FEW = 5  # groups
_SHARED = 0.25  # a label with `_FEW` groups or more that explains this share suggests a shared term
_CHANCE = 0.01  # of a false alarm, over all labels and curves
Caller = Literal["fit", "inspect", "classical"]


class _Split(NamedTuple):
    """The test of a label's groups for equal medians. Splits sort with the most significant first."""

    p_value: float
    share: float  # of the variance of log capacity that the groups explain
    label: str


def data_notices(
    observations: Observations, parts: Iterable[Observations] | None = None, *, caller: Caller = "fit"
) -> list[Notice]:
    """Each doubt, with the fixes that the `caller` takes.

    `parts` are the data of each curve, by default those of each limit state. Several quantities are judged one by one.
    """
    if observations.axis_index is not None:
        return [
            found.within(axes_text([axis]))
            for position, axis in enumerate(observations.axes)
            for found in data_notices(observations.select(observations.axis_index == position), caller=caller)
        ]
    states = (observations.at_state(k + 1) for k in range(observations.n_states))
    return [
        *_thresholds(observations),
        *_ties(observations),
        *_splits(observations, states if parts is None else parts, caller),
    ]


def _thresholds(observations: Observations) -> Iterator[Notice]:
    stated = {thresholds_in_si(plan): plan for plan in observations.plans if plan.thresholds}
    if any(a != b for one, other in pairwise(stated) for a, b in zip(one, other, strict=False)):
        each = "; ".join(f"{', '.join(map(str, plan.thresholds))} in {plan.source}" for plan in stated.values())
        yield notice(
            "state-names",
            f"The analyses define their limit states by different thresholds ({each}), and were joined state by "
            "state. Unless only the unit differs, read them with the same thresholds.",
        )


def _ties(observations: Observations) -> Iterator[Notice]:
    exact = observations.is_exact
    if not exact.any():
        return
    values, index = np.unique(observations.lower[exact], return_inverse=True)
    counts = np.bincount(index, observations.count[exact])
    most = counts.max()
    total = counts.sum()
    if most > 1 and (most == total or (most >= 3 and most > total / 2)):
        yield notice(
            "ties",
            f"{most:.0f} of {total:.0f} capacities are ties at {values[counts.argmax()]:g}, which makes beta look "
            "small. If damage was looked for only between load steps, give intervals (lower, upper) instead.",
        )
    if len(values) < 2:
        return
    name = next((c.name for plan in observations.plans for c in plan.columns if c.role == "capacity"), "COL")
    for end, side, meaning, flag in (
        (-1, "highest", "survived it", '--censored "{}>={:g}" (censored=)'),
        (0, "lowest", "had failed by then", '--failed-before "{}<={:g}" (failed_before=)'),
    ):
        # Load steps make ties everywhere; a limit of the rig makes a heap at one end.
        inner = counts[1:-1] if len(counts) > 2 else np.delete(counts, end)
        neighbours = inner[-3:] if side == "highest" else inner[:3]
        if counts[end] >= max(3, total / 25, 2 * neighbours.max() + 1):
            yield notice(
                "ties",
                f"{counts[end]:.0f} of {total:.0f} capacities are tied at the {side} value, {values[end]:g}, which is "
                f"usually a limit of the test rig. If those specimens {meaning}, give "
                f"{flag.format(name, values[end])}.",
            )


def _free_labels(observations: Observations) -> list[str]:
    """The labels that the user has not declared, and that have no role, nor the unit of a measurement."""
    columns = (column for plan in observations.plans for column in plan.columns)
    spoken_for = {column.name for column in columns if column.role not in (None, "filter") or column.unit}
    # Where the reader asks whether a column marks records or censoring, that is the likelier cause of a split.
    for fix in (fix for found in observations.notices for fix in found.fixes):
        if {"--specimen", "--failed-before"} & set(fix.arguments):
            spoken_for.add(fix.arguments[1].partition("=")[0])
    return [name for name in observations.labels if name not in ("specimen", "record") and name not in spoken_for]


def _possible_splits(parts: Iterable[Observations], names: Sequence[str]) -> Iterator[tuple[str, Observations, Ints]]:
    """Each label that divides a part of the data into a fair number of groups, with that part and its groups."""
    for _, part in zip(range(_MOST_PARTS), parts, strict=False):
        part = part.select((part.lower > 0) | ~part.is_survivor)
        if len(part) > _MOST_ENTRIES:
            part = part.select(np.random.default_rng(0).choice(len(part), _MOST_ENTRIES, replace=False))
        for name in names:
            group, values = pd.factorize(part.labels[name])
            is_measured = len(values) > _FEW and any(re.fullmatch(r"[0-9]*\.[0-9]+", text) for text in values)
            # Numbers that seldom repeat from row to row are row numbers or counts, however many units a row has.
            are_numbers = len(values) > _FEW and all(text.isdecimal() for text in values)
            size = len(np.unique(part.row)) if are_numbers and not part.is_exact.any() else part.count.sum()
            if 1 < len(values) <= min(_MOST_GROUPS, size / 2) and not is_measured:
                yield name, part, group


def _splits(observations: Observations, parts: Iterable[Observations], caller: Caller) -> Iterator[Notice]:
    if not (names := _free_labels(observations)):
        return
    trials = list(_possible_splits(parts, names))
    strong = []
    shared_terms = []
    for name, part, group in trials:
        split = _test_split(name, part, group)
        if split.p_value * len(trials) >= _CHANCE:  # Bonferroni's correction
            continue
        n_groups = group.max() + 1
        if split.share > (_EXPLAINED_BY_FEW if n_groups <= _FEW else _EXPLAINED_BY_MANY):
            strong.append(split)
        elif n_groups >= _FEW and split.share > _SHARED:
            shared_terms.append(split)
    if shared_terms and not strong and caller == "fit":
        _, share, name = min(shared_terms)
        yield _shared_term(share, name)
    if strong:
        _, share, name = min(strong)
        splitting = list(dict.fromkeys(split.label for split in sorted(strong)))
        also = f" So do {', '.join(map(repr, splitting[1:4]))}." if splitting[1:] else ""
        yield notice(
            "label-splits-data",
            f"{name!r} splits the data into groups that explain {share:.0%} of the variance of log capacity, but one "
            f"curve runs through them all.{also} Fit them apart with --by or --pool, or keep one with --where; if "
            f"the mixture is what you want, give --label {name!r} (labels=).",
            fixes=_fixes_of_split(observations, splitting, caller),
        )


def _shared_term(share: float, name: str) -> Notice:
    """Many groups that each differ a little still serve one curve, but their units are not independent."""
    return notice(
        "shared-term",
        f"The units of one {name!r} share about {share:.0%} of the variance of log capacity, but were taken as "
        f"independent, so the intervals are too narrow. Give --shared {name!r} (shared=); or, if these groups are "
        f"all that the curve is for, --label {name!r} (labels=).",
    )


def _fixes_of_split(observations: Observations, labels: list[str], caller: Caller) -> Iterator[Fix]:
    """Fit the groups of the first label apart, pool them, or confirm that all the labels are only labels."""
    if len(observations.sources) > 1:  # an option of an update reaches only its last table
        return
    # Numbers may be row numbers or outcomes, and a column that the reader doubts may mark survivors or records.
    if {found.code for found in observations.notices} & {"unused-column", "counted-twice"}:
        return
    if all(value.isdecimal() for value in set(observations.labels[labels[0]])):
        return
    roles = {column.role for plan in observations.plans for column in plan.columns}
    # A declared label may be the --by or the --pool of this very call, which another would replace.
    if not roles & {"label", "covariate"} and (observations.labels[labels[0]] != "").all():
        yield Fix(("--by", labels[0]))
        if caller == "fit" and observations.n_states == 1:
            yield Fix.of(pool=labels[0])
    if observations.plans:
        yield Fix(Fix.of(label=labels).arguments, {"labels": tuple(labels)} if caller == "inspect" else {})


def _test_split(label: str, data: Observations, group: Ints) -> _Split:
    """A likelihood-ratio test of a median for each group against one median for all."""
    n = data.count.sum()
    n_groups = int(group.max()) + 1
    log_likelihood_together, beta_all = _fit_lognormal(data, np.zeros_like(group))
    log_likelihood_apart, beta_within = _fit_lognormal(data, group)
    corrected_n = max(n - n_groups / 2 - 1.5, 0)  # Bartlett's correction for few specimens
    statistic = 2 * (log_likelihood_apart - log_likelihood_together) * corrected_n / n
    p_value = float(special.chdtrc(n_groups - 1, max(statistic, 0)))
    adjusted_r_squared = 1 - (beta_within / beta_all) ** 2 * (n - 1) / (n - n_groups)
    return _Split(p_value, adjusted_r_squared, label)


def _fit_lognormal(data: Observations, group: Ints) -> tuple[float, float]:
    """The maximum of the log likelihood, up to a constant, and beta there. Each group has its own median."""
    with np.errstate(divide="ignore"):
        low, high = np.log(data.lower), np.log(data.upper)
    exact = data.is_exact
    count = data.count
    n = count.sum()
    if exact.all():
        means = np.bincount(group, count * low) / np.bincount(group, count)
        beta = max(float(np.sqrt(count @ (low - means[group]) ** 2 / n)), 1e-9)
        return -n * np.log(beta), beta
    from scipy import optimize

    seen = np.where(np.isfinite(high), high, low)
    centre = seen.mean()
    scale = seen.std() or 1.0
    low, high = (low - centre) / scale, (high - centre) / scale

    def loss(point: Floats) -> tuple[float, Floats]:
        """The mean negative log likelihood and its gradient. It is convex in the probit's slope and intercepts."""
        slope = point[0]
        intercept = point[1:][group]
        z_low = slope * low - intercept
        z_high = slope * high - intercept
        with np.errstate(all="ignore"):
            log_p = np.where(exact, np.log(slope) - z_low**2 / 2, normal_interval(z_low, z_high))
            # The normal density at each end of an interval, over the interval's probability.
            at_low, at_high = (np.exp(-(z**2) / 2 - log_p) / np.sqrt(2 * np.pi) for z in (z_low, z_high))
            interval_by_slope = np.nan_to_num(at_high * high) - np.nan_to_num(at_low * low)
            by_slope = np.where(exact, 1 / slope - z_low * low, interval_by_slope)
            by_intercept = np.where(exact, z_low, at_low - at_high)
        gradient = np.append(count @ by_slope, np.bincount(group, count * by_intercept))
        return -(count @ log_p) / n, -gradient / n

    n_groups = group.max() + 1
    start = np.append(1.0, np.zeros(n_groups))
    bounds = [(0.02, 200)] + [(None, None)] * n_groups  # only the slope is bounded
    best = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds)
    best_slope = best.x[0]
    return -n * float(best.fun), float(scale / best_slope)
