"""What an interval covers, and what it takes as known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.result import Damage
from bayesfrag.risk.rates.hazard import Hazard

_MOST_NAMED = 6


def _curves(names: Sequence[str]) -> list[str]:
    """One entry that names these curves, or no entry if there are none."""
    if len(names) > _MOST_NAMED:
        return [f"{len(names)} curves ({', '.join(names[:3])}, ...)"]
    return [f"the curve{'s' if len(names) > 1 else ''} of {', '.join(names)}"] if names else []


def _other_entries(entries: tuple[str, ...], curve_names: tuple[str, ...]) -> tuple[str, ...]:
    """The entries without that of the curves, which comes first where there is one."""
    return entries[1:] if curve_names else entries


@dataclass(frozen=True)
class Coverage:
    """The inputs whose uncertainty an interval `covers`, and those that it takes as `known`, in words.

    Examples:
        >>> import bayesfrag as bf
        >>> rates = bf.failure_rate(bf.Fragility(1.0, 0.4), bf.Hazard.power_law(1e-4, 2))
        >>> rates.attrs["coverage"]
        'The interval covers nothing. Taken as known: the fragility; the hazard curve.'
    """

    covers: tuple[str, ...]
    known: tuple[str, ...]
    # The names of the curves in the first entry of `covers`, and in that of `known`.
    curves: tuple[tuple[str, ...], tuple[str, ...]] = field(default=((), ()), repr=False, compare=False)

    @classmethod
    def of_curve(cls, curve: Fragility) -> "Coverage":
        """That of a failure rate at one site."""
        return cls.of_draws(curve.n_draws, 1)

    @classmethod
    def of_draws(cls, n_draws: int, branches: int) -> "Coverage":
        """The same for a curve with so many draws, over so many branches of the hazard."""
        if n_draws == 1:
            return cls((), ("the fragility",)).with_hazard(branches)
        return cls(("the fragility's median and beta",), ("the fragility's family",)).with_hazard(branches)

    def with_hazard(self, branches: int) -> "Coverage":
        """The same for a result per year. The hazard is covered if it has several branches."""
        if branches > 1:
            return replace(self, covers=(*self.covers, f"the hazard ({branches} branches)"))
        return replace(self, known=(*self.known, "the hazard curve"))

    @classmethod
    def of(cls, damage: Damage, hazard: Hazard | None, others: Mapping[str, Fragility], *, costs: bool) -> "Coverage":
        """That of a simulated result. `others` are the curves of collapse and irreparable damage."""
        curves = {name: component.fragility for name, component in damage.building.components.items()} | dict(others)
        drawn = tuple(name for name, curve in curves.items() if curve.n_draws > 1)
        fixed = tuple(name for name, curve in curves.items() if curve.n_draws == 1)
        covers = _curves(drawn)
        known = _curves(fixed)
        (covers if damage.dependence.n_draws > 1 else known).append("the weights")
        known += [
            "the distribution of the demands",
            "the inventory",
            *(["the repair and replacement costs"] if costs else []),
        ]
        coverage = cls(tuple(covers), tuple(known), (drawn, fixed))
        return coverage if hazard is None else coverage.with_hazard(len(hazard.curves))

    def joined(self, other: "Coverage") -> "Coverage":
        """The coverage of a result that combines two others, such as their difference."""
        my_drawn, my_fixed = self.curves
        their_drawn, their_fixed = other.curves
        drawn = tuple(dict.fromkeys(my_drawn + their_drawn))
        fixed = tuple(dict.fromkeys(my_fixed + their_fixed))
        covers = dict.fromkeys(_other_entries(self.covers, my_drawn) + _other_entries(other.covers, their_drawn))
        known = dict.fromkeys(_other_entries(self.known, my_fixed) + _other_entries(other.known, their_fixed))
        return Coverage((*_curves(drawn), *covers), (*_curves(fixed), *known), (drawn, fixed))

    def __str__(self) -> str:
        return f"The interval covers {'; '.join(self.covers) or 'nothing'}. Taken as known: {'; '.join(self.known)}."
