"""Plan tests: what a design would teach, before it is paid for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.capacity.counting import binomial
from bayesfrag.capacity.fragility import Fragility, as_fragility
from bayesfrag.errors import InputError, collected_warnings
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.fitting import fit
from bayesfrag.inference.result import Fit
from bayesfrag.inference.updating import update
from bayesfrag.limits import MOST_REPLICATIONS, MOST_SPECIMENS_AT_NEXT_DEMAND
from bayesfrag.risk.rates.failure import failure_rate
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.signatures import typed
from bayesfrag.studies.calibration.experiments import Design, Experiment, as_experiments, at_sizes, observe
from bayesfrag.studies.parts import Replications, Runner
from bayesfrag.validation import Floats, check_memory, positive, resolve_seed, whole

_DRAWS = 4000
_REPLICATIONS_PER_PART = 20


def _curves(belief: Prior | Fit | Fragility, rng: np.random.Generator) -> Fragility:
    if isinstance(belief, Prior):
        log_median, log_beta = belief.centres(1)
        median = rng.lognormal(log_median, belief.median_sigma, (_DRAWS, 1))
        beta = rng.lognormal(log_beta, belief.beta_sigma, (_DRAWS, 1))
        return Fragility(median, beta, measure=belief.measure, unit=belief.unit)
    curves = as_fragility(belief, "The belief")
    if curves.n_draws == 1 or curves.n_limit_states > 1:
        raise InputError("Planning starts from a Prior, or from the Posterior of one curve. Give one of those.")
    return curves


def _require_plain_tests(fit: Fit) -> None:
    """The planned tests are added to the fit, and they have no design, no group and no response."""
    if fit.covariates or fit._likelihood_kind != "marginal":
        raise InputError(
            "The planned tests are independent specimens of one design, and this fit's model needs more of each: its "
            "covariates, its groups or its response. Plan from a Prior, or use next_demand."
        )


def _logs(curves: Fragility, hazard: Hazard | None) -> Floats:
    """Draws of the log of what is to be learned: the failure rate if there is a hazard, else the median."""
    if hazard is None:
        return np.log(curves.median[:, 0])
    return np.log(np.maximum(hazard.one_site() @ failure_rate(curves, hazard).values[:, 0], 1e-300))


def _interval_factor(logs: Floats) -> float:
    """The ratio of the upper end of the 90% interval to its lower end."""
    return float(np.exp(np.ptp(np.quantile(logs, [0.05, 0.95]))))


@dataclass(frozen=True, eq=False)
class _Preposterior:
    designs: tuple[tuple[Experiment, ...], ...]
    belief: Prior | Fit
    curves: Fragility
    hazard: Hazard | None

    def __call__(self, _: int, rng: np.random.Generator) -> dict[str, Any]:
        curves = self.curves
        draw = rng.integers(self.curves.n_draws)
        factors = []
        for experiments in self.designs:
            seen = observe(
                experiments,
                curves.median[draw],
                curves.beta[draw],
                curves.family,
                rng,
                measure=curves.measure,
                unit=curves.unit,
            )
            assert seen is not None  # only method C discards a test
            options: dict[str, Any] = {"draws": 1000, "seed": int(rng.integers(2**31))}
            with collected_warnings():
                after = (
                    fit(seen, prior=self.belief, **options)
                    if isinstance(self.belief, Prior)
                    else update(self.belief, seen, **options)
                )
                factors.append(_interval_factor(_logs(after.fragility, self.hazard)))
        return {"factor": factors}


@typed
def expected_width(
    design: Design,
    belief: Prior | Fit,
    *,
    sizes: Sequence[int] | None = None,
    hazard: Hazard | None = None,
    replications: int = 200,
    seed: int | None = None,
    runner: Runner | None = None,
) -> pd.DataFrame:
    """How wide the 90% interval on the median, or with a `hazard` on the failure rate, will be after the tests.

    Args:
        design: An Experiment or a list of them. Method C is planned as B: failures may come.
        belief: What is known now. The truths are drawn from it.
        sizes: Numbers that replace each experiment's specimens in turn.
        hazard: One site's hazard, to plan for the failure rate.
        replications: The number of simulated data sets.
        seed: Repeats a run.
        runner: Where the work runs; by default in this process.

    Returns:
        A row for each number of specimens, that of 0 being the belief. A width is the factor between the interval's
            ends. `expected` is the geometric mean, with its Monte Carlo `error`, and `unlucky` the width that one
            outcome in ten exceeds.

    Examples:
        >>> import bayesfrag as bf
        >>> belief = bf.Prior(median=1.0, median_sigma=0.335, beta=0.4, beta_sigma=0.01)
        >>> table = bf.studies.expected_width(bf.studies.Experiment("A", 2), belief, replications=10, seed=1)
        >>> table["expected"].round().to_dict()  # exp(2 x 1.645 x sigma), with sigma 0.335 and then 0.216
        {0: 3.0, 2: 2.0}
    """
    experiments = [replace(e, method="B") if e.method == "C" else e for e in as_experiments(design)]
    seed = resolve_seed(seed)
    designs = at_sizes(experiments, sizes)
    curves = _curves(belief, np.random.default_rng(seed))
    if isinstance(belief, Fit):
        _require_plain_tests(belief)
    now = _interval_factor(_logs(curves, hazard))
    task = _Preposterior(designs, belief, curves, hazard)
    count = whole(replications, "replications", least=2, most=MOST_REPLICATIONS)
    results = Replications(task, count, _REPLICATIONS_PER_PART, seed).run(runner, "Planning")
    log_factors = np.log(results["factor"])  # (replication, size)
    expected = np.exp(log_factors.mean(axis=0))
    error = expected * log_factors.std(axis=0, ddof=1) / np.sqrt(len(log_factors))
    unlucky = np.exp(np.quantile(log_factors, 0.9, axis=0))
    after = np.column_stack([expected, error, unlucky])
    index = pd.Index([0, *(experiments[0].specimens for experiments in designs)], name="specimens")
    return pd.DataFrame([[now, 0.0, now], *after], index, ["expected", "error", "unlucky"])


def next_demand(
    belief: Prior | Fit | Fragility,
    *,
    demands: ArrayLike | None = None,
    specimens: int = 1,
    hazard: Hazard | None = None,
    seed: int | None = None,
) -> pd.Series:
    """The share of the variance of ln(median), or of ln(rate), that a pass/fail test at each demand would remove.

    Args:
        belief: What is known now: a Prior, a fit, or a Fragility with draws.
        demands: The levels to try, in the belief's unit; by default 61, within three betas of the median.
        specimens: The number tested at the one level. All their outcomes are summed over exactly.
        hazard: One site's hazard, to plan for the failure rate.
        seed: Repeats a run.

    Returns:
        The share, by demand. The level most worth testing is `result.idxmax()`.

    Examples:
        >>> import bayesfrag as bf
        >>> belief = bf.Prior(median=1.0, median_sigma=0.3)
        >>> float(bf.studies.next_demand(belief, demands=[0.3, 1.0, 3.0], seed=1).idxmax())
        1.0
    """
    specimens = whole(specimens, "specimens", most=MOST_SPECIMENS_AT_NEXT_DEMAND)
    curves = _curves(belief, np.random.default_rng(seed))
    check_memory(32 * curves.n_draws * (specimens + 1), "The outcomes of the test", "Plan for fewer specimens.")
    logs = _logs(curves, hazard)
    pair = curves.predictive()
    if demands is None:
        levels = pair.median[0, 0] * np.exp(pair.beta[0, 0] * np.linspace(-3, 3, 61))
    else:
        levels = np.ravel(positive(demands, "demands"))
    # The variance removed is that of the posterior mean: the sum over outcomes of P(outcome) * shift(outcome)^2.
    deviations = logs - logs.mean()
    gains = []
    for level in levels:
        likelihood = binomial(specimens, curves.scores(level, np.arange(curves.n_draws))[:, 0])  # (draw, outcome)
        marginal = np.maximum(likelihood.sum(axis=0), 1e-300)
        gains.append(((deviations @ likelihood) ** 2 / marginal).sum() / len(logs))
    return pd.Series(np.array(gains) / logs.var(), pd.Index(levels, name="demand"), name="variance removed")
