"""The one kind of fit. Curves, weights, clouds and surveys all answer the questions that are put here."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ParamSpec, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.dependence import Dependence, fitted_dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.mapping import LevelMap
from bayesfrag.capacity.state_names import padded_names
from bayesfrag.capacity.traces import about_curves, about_terms
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.covariates import Covariates, Values, required
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.engines.mle import LikelihoodEstimate
from bayesfrag.inference.models.covariates import coefficient_draws, moved
from bayesfrag.inference.sampled import Sampled, describe_draws
from bayesfrag.keeping import keeps_notices, with_notices
from bayesfrag.validation import Floats, Ints, choice, non_negative

WHOLE = "all"  # the name of the curves of a fit that has no groups
_MOST_MODELLING_BETA = 1.5


@dataclass(frozen=True, eq=False)
class CurveTests:
    """The tests of one curve.

    `parameters` takes some of the `observations` and gives draws of their ln(median) and beta, each as (draw, entry),
    or as (draw, 1) if it is the same for all.
    """

    name: str
    observations: Observations
    parameters: Callable[[Observations], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Sampled):
    """What every Bayesian fit offers, whether of curves, of weights, of a cloud or of a survey.

    Attributes:
        draws: A DataTree for ArviZ.
        diagnostics: The sampler's checks.
        seed: The seed that repeats the fit.
        warnings: The text of each of `notices`.
        notices: Every warning of the fit and of the reading of its data.
        versions: The versions of the libraries that made it.
        origin: Marks its draws as joint, so that a simulation keeps them together.
        modelling_beta: A dispersion that the curves have beyond the data's own. `draws` and the checks leave it out.

    Examples:
        >>> import bayesfrag as bf
        >>> fit = bf.fit(bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g"), seed=1)
        >>> isinstance(fit, bf.Fit), list(fit.fragilities), fit.unit, fit.log_likelihood().attrs["kind"]
        (True, ['all'], 'g', 'marginal')
    """

    modelling_beta: float = field(default=0.0, kw_only=True)

    @property
    @abstractmethod
    def observations(self) -> Any:
        """The data: Observations, or the Analyses of a cloud."""

    @property
    @abstractmethod
    def fragilities(self) -> Mapping[str, Fragility]:
        """The curves of each group, type or class; one entry if there are none. Their draws are joint."""

    @abstractmethod
    def prior_text(self) -> str:
        """The prior, in words."""

    @property
    def grouping(self) -> str | None:
        """The label whose values name `fragilities`, or None if the fit has one set of curves."""
        return None

    @property
    def fragility(self) -> Fragility:
        """The curves of a fit that has one set of them."""
        if len(self.fragilities) > 1:
            raise InputError(
                f"This fit has a curve per {self.grouping!r}. Take fit.fragilities[name]: "
                f"{', '.join(self.fragilities)}.",
                code="several-curves",
            )
        return next(iter(self.fragilities.values()))

    @property
    def family(self) -> str:
        """The family of the capacity."""
        return "lognormal"

    @property
    def measure(self) -> str | None:
        """The demand measure, if it is known and all the curves have the same."""
        return _common({curve.measure for curve in self.fragilities.values()})

    @property
    def unit(self) -> str | None:
        """The unit of the medians, if it is known and all the curves have the same."""
        return _common({curve.unit for curve in self.fragilities.values()})

    @property
    def covariates(self) -> Covariates | None:
        """What the medians depend on, if anything."""
        return None

    @functools.cached_property
    def coefficients(self) -> dict[str, Floats]:
        """Draws of the change in ln(median) per unit of each covariate, or for "COL=VALUE" against the commonest."""
        return coefficient_draws(self.dataset)

    @property
    def shares(self) -> dict[str, Floats]:
        """Draws of each level's share of the variance of log capacity, "component" last; empty if none is shared."""
        return {}

    @property
    def dependence(self) -> Dependence:
        """How the capacities of units depend on one another, for `simulate`, joint with the curves."""
        raise _no_shared_terms()

    @property
    def mle(self) -> tuple[LikelihoodEstimate, ...]:
        """The maximum-likelihood fit of each curve, or the reason why there is none."""
        curves = sum(curve.n_limit_states for curve in self.fragilities.values())
        return (LikelihoodEstimate(reason="it is not computed where units share a term"),) * curves

    def curve_table(self) -> pd.DataFrame:
        """A row for each curve: its group and state, how many units it rests on, and its middle median and beta."""
        sizes = self._sizes()
        estimates = iter(self.mle)
        plans = self.observations.plans
        longest = max((plan.thresholds for plan in reversed(plans)), key=len, default=())  # of equals, the latest
        thresholds = dict(enumerate(longest))
        rows = []
        for group, curves in self.fragilities.items():
            for column in range(curves.n_limit_states):
                estimate = next(estimates)
                rows.append(
                    {
                        "group": group if self.grouping else None,
                        "state": column + 1,
                        "name": curves.state_names[column] if curves.state_names else "",
                        "threshold": thresholds.get(column),
                        "n": sizes[group],
                        "median": np.median(curves.median[:, column]),
                        "beta": np.median(curves.beta[:, column]),
                        "measure": curves.measure,
                        "unit": curves.unit,
                        "mle median": estimate.median,
                        "mle beta": estimate.beta,
                        "mle reason": estimate.reason,
                    }
                )
        numbers = {"state": int, "n": int, "median": float, "beta": float, "mle median": float, "mle beta": float}
        return pd.DataFrame(rows, dtype=object).astype(numbers)  # as objects, a None stays None

    def at(self, design: Values, *, group: str | None = None) -> Fragility:
        """The curves of a design. A value outside the range of the data draws a warning.

        Args:
            design: A value for each covariate, in its column's unit.
            group: The group, if the fit has several.
        """
        curves = self.fragility if group is None else self.fragilities[choice(group, self.fragilities, "The group")]
        return curves.replace(median=curves.median * self._factor(design))

    def log_likelihood(self) -> xr.DataArray:
        """The log likelihood of each point of the data, by chain and draw.

        Its attribute `point` says what one point is. `kind` is "marginal", "conditional" (on the effects of the groups,
        or on the field of shaking) or "response" (that of a cloud's runs). Only like kinds can be compared.
        """
        values = _only(self._pointwise().groups(self._variables, True, None)["log_likelihood"])
        return values.assign_attrs(kind=self._likelihood_kind, point=str(values.dims[-1]))

    def replicate(self, rng: np.random.Generator | int | None = None) -> xr.DataArray:
        """New outcomes of the same tests in the same groups, by chain and draw.

        Args:
            rng: The source of random numbers, or a seed.
        """
        groups = self._pointwise().groups(self._variables, False, np.random.default_rng(rng))
        return _only(groups["posterior_predictive"])

    # What follows is for the checks, the plots and `update`, which are written once for every kind of fit.

    _likelihood_kind = "marginal"

    @abstractmethod
    def _sizes(self) -> Mapping[str, int]:
        """The number of specimens, runs or buildings behind each of `fragilities`."""

    @abstractmethod
    def _tests(self, draws: Ints) -> Iterator[CurveTests]:
        """For each curve, its own data and the parameters that those have in these draws."""

    @abstractmethod
    def _other_priors(self) -> Mapping[str, Any]:
        """Priors near this fit's own, by name, as `refitting.under_prior` takes them."""

    def _total_beta(self, beta: Floats) -> Floats:
        """Draws of the data's beta, with the modelling dispersion added."""
        return np.hypot(beta, self.modelling_beta)

    def _modelling_note(self) -> list[str]:
        if not self.modelling_beta:
            return []
        return [
            f"The curves have the total beta, which adds a modelling dispersion of {self.modelling_beta:g} to the "
            "data's own beta. The checks, any weights and the point estimates concern the data's own."
        ]

    def _with_total_betas(self, rows: dict[str, dict[str, Any]], interval: float) -> dict[str, dict[str, Any]]:
        """The rows of a summary, and for each beta one that includes the modelling dispersion."""
        if not self.modelling_beta:
            return rows
        names = [name for name in rows if name.partition("[")[0] == "beta"]
        totals = self._total_beta(self.flat("beta")).T
        return rows | {f"total {name}": describe_draws(x, interval) for name, x in zip(names, totals, strict=True)}

    def _label_columns(self) -> list[str]:
        """The columns that a table of more data must have as labels."""
        return [self.grouping] if self.grouping else []

    @abstractmethod
    def _prior_draws(self, size: int, rng: np.random.Generator) -> Mapping[str, tuple[Floats, Floats]]:
        """ln(median) and ln(beta) under the prior, as (draw, state), for each of `fragilities` that was estimated."""

    def _require_shares(self) -> dict[str, Floats]:
        """`shares`, for something that needs them."""
        if not self.shares:
            raise _no_shared_terms()
        return self.shares

    def _dependence_onto(self, onto: Mapping[str, str]) -> Dependence:
        """`dependence`, with these levels matched to the simulator's."""
        shares = self._require_shares()
        levels = list(shares)[:-1]  # the last is "component"
        return fitted_dependence(levels, LevelMap.of(levels, onto), np.column_stack([*shares.values()]), self.origin)

    def _group_effects(self, level: str | None) -> pd.DataFrame:
        """A summary of each group's standard normal effect at a level, by default the outermost."""
        raise _no_shared_terms()

    def _for_export(self) -> "Fit | Fragility":
        """What an export writes."""
        return self

    def _typical(self) -> Fragility | None:
        """The curves that stand for the whole fit, if any do."""
        return self.fragility if len(self.fragilities) == 1 else None

    def _with_covariates(self, covariates: Covariates) -> Self:
        """The same draws, under another statement of their covariates. A fit that can have some overrides this."""
        return self

    def _shown_data(self) -> Mapping[str, Observations]:
        """For each of `fragilities` that has them, observations that can be held against it, as in a plot."""
        return {}

    def _reported_at(self, design: Values) -> Self:
        """The same draws, of the same origin, with the curves of another design."""
        old = required(self.covariates)
        new = replace(old, at=old.design(design))
        groups = {name: child.to_dataset() for name, child in self.draws.children.items()}
        groups["posterior"] = moved(moved(self.dataset, old, back=True), new)
        return replace(self._with_covariates(new), draws=xr.DataTree.from_dict(groups))

    def _factor(self, design: Values) -> Floats:
        return required(self.covariates).factor(self.flat("coefficient"), design)

    def _about(self) -> dict[str, str | None]:
        longest = max(self.fragilities.values(), key=lambda curves: curves.n_limit_states)
        names = padded_names(longest.state_names, longest.n_limit_states)
        return {
            "family": self.family,
            "measure": self.measure,
            "unit": self.unit,
            "modelling_beta": repr(self.modelling_beta) if self.modelling_beta else None,
            "curves": about_curves({str(k): (self.measure, self.unit, name) for k, name in enumerate(names, 1)}),
            "terms": about_terms([[level] for level in list(self.shares)[:-1]]),
        }

    def _unit_tag(self, group: str) -> str:
        """What follows a group's name where the groups' units differ."""
        unit = self.fragilities[group].unit
        return f" [{unit}]" if unit and not self.unit else ""

    def _axes_note(self) -> list[str]:
        """A line that gives each group's measure and unit, where they differ."""
        axes = {name: axis_text(curves.measure, curves.unit) or "none" for name, curves in self.fragilities.items()}
        each = "; ".join(f"{name} in {axis}" for name, axis in axes.items())
        return [f"Medians: {each}"] if len(set(axes.values())) > 1 else []

    def _state_note(self) -> list[str]:
        """A line that gives the states' names, if they have any."""
        names = max((curves.state_names for curves in self.fragilities.values()), key=len)
        named = [f"{number} = {name}" for number, name in enumerate(names, 1) if name]
        return [f"States: {', '.join(named)}"] if named else []


def curve_name(fit: Fit, group: str, state: int) -> str:
    """What a table of checks calls one limit state of one of a fit's `fragilities`."""
    if fit.grouping is None:
        return f"State {state}"
    return group if fit.fragilities[group].n_limit_states == 1 else f"{group}, state {state}"


def checked_modelling_beta(value: float) -> float:
    """One dispersion, of zero or more."""
    if np.ndim(non_negative(value, "modelling_beta")):
        raise InputError("modelling_beta is one dispersion for all the curves. Give one number, such as 0.35.")
    if value > _MOST_MODELLING_BETA:
        warn(
            f"modelling_beta is {value:g}, far above the usual 0.1 to 0.5. If it is in percent, give {value / 100:g}.",
            "data",
        )
    return float(value)


def _no_shared_terms() -> InputError:
    return InputError(
        "This fit has no shared terms, so it says nothing of how capacities depend on one another. Fit with "
        "shared= (--shared) or by fit_weights, or name a scheme such as 'recommended'."
    )


def _common(values: set[str | None]) -> str | None:
    return values.pop() if len(values) == 1 else None


def _only(group: xr.Dataset) -> xr.DataArray:
    return next(iter(group.data_vars.values()))


_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", bound=Fit)


def keeping_notices(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A decorator: the fit keeps the warnings of its data's reading, and every warning of this call."""

    @functools.wraps(function)
    def with_reading(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        fit = function(*args, **keywords)
        return with_notices(fit, fit.observations.notices)

    return keeps_notices(with_reading)
