"""The FEMA P-58 point methods A, B, B2, C, D and E (Porter 2011)."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.classical.bins import Bins, binned, is_pass_fail
from bayesfrag.classical.misfit import misfit
from bayesfrag.display import Shown, WarningLine
from bayesfrag.errors import InputError, emit
from bayesfrag.evidence.data_checks import data_notices
from bayesfrag.evidence.experts import Experts
from bayesfrag.evidence.kinds import DISTRESS
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import DERIVED_BETA, DERIVED_MEDIAN
from bayesfrag.notices import Notice, align_notices, notice
from bayesfrag.validation import choice, positive

METHODS = ("A", "B", "B2", "C", "D", "E")
BETA_RANGE = (0.2, 0.6)
_BETA_C = 0.4
# Method C with under three undistressed specimens: (the highest subjective probability, the probability to use).
_TABLE_C = ((0.075, 0.05), (0.15, 0.1), (0.3, 0.2), (1, 0.4))


@dataclass(frozen=True, repr=False)
class PointFit(Shown):
    """A lognormal curve by a point method: beta = sqrt(beta_d^2 + beta_u^2), unless it was clamped.

    Attributes:
        method: "A", "B", "B2", "C", "D" or "E".
        median: The median capacity, in `unit`.
        beta_d: The dispersion that the method gives.
        beta_u: The allowance for uncertainty.
        beta: The dispersion of the curve.
        notes: Every rule that was applied.
        warnings: What is doubtful.
        measure: The demand measure, such as "PFA" or "SA(1.0)".
        unit: The unit of the demand, such as "g".
        notices: The warnings, with their codes and fixes.

    Examples:
        >>> import bayesfrag as bf
        >>> curve = bf.classical.point_fit(2.0)  # a calculated capacity
        >>> curve.method, round(curve.median, 2), round(curve.beta, 2)
        ('D', 1.84, 0.4)
    """

    method: str
    median: float
    beta_d: float
    beta_u: float
    beta: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    measure: str | None = None
    unit: str | None = None
    notices: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        align_notices(self)

    @property
    def fragility(self) -> Fragility:
        """The curve, with beta_u included."""
        return Fragility(self.median, self.beta, measure=self.measure, unit=self.unit)

    def summary(self) -> pd.DataFrame:
        """One row: the median and the three dispersions."""
        values = {name: getattr(self, name) for name in ("median", "beta_d", "beta_u", "beta")}
        return pd.DataFrame(values, index=pd.Index([self.method], name="method"))

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        heading = "FEMA P-58 point fit" + (f" [{self.unit}]" if self.unit else "")
        return heading, self.summary(), [*self.notes, *map(WarningLine.of, self.warnings)]


class NoSurvivorError(InputError):
    """Every specimen was found failed, so no point method has a curve."""


def _curve(method: str, median: float, beta_d: float, *notes: str) -> PointFit:
    return PointFit(method, float(median), float(beta_d), 0.0, float(beta_d), notes)


def _warned(result: PointFit, *notices: Notice) -> PointFit:
    return replace(result, notices=(*result.notices, *notices))


def _method_a(data: Observations) -> PointFit:
    if not data.is_exact.all():
        raise InputError(
            f"{data.place(int(data.is_exact.argmin()))}: method A needs the demand at which every specimen failed, and "
            "this one is only bounded. The Bayesian fit takes such data."
        )
    if data.n < 2:
        raise InputError("Method A needs two specimens or more to give a dispersion. The Bayesian fit takes one.")
    logs = np.log(data.lower / data.lower[0])
    mean = np.average(logs, weights=data.count)
    beta_d = math.sqrt(data.count @ (logs - mean) ** 2 / (data.count.sum() - 1))
    result = _curve("A", data.lower[0] * math.exp(mean), beta_d)
    if beta_d == 0:
        ties = "The capacities are all ties, so beta_d is 0. Give them as intervals to the Bayesian fit."
        return _warned(result, notice("ties", ties))
    return result


def _method_b(bins: Bins) -> PointFit | None:
    """Least squares on probability paper; None where the line does not rise."""
    full = bins.failed == bins.total
    x = np.log(bins.demand)
    y = special.ndtri((bins.failed + np.where(full, 0.5, 1)) / (bins.total + 1))
    cross_product = (x - x.mean()) @ (y - y.mean())
    if cross_product <= 1e-12:
        return None
    beta_d = ((x - x.mean()) ** 2).sum() / cross_product
    result = _curve("B", np.exp(x.mean() - y.mean() * beta_d), beta_d, *bins.notes)
    if full.any():
        kept = (
            f"In {full.sum()} bin(s) every specimen failed, which has no place on probability paper. "
            "Each was kept, at (M + 0.5) / (M + 1)."
        )
        result = _warned(result, notice("data", kept))
    if not _rates_rise(bins):
        flat = (
            "The observed failure rates do not rise with demand: the slope comes from the sizes of the bins. "
            "Use method C, or the Bayesian fit."
        )
        result = _warned(result, notice("failures-fall", flat))
    return result


def _rates_rise(bins: Bins) -> bool:
    """Whether the weighted covariance of log demand and failure rate is above zero."""
    x = np.log(bins.demand)
    weight = bins.weight * bins.total
    return bool((weight * (x - np.average(x, weights=weight))) @ (bins.failed / bins.total) > 1e-12)


def _method_b2(bins: Bins) -> PointFit | None:
    """Weighted least squares on the failure rates, within the bounds on beta; None if the rates do not rise."""
    from scipy import optimize

    x = np.log(bins.demand)
    rate = bins.failed / bins.total
    weight = bins.weight * bins.total
    if not _rates_rise(bins):
        return None

    def residuals(point: np.ndarray) -> np.ndarray:
        log_median, beta = point[..., :1], point[..., 1:]
        return np.sqrt(weight / weight.sum()) * (rate - special.ndtr((x - log_median) / beta))

    # The sum of squares can have several local minima, so start from the best point of a coarse grid.
    log_medians = np.linspace(x[0] - 2, x[-1] + 2, 81)
    betas = [0.21, 0.4, 0.59]  # the middle of BETA_RANGE, and just inside each end
    starts = np.stack(np.meshgrid(log_medians, betas), axis=-1).reshape(-1, 2)
    start = starts[(residuals(starts) ** 2).sum(axis=1).argmin()]
    least_beta, most_beta = BETA_RANGE
    bounds = [-np.inf, least_beta], [np.inf, most_beta]
    log_median, beta_d = optimize.least_squares(residuals, start, bounds=bounds, xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    result = _curve("B2", np.exp(log_median), beta_d, *bins.notes)
    if np.isclose(beta_d, BETA_RANGE, atol=1e-6).any():
        stopped = f"beta_d stopped at {beta_d:.1f}, a bound of method B2: the data alone would go beyond it."
        return _warned(result, notice("data", stopped))
    return result


def _method_c(data: Observations) -> PointFit:
    """The lecture's table of failure probabilities at r_m; failures count as imminent failures."""
    demand = np.where(data.is_survivor, data.lower, data.upper)
    distress = np.where(data.is_survivor, data.distress, DISTRESS["imminent"])
    distressed = distress > 0
    highest = demand.max()
    if highest == 0:
        raise InputError("Method C needs a specimen that met a demand above zero. Add one.")
    threshold = min(demand[distressed].min(initial=np.inf), 0.7 * highest)
    n_undistressed = data.count[~distressed & (demand >= threshold * (1 - 1e-12))].sum()
    subjective = round(data.count @ distress / (n_undistressed + data.count[distressed].sum()), 12)
    if n_undistressed >= 3:
        probability = 0.01 if subjective <= 0.015 else subjective
    else:
        probability = next(p for most, p in _TABLE_C if subjective <= most)
    anchor = (highest + threshold) / 2 if distressed.any() else highest
    note = f"Method C assumes beta = {_BETA_C} and a failure probability of {probability:.3g} at {anchor:.4g}."
    return _curve("C", anchor * math.exp(-special.ndtri(probability) * _BETA_C), _BETA_C, note)


def _from_observations(data: Observations, method: str | None) -> PointFit:
    if data.n_states > 1:
        raise InputError("A point method fits one damage state. Take observations.at_state(k) for each.")
    if method == "A" or (method is None and data.is_exact.any()):
        return _method_a(data)
    if not is_pass_fail(data):
        entry = int((data.is_exact | data.is_bracketed).argmax())
        raise InputError(
            f"{data.place(entry)}: methods B and C take only failed or survived at a demand, and this is a capacity "
            "or an interval. Use method A for capacities; the Bayesian fit takes any mixture."
        )
    if data.is_survivor.all():
        if method in ("B", "B2"):
            raise InputError(f"Method {method} needs failures, and no specimen failed. Use method C.")
        return _method_c(data)
    if not _has_survivor(data):
        raise NoSurvivorError(
            f"Every specimen had failed, some by {data.upper.min():.4g}, so the data only bound the median from above, "
            "and any curve from methods B or C would contradict them. Test at lower demands, or use the Bayesian "
            "fit, which states that bound."
        )
    if method == "C":
        code = "data"
        why = "Method C is for tests with no failure"
    else:
        fit_bins = _method_b2 if method == "B2" else _method_b
        if (fitted := fit_bins(binned(data))) is not None:
            return fitted
        code = "failures-fall"
        why = f"Method {method or 'B'}'s plotted failure rates do not rise with demand, so method C was used"
    return _warned(_method_c(data), notice(code, f"{why}: the failures count as imminent failures."))


def _has_survivor(data: Observations) -> bool:
    """With no survivor, a slope on probability paper comes from the sizes of the bins alone."""
    return bool((data.is_survivor & (data.lower > 0)).any())


def _with_beta_in_range(result: PointFit, *, clamp: bool) -> PointFit:
    """A beta outside the range of FEMA P-58 is clamped on request, and is otherwise warned of."""
    low, high = BETA_RANGE
    if not low <= result.beta <= high:
        outside = f"beta is {result.beta:.3g}, outside the range {low} to {high} that FEMA P-58 expects"
        if clamp:
            result = replace(
                result, beta=min(max(result.beta, low), high), notes=(*result.notes, f"{outside}: clamped.")
            )
        else:
            result = _warned(result, notice("data", f"{outside}. Justify it, or ask to clamp it."))
    elif clamp:
        result = replace(result, notes=(*result.notes, f"beta lies within {low} to {high}, so it was not clamped."))
    return result


def _applicable_methods(data: Observations | Experts | float) -> tuple[str, ...]:
    if isinstance(data, Observations):
        return ("A", "B", "B2", "C")
    return ("E",) if isinstance(data, Experts) else ("D",)


def point_fit(
    data: Observations | Experts | float,
    *,
    method: str | None = None,
    unrepresentative: bool = False,
    clamp: bool = False,
    expertise_power: float = 1.0,
) -> PointFit:
    """A curve by a FEMA P-58 point method, picked from the data unless `method` names it.

    A, B and B2 add beta_u: 0.25 with five specimens or fewer or if the tests are unrepresentative, else 0.1.

    Args:
        data: Capacities give A, failed or survived gives B, survivors alone give C, a calculated capacity (a number)
            gives D, and Experts give E.
        method: "A", "B", "B2", "C", "D" or "E". B2 is used only on request.
        unrepresentative: Whether the tests had one configuration, one loading protocol, or one of several demands.
        clamp: Moves a beta outside 0.2 to 0.6 into that range. Otherwise it gets a warning.
        expertise_power: For E, experts are weighted by their expertise to this power.

    Returns:
        The curve, with its median in the data's unit.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g")
        >>> curve = bf.classical.point_fit(tests)
        >>> curve.method, round(curve.median, 3), round(curve.beta_d, 3), curve.beta_u
        ('A', 0.5, 0.515, 0.25)
    """
    method = method and choice(method.upper(), METHODS, "The method")
    applicable = _applicable_methods(data)
    if method and method not in applicable:
        raise InputError(f"Method {method} does not apply to these data. Choose from: {', '.join(applicable)}.")
    if isinstance(data, Observations):
        data.require_one_axis()
        result = _from_observations(data, method)
        result = _checked(result, data)
        result = _with_beta_u(result, data, unrepresentative)
    elif isinstance(data, Experts):
        note = f"Experts are weighted by their expertise to the power {expertise_power:g}."
        result = _curve("E", *data.pooled(expertise_power), note)
    elif np.ndim(data) == 0:
        result = _curve("D", DERIVED_MEDIAN * float(positive(data, "The derived capacity")), DERIVED_BETA)
    else:
        raise InputError("point_fit takes Observations, Experts or one number. Use Observations.actual([...]).")
    idle = {
        "unrepresentative": unrepresentative and result.method in "CDE",
        "expertise_power": expertise_power != 1 and result.method != "E",
    }
    unused = [f"Method {result.method} takes no account of the option {name}." for name, given in idle.items() if given]
    result = _warned(result, *(notice("unused-option", message) for message in unused))
    result = _with_beta_in_range(result, clamp=clamp)
    emit(result.notices)
    return replace(result, measure=getattr(data, "measure", None), unit=getattr(data, "unit", None))


def _contradiction(result: PointFit, data: Observations) -> str:
    """How a curve contradicts its data, and why if that is known. Empty if it does not."""
    if not result.beta_d > 0:
        return ""
    miss = misfit(data, lambda x, _: special.ndtr(np.log(x / result.median) / result.beta_d))
    if not miss:
        return ""
    return f"Method {result.method}'s curve contradicts the data. It {miss}. {_small_bins(result, data)}".strip()


def _small_bins(result: PointFit, data: Observations) -> str:
    """Method B's usual fault: a small bin with no failure is plotted high, and counts as much as a large one."""
    if result.method != "B":
        return ""
    bins = binned(data)
    plotted = 1 / (bins.total + 1)
    is_raised = (bins.failed == 0) & (plotted > bins.failed.sum() / bins.total.sum() / 2)
    if not is_raised.any():
        return ""
    worst = int(np.where(is_raised, plotted, 0).argmax())
    return (
        f"The method gives every bin the same weight, and plots 0 failures out of {bins.total[worst]:g} at "
        f"{plotted[worst]:.0%}, which flattens its line."
    )


def why_it_departs(result: PointFit, o: Observations) -> str:
    """What is known to be wrong with a curve of `matching_point_fit`; empty if nothing is."""
    return " ".join(filter(None, [*result.warnings, _contradiction(result, o) or _small_bins(result, o)]))


def _checked(result: PointFit, data: Observations) -> PointFit:
    """The fit, with the doubts about its data and a warning if it contradicts them."""
    doubts = data_notices(data, caller="classical") if result.beta_d > 0 else []
    if contradiction := _contradiction(result, data):
        contradiction += " Compare the Bayesian fit."
        if result.method == "C" and result.warnings:  # the fallback and its cost are one matter
            both = notice(result.notices[0].code, f"{result.warnings[0]} {contradiction}")
            return replace(result, warnings=(), notices=(both, *doubts))
        doubts.append(notice("misfit", contradiction))
    return _warned(result, *doubts)


def _with_beta_u(result: PointFit, data: Observations, unrepresentative: bool) -> PointFit:
    """The fit with beta_u added (except for method C), and a warning of each column that its method ignores."""
    unused = {
        "row weights": result.method != "B2" and (data.weight != 1).any(),
        "the dispersion of the demand": data.demand_beta.any(),
        "the demand at entry, so its median is too high": data.entry_demand is not None,
        "distress": result.method != "C" and data.distress.any(),
    }
    ignored = [f"Method {result.method} takes no account of {name}." for name, there in unused.items() if there]
    result = _warned(result, *(notice("unused-column", message) for message in ignored))
    if result.method == "C":
        return result
    n_specimens = data.count[(data.lower > 0) | ~data.is_survivor].sum()
    reasons = []
    if n_specimens <= 5:
        reasons.append("five specimens or fewer")
    if unrepresentative:
        reasons.append("unrepresentative tests")
    why = " and ".join(reasons)
    beta_u = 0.25 if why else 0.1
    note = f"beta_u = {beta_u} for {why or 'more than five specimens, taken as representative'}."
    return replace(result, beta_u=beta_u, beta=math.hypot(result.beta_d, beta_u), notes=(*result.notes, note))


def matching_point_fit(observations: Observations) -> PointFit | None:
    """The point method that suits one curve's data, without beta_u or warnings; None where none does."""
    try:
        return _from_observations(observations, None) if len(observations) else None
    except InputError:
        return None
