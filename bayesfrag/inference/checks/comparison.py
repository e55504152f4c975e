"""Compare fits of the same data by leave-one-out cross-validation (Pareto-smoothed importance sampling)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.errors import InputError, warn
from bayesfrag.inference.arviz_bridge import leave_one_out_weights
from bayesfrag.inference.result import Fit
from bayesfrag.keeping import keeps_notices
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats, choice

_MOST_K = 0.7
_LEAST_SD_TO_SMOOTH = 0.1  # importance weights whose logs vary less than this have no tail to smooth
_UNITS_AT_ONCE = 500
_KINDS = {
    "marginal": "is that of independent units",
    "conditional": "is conditional on effects that its units share",
    "response": "is that of a cloud's responses",
}


@dataclass(frozen=True)
class _LeftOut:
    """The results of leave-one-out cross-validation, with a value for each unit."""

    without: Floats  # its log predictive density under the posterior without it
    within: Floats  # the same under the posterior of all the data
    pareto_k: Floats
    copies: Floats  # how many equal units it stands for

    @property
    def elpd(self) -> float:
        return float(self.without @ self.copies)


def _leave_one_out(fit: Fit, by: str) -> _LeftOut:
    parts = []
    for values, copies in fit._pointwise(by_entry=True).held_out(fit._variables, by):
        for start in range(0, len(values), _UNITS_AT_ONCE):
            batch = slice(start, start + _UNITS_AT_ONCE)
            logs = np.maximum(values[batch], -1e100)
            log_weights = special.log_softmax(-logs, axis=1)
            pareto_k = np.zeros(len(logs))
            has_tail = logs.std(axis=1) > _LEAST_SD_TO_SMOOTH
            if has_tail.any():
                log_weights[has_tail], pareto_k[has_tail] = leave_one_out_weights(logs[has_tail])
            without = special.logsumexp(log_weights + logs, axis=1)
            within = special.logsumexp(logs, axis=1) - np.log(logs.shape[1])
            parts.append([without, within, pareto_k, copies[batch]])
    return _LeftOut(*np.hstack(parts))


def _refuse_unlike(fits: Mapping[str, Fit]) -> None:
    (first_name, first), *others = fits.items()
    data = first._pointwise().data()
    for name, fit in others:
        if fit._likelihood_kind != first._likelihood_kind:
            raise InputError(
                f"The likelihood of {first_name!r} {_KINDS[first._likelihood_kind]}, and that of {name!r} "
                f"{_KINDS[fit._likelihood_kind]}, so the two predict different things. Compare fits of one kind.",
                code="unlike-fits",
            )
        if not np.array_equal(fit._pointwise().data(), data):
            raise InputError(
                f"{name!r} was fitted to other observations. Compare fits of the same data in one unit.",
                code="unlike-fits",
            )


@typed
@keeps_notices
def compare(fits: Mapping[str, Fit] | Sequence[Fit], *, unit: str = "specimen") -> pd.DataFrame:
    """Rank fits of the same observations by how well they predict data that they have not seen, best first.

    Their log likelihoods must be of one kind (see `Fit.log_likelihood`). Where units share effects, a unit is predicted
    from the rest of its own groups.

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
    if len(named) < max(2, len(fits)):
        raise InputError("compare takes two posteriors or more, as {name: posterior} unless their families differ.")
    by = choice(unit, ("specimen", "row"), "The unit")
    _refuse_unlike(named)
    results = {name: _leave_one_out(fit, by) for name, fit in named.items()}
    ranked = sorted(results, key=lambda name: -results[name].elpd)
    rows = {}
    for name in ranked:
        result = results[name]
        behind = results[ranked[0]].without - result.without
        doubtful = round(float(result.copies @ ~(result.pareto_k <= _MOST_K)))
        rows[name] = {
            "elpd": result.elpd,
            "error": _error(result.without, result.copies),
            "difference": behind @ result.copies,
            "difference error": _error(behind, result.copies),
            "parameters": (result.within - result.without) @ result.copies,
            "unreliable": doubtful,
            "left out": by,
        }
        if doubtful:
            warn(
                f"leaving out {doubtful} {by}(s) changes the fit too much to estimate (Pareto k over "
                f"{_MOST_K}), so its elpd is unreliable. Look for outliers, or add specimens.",
                "unreliable-elpd",
                place=name,
            )
    return pd.DataFrame.from_dict(rows, orient="index")


def _error(values: Floats, counts: Floats) -> float:
    """The standard error of the sum of the values, each taken `counts` times."""
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2))
