"""Read the draws of a user's own sampler: an ArviZ InferenceData, an xarray DataTree, or its posterior Dataset."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.capacity.convergence import convergence
from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.units import conversion, measure_name, stands_for
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.validation import Floats, choice

ABOUT = "about"  # the dimension of a model's constant data whose labels are "family=...", "measure=..." and "unit=..."
_SAMPLED = ("chain", "draw", "sample")
_NOT_STATES = ("group", "curve", "type", "component", "class")
_STATES = re.compile(r"state|limit|damage|threshold|(?<![a-z])[dl]s(?![a-z])", re.IGNORECASE)
_UNNAMED = re.compile(r"_dim_\d+$")  # as PyMC and ArviZ call a dimension that the model does not name
_MOST_R_HAT = 1.05
_BY_CHANCE = 10  # chains of n draws may reach an R-hat of 1 + _BY_CHANCE / n, although they agree
_MOST_FALLING = 0.05  # the share of the steps from one limit state's median to the next that may fall


def _group(trace: Any, name: str) -> xr.Dataset | None:
    """A group of an InferenceData or of a DataTree, both of which are mappings."""
    group = trace[name] if isinstance(trace, Mapping) and name in trace else None
    group = group.to_dataset() if isinstance(group, xr.DataTree) else group
    return group if isinstance(group, xr.Dataset) else None


def _digest(*parts: object) -> str:
    pieces = (
        np.ascontiguousarray(part).tobytes() if isinstance(part, np.ndarray) else repr(part).encode() for part in parts
    )
    return hashlib.blake2b(b"\0".join(pieces), digest_size=8).hexdigest()


def _numbering(posterior: xr.Dataset) -> str:
    """A digest of the chain and draw coordinates, which changes if the draws are thinned or reordered."""
    return _digest([posterior[dim].values.tolist() for dim in _SAMPLED if dim in posterior.dims])


def _names_states(values: xr.DataArray, dim: str) -> bool:
    """Whether a dimension's name, or each of its labels, says that it runs over limit states."""
    return bool(_STATES.search(dim)) or all(_STATES.search(str(label)) for label in values[dim].values)


def about_curves(curves: Mapping[str, tuple[str | None, str | None, str]]) -> str | None:
    """Each curve's measure, unit and state's name, by its label in the draws; nothing if they are all alike."""
    is_plain = len(set(curves.values())) == 1 and not any(name for *_, name in curves.values())
    return None if is_plain else json.dumps(curves)


def about_terms(terms: Sequence[Sequence[str]]) -> str | None:
    """The shared terms, which are crossed, each as its levels from the outside in."""
    return json.dumps(terms) if terms else None


def stamp(posterior: xr.Dataset, origin: str, about: Mapping[str, str | None]) -> xr.Dataset:
    """A fit's draws, with attributes that tell `Trace` whose they are and what they are of."""
    attributes = {f"bayesfrag_{name}": value for name, value in {**about, "origin": origin}.items() if value}
    return posterior.assign_attrs(attributes | {"bayesfrag_numbering": _numbering(posterior)})


@dataclass(frozen=True, eq=False)
class Trace:
    """A posterior's variables, and what the model that made them says of its family, measure and unit."""

    posterior: xr.Dataset
    about: Mapping[str, str]
    divergences: int = 0

    @classmethod
    def of(cls, trace: Any) -> "Trace":
        """Find the posterior."""
        posterior = _group(trace, "posterior")
        if posterior is None:  # the trace may be the posterior group itself
            posterior = _group({"posterior": trace}, "posterior")
        if posterior is None or not set(_SAMPLED) & set(posterior.dims):
            raise InputError(
                f"This {type(trace).__name__} has no posterior draws. Give what pm.sample returned: an InferenceData "
                "or a DataTree with a group 'posterior', whose dimensions are chain and draw."
            )
        constants = _group(trace, "constant_data")
        labels = constants[ABOUT].values if constants is not None and ABOUT in constants.dims else ()
        about = dict(str(label).split("=", 1) for label in labels if "=" in str(label))
        stamped = {
            name.removeprefix("bayesfrag_"): v for name, v in posterior.attrs.items() if name.startswith("bayesfrag_")
        }
        stats = _group(trace, "sample_stats")
        divergences = int(stats["diverging"].sum()) if stats is not None and "diverging" in stats else 0
        return cls(posterior, about | stamped, divergences)

    @property
    def origin(self) -> str:
        """The same for whatever is read from these draws of this run, and for no other run, even with equal values."""
        numbering = _numbering(self.posterior)
        attrs = self.posterior.attrs
        if "origin" in self.about and self.about.get("numbering") == numbering:
            return self.about["origin"]
        if run := self.about.get("origin") or attrs.get("created_at"):
            return _digest(str(run), numbering)
        # With no record of their run, the draws are known by their address in memory.
        first = next(iter(self.posterior.data_vars.values())).values
        return _digest(first.ctypes.data, first, numbering)

    @property
    def terms(self) -> list[list[str]]:
        """The shared terms, as `about_terms` stated them."""
        return json.loads(self.about.get("terms", "[]"))

    def of_curves(self, where: Mapping[str, Any] | None) -> tuple["Trace", list[str]]:
        """This trace with the measure and unit of the medians that are picked, and the names of their states."""
        known = json.loads(self.about.get("curves", "{}"))  # by label: measure, unit and the state's name
        picked = self.variable("median", where)
        dim = next((dim for dim in ("curve", "state") if dim in picked.coords), None)
        labels = [str(label) for label in np.atleast_1d(picked[dim].values)] if dim else list(known)[:1]
        if not labels or not set(labels) <= known.keys():
            return self, []
        measures, units, names = zip(*(known[label] for label in labels), strict=True)
        if len(set(measures)) > 1 or len(set(units)) > 1:
            raise InputError(f"The curves {', '.join(labels)} differ in measure or unit. Pick those of one type.")
        axis = {name: value for name, value in (("measure", measures[0]), ("unit", units[0])) if value}
        return replace(self, about={**self.about, **axis}), list(names)

    def said(self, name: str, given: str | None) -> str | None:
        """What the model stated, unless the user does."""
        return self.about.get(name) if given is None else given

    def as_stated(self, family: str | None, measure: str | None, unit: str | None) -> float:
        """The factor that takes the model's own medians to `unit`. Its family and measure are checked too."""
        fitted = self.about.get("family")
        if family is not None and fitted and get_family(family).name != fitted:
            raise InputError(
                f"These draws are of a {fitted} curve, and would give other probabilities as a {family} one. "
                f"Leave out family=, or sample a model with family={family!r}."
            )
        known = measure_name(self.about.get("measure"))
        given = measure_name(measure)
        if known and given and known.lower() != given.lower() and not stands_for(known, given):
            warn(f"These draws are of {known}, and were taken to be of {given}, as measure= states.", "unit-assumed")
        if unit and "unit" in self.about:
            return conversion(self.about["unit"], unit, what="The unit of the draws")
        return 1.0

    def check_sampling(self, *variables: xr.DataArray) -> None:
        """Warn of divergences, and of chains that plainly disagree on these variables."""
        if self.divergences:
            warn(
                f"The sampler diverged {self.divergences} time(s), so these draws may miss part of the posterior. "
                "Sample again with a higher target_accept.",
                "not-converged",
            )
        if self.posterior.sizes.get("chain", 1) < 2 or self.posterior.sizes.get("draw", 1) < 4:
            return
        for values in variables:
            r_hat, size = convergence(values.to_dataset(name="values"))
            if size and r_hat > max(_MOST_R_HAT, 1 + _BY_CHANCE / values.sizes["draw"]):
                warn(
                    f"R-hat of {values.name!r} is {r_hat:.2f}: the chains disagree, so these draws are not yet those "
                    "of the posterior. Sample for longer, and look at the trace.",
                    "not-converged",
                )

    def variable(self, name: str, where: Mapping[str, Any] | None = None) -> xr.DataArray:
        """A variable, picked by any labels of `where` that apply to it, with the dimensions of the draws first."""
        values = self.posterior[choice(name, map(str, self.posterior.data_vars), "The variable")]
        for dim, labels in (where or {}).items():
            if choice(dim, map(str, self.posterior.dims), "In where, the dimension") in values.dims:
                known = {str(label): i for i, label in enumerate(values[dim].values.tolist())}
                places = [known[choice(str(label), known, f"The {dim}")] for label in np.atleast_1d(labels)]
                values = values.isel({dim: places if np.ndim(labels) else places[0]})
        return values.transpose(*(dim for dim in _SAMPLED if dim in values.dims), ...)

    def table(self, values: xr.DataArray) -> tuple[Floats, str | None]:
        """A variable as (draw, element), and the dimension of its elements if it has several."""
        dims = [str(dim) for dim, size in values.sizes.items() if dim not in _SAMPLED and size > 1]
        if len(dims) > 1:
            raise InputError(
                f"{values.name!r} varies along {' and '.join(dims)}. Pick one, as in where={{{dims[0]!r}: ...}}."
            )
        return values.values.reshape(-1, values.sizes[dims[0]] if dims else 1), next(iter(dims), None)

    def curves(self, median: str, beta: str, where: Mapping[str, Any] | None) -> tuple[Floats, Floats]:
        """The medians and the betas of one component, as (draw, limit state)."""
        median_variable = self.variable(median, where)
        beta_variable = self.variable(beta, where)
        medians, dim = self.table(median_variable)
        betas, beta_dim = self.table(beta_variable)
        is_picked = dim in (where or {})
        if dim is not None:
            is_named_as_groups = dim in _NOT_STATES and not is_picked
            if is_named_as_groups or (np.diff(medians) < 0).mean() > _MOST_FALLING:
                first_label = median_variable[dim].values.tolist()[0]
                raise InputError(
                    f"{median!r} varies along {dim!r}, which does not look like rising limit states. Pick one curve, "
                    f"as in where={{{dim!r}: {first_label!r}}}, or list one component's rising states."
                )
        if beta_dim is not None and beta_dim != dim:
            may_be_states = dim and (_names_states(beta_variable, beta_dim) or _UNNAMED.search(beta_dim))
            if not may_be_states:
                raise InputError(f"{beta!r} varies along {beta_dim!r}. Pick one, as in where={{{beta_dim!r}: ...}}.")
        if dim is not None and not is_picked and not _names_states(median_variable, dim):
            labels = median_variable[dim].values.tolist()
            warn(
                f"{median!r} varies along {dim!r}, which was taken for one component's limit states. If it is, say so "
                f"with where={{{dim!r}: {labels}}}. If not, pick one curve, as in where={{{dim!r}: {labels[0]!r}}}.",
                DataWarning,
            )
        self.check_sampling(median_variable, beta_variable)
        return medians, betas
