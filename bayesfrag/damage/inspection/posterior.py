"""Run the chains until they have mixed, and say what is doubtful about them or about the inspection."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from bayesfrag.damage.inspection.chains import Chains
from bayesfrag.damage.inspection.likelihood import ROW, Likelihood, State
from bayesfrag.damage.inspection.records import Seen
from bayesfrag.damage.sampler import Picks, origin_of
from bayesfrag.errors import InputError
from bayesfrag.notices import Notice, notice
from bayesfrag.progress import progress
from bayesfrag.validation import Floats, Ints

_COOLING = 24  # sweeps in which the likelihood is tempered in
_WARM_UP = 24  # sweeps after those
_LOW_HEAT = 1e-3  # at which the likelihood has nearly its full weight, and is still softened
_MOST_WORK = 1.5e9  # entries times chains, over all evaluations: about a minute
_WORK_OF_A_CALL = 20_000  # the overhead of one evaluation, in the same unit
_LONGER = 3  # the factor on the thinning, when a run was too short
_MOST_LATENT = 3000
_LEAST_PER_CHAIN = 3  # effective draws, without which a chain has not forgotten where it began
_MOST_DRIFT = 4.5  # standard errors between the two halves of the run
_IMPOSSIBLE = -700  # a log chance
_SURPRISE = 1e-3  # a row is an outlier if its tail probability, times the number of entries, is under this
_FAR_OUT = 4.5  # or if its score moves by more than so many prior standard deviations
_STATES_FOR_OUTLIERS = 8
_FEW_DRAWS = 10


@dataclass(frozen=True, eq=False)
class ChainDraws:
    """`latent` and each of `picks` have the axes (step, chain). `effective` is that of the slowest quantity."""

    latent: Floats
    picks: Picks
    effective: float
    notices: tuple[Notice, ...]


def sample_posterior(
    likelihood: Likelihood, count: int, steps: int, wanted: float, rng: np.random.Generator
) -> ChainDraws:
    """So many steps of `count` chains, thinned until they are worth `wanted` draws if that does not take too long."""
    if likelihood.size > _MOST_LATENT:
        raise InputError(
            f"The inspection bears on {likelihood.size:,} demands and shared terms, over the limit of "
            f"{_MOST_LATENT:,}. Take a dependence with fewer levels, or a part of the building."
        )
    _refuse_split_groups(likelihood)
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"), progress("Learning from the inspection") as job:
        chains = Chains(likelihood, count, rng)
        prior_scores = likelihood.leading_score(likelihood.scores(chains.state))
        _warm_up(chains, likelihood.seen)
        thin = 1
        work = len(likelihood.seen) * count + _WORK_OF_A_CALL
        while True:
            before = chains.evaluations
            states = []
            watched = []
            for _ in range(steps):
                for _ in range(thin):
                    chains.sweep()
                    job.advance()
                states.append(chains.state)
                watched.append(_watched(likelihood, chains))
            effective, drift = _convergence(np.array(watched))
            is_settled = effective >= _LEAST_PER_CHAIN * count and drift < _MOST_DRIFT
            next_work = work * (chains.evaluations + _LONGER * (chains.evaluations - before))
            if (is_settled and effective >= wanted) or next_work > _MOST_WORK:
                break
            thin *= _LONGER
        picks = {origin: np.array([state.picks[origin] for state in states]) for origin in likelihood.choices}
        stride = -(-steps // _STATES_FOR_OUTLIERS)
        notices = _surprises(likelihood, states[::stride], prior_scores)
        notices += _few_draws(likelihood, picks) if is_settled else [_not_converged(effective, count)]
    return ChainDraws(np.array([state.latent for state in states]), picks, effective, tuple(notices))


def _warm_up(chains: Chains, seen: Seen) -> None:
    """Temper from the prior to the posterior, adapting the moves and restarting the chains that were left behind."""
    cooling = np.linspace(1, _LOW_HEAT, _COOLING)
    softened = [_LOW_HEAT] * (_WARM_UP // 2)
    exact = [0.0] * (_WARM_UP // 2)
    for sweep, heat in enumerate([*cooling, *softened, *exact]):
        chains.set_heat(heat)
        if sweep in (_COOLING, _COOLING + _WARM_UP // 3):
            chains.replace(chains.stragglers())
        if sweep % 2 == 0:
            chains.fit_geometry()
        chains.sweep(adapt=True)
    is_impossible = chains.log_chances < _IMPOSSIBLE
    if is_impossible.any(axis=1).all():
        share = is_impossible.mean(axis=0)
        worst = np.argsort(-share, kind="stable")[: (share >= share.max() / 2).sum()]
        raise _impossible(seen, worst, "no demands and capacities were found that would give this damage")
    chains.replace(is_impossible.sum(axis=1) > 0)


def _impossible(seen: Seen, entries: Ints, cause: str) -> InputError:
    return InputError(
        f"The model finds this impossible: {cause}. Check the rows and the demands' units; or take weights that leave "
        "each block some scatter of its own, as the recommended ones do.",
        place=seen.rows_text(entries),
    )


def _refuse_split_groups(likelihood: Likelihood) -> None:
    """Blocks with no scatter of their own, under one demand, all reach one limit state."""
    seen = likelihood.seen
    exposure = likelihood.sampler.exposure
    is_tied = (likelihood.sampler.loads[..., -1] == 0).all(axis=0)[exposure.type_of_group[seen.group]]
    highest = np.zeros(len(exposure.groups), dtype=np.int64)
    np.maximum.at(highest, seen.group, seen.limit_state)
    is_split = is_tied & (seen.limit_state < highest[seen.group]) & (seen.is_open == 0)
    if is_split.any():
        entries = np.flatnonzero(seen.group == seen.group[is_split.argmax()])
        raise _impossible(seen, entries, "these blocks are fully dependent and met one demand, yet differ in damage")


def _watched(likelihood: Likelihood, chains: Chains) -> Floats:
    """The quantities that must mix, as (chain, quantity)."""
    latent, picks = chains.state
    columns = [latent, (chains.log_chances @ likelihood.seen.count)[:, None]]
    for curve in likelihood.sampler.exposure.fragilities.values():
        if curve.n_draws > 1 and origin_of(curve) in picks:
            columns += [np.log(values[picks[origin_of(curve)]]) for values in (curve.median, curve.beta)]
    columns.append(likelihood.sampler.loads[picks[origin_of(likelihood.sampler.dependence)]].mean(axis=1))
    if ROW in picks:
        columns.append(np.log(np.abs(likelihood.demands.values[picks[ROW]]) + 1e-9).mean(axis=1, keepdims=True))
    return np.hstack(columns)


def _convergence(values: Floats) -> tuple[float, float]:
    """The least effective number of draws, and the greatest drift in standard errors, from (step, chain, quantity).

    The chains are independent, so the scatter of their means gives the error of the grand mean.
    """
    steps, count = values.shape[:2]
    variance = values.var(axis=(0, 1))
    varies = variance > 1e-18 * (1 + values.mean(axis=(0, 1)) ** 2)
    values = values[..., varies]
    effective = count * variance[varies] / values.mean(axis=0).var(axis=0, ddof=1)
    change = values[steps // 2 :].mean(axis=0) - values[: steps // 2].mean(axis=0)
    drift = np.nan_to_num(np.abs(change.mean(axis=0)) / change.std(axis=0, ddof=1)) * count**0.5
    return float(effective.min(initial=steps * count)), float(drift.max(initial=0))


def _not_converged(effective: float, count: int) -> Notice:
    return notice(
        "not-converged",
        f"The sampler has not converged: its {count} chains are worth about {effective:.0f} draws, "
        "so the results may be off by more than their errors. That happens where blocks have almost no scatter of "
        "their own, or where few rows of the demands or draws of a curve explain the damage. Try other weights, or "
        "demands fitted to the sample (--fit-demands).",
    )


def _few_draws(likelihood: Likelihood, picks: Picks) -> list[Notice]:
    """Warnings for each set of draws, or sample of demands, whose posterior weight lies on only a few members."""
    notices = []
    for origin, size in likelihood.choices.items():
        shares = np.bincount(picks[origin].ravel()) / picks[origin].size
        if (effective := 1 / (shares @ shares)) < min(_FEW_DRAWS, size / 4):
            curves = likelihood.sampler.exposure.fragilities.items()
            whose = ", ".join(name for name, curve in curves if origin_of(curve) == origin) or "the weights"
            what = "rows of the demands" if origin == ROW else f"draws of {whose}"
            remedy = "Fit a distribution to the sample (--fit-demands)." if origin == ROW else "Fit with more draws."
            message = (
                f"About {effective:.0f} of the {size:,} {what} explain the inspection, so the results rest on those "
                f"and their spread is too narrow. {remedy}"
            )
            notices.append(notice("few-draws-dominate", message))
    return notices


def _surprises(likelihood: Likelihood, states: list[State], prior_scores: Floats) -> list[Notice]:
    """A warning of the rows that are unlikely even under the posterior, or pull a score far into the prior's tail."""
    seen = likelihood.seen
    by_state = [likelihood.scores(state) for state in states]
    chances = np.exp(np.vstack([likelihood.log_chances(scores) for scores in by_state])).clip(max=1)
    # The binomial probability that so many of the group's inspected blocks, or more, are as the entry says.
    tail = special.bdtrc(seen.count - 1, seen.blocks[seen.group], chances).mean(axis=0)
    posterior_mean = np.vstack([likelihood.leading_score(scores) for scores in by_state]).mean(axis=0)
    is_pulled = np.abs(posterior_mean - prior_scores.mean(axis=0)) > _FAR_OUT * prior_scores.std(axis=0) + 1e-6
    odd = np.flatnonzero((tail * len(seen) < _SURPRISE) | is_pulled)
    if not len(odd):
        return []
    message = (
        "The model finds this damage nearly impossible. It was kept, and may set the results. Check the rows, the "
        "curves and the demands' units."
    )
    return [notice("outlier", message, place=seen.rows_text(odd[np.argsort(tail[odd], kind="stable")]))]
