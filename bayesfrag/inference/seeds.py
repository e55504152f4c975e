"""The random numbers of a fit depend on its data as well as on its seed."""

import hashlib

import numpy as np

from bayesfrag.capacity.units import in_si
from bayesfrag.evidence.observations import Observations


def own_seed(seed: int, observations: Observations) -> int:
    """A seed for these data alone, so that unrelated fits given one seed do not have correlated draws.

    It is made from moments of the data that neither the order of the rows nor a change of unit alters.
    """
    informative = observations.select((observations.lower > 0) | ~observations.is_survivor)
    mass = informative.count * informative.weight
    ends = np.stack([informative.lower, informative.upper])
    stated = (ends > 0) & np.isfinite(ends)
    logs = np.log(np.where(stated, ends, 1.0))
    weights = stated * mass / mass.sum()
    centre = (weights * logs).sum() / weights.sum()
    moments = [(weights * informative.state * (logs - centre) ** power).sum(axis=1) for power in range(4)]
    # With no unit, data that differ by a factor may be the same data.
    scale = 0.0 if informative.unit is None else centre + np.log(in_si(informative.unit))
    distress_and_noise = mass @ (informative.distress + informative.demand_beta) / mass.sum()
    summary = np.hstack([*moments, scale, np.log(mass.sum()), distress_and_noise])
    # Five decimals hide rounding errors. The irrational offset keeps round figures away from the steps of the floor.
    rounded = np.floor(summary * 1e5 + 1 / np.pi).astype(np.int64)
    digest = hashlib.blake2b(repr((seed, rounded.tolist())).encode(), digest_size=4).digest()
    return int.from_bytes(digest) >> 1  # 31 bits
