"""The basic events of a system, checked: fixed probabilities, fragilities, and how their capacities are shared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from bayesfrag.capacity.dependence import USUAL_LEVELS, Dependence
from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.capacity.uncertainty import DoubleLognormal
from bayesfrag.display import listing
from bayesfrag.errors import InputError, warn
from bayesfrag.systems.logic import FaultTree, basic_events
from bayesfrag.validation import Floats, choice, nearest, probabilities

BasicEvent = FragilityLike | DoubleLognormal | float


@dataclass(frozen=True, eq=False)
class Unit:
    """A basic event that has a fragility. It occurs at the limit state in `column` of its `curve`, or any higher.

    With a `beta_u`, the curve is the one of median confidence, and its median is uncertain by that much.
    """

    curve: Fragility
    column: int
    beta_u: float
    system: object

    @property
    def mean_curve(self) -> Fragility:
        """The curve with any beta_u taken into its dispersion."""
        return self.curve.replace(beta=np.hypot(self.curve.beta, self.beta_u)) if self.beta_u else self.curve


@dataclass(frozen=True, eq=False)
class Events:
    """Every basic event of a tree is among the `fixed` or the `units`, whose curves are in one measure and unit."""

    fixed: Mapping[str, float]
    units: Mapping[str, Unit]

    @classmethod
    def of(
        cls,
        tree: FaultTree,
        given: Mapping[str, BasicEvent],
        systems: Mapping[str, Sequence[str]],
        states: Mapping[str, int],
    ) -> "Events":
        """What is `given` takes the place of the tree's own probabilities."""
        names = basic_events(tree.top)
        _warn_of_unused(tree, names, given)
        stated: dict[str, BasicEvent] = {**tree.probabilities, **given}
        if lacking := [name for name in names if name not in stated]:
            raise InputError(
                tree.unapplied.get(lacking[0])
                or f"The basic event(s) {listing(map(repr, lacking))} have no probability and no fragility."
                f"{nearest(lacking[0], stated.keys() - set(names))} Give each one or the other."
            )
        system_of = _system_of(systems, list(dict.fromkeys([*names, *stated])))
        fixed: dict[str, float] = {}
        units: dict[str, Unit] = {}
        for name in names:
            event = stated[name]
            if isinstance(event, Real):
                fixed[name] = float(probabilities(event, f"The probability of {name!r}"))
            else:
                units[name] = _unit(name, event, states.get(name), system_of.get(name, ("alone", name)))
        for name in states:
            choice(name, units, "Among the events that have a fragility, the event whose state is given")
        return cls(fixed, units)

    def on_axis(self, measure: str | None, unit: str | None) -> "Events":
        """With all curves in the first measure and unit that any of them states. The arguments serve if none does."""
        curves = [each.curve for each in self.units.values()]
        measure = next(filter(None, (curve.measure for curve in curves)), measure)
        unit = next(filter(None, (curve.unit for curve in curves)), unit)
        matched = {
            name: replace(
                each, curve=each.curve.matched(measure, unit, what=f"The fragility of {name}", other="the system")
            )
            for name, each in self.units.items()
        }
        return replace(self, units=matched)

    @property
    def system_of(self) -> dict[str, object]:
        """The system of each event that has a fragility. One that was put in none is a system of its own."""
        return {name: each.system for name, each in self.units.items()}


def _warn_of_unused(tree: FaultTree, names: list[str], given: Mapping[str, BasicEvent]) -> None:
    used = set(names)
    if unused := [name for name in given if name not in used]:
        warn(
            f"No basic event under {tree.name!r} is named {listing(map(repr, unused))}, so what was given under such a "
            f"name was not used.{nearest(unused[0], used - given.keys())} Check the names.",
            "unused-option",
        )


def _system_of(systems: Mapping[str, Sequence[str]], known: list[str]) -> dict[str, object]:
    system_of: dict[str, object] = {}
    for system, members in systems.items():
        for name in [members] if isinstance(members, str) else members:
            choice(name, known, f"In the system {system!r}, the event")
            if system_of.setdefault(name, system) != system:
                raise InputError(f"{name!r} is in the systems {system_of[name]!r} and {system!r}. Put it in one.")
    return system_of


def _unit(name: str, event: object, state: int | None, system: object) -> Unit:
    beta_u = 0.0
    if isinstance(event, DoubleLognormal):
        beta_u = event.beta_u
        event = Fragility(event.median, event.beta_r, measure=event.measure, unit=event.unit)
    curve = as_fragility(event, f"The event {name!r}, if it is no probability,")
    if state is None and curve.n_limit_states > 1:
        raise InputError(
            f"The fragility of {name!r} has {curve.n_limit_states} limit states. Say at which the unit has failed, "
            f"as with --state '{name}=1' (states={{{name!r}: 1}})."
        )
    return Unit(curve, curve.column_of(1 if state is None else state), beta_u, system)


def three_weights(dependence: Dependence) -> Floats:
    """The weights of all events, of a system and of an event alone, as (draw, 3)."""
    if dependence.matrix is not None or dependence.by_type:
        raise InputError(
            "A system takes the same three weights for all its events, and no matrix. Give those of all, system and "
            "component, as in [0.2, 0.6, 0.2]."
        )
    by_level = dict(zip(dependence.levels, dependence.weights.T, strict=True))
    if others := [level for level, weights in by_level.items() if level not in USUAL_LEVELS and weights.any()]:
        raise InputError(
            f"A system's events share capacity at the levels all and system, and these weights have {listing(others)}. "
            "Say what each level stands for: --onto LEVEL=system, or fit.given({}, onto={LEVEL: 'system'})."
        )
    return np.column_stack([by_level.get(level, np.zeros(len(dependence.weights))) for level in USUAL_LEVELS])
