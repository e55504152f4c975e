"""Which part of a building to inspect next: how much of a result's variance seeing it would remove.

That is Var(E[result | what would be seen]) / Var(result). The inner mean is a regression of the simulated result on
the part's simulated damage. It is judged on realizations that it was not fitted to, so a share errs on the low side.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesfrag.damage.result import Damage
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import keeps_notices
from bayesfrag.progress import tracked
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.decisions.outcome import Outcome, as_outcome
from bayesfrag.validation import Floats, Ints

_FOLDS = 4
_KNOTS = 12
_BATCHES = 16  # of realizations, for the error of a share by batch means
_RIDGES = np.geomspace(1e-4, 1, 5)
_MOST_COLUMNS = 240
_MOST_REALIZATIONS = 20_000
LEAST_REALIZATIONS = 200
_NOISY = 0.1  # the error of a share


def _parts(damage: Damage) -> Iterator[tuple[tuple[str, object], Ints]]:
    """Each storey's and each component's groups, where some block has not been seen, or was seen only in part."""
    groups = damage.building.groups
    seen = damage._seen
    is_known = seen.lowest == seen.highest
    is_open = groups["blocks"].to_numpy() > np.bincount(seen.group[is_known], seen.count[is_known], len(groups))
    for way, column in (("storey", "location"), ("component", "component")):
        for name, part in groups[is_open].groupby(column, sort=False):
            yield (way, name), part.index.to_numpy()


def _features(damage: Damage, groups: Ints) -> Floats:
    """For each slot of these groups: the blocks in that state or worse, and whether there are any."""
    slots = damage.slots
    each = damage.each
    counts = (each.counts if each.earlier is None else each.earlier)[:_MOST_REALIZATIONS]
    worse = [np.cumsum(counts[:, slots.group == group][:, ::-1], axis=1, dtype=float) for group in groups]
    if sum(part.shape[1] for part in worse) > _MOST_COLUMNS:
        names = damage.building.groups["component"].to_numpy()[groups]
        worse = [np.sum([worse[i] for i in np.flatnonzero(names == name)], axis=0) for name in dict.fromkeys(names)]
    columns = np.hstack(worse)
    columns = np.hstack([columns, columns > 0])
    columns = columns[:, columns.std(axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _held_out(features: Floats, values: Floats, ridges: Floats) -> Floats:
    """Each realization's prediction by a ridge regression on the other folds, under the penalty that predicts best."""
    centred = values - values.mean()
    folds = np.array_split(np.arange(len(values)), _FOLDS)
    products = features.T @ features
    moments = features.T @ centred
    predictions = np.empty((len(values), len(ridges)))
    for fold in folds:
        held_out = features[fold]
        # One eigendecomposition of the other folds' normal equations solves them under every penalty.
        eigenvalues, eigenvectors = np.linalg.eigh(products - held_out.T @ held_out)
        projections = eigenvectors.T @ (moments - held_out.T @ centred[fold])
        slopes = eigenvectors @ (projections[:, None] / (eigenvalues[:, None] + ridges * len(values)))
        predictions[fold] = held_out @ slopes
    mean_squared_errors = ((predictions - centred[:, None]) ** 2).mean(axis=0)
    return values.mean() + predictions[:, mean_squared_errors.argmin()]


def _predicted(features: Floats, values: Floats) -> Floats:
    """Cross-validated predictions by a linear regression, and then by a linear spline in its predictions.

    The spline follows a result that is not linear in the damage, such as a red tag or a capped loss.
    """
    index = _held_out(features, values, _RIDGES)
    low, high = np.quantile(index, [0.002, 0.998])
    if low == high:
        return index
    knots = np.linspace(low, high, _KNOTS)
    hat_functions = np.column_stack([np.interp(index, knots, row) for row in np.eye(len(knots))])
    return _held_out(hat_functions, values, _RIDGES / 100)


@keeps_notices
def rank_inspections(outcome: Outcome | Losses) -> pd.DataFrame:
    """The storeys and the components that are not yet wholly inspected, by how much seeing each would tell.

    Args:
        outcome: The Losses of one scenario, or an Outcome of its loss, its red tag or its replacement.

    Returns:
        A row for each storey and each component, the most telling first within each kind. `share` is that of the
        result's variance which seeing it would remove on average, with its Monte Carlo `error`. `sd after` is the root
        of the variance left, in the result's unit, and `blocks` the number there are still to see.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": "pump", "Location": [1, 2], "Direction": 1, "Theta_0": [1, 9]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 0.5, "PFA-1-1": 0.5}), seed=1)
        >>> table = bf.formats.read_repairs({"ID": ["pump-Cost"], "Quantity-Unit": ["1 EA"], "DS1-Theta_0": [100]})
        >>> bf.risk.rank_inspections(bf.risk.losses(damage, table)).loc["storey"].index.tolist()
        [2, 1]
    """
    outcome = as_outcome(outcome)
    if outcome.annual is not None:
        raise InputError("An inspection follows one shock. Give the Losses or the Outcome of that scenario.")
    damage = outcome.first.damage
    values = outcome.values[0].astype(float)
    if damage.realizations < LEAST_REALIZATIONS:
        raise InputError(f"A ranking needs {LEAST_REALIZATIONS} realizations or more. Simulate more.")
    unseen = damage.building.groups["blocks"].to_numpy() - damage._seen.blocks
    rows = {}
    used = values[:_MOST_REALIZATIONS]
    variance = used.var()
    is_settled = variance <= 1e-20 * used.mean() ** 2
    for key, groups in tracked(list(_parts(damage)), "Ranking"):
        features = _features(damage, groups)
        share = error = 0.0
        if not is_settled and features.size:
            residual_squares = (used - _predicted(features, used)) ** 2
            total_squares = (used - used.mean()) ** 2
            share = 1 - residual_squares.mean() / variance
            # The delta method for a ratio of means, over batches of realizations that are nearly independent.
            batches = np.array_split((1 - share) * total_squares - residual_squares, _BATCHES)
            error = np.std([batch.mean() for batch in batches], ddof=1) / _BATCHES**0.5 / variance
        share = max(share, 0.0)
        rows[key] = share, error, np.sqrt((1 - share) * variance), int(unseen[groups].sum())
    index = pd.MultiIndex.from_tuples(rows, names=["by", "part"])
    table = pd.DataFrame(list(rows.values()), index, ["share", "error", "sd after", "blocks"])
    if len(table) and table["error"].max() > _NOISY:
        warn(
            "The shares are too noisy to rank, as the result is rare. Simulate more realizations.", "monte-carlo-noise"
        )
    return table.sort_values(["by", "share"], ascending=False, kind="stable")
