"""Laboratory specimens that reached several states: their capacities share one term.

In standard normal scores, z = sqrt(rho) e_specimen + sqrt(1 - rho) e_row.
"""

import numpy as np
from scipy import sparse, special

from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.models.likelihood import normal_terms, pointwise, scores
from bayesfrag.inference.models.terms import Kind, Terms, group_rows
from bayesfrag.validation import Bools, Floats, Ints


def tied_specimens(observations: Observations, terms: Terms, *within: Ints) -> tuple[Bools, Ints]:
    """Which terms share their specimen with another state, and for those the specimen's number from 0.

    Specimens of one name that differ in any key of `within` (a value per entry) are different specimens.
    """
    specimen = group_rows(observations.specimen_index(), *within)[0][terms.entry]
    pair, first = group_rows(specimen, terms.curve)
    tied = np.bincount(specimen[first], minlength=len(observations))[specimen] > 1
    repeated = tied & (terms.entry != terms.entry[first][pair])
    weighted = tied & (observations.count * observations.weight != 1)[terms.entry]
    for wrong, fault in (
        (repeated, "appears twice in one damage state. Give different specimens different names"),
        (weighted, "has a count or a weight, but its states are fitted as those of one specimen. Remove it"),
    ):
        if wrong.any():
            entry = int(terms.entry[wrong.argmax()])
            name = observations.labels["specimen"][entry]
            raise InputError(f"{observations.place(entry)}: specimen {name!r} {fault}.")
    return tied, np.unique(specimen[tied], return_inverse=True)[1]


def specimen_log_likelihood(
    terms: Terms, specimen: Ints, family: str, log_median: Floats, beta: Floats, rho: Floats
) -> Floats:
    """Each specimen's log likelihood as (point, specimen), its shared term integrated out on a fine rule."""
    m, b = log_median[:, terms.curve], beta[:, terms.curve]
    with np.errstate(all="ignore"):
        z = scores(family, terms.log_demand, terms.noise, m, b)
        z_lower = scores(family, terms.log_demand - terms.width, terms.noise, m, b)
    load = np.sqrt(rho[:, None]) * b / np.hypot(b, terms.noise)
    own = np.sqrt(1 - load**2)
    members = sparse.csr_array((np.ones(len(terms)), (np.arange(len(terms)), specimen)))
    # The rule is centred and scaled on what the two-sided terms say of the shared term.
    trust = np.isin(terms.kind, (Kind.EXACT, Kind.BETWEEN)) * load / (own**2 + (z - z_lower) ** 2 / 12)
    precision = 1 + (trust * load) @ members
    centre = (trust * (z + z_lower) / 2) @ members / precision
    nodes, step = np.linspace(-8, 8, 65, retstep=True)
    total = np.full(centre.shape, -np.inf)
    for node in nodes:
        shared = centre + node / np.sqrt(precision)
        high, low = ((values - load * shared[:, specimen]) / own for values in (z, z_lower))
        logs = np.empty_like(z)
        for kind in terms.parts:
            at = terms.kind == kind
            logs[:, at] = normal_terms(kind, high[:, at], low[:, at] if kind == Kind.BETWEEN else None)
        total = np.logaddexp(total, normal_terms(Kind.EXACT, shared) + (logs * terms.power) @ members)
    density = pointwise(terms, family, log_median, beta) - normal_terms(Kind.EXACT, z) - np.log(own)
    jacobian = np.where(terms.kind == Kind.EXACT, density, 0.0) @ members
    return total + jacobian + special.xlogy(-0.5, precision) + np.log(step)
