"""The command `system`."""

import math
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import bayesfrag as bf
from bayesfrag.cli.dependence import Onto, curves_by_id, stated_dependence
from bayesfrag.cli.reporting import inputs_of_user, write_report
from bayesfrag.cli.shell import (
    AsJson,
    HazardFractiles,
    HazardWeights,
    Out,
    Output,
    Report,
    Seed,
    branch_probabilities,
    command,
)
from bayesfrag.display import table_text
from bayesfrag.errors import InputError
from bayesfrag.formats.tables.files import first_character
from bayesfrag.limits import USUAL_DIAGRAM_NODES
from bayesfrag.risk.rates.branches import hazard_of_one_site
from bayesfrag.systems.result import SystemAssessment

_STAT = {"mean": "mean", "q05": "5%", "q50": "50%", "q95": "95%"}


def _site_hazard(
    files: list[tuple[str, bf.Hazard]], weights: str | None, fractiles: str | None, site: str | None
) -> bf.Hazard | None:
    if not files:
        return None
    return hazard_of_one_site(files, *branch_probabilities(weights, fractiles), site, "--site NAME")


def _present(output: Output, result: SystemAssessment) -> None:
    output.data = _as_json(result)
    output.lines = [
        result.text(),
        "",
        "The probability of failure",
        table_text(result.curve()),
        "",
        result._headline(),
    ]


def _write(result: SystemAssessment, tree: Path, output: Output, out: Path | None, report: Path | None) -> None:
    if out is not None:
        bf.save(result, out)
    if report is not None:
        sections = {"System assessment": result}
        parts = {"title": f"The system {result.name}", "seed": result.seed, "others": sections}
        write_report(report, "system", inputs_of_user(tree), output.notices, **parts)


def system(
    tree: Annotated[Path, typer.Argument(metavar="TREE.xml", help="A fault tree in the Open-PSA format.")],
    *,
    top: Annotated[str | None, typer.Option(metavar="GATE", help="The top gate, if the file has several.")] = None,
    fragility: Annotated[
        list[str] | None,
        typer.Option(metavar="F|ID=FIT.nc", help="A table of fragilities, or a fit in place of a row. Repeatable."),
    ] = None,
    state: Annotated[
        list[str] | None, typer.Option(metavar="ID=K", help="The limit state of a fit at which its unit has failed.")
    ] = None,
    dependence: Annotated[
        str | None,
        typer.Option(metavar="W", help="The weights ALL,SYSTEM,COMPONENT, or a scheme; 0.2,0.6,0.2 if none."),
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="W.nc", help="A saved fit of weights, in place of --dependence.")
    ] = None,
    onto: Onto = None,
    at: Annotated[
        list[float] | None, typer.Option(metavar="X", help="Give the curve at this intensity. Repeatable.")
    ] = None,
    hazard: Annotated[
        list[Path] | None, typer.Option(metavar="F", help="A hazard file, for the rate. Repeat it for branches.")
    ] = None,
    hazard_weights: HazardWeights = None,
    hazard_fractiles: HazardFractiles = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="The site to take from the hazard file.")] = None,
    imt: Annotated[
        str | None, typer.Option(metavar="NAME", help="The intensity measure to take from the hazard file.")
    ] = None,
    years: Annotated[float | None, typer.Option(help="The time that the hazard file's probabilities are for.")] = None,
    extrapolate: Annotated[bool, typer.Option("--extrapolate", help="Continue the hazard's end slopes.")] = False,
    draws: Annotated[int | None, typer.Option(help="The number of draws of uncertain curves and weights.")] = None,
    seed: Seed = None,
    max_nodes: Annotated[int, typer.Option(help="The limit on the decision diagram's nodes.")] = USUAL_DIAGRAM_NODES,
    out: Out = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """The curve, the HCLPF capacity and the failure rate of a system, from its fault tree.

    Example: bayesfrag system tree.xml --fragility fragilities.csv --dependence 0.2,0.6,0.2 --hazard site.csv
    """
    with command(as_json, out, report) as output:
        of_hazard = {"hazard-weights": hazard_weights, "hazard-fractiles": hazard_fractiles, "site": site, "imt": imt}
        _require("--hazard", hazard, of_hazard | {"years": years, "extrapolate": extrapolate})
        of_curves = {"state": state, "dependence": dependence, "weights": weights, "onto": onto, "at": at}
        _require("--fragility", fragility, of_curves | {"hazard": hazard, "draws": draws, "out": out, "report": report})
        if dependence is not None and weights is not None:
            raise InputError("Both --dependence and --weights give the weights. Keep one.")
        logic = bf.formats.read_fault_tree(tree, top=top)
        if not fragility:
            probability = bf.systems.top_probability(logic, max_nodes=max_nodes)
            output.data = {"top": logic.name, "probability": probability}
            output.lines = [f"The probability of {logic.name} is {probability:.6g}."]
            return
        events, systems = _events(fragility)
        flag = "--weights" if weights else "--dependence"
        shared = stated_dependence(weights or dependence or "recommended", flag, onto or [])
        files = [(str(path), bf.read_hazard(path, imt=imt, years=years)) for path in hazard or ()]
        result = bf.systems.assess(
            logic,
            events,
            systems=systems,
            dependence=shared,
            hazard=_site_hazard(files, hazard_weights, hazard_fractiles, site),
            extrapolate=extrapolate,
            at=at or (),
            states=_states(state or []),
            draws=draws,
            seed=seed,
            max_nodes=max_nodes,
        )
        _present(output, result)
        _write(result, tree, output, out, report)


def _require(flag: str, value: object, needing: dict[str, Any]) -> None:
    """Refuse any of the options in `needing` that was given, if the `flag` that they depend on has no value."""
    given = [f"--{name}" for name, each in needing.items() if each is not None and each is not False]
    if given and not value:
        raise InputError(f"{', '.join(given)} cannot be used without {flag}. Give that too.")


def _is_table(option: str) -> bool:
    """Whether a --fragility names a table, and not ID=FILE, a saved fit (HDF5) or NRML (XML)."""
    if "=" in option and not Path(option).exists():
        return False
    return not option.endswith(".nc") and ".nc#" not in option and first_character(option) not in ("<", "\x89")


def _events(options: list[str]) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The rows of the tables, with any fits in place of some. A fit stays in the system of the row that it replaces."""
    events: dict[str, Any] = {}
    systems: dict[str, list[str]] = {}
    for table in filter(_is_table, options):
        rows, members = bf.formats.read_system_fragilities(table)
        if twice := events.keys() & rows.keys():
            raise InputError(f"{table} gives {min(twice)!r} a second fragility. Keep one.")
        events |= rows
        systems |= {name: [*systems.get(name, []), *own] for name, own in members.items()}
    return events | curves_by_id([option for option in options if not _is_table(option)]), systems


def _states(options: list[str]) -> dict[str, int]:
    pairs = [option.rpartition("=") for option in options]
    if not all(name and number.isdecimal() for name, _, number in pairs):
        raise InputError("--state takes an event and the number of a limit state. Write it as pump=2.")
    return {name: int(number) for name, _, number in pairs}


def _stat(row: pd.Series) -> dict[str, float | None]:
    return {key: row[column] if math.isfinite(row[column]) else None for key, column in _STAT.items()}


def _as_json(result: SystemAssessment) -> dict[str, Any]:
    table = result.summary()
    curve = result.curve()
    data: dict[str, Any] = {"top": result.name, "measure": result.fragility.measure, "unit": result.fragility.unit}
    data["curve"] = [{"intensity": x, "probability": _stat(row)} for x, row in curve.iterrows()]
    data["hclpf"] = result.hclpf if 0 < result.hclpf < math.inf else None
    data["hclpf_interval"] = {key: value for key, value in _stat(table.loc["HCLPF"]).items() if key != "mean"}
    if result.rate is not None:
        data["rate"] = _stat(table.loc["annual rate"])
    for name in result.extremes:
        extreme = {
            "curve": curve[name].tolist(),
            "hclpf": table.loc["HCLPF", name],
            "rate": result.extreme_rates.get(name),
        }
        data[name.replace(" ", "_")] = extreme
    return data | {"drivers": dict(result.shares), "draws": result.fragility.n_draws, "seed": result.seed}
