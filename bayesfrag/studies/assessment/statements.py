"""A study's findings in plain sentences. A range in brackets holds the truth with 90% probability."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.state_names import padded_names
from bayesfrag.evidence.covariates import design_text
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.result import Fit
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.decisions.outcome import Outcome
from bayesfrag.risk.rates.annual import AnnualRate
from bayesfrag.risk.rates.failure import target_met
from bayesfrag.risk.rates.hazard import probability_in
from bayesfrag.studies.assessment.results import StudyResults
from bayesfrag.validation import Floats
from bayesfrag.wording import (
    Ends,
    confidence,
    frequency,
    percent,
    percent_with_interval,
    rounded,
    to_digits,
    with_interval,
    with_unit,
)

_MOST_LINES = 6  # on one topic
_ENOUGH_LINES = 4  # an answer that has so many takes no further topic
_DEFAULT_YEARS = 50  # the exposure time, where a study states none
_NOTABLE_ERROR = 0.1  # of a mean
_EVENTS = {"red tags": "red-tagged", "replacements": "a total loss", "damaging events": "damaged"}


def _curves(found: StudyResults) -> list[str]:
    fitted = [line for name, fit in found.fits.items() for line in _fit(name, fit)]
    return fitted + [line for name, curve in found.curves.items() for line in _stated(name, curve)]


def statements(found: StudyResults) -> dict[str, list[str]]:
    """The sentences on each topic. The topics nearest to a decision come first."""
    decided = found.decisions
    topics = {
        "annual": [_annual(name, rate, found) for name, rate in found.annual.items()],
        "drivers": [parts.headline() for parts in decided.drivers.values()],
        "tests": [result.headline() for result in (decided.tests, decided.variance) if result],
        "designs": [result.headline(f"The design '{name}'") for name, result in decided.designs.items()],
        "rates": [line for name, rates in found.rates.items() for line in _rates(name, rates, found)],
        "damage": list(_damage(found)),
        "curves": _curves(found),
        "libraries": [line for update in found.libraries.values() for line in update.headlines()],
        "surveys": [line for name, fit in found.surveys.items() for line in _survey(name, fit)],
        "weights": list(_weights(found)),
    }
    return {topic: _few(lines) for topic, lines in topics.items() if lines}


def answer(found: StudyResults) -> list[str]:
    """The few sentences that a report opens with: annual results and what to do about them, or the next best."""
    topics = statements(found)
    lines = topics.pop("annual", [])[:2]
    for topic in ("drivers", "tests", "designs"):
        if topic in topics:
            lines.append(topics.pop(topic)[0])
    for topic, more in topics.items():
        if len(lines) < _ENOUGH_LINES or (topic == "rates" and found.target):
            lines += more
    return lines + omissions(found)


def omissions(found: StudyResults) -> list[str]:
    """What the results leave out. It belongs beside them, however few the sentences."""
    if not found.stripes:
        return []
    if found.middle.losses:
        return found.middle.losses.omissions()
    building = found.middle.damage.building
    return [f"The damage leaves out {building.left_out_text()}."] if building.left_out else []


def _few(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _MOST_LINES else [*lines[:_MOST_LINES], "The tables hold the rest."]


def _ends(draws: Floats) -> Ends:
    low, high = np.quantile(draws, [0.05, 0.95]).tolist()
    return (low, high) if len(draws) > 1 else None


def _range(draws: Floats, unit: str | None = None) -> str:
    return with_interval(float(np.median(draws)), _ends(draws), unit)


def _in_time(years: float) -> str:
    return "in a year" if years == 1 else f"in {years:g} years"


def _chance(rates: Floats | float, ends: Ends, years: float) -> str:
    """The chance of an event in so many years, as the mean over any draws of its rate."""
    of_ends = ends and (float(probability_in(ends[0], years)), float(probability_in(ends[1], years)))
    return f"{percent_with_interval(float(np.mean(probability_in(rates, years))), of_ends)} {_in_time(years)}"


def _annual(name: str, rate: AnnualRate, found: StudyResults) -> str:
    if name == "loss":
        return f"The expected loss is {with_interval(rate.mean, rate.interval, f'{found.loss_unit} a year'.strip())}."
    if name not in _EVENTS:
        return f"{name}: {with_interval(rate.mean, rate.interval, 'a year')}."
    chance = _chance(rate.mean, rate.interval, found.exposure or _DEFAULT_YEARS)
    how_often = frequency(rate.mean, rate.interval)
    return f"The chance that the building is {_EVENTS[name]} is {chance}, at the mean rate of {how_often}."


def _state(k: int, names: Sequence[str]) -> str:
    """A limit state's number, with its name."""
    name = padded_names(names, k)[k - 1]
    return f"state {k} ({name})" if name else f"state {k}"


def _state_names(fit: Fit | None) -> list[str]:
    """What a fit calls its limit states. Failing its own names, one on which all its tables agree, or a threshold."""
    if fit is None:
        return []
    longest = max(fit.fragilities.values(), key=lambda curves: curves.n_limit_states)
    if longest.state_names:
        return list(longest.state_names)
    names = []
    plans = fit.observations.plans
    for k in range(longest.n_limit_states):
        called = {plan.states[k] for plan in plans if k < len(plan.states)}
        called = called or {f"threshold {plan.thresholds[k]:g}" for plan in plans if k < len(plan.thresholds)}
        names.append(called.pop() if len(called) == 1 else "")
    return names


def _rates(name: str, rates: xr.DataArray, found: StudyResults) -> Iterator[str]:
    names = rates["state_name"].values.tolist() if "state_name" in rates.coords else _state_names(found.fits.get(name))
    for site, by_state in zip(rates["site"].values[: _MOST_LINES + 1], rates.values, strict=False):
        for state, draws in enumerate(by_state, 1):
            which = f", {_state(state, names)}," if rates.sizes["state"] > 1 else ""
            what = f"{name}{which} over {site}" if site == "all branches" else f"{name}{which} at site {site}"
            if not np.isfinite(draws).all():
                yield f"There is no failure rate of {what}: its hazard curve states only certainties."
                continue
            mean = float(draws.mean())
            ends = _ends(draws)
            chance = _chance(draws, ends, found.exposure or _DEFAULT_YEARS)
            period = f": about {frequency(mean)}" if 0 < mean < 0.1 else ""
            rate = with_interval(mean, ends, "a year")
            yield f"The mean failure rate of {what} is {rate}, or {chance}{period}.{_met(draws, found)}"


def _met(draws: Floats, found: StudyResults) -> str:
    if not found.target:
        return ""
    met = target_met(xr.DataArray(draws, dims="draw"), found.target, years=found.exposure).item()
    target = f"{100 * found.target:g}% {_in_time(found.exposure)}" if found.exposure else frequency(found.target)
    return f" The chance that the target of {target} is met is {confidence(met)}."


def _damage(found: StudyResults) -> Iterator[str]:
    if not found.stripes:
        return
    stripe = found.middle
    at = stripe.damage.settings.intensity
    blocks = stripe.damage.damaged_blocks().values
    where = "Under these demands" if at is None else f"At {found.intensity_label} = {at:g}"
    low, high = np.quantile(blocks, [0.05, 0.95], method="nearest")
    total = stripe.damage.building.groups["blocks"].sum()
    yield from stripe.damage.history()
    mean = rounded(blocks.mean(), (low, high))
    yield f"{where}, {mean} ({low:,.0f} to {high:,.0f}) of {total:,} blocks are damaged on average."
    if stripe.losses:
        yield _scenario_loss(stripe.losses, found.loss_unit)
    if stripe.tags is not None:
        yield f"The chance of a red tag is then {percent(float(stripe.tags.mean()))}."


def _scenario_loss(losses: Losses, unit: str) -> str:
    """The range is the variability between events. It gets its own sentence, lest it be read as the mean's interval."""
    mean, error = Outcome(losses).estimate
    text = f"The mean loss is then {with_unit(to_digits(mean), unit)}"
    if error > _NOTABLE_ERROR * mean:
        text += f", with a Monte Carlo error of {to_digits(error)}"
    low, high = np.quantile(losses.cost.values, [0.05, 0.95])
    if high == 0:
        return f"{text}. Over 95% of such events cause no loss."
    return f"{text}. Nine such events in ten cause a loss of {to_digits(low)} to {with_unit(to_digits(high), unit)}."


def _curve(name: str, median: Floats, beta: Floats, measure: str | None, unit: str | None) -> str:
    at = f"{measure} =" if measure else "a demand of"
    return f"{name}: the chance of damage is one half at {at} {_range(median, unit)}, and beta is {_range(beta)}."


def _bound(name: str, median: Floats, observations: Observations) -> str:
    """A one-sided interval on the median, for data in which all the specimens survived, or all failed."""
    if observations.is_survivor.all():
        side, probability, why = "above", 0.05, "Nothing"
    else:
        side, probability, why = "below", 0.95, "Everything"
    bound = with_unit(to_digits(np.quantile(median, probability)), observations.unit)
    return f"{name}: the median is {side} {bound} with 95% probability. {why} failed, so the data only bound it."


def _fit(name: str, fit: Fit) -> Iterator[str]:
    if fit.covariates:
        name = f"{name}, at {design_text(fit.covariates.reference)}"
    names = _state_names(fit)
    data = fit._shown_data()
    for group, curves in fit.fragilities.items():
        for k in range(curves.n_limit_states):
            parts = [name, group if fit.grouping else "", _state(k + 1, names) if curves.n_limit_states > 1 else ""]
            full_name = ", ".join(filter(None, parts))
            median = curves.median[:, k]
            beta = curves.beta[:, k]
            seen = data[group].at_state(k + 1) if group in data else None
            if not np.ptp(median):  # held fixed
                yield _curve(full_name, median[:1], beta[:1], curves.measure, curves.unit)
            elif seen is not None and not len(seen):
                yield f"{full_name}: nothing was observed, so its curve comes from the prior."
            elif seen is not None and (seen.is_survivor.all() or seen.is_found_failed.all()):
                yield _bound(full_name, median, seen)
            else:
                yield _curve(full_name, median, beta, curves.measure, curves.unit)


def _stated(name: str, curve: Fragility) -> Iterator[str]:
    for k in range(curve.n_limit_states):
        state = f", {_state(k + 1, curve.state_names)}" if curve.n_limit_states > 1 else ""
        yield _curve(name + state, curve.median[:, k], curve.beta[:, k], curve.measure, curve.unit)


def _survey(name: str, fit: Fit) -> Iterator[str]:
    """Only each class's first state, as a survey has many curves."""
    state = _state(1, _state_names(fit))
    for kind, curve in fit.fragilities.items():
        label = f"{name} / {kind}" if fit.grouping else name
        yield _curve(f"{label}, {state}", curve.median[:, 0], curve.beta[:, 0], curve.measure, curve.unit)


def _weights(found: StudyResults) -> Iterator[str]:
    for name, fit in found.every_fit.items():
        if fit.shares:
            parts = [f"{level} {_range(x if np.ptp(x) else x[:1])}" for level, x in fit.shares.items()]
            whose = "The" if fit is found.weights else f"{name}: the"
            how = "shared" if any(np.ptp(x) for x in fit.shares.values()) else "taken to be shared"
            yield f"{whose} variance of log capacity is {how} as follows: {', '.join(parts)}."
    if found.weights:
        yield from _fit("In a new building" if "building" in found.weights.shares else "In new groups", found.weights)
