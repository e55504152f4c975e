"""Which level of a simulation each level of a fit of weights stands for. Names decide, never positions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesfrag.errors import InputError, warn
from bayesfrag.notices import Fix
from bayesfrag.validation import choice

Paths = Sequence[Sequence[tuple[str, ...]]]  # for each level, its groups' labels from the outside in

_ALL = "all"
_BUILDING = "all building bldg structure house facility property dwelling"
# One building lies wholly within one group of each of these, so all of its components share that group's term.
_AROUND = (
    "region area zone country state province county city town municipality district neighbourhood neighborhood "
    "site campus event earthquake portfolio owner"
)
_WITHIN = {
    "system": "system subsystem buildingsystem componentsystem",
    "type": "type componenttype",
    "floor": "floor storey story",
    "performance_group": "performancegroup",
    "direction": "direction",
}
_MEANINGS = dict.fromkeys(f"{_BUILDING} {_AROUND}".split(), _ALL) | {
    word: level for level, words in _WITHIN.items() for word in words.split()
}


def _word(level: str) -> str:
    """A level's name without case, punctuation, a plural or a tag such as "id"."""
    word = re.sub(r"[^a-z]", "", level.casefold())
    stems = word, re.sub(r"(id|no|nr|number|name|code|s)$", "", word)
    return next((stem for stem in stems if stem in _MEANINGS), word)


def _check_onto(onto: Mapping[str, str], levels: Sequence[str]) -> None:
    if not isinstance(onto, Mapping) or not all(isinstance(target, str) for target in onto.values()):
        raise InputError("onto maps levels of the fit to the simulator's, as in {'programme': 'all'}. Give a dict.")
    for name in onto:
        choice(name, levels, "The level")


@dataclass(frozen=True)
class LevelMap:
    """`targets` has the simulator's level for each of the fit's.

    `unclear` are the levels that may lie around a building or within it, and so far only keep their own names.
    `one_building` says that some level became "all" because a simulation is of one building. `is_crossed` says that
    the levels do not all lie one within another.
    """

    targets: tuple[str, ...]
    unclear: tuple[str, ...]
    one_building: bool
    is_crossed: bool = False

    @classmethod
    def of(cls, levels: Sequence[str], onto: Mapping[str, str], paths: Paths = ()) -> "LevelMap":
        """Match by meaning, except where `onto` says. The data's `paths` may show a level to lie around buildings."""
        _check_onto(onto, levels)
        targets: list[str] = []
        unclear = []
        one_building = False
        for i, level in enumerate(levels):
            outer = targets[-1] if targets else _ALL
            meaning = _MEANINGS.get(_word(level))
            if level in onto:
                targets.append(onto[level])
            elif meaning == _ALL or (meaning is None and _holds_buildings(levels, paths, i, onto)):
                targets.append(outer)
                one_building |= level.casefold() != _ALL
            else:
                inner = meaning or level
                targets.append(inner if outer == _ALL else f"{outer}+{inner}")
                inside = any(_is_building(name, onto) or _word(name) in _WITHIN for name in levels[:i])
                if meaning is None and not inside:
                    unclear.append(level)
        return cls(tuple(targets), tuple(unclear), one_building)

    @classmethod
    def of_terms(
        cls, levels: Sequence[str], terms: Sequence[Sequence[str]], onto: Mapping[str, str], paths: Paths = ()
    ) -> "LevelMap":
        """The same for crossed `terms`, each of nested levels. No level then lies within one of another term."""
        if len(terms) < 2:
            return cls.of(levels, onto, paths)
        _check_onto(onto, levels)
        targets: dict[str, str] = {}
        unclear: set[str] = set()
        one_building = False
        for term in sorted(terms, key=len, reverse=True):
            own = {level: target for level, target in onto.items() if level in term}
            matched = cls.of(term, own, [paths[levels.index(level)] for level in term] if paths else ())
            unclear |= set(matched.unclear) - targets.keys()
            targets = dict(zip(term, matched.targets, strict=True)) | targets
            one_building |= matched.one_building
        in_order = tuple(targets[level] for level in levels)
        return cls(in_order, tuple(level for level in levels if level in unclear), one_building, is_crossed=True)

    def buildings_within(self, levels: Sequence[str], onto: Mapping[str, str]) -> list[str]:
        """The levels that name a building or what lies around one, yet by their place fell within a part of it."""
        return [
            level
            for level, target in zip(levels, self.targets, strict=True)
            if level not in onto and _MEANINGS.get(_word(level)) == _ALL and target != _ALL
        ]

    def assumed(self, levels: Sequence[str]) -> dict[str, str]:
        """An `onto` for the unclear ones among the `levels`, with a warning: the first is "all" and the next "system".

        Where that would put a building within a part of itself, or leave some level unclear, it is refused.
        """
        if not self.unclear:
            return {}
        onto = {level: target for level, target in zip(levels, (_ALL, "system"), strict=False) if level in self.unclear}
        hold_buildings = [level for level in levels[1:] if _MEANINGS.get(_word(level)) == _ALL]
        if hold_buildings or LevelMap.of(levels, onto).unclear:
            raise InputError(self.question())
        taken = " and ".join(f"{level!r} was taken as {target!r}" for level, target in onto.items())
        confirmation = [word for level, target in onto.items() for word in ("--onto", f"{level}={target}")]
        warn(
            f"From its position among the levels, {taken}. {self.question()}", "data", fixes=[Fix(tuple(confirmation))]
        )
        return onto

    def question(self, call: str = "fit.given({}, ") -> str:
        """What to ask of the user where some level is unclear."""
        example = dict(zip(self.unclear, ("all", "system", "system+type"), strict=False))
        flags = " ".join(f"--onto {level}={target}" for level, target in example.items())
        return (
            f"It is unclear what {', '.join(map(repr, self.unclear))} stands for in a building. Say so, as in "
            f"{call}onto={example}) or {flags}: 'all' (shared by the whole building), 'system', 'type', "
            "'floor', 'performance_group', 'component', or a column of the inventory."
        )


def _is_building(level: str, onto: Mapping[str, str]) -> bool:
    return onto[level] == _ALL if level in onto else _word(level) in _BUILDING.split()


def _holds_buildings(levels: Sequence[str], paths: Paths, index: int, onto: Mapping[str, str]) -> bool:
    """Whether the data show each building to lie within one group of this level."""
    for inner in range(index + 1, len(levels)):
        if _is_building(levels[inner], onto):
            pairs = {(path[index], path[-1]) for path in paths[inner]} if paths else set()
            return levels[inner] in onto or 0 < len(pairs) == len({building for _, building in pairs})
    return False
