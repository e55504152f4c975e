"""How far the Laplace engine's draws can be trusted."""

from dataclasses import dataclass

from bayesfrag.inference.checks.diagnostics import LEAST_ESS, Diagnostics, Doubt, doubt

MOST_ERROR = 0.3


@dataclass(frozen=True, kw_only=True)
class LaplaceDiagnostics(Diagnostics):
    """`laplace_error` is how far the approximation's next term moved a parameter, in posterior standard deviations.

    That move is made, up to one deviation. Where it is large, later terms may be too. `steady` says that the importance
    weights are nearly equal or have a light tail.
    """

    laplace_error: float
    steady: bool

    def falls_short(self, draws: int) -> bool:
        """Whether another engine should do better with this many draws."""
        return not (self.steady and self.laplace_error <= MOST_ERROR and self.ess >= min(LEAST_ESS, draws))

    def doubts(self) -> list[Doubt]:
        """What is wrong with the draws, if anything."""
        causes = []
        if not self.laplace_error <= MOST_ERROR:
            causes.append(
                f"Laplace's approximation needed a correction of {self.laplace_error:.2f} standard deviations, over "
                f"{MOST_ERROR}, and may still be out by about as much: each latent value has too few observations."
            )
        if not self.steady:
            causes.append(f"A few draws carry much of the importance weight (Pareto k {self.pareto_k:.2f}).")
        remedy = "Check a part of the data with the nuts engine."
        return [*(doubt("not-converged", f"{cause} {remedy}") for cause in causes), *super().doubts()]

    def describe(self) -> str:
        """One line for a summary."""
        return (
            f"laplace engine, effective draws {self.ess:,.0f}, "
            f"corrected by {self.laplace_error:.2f} posterior standard deviations"
        )
