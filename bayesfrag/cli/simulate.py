"""The command `simulate`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

import bayesfrag as bf
from bayesfrag.cli.dependence import stated_dependence
from bayesfrag.cli.reporting import inputs_of_user, write_report
from bayesfrag.cli.shell import AsJson, Out, Output, Report, Seed, Sheet, command, numbers, stat
from bayesfrag.damage.exposure import warn_if_factor_is_idle
from bayesfrag.damage.result import checked_realizations
from bayesfrag.display import table_text
from bayesfrag.errors import InputError, held_notices, warn
from bayesfrag.keeping import with_notices
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.consequences.repairs import VARIABLES, Repair, RepairTable
from bayesfrag.risk.decisions.attribution import Drivers, counted_drivers
from bayesfrag.risk.decisions.next_inspection import LEAST_REALIZATIONS

_CAUSES = {"(collapse)": "collapse", "(irreparable)": "irreparable"}


def _source(text: str) -> Any:
    """A --fragility as `read_building` takes it: {ID: FILE} for ID=FILE, unless a file has that whole name."""
    name, equals, path = text.partition("=")
    return {name: path} if equals and not Path(text).exists() else text


def _demands(path: Path, fit: bool, correlation: str | None, units: list[str]) -> bf.Demands:
    pairs = [text.partition("=") for text in units]
    if not all(kind and unit for kind, _, unit in pairs) or len({kind for kind, _, _ in pairs}) < len(pairs):
        raise InputError("--units takes TYPE=UNIT, once for each type, as in --units PFA=g --units PID=rad.")
    rho: Any = correlation
    if correlation and not Path(correlation).exists():
        rho, *more = numbers(correlation, "--correlation")
        if more:
            raise InputError("--correlation takes one number, or a file that holds a matrix. Give one of those.")
    return bf.read_demands(path, fit=fit, correlation=rho, units={kind.strip(): unit for kind, _, unit in pairs})


def _shocks(
    first: Path, later: Path | None, fit: bool, correlation: str | None, units: list[str]
) -> tuple[bf.Demands, bf.Demands | None]:
    """The demands of the first shock, and of any later one.

    --fit-demands applies to a sample, and --correlation to marginals. Each goes to the shocks that it suits or, if it
    suits neither, to both.
    """
    if later is None:
        return _demands(first, fit, correlation, units), None
    with held_notices():
        plain = [_demands(path, False, None, units) for path in (first, later)]
    are_samples = [len(each.values) > 1 for each in plain]
    are_marginals = [each.spread is not None for each in plain]
    shocks = []
    for path, is_sample, is_marginal in zip((first, later), are_samples, are_marginals, strict=True):
        takes_fit = is_sample or not any(are_samples)
        takes_correlation = is_marginal or not any(are_marginals)
        shocks.append(_demands(path, fit and takes_fit, correlation if takes_correlation else None, units))
    first_demands, later_demands = shocks
    return first_demands, later_demands


def _next_inspection(losses: Losses) -> tuple[list[dict[str, Any]], list[str]]:
    """The ranking of what is still to be seen, for the JSON and for a person."""
    table = bf.risk.rank_inspections(losses)
    best = table.groupby("by", sort=False).head(3).round(3)
    lines = ["", "To inspect next, by the share of the cost's variance that it would remove", table_text(best)]
    return table.reset_index().to_dict("records"), lines if len(table) else []


def _has_economies(losses: Losses) -> bool:
    rows = [row for (name, _), row in losses.table.items() if name in losses.damage.building.components]
    return any(len(set(state.medians)) > 1 for row in rows if isinstance(row, Repair) for state in row.states if state)


def _warn_of_unused(damage: bf.Damage, storeys: int | None, about_capacities: bool) -> None:
    if about_capacities and not damage.building.components:
        warn("--weights and --worth change nothing here, as no component has a fragility.", "unused-option")
    items = (*damage.building.items, *damage.building.bare)
    levels = {part.strip().casefold() for level in damage.dependence.levels for part in level.split("+")}
    labels = {
        name: None for item in items for name, text in item.labels.items() if text and name.casefold() not in levels
    }
    if labels:
        warn(
            f"The inventory's column(s) {', '.join(labels)} were not used: --weights names no such level.",
            "unused-column",
        )
    relative = any(word in item.location.lower() for item in items for word in ("all", "top", "roof"))
    if storeys not in (None, damage.demands.storeys) and not relative:
        warn("--storeys changed nothing, as no location is all, top or roof.", "unused-option")


def _damage_data(damage: bf.Damage) -> dict[str, Any]:
    pmf = damage.count_distribution()["probability"].values
    table = damage.component_probabilities()

    def by_component(key: str) -> dict[str, Any]:
        """Each component's row of the table, without the states that it does not have."""
        rows = zip(damage.slots.component_states.items(), table[key].values, strict=True)
        return {name: row[: n_states + 1] for (name, n_states), row in rows}

    shares = by_component("probability")
    errors = by_component("error")
    data: dict[str, Any] = {"damaged_blocks": {"mean": pmf @ np.arange(len(pmf)), "pmf": pmf}, "components": shares}
    data |= {"component_errors": errors, "left_out": damage.building.left_out, "seed": damage.seed}
    if damage.effective is not None:
        data["effective"] = damage.effective
    if damage.then is not None:
        data["further_blocks"] = stat(damage.further_blocks())
    if damage.history():
        data["notes"] = damage.history()
    if damage.building.process:
        data["voided"] = damage.voided().mean("realization").groupby("component").mean().to_series().to_dict()
    return data | ({"levels": dict(damage.dependence.mapping)} if damage.dependence.mapping else {})


def _with_plain_causes(parts: pd.Series) -> dict[str, float]:
    return {_CAUSES.get(str(name), str(name)): value for name, value in parts.items()}


def _loss_data(losses: Losses, parts: Drivers) -> dict[str, Any]:
    """`loss` is the cost. Each other variable stands beside it."""
    data: dict[str, Any] = {}
    for name, values in losses.values.items():
        if "units" in values.attrs and np.isfinite(values).all():
            key = "loss" if name == "cost" else str(name)
            data[key] = stat(values) | {"error": losses.damage.estimate(values).error, "unit": values.attrs["units"]}
    data["loss"]["by_component"] = losses.by_component().to_dict()
    data["loss"] |= {
        f"by_{way}": _with_plain_causes(parts.by(way)["mean"])
        for way in ("system", "storey", "cause")
        if way in parts.tables
    }
    tail_parts = {f"by_{way}": _with_plain_causes(table["tail"]) for way, table in parts.tables.items()}
    data["loss"]["tail"] = {"mean": parts.by("cause")["tail"].sum(), "of": parts.tail_text} | tail_parts
    return data


def _check_options(fragility: list[str] | None, repairs: list[str] | None, *, has_loss_options: bool) -> None:
    if has_loss_options and not repairs:
        raise InputError("--loss-map, --no-fill, --variables and --economies are about losses. Add --repairs.")
    if not fragility and not repairs:
        raise InputError("Give the components' curves with --fragility, such as --fragility p58.")


def _directions_of_loss_functions(table: RepairTable | None) -> list[bool | None]:
    terms = [term for row in (table or {}).values() for term in getattr(row, "terms", ())]  # of loss functions
    return [term.directional for term in terms]


def _losses(
    damage: bf.Damage, table: RepairTable, economies: str | None, variables: str | None, threads: int | None
) -> Losses:
    losses = bf.risk.losses(
        damage,
        table,
        economies={None: True, "none": False}.get(economies, str(economies)),
        variables=[name.strip() for name in variables.split(",")] if variables else VARIABLES,
        threads=threads,
    )
    if economies and not _has_economies(losses):
        warn("--economies changed nothing, as no price depends on the quantity.", "unused-option")
    return losses


def _present_losses(output: Output, losses: Losses, *, is_inspected: bool) -> Drivers:
    """Put the losses into the output, with what drives them and any advice on where to inspect next."""
    with held_notices():  # a thin tail shows in its errors
        drivers = counted_drivers(bf.risk.Outcome(losses))
    output.data |= _loss_data(losses, drivers)
    output.lines += [losses.text(), drivers.headline()]
    if is_inspected and losses.damage.realizations >= LEAST_REALIZATIONS:
        output.data["inspect_next"], lines = _next_inspection(losses)
        output.lines += lines
    return drivers


def simulate(
    components: Annotated[Path, typer.Option(metavar="F", help="The component inventory, in pelicun's format.")],
    demands: Annotated[Path, typer.Option(metavar="F", help="pelicun's demand sample or marginals.")],
    fragility: Annotated[
        list[str] | None,
        typer.Option(
            metavar="F|p58|ID=FIT.nc", help="Fragility curves. Repeatable; later ones win. FIT.nc#GROUP picks a group."
        ),
    ] = None,
    weights: Annotated[
        str,
        typer.Option(
            metavar="W,W,W|SCHEME|W.nc",
            help=(
                "The shares of capacity variance: all,system,component; LEVEL=W,...; recommended, even, all, system, "
                "component or prior-p58; or a saved fit."
            ),
        ),
    ] = "recommended",
    tied: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="For prior-p58: a type tied within its performance groups.")
    ] = None,
    realizations: Annotated[int, typer.Option("-n", "--realizations", help="The number of realizations.")] = 10_000,
    storeys: Annotated[int | None, typer.Option(help="The number of storeys, if the demands do not tell it.")] = None,
    fit_demands: Annotated[
        bool, typer.Option("--fit-demands", help="Draw from a joint lognormal fitted to the sample.")
    ] = False,
    correlation: Annotated[
        str | None,
        typer.Option(metavar="R|F", help="The correlation of demand marginals: a number, or a matrix in a file."),
    ] = None,
    threads: Annotated[
        int | None, typer.Option(help="The number of threads; all cores by default. It alters no result.")
    ] = None,
    sheet: Sheet = None,
    out: Out = None,
    seed: Seed = None,
    as_json: AsJson = False,
    onto: Annotated[
        list[str] | None,
        typer.Option(metavar="LEVEL=NAME", help="What a level of fitted weights stands for: all, system, floor, ..."),
    ] = None,
    units: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPE=UNIT", help="The unit of a type of demand that states none. Repeatable."),
    ] = None,
    damage_process: Annotated[Path | None, typer.Option(metavar="F", help="A pelicun damage process, as JSON.")] = None,
    repairs: Annotated[
        list[str] | None,
        typer.Option(metavar="F|p58", help="Consequences or loss functions. Repeatable; later ones win."),
    ] = None,
    loss_map: Annotated[
        Path | None, typer.Option(metavar="F", help="A pelicun loss map: each component's consequence.")
    ] = None,
    fill: Annotated[bool, typer.Option(help="A component that the loss map leaves out keeps its own rows.")] = True,
    variables: Annotated[
        str | None, typer.Option(metavar="V,V", help="Among cost, time, carbon and energy; by default the first two.")
    ] = None,
    economies: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Economies of scale, over: floors (default), floors+states, states, directions, none."
        ),
    ] = None,
    stratified: Annotated[bool, typer.Option(help="Sample by Latin hypercubes, or else by plain Monte Carlo.")] = True,
    worth: Annotated[
        float | None, typer.Option(metavar="N", help="Make each stated curve as uncertain as one from N specimens.")
    ] = None,
    *,
    inspected: Annotated[
        Path | None, typer.Option(metavar="F", help="What was seen: ID, Location, Direction, state, count of blocks.")
    ] = None,
    then: Annotated[
        Path | None, typer.Option(metavar="F", help="The demands of a later shock, on the same capacities.")
    ] = None,
    nondirectional: Annotated[
        float | None,
        typer.Option(metavar="K", help="The factor on a demand that has no direction: 1.2, or 1.0 for Hazus."),
    ] = None,
    report: Report = None,
) -> None:
    """Simulate a building's damage, with correlated capacities, and the cost of its repair.

    Example: bayesfrag simulate --components inventory.csv --demands demands.csv --fragility p58 -n 10000
    """
    with command(as_json, out, report) as output:
        checked_realizations(realizations)
        dependence = stated_dependence(weights, "--weights", onto or [], tied)
        _check_options(fragility, repairs, has_loss_options=any([loss_map, variables, economies, not fill]))
        table = bf.formats.read_repairs(*repairs, loss_map=loss_map, fill=fill) if repairs else None
        building = bf.read_building(
            components,
            fragility=list(map(_source, fragility or [])),
            storeys=storeys,
            sheet=sheet,
            damage_process=damage_process,
            repairs=table,
        )
        first, later = _shocks(demands, then, fit_demands, correlation, units or [])
        damage = bf.simulate(
            building if worth is None else building.with_worth(worth),
            first,
            dependence=dependence,
            realizations=realizations,
            seed=seed,
            keep="all" if any([out, report, repairs, damage_process, then]) else "summary",
            threads=threads,
            stratified=stratified,
            inspected=None if inspected is None else bf.read_inspection(inspected),
            then=later,
            nondirectional=nondirectional,
        )
        _warn_of_unused(damage, storeys, weights != "recommended" or worth is not None)
        warn_if_factor_is_idle(damage.building, nondirectional, _directions_of_loss_functions(table))
        output.data = _damage_data(damage)
        output.lines = [damage.text()] if building.components else []
        losses = None
        drivers = {}
        if table is not None:
            losses = _losses(damage, table, economies, variables, threads)
            drivers["loss"] = _present_losses(output, losses, is_inspected=inspected is not None)
        if out is not None:
            bf.save(with_notices(damage, output.notices), out)
        if report is not None:
            _write_report(report, components, output, damage, losses, drivers)


def _write_report(
    path: Path, inventory: Path, output: Output, damage: bf.Damage, losses: Losses | None, drivers: dict[str, Drivers]
) -> None:
    from bayesfrag.studies.assessment.decisions import Decisions
    from bayesfrag.studies.assessment.results import Stripe

    parts: dict[str, Any] = {"stripes": (Stripe(damage, losses),), "decisions": Decisions(drivers=drivers)}
    title = f"Simulated damage: {inventory.name}"
    write_report(path, "simulate", inputs_of_user(inventory), output.notices, title=title, seed=damage.seed, **parts)
