"""Any result, or several, arranged as the findings that a report shows."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.result import Damage
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, distinct
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.result import Fit
from bayesfrag.keeping import notices_of
from bayesfrag.notices import Notice
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.decisions.attribution import Drivers
from bayesfrag.risk.decisions.benefit import DesignComparison
from bayesfrag.risk.decisions.shares import VarianceShares
from bayesfrag.risk.rates.annual import AnnualRate
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.studies.assessment.decisions import Decisions
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.studies.assessment.results import Stripe
from bayesfrag.studies.libraries import LibraryUpdate
from bayesfrag.studies.testing.ranking import Ranking

# The field of the decisions that holds each kind of result: by name, or just one.
_DECISIONS_BY_NAME = {"drivers": Drivers, "designs": DesignComparison}
_ONE_DECISION = {"variance": VarianceShares, "tests": Ranking}
_KEPT_NO_WARNINGS = "0.1.0"  # the version whose simulations kept none


def _named(result: Any, name: str | None = None) -> Iterator[tuple[str | None, Any]]:
    if isinstance(result, Mapping) and not isinstance(result, xr.Dataset):
        for key, part in result.items():
            yield from _named(part, str(key) if name is None else f"{name} / {key}")
    elif isinstance(result, list | tuple):
        for part in result:
            yield from _named(part, name)
    else:
        yield name, result


def _with(record: Any, field: str, name: str, result: Any) -> Any:
    """A record with one more entry in a mapping, under a name that is not yet taken."""
    entries = getattr(record, field)
    key = name
    number = 2
    while key in entries:
        key = f"{name} ({number})"
        number += 1
    return replace(record, **{field: {**entries, key: result}})


def _with_fit(found: Findings, name: str, fit: Fit) -> Findings:
    """A survey has a section of its own, for its map. The first fit of weights opens with them, not with its curves."""
    if isinstance(fit, WeightsFit) and not isinstance(fit, Posterior) and found.weights is None:
        return replace(found, weights=fit)
    return _with(found, "surveys" if isinstance(fit, SurveyFit) else "fits", name, fit)


def _with_decision(decisions: Decisions, name: str | None, result: Any) -> Decisions | None:
    """The decisions with this result among them, or None if they have no place for it."""
    for field, kind in _DECISIONS_BY_NAME.items():
        if isinstance(result, kind):
            return _with(decisions, field, name or "result", result)
    for field, one in _ONE_DECISION.items():
        if isinstance(result, one) and getattr(decisions, field) is None:
            return replace(decisions, **{field: result})  # type: ignore[arg-type]
    return None


def _with_array_or_other(found: Findings, name: str | None, result: Any) -> Findings:
    """Failure rates and stated curves have sections of their own. Anything else is shown as its table."""
    if isinstance(result, xr.DataArray) and result.dims == ("site", "state", "draw"):
        return _with(found, "rates", name or "the curve", result)
    if isinstance(result, xr.DataArray) and result.dims == ("group", "site", "state", "draw"):
        for own in result:
            group = str(own["group"].item())
            own = own[:, : int(own.coords.get("n_states", own.sizes["state"]))]
            found = _with(found, "rates", f"{name} / {group}" if name else group, own)
        return found
    if isinstance(result, Fragility) and result.is_parametric:
        return _with(found, "curves", name or "The curve", result)
    return _with(found, "others", name or title_of(result), _as_table(result))


def _added(found: Findings, name: str | None, result: Any) -> Findings:
    if isinstance(result, Fit):
        return _with_fit(found, name or "The fit", result)
    if isinstance(result, LibraryUpdate):
        return replace(_with(found, "libraries", name or "The library", result), seed=found.seed or result.seed)
    if isinstance(result, AnnualRate):
        return _with(found, "annual", name or "The result", result)
    if (decisions := _with_decision(found.decisions, name, result)) is not None:
        return replace(found, decisions=decisions)
    if isinstance(result, Hazard) and found.hazard is None:
        return replace(found, hazard=result)
    if isinstance(result, Damage | Losses) and not found.stripes:
        stripe = Stripe(result) if isinstance(result, Damage) else Stripe(result.damage, result)
        return replace(found, stripes=(stripe,), seed=stripe.damage.seed)
    return _with_array_or_other(found, name, result)


def title_of(result: Any) -> str:
    """The heading of a result that was given no name: its own name, or its kind in plain words."""
    if isinstance(result, pd.Series | xr.DataArray) and result.name is not None:
        return str(result.name)
    if isinstance(result, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset) and not isinstance(result, Shown):
        return "Table"
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", type(result).__name__).capitalize()


def _as_table(result: Any) -> Shown | pd.DataFrame:
    if isinstance(result, Shown | pd.DataFrame):
        return result
    if isinstance(result, Observations):
        return result.to_frame()
    if isinstance(result, Fragility):
        return result.summary()
    if isinstance(result, pd.Series):
        return result.to_frame()
    if isinstance(result, xr.DataArray | xr.Dataset):
        data = result.to_dataset(name=result.name or "value") if isinstance(result, xr.DataArray) else result
        rows = {name: pd.Series(values.values.ravel()) for name, values in data.data_vars.items()}
        return pd.DataFrame({name: x.astype(float).describe([0.05, 0.5, 0.95]) for name, x in rows.items()}).T
    raise InputError(
        f"A {type(result).__name__} cannot be reported. Give a result of bayesfrag, or a list or dict of them."
    )


def _kept_notices(result: Any) -> tuple[Notice, ...] | None:
    """The warnings of a result and of the simulation behind it. None if there is no record of them."""
    if isinstance(result, Fragility):
        return ()
    if isinstance(result, Damage) and result.versions.get("bayesfrag") == _KEPT_NO_WARNINGS and not result.notices:
        return None
    if isinstance(result, Losses):
        return (*result.damage.notices, *result.notices)
    if (notices := notices_of(result)) is None and isinstance(result, Shown) and hasattr(result, "warnings"):
        notices = tuple(Notice("unclassified", "", text) for text in result.warnings)
    if notices is None:
        return None
    plans = result.observations.plans if isinstance(result, Fit) else ()  # an older fit keeps those of reading there
    of_reading = [each for plan in plans for each in plan.notices]
    return (*of_reading, *notices)


def gathered(result: Any, title: str | None) -> Findings:
    """The findings that hold a result, or each of a list or a mapping of them."""
    if isinstance(result, Findings):
        return replace(result, title=title or result.title)
    parts = list(_named(result))
    if not parts:
        raise InputError("There is nothing to report. Give a result, or a list or dict of them.")
    found = Findings(title=title or "Seismic fragility report")
    for name, part in parts:
        found = _added(found, name, part)
    kept = [(name, _kept_notices(part)) for name, part in parts]
    all_notices = distinct(each.within(name) for name, notices in kept for each in notices or ())
    return replace(found, notices=all_notices, has_all_warnings=all(notices is not None for _, notices in kept))
