"""Doubts about observations that need no fit: ties, and a label that explains most of the scatter."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Literal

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
_FEW = 5
_SHARED = 0.25
_CHANCE = 0.01  # of a false alarm, over all labels and curves
Caller = Literal["fit", "inspect", "classical"]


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
        if counts[end] >= max(3, total / 25, 2 * inner[-3:].max() + 1 if end else 2 * inner[:3].max() + 1):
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
    found = []
    sharing = []
    for name, part, group in trials:
        chance, share = _explained(part, group)
        if chance * len(trials) >= _CHANCE:
            continue
        if share > (_EXPLAINED_BY_FEW if group.max() < _FEW else _EXPLAINED_BY_MANY):
            found.append((chance, share, name))
        elif group.max() >= _FEW - 1 and share > _SHARED:
            sharing.append((chance, share, name))
    if sharing and not found and caller == "fit":
        yield _shared_term(observations, *min(sharing)[1:])
    if found:
        _, share, name = min(found)
        splitting = list(dict.fromkeys(label for *_, label in sorted(found)))
        also = f" So do {', '.join(map(repr, splitting[1:4]))}." if splitting[1:] else ""
        yield notice(
            "label-splits-data",
            f"{name!r} splits the data into groups that explain {share:.0%} of the variance of log capacity, but one "
            f"curve runs through them all.{also} Fit them apart with --by or --pool, or keep one with --where; if "
            f"the mixture is what you want, give --label {name!r} (labels=).",
            fixes=_fixes_of_split(observations, splitting, caller),
        )


def _shared_term(observations: Observations, share: float, name: str) -> Notice:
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


def _explained(o: Observations, group: Ints) -> tuple[float, float]:
    """The chance of so clear a split among like groups, and the share of the variance that it explains."""
    n = o.count.sum()
    k = int(group.max()) + 1
    (together, beta_all) = _lognormal(o, np.zeros_like(group))
    (apart, beta_within) = _lognormal(o, group)
    statistic = 2 * (apart - together) * max(n - k / 2 - 1.5, 0) / n  # Bartlett's correction for few specimens
    return float(special.chdtrc(k - 1, max(statistic, 0))), 1 - (beta_within / beta_all) ** 2 * (n - 1) / (n - k)


def _lognormal(o: Observations, group: Ints) -> tuple[float, float]:
    """The greatest log likelihood and its beta, with a median for each group."""
    with np.errstate(divide="ignore"):
        low, high = np.log(o.lower), np.log(o.upper)
    exact = o.is_exact
    n = o.count.sum()
    if exact.all():
        means = np.bincount(group, o.count * low) / np.bincount(group, o.count)
        beta = max(float(np.sqrt(o.count @ (low - means[group]) ** 2 / n)), 1e-9)
        return -n * np.log(beta), beta
    from scipy import optimize

    seen = np.where(np.isfinite(high), high, low)
    centre = seen.mean()
    scale = seen.std() or 1.0
    low, high = (low - centre) / scale, (high - centre) / scale

    def loss(point: Floats) -> tuple[float, Floats]:
        """In the score's slope and intercepts, the log likelihood is concave."""
        a, b = (point[0] * x - point[1:][group] for x in (low, high))
        with np.errstate(all="ignore"):
            log_p = np.where(exact, np.log(point[0]) - a**2 / 2, normal_interval(a, b))
            at_a, at_b = (np.exp(-(z**2) / 2 - log_p) / np.sqrt(2 * np.pi) for z in (a, b))
            by_slope = np.where(exact, 1 / point[0] - a * low, np.nan_to_num(at_b * high) - np.nan_to_num(at_a * low))
            by_intercept = np.where(exact, a, at_a - at_b)
        return -(o.count @ log_p) / n, -np.append(o.count @ by_slope, np.bincount(group, o.count * by_intercept)) / n

    start = np.append(1.0, np.zeros(group.max() + 1))
    best = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=[(0.02, 200)] + [(None, None)] * (len(start) - 1)
    )
    return -n * float(best.fun), float(scale / best.x[0])
