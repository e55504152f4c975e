"""The command `portfolio`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.dependence import Onto, curves_by_id, stated_dependence
from bayesfrag.cli.reporting import inputs_of_user, write_report
from bayesfrag.cli.shell import AsJson, Report, Scheduler, Seed, command, stat
from bayesfrag.display import table_text
from bayesfrag.portfolios.results import DAMAGED, UNDAMAGED, ScenarioDamage
from bayesfrag.validation import choice


def _write(result: ScenarioDamage, out: Path) -> None:
    if out.suffix.lower() == ".nc":
        bf.save(result, out)
    else:
        labels = result.assets.rename(columns={name: f"{name}_" for name in result.means})
        bf.formats.write_table(labels.join(result.means).set_index("id"), out)


def portfolio(
    job: Annotated[Path, typer.Argument(metavar="JOB.ini", help="An OpenQuake damage scenario with given fields.")],
    *,
    by: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help="Also total by this tag of the exposure. Repeatable.")
    ] = None,
    dependence: Annotated[
        str | None,
        typer.Option(
            metavar="W",
            help="Shares of capacity variance: ALL,TAXONOMY,OWN; or district=0.2,taxonomy=0.3,component=0.5; or W.nc.",
        ),
    ] = None,
    onto: Onto = None,
    fragility: Annotated[
        list[str] | None, typer.Option(metavar="ID=FIT.nc", help="A fit in place of a function. Repeatable.")
    ] = None,
    loss_type: Annotated[
        str | None, typer.Option(metavar="NAME", help="The fragility model to run, if the job has several.")
    ] = None,
    realizations: Annotated[int, typer.Option("-n", "--realizations", help="The number of realizations.")] = 10_000,
    seed: Seed = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="F", help="Write each asset's means as .csv or .json, or all as .nc.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Run an OpenQuake damage scenario, as it stands or with shared capacity and fitted curves.

    Example: bayesfrag portfolio job.ini --by district --dependence 0.1,0.4,0.5 --report scenario.html
    """
    with command(as_json, out, report) as output:
        if out is not None:
            choice(out.suffix.lower(), (".csv", ".json", ".nc"), f"{out}: the file ending")
        shared = None
        if dependence is not None or onto:
            shared = stated_dependence(dependence or "independent", "--dependence", onto or [])
        result = bf.studies.run_portfolio(
            job,
            by=by or None,
            dependence=shared,
            fragilities=curves_by_id(fragility or []),
            loss_type=loss_type,
            realizations=realizations,
            seed=seed,
            runner=bf.studies.Runner(client=scheduler),
        )
        output.data = {"states": [UNDAMAGED, *result.states], **_figures(result), "seed": result.seed}
        output.lines = [result.text(), "", result._headline()]
        sections: dict[str, Any] = {"Scenario damage": result}
        if result.tags:
            output.data["by"] = _by_tag(result)
            sections[f"Means by {', '.join(result.tags)}"] = result.by()
            output.lines += ["", f"Means by {', '.join(result.tags)}", table_text(result.by())]
        if result.reference is not None:
            output.data["openquake"] = _figures(result.reference)
        if out is not None:
            _write(result, out)
        if report is not None:
            parts = {"title": result.title or f"Damage scenario: {job.name}", "seed": result.seed, "others": sections}
            write_report(report, "portfolio", inputs_of_user(job), output.notices, **parts)


def _figures(result: ScenarioDamage) -> dict[str, Any]:
    """The means are exact, and the quantiles come from the realizations."""
    means = result.summary()["mean"]
    totals = {name: stat(result.values[name]) | {"mean": means[name]} for name in (DAMAGED, *result.consequences)}
    damaged = totals.pop(DAMAGED)
    by_name = {name.removesuffix(" (consequence)"): figures for name, figures in totals.items()}
    return {"damage": result.damage.tolist(), "damaged": damaged, "consequences": by_name}


def _by_tag(result: ScenarioDamage) -> dict[str, Any]:
    by_label = {}
    for labels, means in result.by().iterrows():
        label = ", ".join(map(str, labels)) if isinstance(labels, tuple) else str(labels)
        consequences = {name.removesuffix(" (consequence)"): {"mean": means[name]} for name in result.consequences}
        by_label[label] = {"damage": means[[UNDAMAGED, *result.states]].tolist(), "consequences": consequences}
    return by_label
