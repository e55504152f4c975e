"""The compiled passes over a band of a diagram's nodes. Many cases go side by side, on the last axis of each array.

A band holds the nodes of some consecutive events. These are independent in each of a few scenarios, which have their
`weights` (scenario, case), and in which the events have their `chances` (scenario, event, case).
"""

from typing import Any

import numba
import numpy as np

from bayesfrag.kernels import kernel


@numba.njit(inline="always")
def _in_one_scenario(band: Any, chances: Any, values: Any, own: Any) -> None:
    """Fill `own` with the probability of the top event from each of the band's nodes."""
    first_node, first_event, event, if_occurs, if_not = band
    for i in range(len(event)):
        chance = chances[event[i] - first_event]
        result = own[i]
        high = own[if_occurs[i] - first_node] if if_occurs[i] >= first_node else values[if_occurs[i]]
        low = own[if_not[i] - first_node] if if_not[i] >= first_node else values[if_not[i]]
        for case in range(len(result)):
            result[case] = chance[case] * high[case] + (1 - chance[case]) * low[case]


@kernel(nogil=True)
def pass_up(band: Any, chances: Any, weights: Any, values: Any) -> None:
    """Fill the band's rows of `values` (node, case) with the probability of the top event, from the rows below."""
    first_node, _first_event, event, _if_occurs, _if_not = band
    result = values[first_node : first_node + len(event)]
    if len(weights) == 1:
        _in_one_scenario(band, chances[0], values, result)
        return
    own = np.empty_like(result)
    result[:] = 0.0
    for scenario in range(len(weights)):
        _in_one_scenario(band, chances[scenario], values, own)
        for i in range(len(own)):
            for case in range(own.shape[1]):
                result[i, case] += weights[scenario, case] * own[i, case]


@kernel(nogil=True)
def pass_down(band: Any, chances: Any, weights: Any, values: Any, reached: Any, falls: Any) -> None:
    """Carry the chance that each node is `reached` through the band.

    Add to `falls` (event, case) how far the probability of the top event would fall if each event could not occur.
    """
    first_node, first_event, event, if_occurs, if_not = band
    own = np.empty((len(event), values.shape[1]))
    here = np.empty((len(event), values.shape[1]))
    for scenario in range(len(weights)):
        _in_one_scenario(band, chances[scenario], values, own)
        for i in range(len(event)):
            for case in range(here.shape[1]):
                here[i, case] = weights[scenario, case] * reached[first_node + i, case]
        for i in range(len(event) - 1, -1, -1):
            chance = chances[scenario, event[i] - first_event]
            fall = falls[event[i]]
            high = if_occurs[i] - first_node
            low = if_not[i] - first_node
            to_high = here[high] if high >= 0 else reached[if_occurs[i]]
            to_low = here[low] if low >= 0 else reached[if_not[i]]
            without = own[low] if low >= 0 else values[if_not[i]]
            for case in range(len(chance)):
                fall[case] += here[i, case] * (own[i, case] - without[case])
                to_high[case] += here[i, case] * chance[case]
                to_low[case] += here[i, case] * (1 - chance[case])
