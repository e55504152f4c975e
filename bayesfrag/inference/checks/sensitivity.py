"""How far a fit's results depend on its prior."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrag.errors import held_notices
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.checks.diagnostics import warn_of
from bayesfrag.inference.refitting import under_prior
from bayesfrag.inference.result import Fit, curve_name
from bayesfrag.keeping import keeps_notices
from bayesfrag.progress import tracked
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats


@typed
@keeps_notices
def prior_sensitivity(posterior: Fit, priors: Mapping[str, Prior] | None = None) -> pd.DataFrame:
    """Refit under other priors: by default a wider one, and ones whose centres are moved by one sd.

    The prior on any weights is also tried at half and at twice its strength. A cloud's prior is that of its line.

    Args:
        posterior: A fit of any kind.
        priors: The priors on the curves to try, by name.

    Returns:
        A row for each parameter and prior, with its 5%, 50% and 95% points. `shift` is how far its middle moves, in
            posterior standard deviations of its log. Under 0.1 is Monte Carlo noise; over 0.5, the conclusion depends
            on the prior.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g")
        >>> priors = {"firm": bf.Prior(median=1.0, median_sigma=0.01)}
        >>> table = bf.inference.prior_sensitivity(bf.fit(tests, seed=1), priors)
        >>> table.loc["median", "50%"].round(1).to_dict()
        {'as fitted': 0.5, 'firm': 1.0}
    """
    fitted = _parameters(replace(posterior, modelling_beta=0.0))  # the priors are on the data's own beta
    refitted = {"as fitted": fitted}
    for name, prior in tracked((posterior._other_priors() if priors is None else priors).items(), "Other priors"):
        with held_notices():
            refit = under_prior(posterior, prior)
        warn_of(each.within(f"With the prior {name!r}") for each in refit.diagnostics.doubts())
        refitted[name] = _parameters(refit)
    rows = {}
    for parameter, draws in fitted.items():
        if np.ptp(draws) == 0:  # held fixed
            continue
        logs = np.log(draws)
        for name, parameters in refitted.items():
            low, middle, high = np.quantile(parameters[parameter], [0.05, 0.5, 0.95])
            shift = (np.log(middle) - np.median(logs)) / logs.std()
            rows[parameter, name] = [low, middle, high, round(shift, 3) + 0.0]  # adding 0.0 turns -0.0 into 0.0
    index = pd.MultiIndex.from_tuples(rows, names=["parameter", "prior"])
    return pd.DataFrame(rows.values(), index, ["5%", "50%", "95%", "shift"])


def _parameters(fit: Fit) -> dict[str, Floats]:
    """The draws of every median, beta and weight, by name. States that share a beta give one."""
    medians, betas = {}, {}
    for group, curves in fit.fragilities.items():
        has_one_beta = (curves.beta == curves.beta[:, :1]).all()
        for column in range(curves.n_limit_states):
            name = curve_name(fit, group, column + 1)
            medians[name] = curves.median[:, column]
            betas[group if has_one_beta else name] = curves.beta[:, column]
    parameters = {}
    for parameter, by_name in (("median", medians), ("beta", betas), ("weight", fit.shares)):
        for name, draws in by_name.items():
            parameters[parameter if len(by_name) == 1 else f"{parameter}[{name}]"] = draws
    return parameters
