"""The command `rate`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import typer
import xarray as xr

import bayesfrag as bf
from bayesfrag.capacity.groups import named_fragilities, require_told_apart
from bayesfrag.capacity.units import unit_name
from bayesfrag.cli.columns import At
from bayesfrag.cli.designs import at_design, curves_in_file
from bayesfrag.cli.reporting import inputs_of_user, write_report
from bayesfrag.cli.shell import (
    AsJson,
    Beta,
    HazardFractiles,
    HazardWeights,
    Median,
    Output,
    Report,
    Sheet,
    branch_probabilities,
    command,
    stated_curve,
)
from bayesfrag.display import axis_text, table_text
from bayesfrag.errors import InputError, gathered_notices, held_notices, warn
from bayesfrag.progress import progress
from bayesfrag.risk.rates.branches import branches_by_site
from bayesfrag.risk.rates.coverage import Coverage
from bayesfrag.risk.rates.failure import rate_blocks, target_met
from bayesfrag.risk.rates.hazard import probability_in
from bayesfrag.validation import Floats, Ints, choice, positive

_RATES_AT_ONCE = 8_000_000
_ROWS_AT_ONCE = 50_000
_MOST_SITES_IN_REPORT = 30
_STATS = ("mean", "q05", "q50", "q95")


class _RateOptions(NamedTuple):
    """The options that decide the figures."""

    extrapolate: bool
    exposure: float | None
    target: float | None


@dataclass(frozen=True)
class _Sites:
    """One hazard with a curve for each site or, with branches, a family of curves for each site."""

    hazards: Mapping[str, bf.Hazard]
    has_branches: bool

    @classmethod
    def read(cls, paths: list[Path], weights: str | None, fractiles: str | None, **options: Any) -> "_Sites":
        files = [(str(path), bf.read_hazard(path, **options)) for path in paths]
        if weights is None and fractiles is None:
            if len(files) > 1:
                message = "Only the last --hazard was used. For branches, add --hazard-weights or --hazard-fractiles."
                warn(message, "unused-option")
            return cls(dict(files[-1:]), has_branches=False)
        return cls(branches_by_site(files, *branch_probabilities(weights, fractiles)), has_branches=True)

    @property
    def first(self) -> bf.Hazard:
        return next(iter(self.hazards.values()))

    @property
    def names(self) -> list[str]:
        return list(self.hazards) if self.has_branches else self.first.sites

    def rates(self, curve: bf.Fragility, *, extrapolate: bool) -> Iterator[tuple[Ints, Floats]]:
        """The numbers of a few sites at a time, with their rates (site, state, draw)."""
        if not self.has_branches:
            yield from rate_blocks(curve, self.first, extrapolate=extrapolate, most=_RATES_AT_ONCE)
            return
        for number, (name, hazard) in enumerate(self.hazards.items()):
            with gathered_notices(f"site {name}" if len(self.hazards) > 1 else None):
                rates = bf.failure_rate(curve, hazard, extrapolate=extrapolate, over_branches=True)
            yield np.array([number]), rates.values


def _curves_given(
    fit: Path | None, median: float | None, beta: float | None, at: list[str] | None
) -> dict[str | None, bf.Fragility]:
    if fit is not None and median is None and beta is None:
        return curves_in_file(fit, at)
    return named_fragilities(at_design(stated_curve(fit, median, beta, "FIT.nc"), at))


def _warn_if_unit_is_idle(unit: str | None, curve: bf.Fragility, hazard_unit: str | None) -> None:
    if unit and curve.unit not in (None, unit_name(unit)) and hazard_unit:
        message = f"--unit changed nothing: the fit is in {curve.unit}, and the hazard in {hazard_unit}."
        warn(message, "unused-option")


def _present_terms(output: Output, hazard: bf.Hazard, asked: _RateOptions) -> None:
    """Put the hazard's measure and unit, and any exposure time and target, into the output."""
    output.data["hazard"] = {"measure": hazard.measure, "unit": hazard.unit}
    if asked.exposure:
        output.data["exposure"] = asked.exposure
    if asked.target:
        output.data["target"] = asked.target
    if hazard.measure:
        output.lines.append(f"The hazard is in {axis_text(hazard.measure, hazard.unit)}.")


def _named_for_report(curves: Mapping[str | None, bf.Fragility], fit: Path | None) -> dict[str, bf.Fragility]:
    name = "the curve" if fit is None else fit.stem
    return {group or name: curve for group, curve in curves.items()}


def rate(
    hazard: Annotated[
        list[Path],
        typer.Option(
            metavar="F", help="From the USGS, OpenQuake or the NZ NSHM, or a plain table. Repeat it for branches."
        ),
    ],
    fit: Annotated[
        Path | None,
        typer.Argument(metavar="[FIT.nc]", help="A saved fit, NRML or a pelicun library; FILE#NAME picks a curve."),
    ] = None,
    median: Median = None,
    beta: Beta = None,
    family: Annotated[str | None, typer.Option(metavar="F", help="A stated curve's family, if not lognormal.")] = None,
    unit: Annotated[str | None, typer.Option(help="The unit of a curve that states none.")] = None,
    imt: Annotated[
        str | None, typer.Option(metavar="NAME", help="The intensity measure to take from the file.")
    ] = None,
    years: Annotated[float | None, typer.Option(help="The time that the file's probabilities are for.")] = None,
    extrapolate: Annotated[bool, typer.Option("--extrapolate", help="Continue the table's end slopes.")] = False,
    sheet: Sheet = None,
    out: Annotated[Path | None, typer.Option(metavar="F", help="Also write the rates as .csv or .json.")] = None,
    as_json: AsJson = False,
    exposure: Annotated[
        float | None, typer.Option(metavar="YEARS", help="Also give the probability of failure in this time.")
    ] = None,
    target: Annotated[
        float | None,
        typer.Option(
            metavar="P",
            help="Also give the probability that this is not exceeded: a rate or, with --exposure, a probability.",
        ),
    ] = None,
    worth: Annotated[
        float | None, typer.Option(metavar="N", help="Make a stated curve as uncertain as one from N specimens.")
    ] = None,
    at: At = None,
    *,
    hazard_weights: HazardWeights = None,
    hazard_fractiles: HazardFractiles = None,
    report: Report = None,
) -> None:
    """Annual failure rates at each site of a hazard file.

    Example: bayesfrag rate collapse.nc --hazard site.csv
    """
    with command(as_json, out, report) as output:
        if out is not None:
            choice(out.suffix.lower(), (".csv", ".json"), f"{out}: the file ending")
        curves = _curves_given(fit, median, beta, at)
        paths = hazard if isinstance(hazard, list) else [hazard]
        sites = _Sites.read(paths, hazard_weights, hazard_fractiles, imt=imt, years=years, sheet=sheet)
        measure, hazard_unit = sites.first.measure, sites.first.unit
        remedy = "State it in the hazard's header, and pick the curves that it suits, as in FIT.nc#GROUP."
        require_told_apart(curves, measure, hazard_unit or unit, other="the hazard curve", remedy=remedy)
        if fit is not None and family:
            raise InputError("--family belongs to a stated curve: a saved fit has its own. Leave it out.")
        for group, curve in curves.items():
            _warn_if_unit_is_idle(unit, curve, hazard_unit)
            with gathered_notices(group):
                curves[group] = curve = _with_options(curve, family, unit, worth)
            if not (curve.is_parametric and curve.family == "lognormal"):
                output.barred.add("--extrapolate")  # another group's warning may offer it
        asked = _RateOptions(extrapolate, exposure, target)
        table = _present(output, "rates", sites, curves, asked, as_json=as_json)
        if sites.first.weights is not None and not sites.has_branches:  # one file, whose branches have their own rows
            whole = _Sites({"all branches": sites.first}, has_branches=True)
            with held_notices():  # the branches have given them
                _present(output, "over_branches", whole, curves, asked, as_json=as_json)
            sites = whole
        _present_terms(output, sites.first, asked)
        if out is not None:
            bf.formats.write_table(table.set_index("site"), out)
        if report is not None:
            _write_report(report, paths[0], output, sites, _named_for_report(curves, fit), asked)


def _with_options(curve: bf.Fragility, family: str | None, unit: str | None, worth: float | None) -> bf.Fragility:
    """The curve with --family, --unit and --worth applied."""
    curve = curve.replace(family=family or curve.family, unit=curve.unit or unit)
    curve = curve if worth is None else bf.capacity.with_worth(curve, worth)
    return curve.to(unit) if unit else curve


def _present(
    output: Output,
    key: str,
    sites: _Sites,
    curves: Mapping[str | None, bf.Fragility],
    asked: _RateOptions,
    *,
    as_json: bool,
) -> pd.DataFrame:
    """Put the rates into the output, in JSON under this key, and return their table."""
    tables = {}
    for group, curve in curves.items():
        with gathered_notices(group):
            tables[group] = _summary(curve, sites, asked)
    table = _by_site(tables, sites.names)
    branches = len(sites.first.curves) if sites.has_branches else 1
    coverage = str(Coverage.of_draws(next(iter(curves.values())).n_draws, branches))
    output.data[key] = _rows(table)
    output.data.setdefault("coverage", coverage)
    if not as_json:
        output.lines += [_heading(asked.exposure, asked.target), *_text_in_parts(table), coverage]
    return table


def _write_report(
    path: Path, first_file: Path, output: Output, sites: _Sites, curves: Mapping[str, bf.Fragility], asked: _RateOptions
) -> None:
    if sites.has_branches:
        hazards = list(sites.hazards.values())[:_MOST_SITES_IN_REPORT]
    else:
        hazards = [replace(sites.first, curves=sites.first.curves[:_MOST_SITES_IN_REPORT])]
    how = {"extrapolate": asked.extrapolate, "over_branches": sites.has_branches}
    with held_notices():  # the table has given them
        rates = {
            name: xr.concat([bf.failure_rate(curve, hazard, **how) for hazard in hazards], "site")
            for name, curve in curves.items()
        }
    parts: dict[str, Any] = {"rates": rates, "hazard": hazards[0], "exposure": asked.exposure, "target": asked.target}
    parts["curves"] = {name: curve for name, curve in curves.items() if curve.is_parametric}
    if len(sites.names) > _MOST_SITES_IN_REPORT:
        parts["description"] = (
            f"The first {_MOST_SITES_IN_REPORT} of {len(sites.names):,} sites. --out writes them all."
        )
    title = (
        "Failure rates over the branches of the hazard" if sites.has_branches else f"Failure rates: {first_file.name}"
    )
    write_report(path, "rate", inputs_of_user(first_file), output.notices, title=title, **parts)


def _stats(draws: Floats) -> list[Floats]:
    """Those of `_STATS`, over the last axis. Sorting first makes the quantiles several times faster."""
    return [draws.mean(axis=-1), *np.quantile(np.sort(draws), [0.05, 0.5, 0.95], axis=-1, overwrite_input=True)]


def _summary(curve: bf.Fragility, every_site: _Sites, asked: _RateOptions) -> pd.DataFrame:
    """A row for each site, by its number, and state. The draws of only a few sites are held at a time."""
    exposure = asked.exposure
    target = asked.target
    names = list(_STATS)
    if exposure is not None:
        positive(exposure, "--exposure")
        names += [f"P {name}" for name in _STATS]
    if target is not None:
        names.append("target met")
    values = np.empty((len(every_site.names), curve.n_limit_states, len(names)))
    with progress("Sites", len(values)) as job:
        for sites, rates in every_site.rates(curve, extrapolate=asked.extrapolate):
            columns = _stats(rates)
            if exposure is not None:
                columns += _stats(probability_in(rates, exposure))
            if target is not None:
                labelled = xr.DataArray(rates, dims=("site", "state", "draw"))
                columns.append(target_met(labelled, target, years=exposure).values)
            values[sites] = np.stack(columns, axis=-1)
            job.advance(len(sites))
    values[~np.isfinite(values[..., names.index("mean")])] = np.nan  # with no mean rate, there is no other figure
    index = pd.MultiIndex.from_product(
        [range(len(values)), range(1, curve.n_limit_states + 1)], names=["site", "state"]
    )
    table = pd.DataFrame(values.reshape(-1, len(names)), index, names).reset_index()
    return table.assign(name=np.tile(curve.state_names, len(values))) if curve.state_names else table


def _by_site(tables: dict[str | None, pd.DataFrame], site_names: list[str]) -> pd.DataFrame:
    """One table, in the order of site, group and state, with the sites' names."""
    for group, part in tables.items():
        if group is not None:
            part.insert(1, "group", group)
    table = pd.concat(tables.values()).sort_values("site", kind="stable", ignore_index=True)
    if "name" in table:  # of the state
        table.insert(list(table).index("state") + 1, "name", table.pop("name").fillna(""))
    return table.assign(site=np.array(site_names, dtype=object)[table["site"]])


def _rows(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """The rows as JSON has them. A site that has no rate has None throughout."""
    names = list(table.columns)
    for cells in table.itertuples(index=False, name=None):
        row = dict(zip(names, cells, strict=True))
        figures: dict[str, Any] = {"rate": {name: row[name] for name in _STATS}}
        if "P mean" in row:
            figures["probability"] = {name: row[f"P {name}"] for name in _STATS}
        if "target met" in row:
            figures["target_met"] = row["target met"]
        known = dict.fromkeys(figures) if math.isnan(row["mean"]) else figures
        named = {"name": row["name"]} if row.get("name") else {}
        yield {"site": row["site"], "group": row.get("group"), "state": row["state"], **named, **known}


def _text_in_parts(table: pd.DataFrame) -> Iterator[str]:
    """The table as text, under one header. Laying out all of a long one at once would take much memory."""
    for start in range(0, len(table), _ROWS_AT_ONCE):
        text = table_text(table[start : start + _ROWS_AT_ONCE], index=False)
        yield text.partition("\n")[2] if start else text


def _heading(exposure: float | None, target: float | None) -> str:
    heading = "Failures per year"
    if exposure:
        heading += f"; P, the probability of one in {exposure:g} years"
    if target:
        heading += f"; and the probability that {'P' if exposure else 'the rate'} is at most {target:g}"
    return heading
