"""The exact mean damage of each row of buildings, over the ground-motion fields and the draws of its curves."""

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.mean_curves import mean_state_probabilities
from bayesfrag.damage.exposure import Exposure
from bayesfrag.validation import Floats

_LOG_STEP = 0.002  # between the demands at which a mean curve of many draws is worked out
_MOST_STEPS = 4000
_VALUES_AT_ONCE = 2_000_000


def _grid(curve: Fragility, demands: Floats) -> Floats | None:
    """A grid on which to tabulate the mean of a curve with many draws. None if direct evaluation is cheap enough."""
    nonzero = demands[demands > 0]
    if curve.n_draws == 1 or len(nonzero) <= _MOST_STEPS:
        return None
    steps = int(np.clip(np.log(nonzero.max() / nonzero.min()) / _LOG_STEP, 2, _MOST_STEPS))
    corners = np.append(curve.breakpoints, np.nextafter(curve.breakpoints, np.inf))  # both sides of any jump
    return np.unique(np.concatenate([[0.0], np.geomspace(nonzero.min(), nonzero.max(), steps), corners]))


def _mean_chances(curve: Fragility, fields: Floats) -> Floats:
    """From fields (event, site), the mean chance of each state at each site, with the undamaged first."""
    grid = _grid(curve, fields)
    on_grid = None if grid is None else mean_state_probabilities(curve, grid)
    step = max(_VALUES_AT_ONCE // len(fields), 1)
    parts = []
    for start in range(0, fields.shape[1], step):
        demands = fields[:, start : start + step].ravel()
        if grid is None or on_grid is None:
            chances = mean_state_probabilities(curve, demands)
        else:
            chances = np.column_stack([np.interp(demands, grid, of_state) for of_state in on_grid.T])
        # -0.0 marks an event that has no row for this site in the file of fields. It does no damage.
        chances[np.signbit(demands)] = np.eye(chances.shape[1])[0]
        parts.append(chances.reshape(len(fields), -1, chances.shape[1]).mean(axis=0))
    return np.concatenate(parts)


def mean_damage(exposure: Exposure, fields: Floats) -> Floats:
    """The chance that a building of each row is in each damage state, as (row, state) with the undamaged first."""
    curves = list(exposure.fragilities.values())
    chances = np.zeros((len(exposure.type_of_group), 1 + max(curve.n_damage_states for curve in curves)))
    for number, curve in enumerate(curves):
        rows = np.flatnonzero(exposure.type_of_group == number)
        sites, site_of_row = np.unique(exposure.reading_of_group[rows], return_inverse=True)
        chances[rows, : 1 + curve.n_damage_states] = _mean_chances(curve, fields[:, sites])[site_of_row]
    return chances
