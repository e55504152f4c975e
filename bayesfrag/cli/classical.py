"""The command `classical`."""

from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import By, Columns, DataFile, with_columns
from bayesfrag.cli.shell import AsJson, command
from bayesfrag.errors import collected_warnings, prefixed_warnings
from bayesfrag.formats.observations.reading import expert_table, holds_experts
from bayesfrag.studies.assessment import grouped


@with_columns
def classical(
    file: DataFile,
    columns: Columns,
    method: Annotated[str | None, typer.Option(metavar="A|B|B2|C|E", help="By default the data decide.")] = None,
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
        parts: dict[tuple[str | None, int], Any] = {}
        with collected_warnings():  # the reader below repeats them
            table = expert_table(file, columns.sheet) if columns.capacity is None and columns.demand is None else None
        if table is not None and holds_experts(table):
            where, axis = (
                columns.conditions(),
                {name: getattr(columns, name) for name in ("unit", "measure", "sheet")},
            )
            for group in dict.fromkeys(table.where(where).text(table.named(by))) if by else [None]:
                parts[group, 1] = bf.formats.read_experts(file, where=where | ({by: group} if by else {}), **axis)
        else:
            seen = columns.read(file, by)
            output.lines, output.data["read"] = list(seen.notes), seen.notes
            parts = {
                (group, k): part.at_state(k)
                for group, part in grouped.split(seen, by).items()
                for k in range(1, part.n_states + 1)
            }
        several, output.data["fits"] = any(state > 1 for _, state in parts), []
        for (group, state), part in parts.items():
            name = ", ".join(filter(None, (group, f"state {state}" * several)))
            with prefixed_warnings(name or None):
                point = bf.classical.point_fit(part, method=method, unrepresentative=unrepresentative, clamp=clamp)
            output.data["fits"].append(
                {"group": group, "state": state}
                | {key: value for key, value in vars(point).items() if key != "warnings"}
            )
            output.lines += ["", *filter(None, [name]), point.text(warnings=False)]
            if point.method in ("A", "B", "B2") and point.beta_d > 0:
                output.lines.append(
                    bf.classical.goodness_of_fit(part, point.fragility.replace(beta=point.beta_d)).text()
                )
