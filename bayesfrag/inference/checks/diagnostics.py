"""How far a set of draws can be trusted."""

from collections.abc import Iterable
from dataclasses import dataclass

from bayesfrag.errors import BayesfragWarning, category_of, distinct, emit
from bayesfrag.notices import Fix, Notice, notice

MOST_R_HAT = 1.01
LEAST_ESS = 400


class Doubt(tuple[type[BayesfragWarning], str]):
    """What a check found. It unpacks as a category of warning and a message, and its `notice` has the rest."""

    notice: Notice

    @classmethod
    def of(cls, found: Notice) -> "Doubt":
        """The doubt that a notice states."""
        made = cls((category_of(found), found.message))
        made.notice = found
        return made

    def within(self, name: str | None) -> "Doubt":
        """The same doubt, as it concerns one curve or group."""
        return Doubt.of(self.notice.within(name))


def doubt(code: str, message: str, *, place: str = "", fixes: Iterable[Fix] = ()) -> Doubt:
    """A finding under one of the codes of warnings."""
    return Doubt.of(notice(code, message, place=place, fixes=fixes))


def warn_of(doubts: Iterable[Doubt]) -> None:
    """Warn of each doubt once."""
    emit(distinct(each.notice for each in doubts))


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and effective sample size (bulk or tail) over all parameters, and the divergences.

    The exact engine's draws are independent, so its R-hat is 1 and its effective size their number; its
    `grid_error` is the share of probability that it may have misplaced. `condensing_error` is the range of
    the error in the log likelihood over the posterior, where a large data set was condensed.

    The importance engine's `pareto_k` is the shape of its weights' tail, which must be under 0.7. NUTS has one where
    that engine was tried first and handed over.
    """

    engine: str
    r_hat: float
    ess: float
    divergences: int = 0
    grid_error: float = 0.0
    condensing_error: float = 0.0
    pareto_k: float | None = None

    def doubts(self) -> list[Doubt]:
        """What is wrong with the draws, if anything."""
        doubts = []
        if self.divergences:
            message = (
                f"The sampler diverged {self.divergences} time(s), so the draws may miss part of the posterior. "
                "Raise --target-accept (target_accept=) towards 1, or state a tighter prior."
            )
            doubts.append(doubt("not-converged", message))
        if not self.r_hat <= MOST_R_HAT:
            message = f"R-hat is {self.r_hat:.3f}, over {MOST_R_HAT}: the chains disagree. Take more draws."
            doubts.append(doubt("not-converged", message))
        if not self.ess >= LEAST_ESS:
            message = (
                f"The effective sample size is {self.ess:.0f}, under {LEAST_ESS}: the intervals are noisy. "
                "Take more draws."
            )
            # Only where the draws are independent, or nearly, are more of them sure to settle it.
            fixes = [Fix.of(draws=4000)] if self.engine in ("exact", "importance") else []
            doubts.append(doubt("not-converged", message, fixes=fixes))
        return doubts

    def describe(self) -> str:
        """One line for a summary."""
        if self.engine == "exact":
            return f"exact engine, {self.ess:,.0f} independent draws, grid error {self.grid_error:.0e}"
        if self.engine == "importance":
            return f"importance engine, effective draws {self.ess:,.0f}, Pareto k {self.pareto_k:.2f}"
        after = "" if self.pareto_k is None else " (importance sampling did not pass its check)"
        return f"NUTS{after}, R-hat {self.r_hat:.3f}, effective draws {self.ess:,.0f}, {self.divergences} divergences"
