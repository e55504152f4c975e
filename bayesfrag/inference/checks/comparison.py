"""Compare fits of the same data by leave-one-out cross-validation (Pareto-smoothed importance sampling)."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayesfrag.errors import InputError, SamplingWarning, warn
from bayesfrag.inference.arviz_bridge import leave_one_out_weights
from bayesfrag.inference.models.likelihood import pointwise
from bayesfrag.inference.models.specimens import specimen_log_likelihood
from bayesfrag.inference.models.terms import Terms, group_rows
from bayesfrag.inference.posterior import Posterior, curve_draws
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats, Ints, choice

_MOST_K = 0.7
_CALM = 0.1  # importance weights whose logs vary less than this have no tail to smooth
_UNITS_AT_ONCE = 500


def _pieces(terms: Terms, unit: Ints) -> Iterator[tuple[Terms, Ints]]:
    for start in range(0, int(unit.max(initial=-1)) + 1, _UNITS_AT_ONCE):
        chosen = (unit >= start) & (unit < start + _UNITS_AT_ONCE)
        yield terms.select(chosen), unit[chosen] - start


def _units(posterior: Posterior, by: str) -> Iterator[tuple[Floats, Floats]]:
    """Log likelihoods (unit, draw), and how many equal units each stands for."""
    problem, o = posterior.problem, posterior.observations
    median, beta = curve_draws(posterior.dataset)
    shift = problem.shift(posterior.flat("coefficient") if problem.covariates else None)
    free, (tied, specimen) = problem.free_terms, problem.ties
    keys = (free.entry,) if by == "specimen" else (o.source[free.entry], o.row[free.entry])
    for terms, unit in _pieces(free, group_rows(*keys)[0]):
        copies = o.count[terms.entry] if by == "specimen" else np.ones(len(terms))
        members = sparse.csr_array((terms.power / copies, (unit, np.arange(len(terms)))))
        counts = np.zeros(members.shape[0])
        counts[unit] = copies
        yield members @ pointwise(terms, problem.family, np.log(median), beta, shift).T, counts
    for terms, unit in _pieces(problem.terms.select(tied), specimen):
        values = specimen_log_likelihood(
            terms, unit, problem.family, np.log(median), beta, posterior.flat("rho")[:, 0], shift
        )
        yield values.T, np.ones(values.shape[1])


def _leave_one_out(posterior: Posterior, by: str) -> Floats:
    """Four rows: each unit's predictive log density without it and with it, its Pareto k, and its copies."""
    parts = []
    for values, counts in _units(posterior, by):
        values, shape = np.maximum(values, -1e100), np.zeros(len(values))
        weights, wild = special.log_softmax(-values, axis=1), values.std(axis=1) > _CALM
        if wild.any():
            weights[wild], shape[wild] = leave_one_out_weights(values[wild])
        within = special.logsumexp(values, axis=1) - np.log(values.shape[1])
        parts.append([special.logsumexp(weights + values, axis=1), within, shape, counts])
    return np.hstack(parts)


@typed
def compare(fits: Mapping[str, Posterior] | Sequence[Posterior], *, unit: str = "specimen") -> pd.DataFrame:
    """Rank fits of the same observations by how well they predict data that they have not seen, best first.

    Args:
        fits: Two or more, by name; a list will do if their families differ.
        unit: What is left out: one "specimen", with all its states, or one "row" of the table, such as a whole bin.

    Returns:
        A row for each fit. `elpd` is the summed predictive log density; a `difference` from the best of under twice its
            error is no evidence. `unreliable` counts the units too influential for the estimate (Pareto k over 0.7).

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> made_up = bf.Observations.actual((-np.log(np.linspace(0.01, 0.99, 50))) ** 0.3)  # a Weibull's quantiles
        >>> bf.compare([bf.fit(made_up, family=name, seed=1) for name in ("lognormal", "weibull")]).index.tolist()
        ['weibull', 'lognormal']
    """
    named = dict(fits) if isinstance(fits, Mapping) else {fit.family: fit for fit in fits}
    if len(named) < max(2, len(fits)) or not all(isinstance(fit, Posterior) for fit in named.values()):
        raise InputError("compare takes two posteriors or more, as {name: posterior} unless their families differ.")
    first, by = (next(iter(named.values())).observations.to_frame(), choice(unit, ("specimen", "row"), "The unit"))
    for name, fit in named.items():
        if not fit.observations.to_frame().iloc[:, :7].equals(first.iloc[:, :7]):
            raise InputError(f"{name!r} was fitted to other observations. Compare fits of the same data in one unit.")
    results = {name: _leave_one_out(fit, by) for name, fit in named.items()}
    ranked = sorted(results, key=lambda name: -results[name][0] @ results[name][3])
    rows = {}
    for name in ranked:
        without, within, shape, counts = results[name]
        behind, doubtful = results[ranked[0]][0] - without, round(counts @ ~(shape <= _MOST_K))
        rows[name] = {
            "elpd": without @ counts,
            "error": _error(without, counts),
            "difference": behind @ counts,
            "difference error": _error(behind, counts),
            "parameters": (within - without) @ counts,
            "unreliable": doubtful,
            "left out": by,
        }
        if doubtful:
            warn(
                f"{name}: leaving out {doubtful} {by}(s) changes the fit too much to estimate (Pareto k over "
                f"{_MOST_K}), so its elpd is unreliable. Look for outliers, or add specimens.",
                SamplingWarning,
            )
    return pd.DataFrame.from_dict(rows, orient="index")


def _error(values: Floats, counts: Floats) -> float:
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2))
