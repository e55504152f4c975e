"""Annual failure rates: the integral of F(x) |dG(x)|, with G straight on log-log axes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility, exceedance_from_scores
from bayesfrag.capacity.groups import HasGroups, require_told_apart
from bayesfrag.errors import InputError, gathered_notices
from bayesfrag.keeping import keeps_notices, notices_of, with_notices
from bayesfrag.risk.rates.branches import mixed
from bayesfrag.risk.rates.coverage import Coverage
from bayesfrag.risk.rates.hazard import Hazard, as_hazard, rate_from_probability
from bayesfrag.risk.rates.integration import Bundle, bundles
from bayesfrag.risk.rates.rate_checks import RateDoubts
from bayesfrag.validation import Floats, Ints, check_memory, instance, positive, probabilities

_MOST_PANELS = 400  # a set of draws that needs more for one state is split in two
_MOST_PANELS_IN_GRID = 5000  # for what cannot be split
_DRAWS_AT_ONCE = 1000


@keeps_notices
def failure_rate(
    fragility: FragilityLike, hazard: Hazard, *, extrapolate: bool = False, over_branches: bool = False
) -> xr.DataArray:
    """The annual rate of reaching each limit state, by site, state and draw.

    The integral runs from a table's first level to its last positive rate, and the events beyond that count at that
    level. Quote quantiles beside a mean: `rate_summary` gives both. A warning says when a fit's rate rests on its
    prior.

    Args:
        fragility: A Fragility or a fit. It is converted to the hazard's unit.
        hazard: The curves of one site or many.
        extrapolate: Continues both end slopes of a table instead.
        over_branches: For a family of hazard curves, gives one site whose draws cover the branches and the fragility
            together. Otherwise each branch stands as a site.

    Returns:
        The rates, per year. A site whose table states only certainties has no rate (NaN). `attrs["coverage"]` says what
            the spread of the draws covers. A fit with several groups, types or classes adds the dimension `group`,
            first; the states that a group lacks are NaN. Named states have the coordinate `state_name`.

    Examples:
        >>> import bayesfrag as bf
        >>> rates = bf.failure_rate(bf.Fragility(0.5, 0.4), bf.Hazard.power_law(1e-4, 2))
        >>> round(rates.item(), 6)  # 1e-4 x 0.5^-2 x exp(2 x 0.4^2)
        0.000551
    """
    if over_branches:
        if as_hazard(hazard).weights is None:
            raise InputError("over_branches needs a hazard that has branches. Make one with Hazard.family(...).")
        return _over_branches(failure_rate(fragility, hazard, extrapolate=extrapolate), hazard)
    if isinstance(fragility, HasGroups) and len(fragility.fragilities) > 1:
        return _by_group(fragility.fragilities, as_hazard(hazard), extrapolate)
    fragility = as_fragility(fragility)
    hazard = as_hazard(hazard)
    rates = _empty_rates(len(hazard.curves), fragility.n_limit_states, fragility.n_draws)
    for sites, block in rate_blocks(fragility, hazard, extrapolate=extrapolate, most=rates.size):
        rates[sites] = block
    return _labelled(rates, fragility, hazard)


def _over_branches(rates: xr.DataArray, hazard: Hazard) -> xr.DataArray:
    """The branches are independent of the fragility, so the rate is their weighted mixture."""
    values = mixed(rates.transpose("site", ...).values, hazard.one_site())
    others = rates.isel(site=0, draw=0, drop=True)
    mixture = xr.DataArray(values, others.coords, (*others.dims, "draw"), rates.name, rates.attrs)
    mixture.attrs["coverage"] = str(Coverage.of_draws(rates.sizes["draw"], len(hazard.curves)))
    return mixture.expand_dims(site=[hazard.place or "all branches"]).transpose(*rates.dims)


def _by_group(groups: Mapping[str, Fragility], hazard: Hazard, extrapolate: bool) -> xr.DataArray:
    """The rates of each group of a fit. Their draws stay joint."""
    remedy = "State it, and take the curves that it suits: fit.fragilities[name]."
    require_told_apart(groups, hazard.measure, hazard.unit, other="the hazard curve", remedy=remedy)
    longest = max(groups.values(), key=lambda curves: curves.n_limit_states)
    rates = _empty_rates(len(groups), len(hazard.curves), longest.n_limit_states, longest.n_draws)
    for own, (name, curves) in zip(rates, groups.items(), strict=True):
        own[:, curves.n_limit_states :] = np.nan
        with gathered_notices(name):
            for sites, block in rate_blocks(curves, hazard, extrapolate=extrapolate, most=own.size):
                own[sites, : curves.n_limit_states] = block
    n_states = [curves.n_limit_states for curves in groups.values()]
    return _labelled(rates, longest, hazard).assign_coords(group=list(groups), n_states=("group", n_states))


def _empty_rates(*shape: int) -> Floats:
    remedy = "Take the sites a part at a time, or use the command rate, which keeps only summaries."
    check_memory(24.0 * np.prod(shape), "The rates", remedy)
    return np.empty(shape)


def _labelled(rates: Floats, curves: Fragility, hazard: Hazard) -> xr.DataArray:
    coords: dict[str, Any] = {"site": hazard.sites, "state": np.arange(1, curves.n_limit_states + 1)}
    if curves.state_names:
        coords["state_name"] = ("state", list(curves.state_names))
    attrs = {"units": "1/year", "coverage": str(Coverage.of_curve(curves))}
    return xr.DataArray(rates, coords, ("group", "site", "state", "draw")[-rates.ndim :], "rate", attrs)


def rate_blocks(fragility: Fragility, hazard: Hazard, *, extrapolate: bool, most: int) -> Iterator[tuple[Ints, Floats]]:
    """The numbers of some sites at a time, with their rates (site, state, draw). Any warnings come after the last.

    A block has at least one site, and otherwise at `most` so many rates.
    """
    fragility = fragility.matched(hazard.measure, hazard.unit, what="The fragility", other="the hazard curve")
    extrapolate = extrapolate or hazard.endless
    per_site = fragility.n_limit_states, fragility.n_draws
    doubts = RateDoubts(fragility, hazard, extrapolate=extrapolate)
    at_once = max(most // int(np.prod(per_site)), 1)
    for bundle in bundles(hazard, extrapolate=extrapolate, at_once=at_once):
        rates = _integrated(fragility, bundle, hazard, extrapolate)
        doubts.judge(bundle, rates)
        yield bundle.sites, rates
    for site, curve in enumerate(hazard.curves):
        if not len(curve.levels):
            yield np.array([site]), np.full((1, *per_site), np.nan if curve.saturated else 0.0)
    doubts.warn()


def _integrated(fragility: Fragility, bundle: Bundle, hazard: Hazard, extrapolate: bool) -> Floats:
    rates = np.empty((len(bundle.sites), fragility.n_limit_states, fragility.n_draws))
    exponent = _lower_tail_exponent(fragility, bundle, hazard) if extrapolate else None
    for draws, low, high, edges in _draw_sets(fragility, bundle, extrapolate):
        nodes, weights = bundle.rule(low, high, edges)
        curves = _curves(fragility, np.append(low, nodes), draws)
        part = np.tensordot(weights, curves[1:], axes=1)
        if exponent is not None:  # below `low`, F and G are both powers of x
            k = bundle.slopes[:, :1, None]
            part += bundle.rate(low)[:, None, None] * curves[0] * k / (exponent[:, draws] - k)
        rates[:, :, draws] = part
    return rates


def _curves(fragility: Fragility, log_x: Floats, draws: Ints) -> Floats:
    """P(limit state) as (node, state, draw)."""
    scores = fragility.scores(np.exp(log_x)[:, None], draws)
    return exceedance_from_scores(scores).transpose(0, 2, 1)


def _draw_sets(fragility: Fragility, bundle: Bundle, extrapolate: bool) -> Iterator[tuple[Ints, float, float, Floats]]:
    """Split the draws into sets that can share a quadrature rule.

    Yields a set's draws, the lower and upper limits of its integral in log intensity, and the edges of its panels.
    Those are as fine as the set's steepest curve needs.
    """
    lognormal = fragility.family == "lognormal"
    # Each curve rises between two normal scores, which it reaches at the log intensities `start` and `stop`.
    reach = np.array([-30.0 if lognormal else -12.0, 9.0])[:, None, None]
    with np.errstate(divide="ignore"):
        ratio = np.log(get_family(fragility.family).capacity(reach, 1.0, fragility.beta))
    start, stop = np.log(fragility.median) + np.clip(ratio, -200 if lognormal else -30, 200)
    step = fragility.beta * (1.0 if lognormal else 0.5)
    corners = np.log(fragility.breakpoints)
    queue = np.array_split(np.argsort(step.min(axis=1)), -(-fragility.n_draws // _DRAWS_AT_ONCE))
    while queue:
        draws = queue.pop()
        low, high = bundle.log_levels[[0, -1]]
        if extrapolate:
            low = min(low, start[draws].min(), *corners - 1e-9)
            high = max(high, stop[draws].max(), *corners + 1e-9)
        first, last = np.clip([start[draws].min(axis=0), stop[draws].max(axis=0)], low, high)
        panels = np.ceil((last - first) / step[draws].min(axis=0))
        if panels.max() > _MOST_PANELS and len(draws) > 1:
            by_place = np.ptp(np.log(fragility.median[draws, 0])) > np.ptp(stop[draws, 0] - start[draws, 0])
            queue += np.array_split(draws[np.argsort(start[draws, 0])] if by_place else draws, 2)
            continue
        span = last.max() - first.min()
        finest_step = step[draws].min()
        if panels.sum() * finest_step > span > 0:  # one grid serves all states
            grids = [np.linspace(first.min(), last.max(), int(min(span / finest_step, _MOST_PANELS_IN_GRID)) + 2)]
        else:
            grids = [
                np.linspace(a, b, int(min(n, _MOST_PANELS_IN_GRID)) + 1)
                for a, b, n in zip(first, last, panels, strict=True)
            ]
        yield draws, low, high, np.concatenate([*grids, corners])


def _lower_tail_exponent(fragility: Fragility, bundle: Bundle, hazard: Hazard) -> Floats:
    """The power of x that each curve follows near zero, as (state, draw). It must exceed the hazard's."""
    if fragility.is_parametric:
        own = get_family(fragility.family).lower_exponent(fragility.beta)
        exponent = np.minimum.accumulate(own[:, ::-1], axis=1)[:, ::-1].T
    else:
        # The slope on log-log axes, between two points far down the tail whose log intensities differ by 1.
        tiny, small = _curves(fragility, np.array([-201.0, -200.0]), np.arange(fragility.n_draws))
        with np.errstate(all="ignore"):
            exponent = np.where(tiny > 0, np.log(small / tiny), np.inf)
    steepest = bundle.slopes[:, 0].argmax()
    if (diverging := (exponent <= bundle.slopes[steepest, 0]).any(axis=0)).any():
        kind = fragility.family if fragility.is_parametric else "tabulated"
        other_remedy = ", or the lognormal family" if fragility.is_parametric else ""
        raise InputError(
            f"The extrapolated rate diverges at site {hazard.sites[bundle.sites[steepest]]}: "
            "towards zero the hazard grows "
            f"as x^-{bundle.slopes[steepest, 0]:.3g}, and {diverging.sum():,} of {len(diverging):,} draw(s) of this "
            f"{kind} fragility fall no faster. Use a table without extrapolation{other_remedy}."
        )
    return exponent


def rate_summary(rates: xr.DataArray) -> pd.DataFrame:
    """The mean and the 5%, 50% and 95% points of rates over their draws, a row for each group, site and state.

    Args:
        rates: The result of `failure_rate`.

    Returns:
        The columns `mean`, `5%`, `50%` and `95%`, per year.

    Examples:
        >>> import bayesfrag as bf
        >>> rates = bf.failure_rate(bf.Fragility([[0.5], [1.0], [2.0]], 0.4), bf.Hazard.power_law(1e-4, 2))
        >>> bf.risk.rate_summary(rates)[["mean", "50%"]].values.round(6).tolist()
        [[0.000241, 0.000138]]
    """
    values = _drawn(rates).transpose(..., "draw").values.reshape(-1, rates.sizes["draw"])
    dims = [dim for dim in rates.dims if dim != "draw"]
    index = pd.MultiIndex.from_product([rates[dim].values for dim in dims], names=dims) if dims else None
    table = np.column_stack([values.mean(axis=1), np.quantile(values, [0.05, 0.5, 0.95], axis=1).T])
    summary = pd.DataFrame(table, index, ["mean", "5%", "50%", "95%"])
    if (notices := notices_of(rates)) is not None:
        summary = with_notices(summary, notices)
    if "n_states" not in rates.coords or not dims:
        return summary
    has_state = (rates["state"] <= rates["n_states"]).broadcast_like(rates.isel(draw=0, drop=True))
    return summary[has_state.transpose(*dims).values.ravel()]


def target_met(rates: xr.DataArray, target: float, *, years: float | None = None) -> xr.DataArray:
    """The probability, over the draws of `failure_rate`, that a target is met, by site and state.

    Args:
        rates: The result of `failure_rate`.
        target: The highest acceptable annual rate or, with `years`, probability of failure in that time.
        years: The time that the target is for.

    Returns:
        The share of the draws that meet it.

    Examples:
        >>> import bayesfrag as bf
        >>> rates = bf.failure_rate(bf.Fragility([[1.0], [2.0]], 0.4), bf.Hazard.power_law(3e-4, 2))
        >>> bf.risk.target_met(rates, 0.01, years=50).item()
        0.5
    """
    if years is None:
        highest = positive(target, "The target")
    else:
        highest = rate_from_probability(probabilities(target, "The target", strict=True), years)
    return (_drawn(rates) <= float(highest)).where(rates.notnull()).mean("draw").drop_attrs().rename("target met")


def _drawn(rates: xr.DataArray) -> xr.DataArray:
    if "draw" not in instance(rates, xr.DataArray, "rates", "Give what failure_rate returns.").dims:
        raise InputError("The rates have no dimension 'draw'. Give what failure_rate returns.")
    return rates
