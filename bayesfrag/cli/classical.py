"""The command `classical`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.classical.point import NoSurvivorError
from bayesfrag.cli.columns import By, Columns, DataFile, plan_json, with_columns
from bayesfrag.cli.shell import AsJson, Output, command
from bayesfrag.errors import InputError, gathered_notices, held_notices, warn
from bayesfrag.formats.observations.experts import expert_plan, expert_table, holds_experts, read_experts, refuse_idle
from bayesfrag.formats.tables.conditions import rows_where
from bayesfrag.studies.assessment import grouped

Parts = dict[tuple[str | None, int], Any]  # the data of each group and state


@with_columns
def classical(
    file: DataFile,
    columns: Columns,
    method: Annotated[str | None, typer.Option(metavar="A|B|B2|C|E", help="By default, chosen from the data.")] = None,
    by: By = None,
    unrepresentative: Annotated[
        bool, typer.Option("--unrepresentative", help="Take beta_u as 0.25 whatever the number of tests.")
    ] = False,
    clamp: Annotated[bool, typer.Option("--clamp", help="Move beta into the range 0.2 to 0.6.")] = False,
    as_json: AsJson = False,
) -> None:
    """Fit by the FEMA P-58 point methods.

    Example: bayesfrag classical bins.csv --method B2
    """
    with command(as_json) as output:
        # No point method takes intervals, or survivors among capacities.
        output.ruled_out = {"--censored", "--capacity", "--empty", "--specimen"}
        parts = _experts(file, columns, by, output) or _observations(file, columns, by, output)
        has_several_states = any(state > 1 for _, state in parts)
        output.data["fits"] = []
        refusals: list[InputError] = []
        for (group, state), part in parts.items():
            state_name = f"state {state}" if has_several_states else ""
            name = ", ".join(filter(None, (group, state_name)))
            try:
                with gathered_notices(name or None):
                    point = bf.classical.point_fit(part, method=method, unrepresentative=unrepresentative, clamp=clamp)
            except NoSurvivorError as error:  # the other groups and states still have their curves
                refusals.append(error)
                warn(error.notice.cause, "rows-left-out", place=error.notice.place)
                continue
            fields = {key: value for key, value in vars(point).items() if key not in ("warnings", "notices")}
            output.data["fits"].append({"group": group, "state": state} | fields)
            output.lines += ["", *filter(None, [name]), point.text(warnings=False)]
            if point.method in ("A", "B", "B2") and point.beta_d > 0:
                goodness = bf.classical.goodness_of_fit(part, point.fragility.replace(beta=point.beta_d))
                output.lines.append(goodness.text())
        if len(refusals) == len(parts):
            raise refusals[0]


def _observations(file: Path, columns: Columns, by: str | None, output: Output) -> Parts:
    observations = columns.read(file, by)
    output.lines = list(observations.notes)
    output.data = {"read": observations.notes, **plan_json(observations.plans[0])}
    groups = grouped.split(observations, by)
    return {(group, k + 1): part.at_state(k + 1) for group, part in groups.items() for k in range(part.n_states)}


def _experts(file: Path, columns: Columns, by: str | None, output: Output) -> Parts:
    """Each group's expert opinion; nothing if the file holds observations."""
    if columns.capacity or columns.demand or columns.lower or columns.encoding:
        return {}
    with held_notices():  # the readers below repeat them
        table = expert_table(file, columns.sheet)
    if not holds_experts(table):
        return {}
    refuse_idle(table, columns.keywords())
    kept = rows_where(table, columns.where or {})
    axis = {name: getattr(columns, name) for name in ("unit", "measure", "sheet")}
    plan = expert_plan(table, len(kept), [by] if by else [])
    output.lines = [plan.sentence()]
    output.data = plan_json(plan)
    groups = dict.fromkeys(kept.text(kept.named(by))) if by else [None]
    parts: Parts = {}
    for group in groups:
        of_group = [f"{by}={group}"] if by else []
        parts[group, 1] = read_experts(file, where=[*(columns.where or ()), *of_group], **axis)
    return parts
