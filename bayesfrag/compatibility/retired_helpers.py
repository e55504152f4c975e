"""Released helpers that the package no longer calls."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesfrag.damage.kernel import LANES
from bayesfrag.errors import gathered_notices
from bayesfrag.evidence.data_checks import data_notices
from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.observations.draft import Asked, Draft, Roles
from bayesfrag.formats.observations.readings import readings_of_table
from bayesfrag.formats.observations.roles import find_roles
from bayesfrag.formats.tables.conditions import Where, rows_where
from bayesfrag.formats.tables.layout import Known, Rows, streamed_rows
from bayesfrag.formats.tables.table import Table
from bayesfrag.inference.assembling import recipe_of, target_of
from bayesfrag.inference.engines.importance import Target
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.inference.models.terms import Terms
from bayesfrag.inference.prior_draws import prior_draws
from bayesfrag.inference.problem import Problem
from bayesfrag.risk.decisions.outcome import Outcome
from bayesfrag.risk.decisions.sources import Source, known_effects
from bayesfrag.validation import Floats

CHANCE, QUANTITIES, CONSEQUENCES = 1, 2, 3  # the first keys of streams of random numbers


@contextmanager
def prefixed_warnings(name: str | None) -> Iterator[list[str]]:
    """As `gathered_notices`, with only the text of each."""
    messages: list[str] = []
    with gathered_notices(name) as gathered:
        yield messages
    messages.extend(notice.message for notice in gathered)


def known_effect(outcome: Outcome, source: Source) -> tuple[Floats, Floats] | None:
    """For collapse or irreparable damage, the effect of a draw needs no regression, and holds almost no noise.

    It is the draw's probability at some levels of demand, (draw, level), times what the event would add to each run at
    those levels, (run, level). None for any other source.
    """
    found = known_effects(outcome, source, outcome.weights[None])
    return found and (found[0], found[1][0])


def of_table(draft: Draft) -> str:
    """The remedy for a table in which no column of values was recognised."""
    return readings_of_table(draft)[0]


def assign_roles(table: Table, given: dict[str, str], labels: list[str]) -> Roles:
    """The column of each role, given the names of some and of the columns that are only labels."""
    draft = Draft(table, Asked({role: [name] for role, name in given.items()}, None, list(labels), [], [], None))
    find_roles(draft, [])
    return draft.roles


def delimited_rows(text: str, name: str, known: Known) -> tuple[Rows, str]:
    """The rows of a text file, and its delimiter."""
    rows, delimiter = streamed_rows(text, name, known)
    return list(rows), delimiter


def doubts_about_data(observations: Observations, parts: Iterable[Observations] | None = None) -> list[str]:
    """The text of each of `data_notices`."""
    return [found.message for found in data_notices(observations, parts)]


def generators(rng: np.random.Generator) -> np.ndarray:
    """The states of `LANES` SFC64 generators, seeded from a stream, word by word."""
    return np.append(rng.bit_generator.random_raw(3 * LANES), np.ones(LANES, dtype=np.uint64))


def table_where(self: Table, stated: Where) -> Table:
    """`Table.where`."""
    return rows_where(self, stated)


def problem_target(self: Problem, free: Terms) -> Target:
    """`Problem.target`."""
    return target_of(self, free)


def problem_recipe(self: Problem, free: Terms) -> Recipe:
    """`Problem.recipe`."""
    return recipe_of(self, free)


def problem_prior_draws(self: Problem, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """`Problem.prior_draws`."""
    return prior_draws(self, size, rng)


@property  # type: ignore[misc]
def problem_pooling(problem: Problem) -> dict[str, Any]:
    """The pooled groups' names, the scales of their spreads, and a first estimate of each."""
    return {name: getattr(problem.pooled_groups, name) for name in ("groups", "spreads", "pilot")}
