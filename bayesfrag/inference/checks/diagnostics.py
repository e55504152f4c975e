"""How far a set of draws can be trusted."""

from dataclasses import dataclass

from bayesfrag.errors import BayesfragWarning, SamplingWarning

MOST_R_HAT, LEAST_ESS = 1.01, 400
Doubt = tuple[type[BayesfragWarning], str]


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
        messages = []
        if self.divergences:
            messages.append(
                f"The sampler diverged {self.divergences} time(s), so the draws may miss part of the posterior. "
                "Raise target_accept, or state a tighter prior."
            )
        if not self.r_hat <= MOST_R_HAT:
            messages.append(f"R-hat is {self.r_hat:.3f}, over {MOST_R_HAT}: the chains disagree. Take more draws.")
        if not self.ess >= LEAST_ESS:
            messages.append(
                f"The effective sample size is {self.ess:.0f}, under {LEAST_ESS}: the intervals are noisy. "
                "Take more draws."
            )
        return [(SamplingWarning, message) for message in messages]

    def describe(self) -> str:
        """One line for a summary."""
        if self.engine == "exact":
            return f"exact engine, {self.ess:,.0f} independent draws, grid error {self.grid_error:.0e}"
        if self.engine == "importance":
            return f"importance engine, effective draws {self.ess:,.0f}, Pareto k {self.pareto_k:.2f}"
        after = "" if self.pareto_k is None else " (importance sampling did not pass its check)"
        return f"NUTS{after}, R-hat {self.r_hat:.3f}, effective draws {self.ess:,.0f}, {self.divergences} divergences"
