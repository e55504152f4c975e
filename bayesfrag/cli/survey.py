"""The command `survey`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import plan_json
from bayesfrag.cli.fit import Draws, TargetAccept, stated_prior
from bayesfrag.cli.shell import AsJson, Out, Output, Seed, Sheet, command, stat
from bayesfrag.errors import InputError
from bayesfrag.formats.survey.reading import read_further
from bayesfrag.formats.tables.files import atomic
from bayesfrag.inference.models.field.prediction import WHOLE, DamageForecast, class_numbers, forecast
from bayesfrag.keeping import with_notices
from bayesfrag.studies.assessment.tables import warn_if_target_accept_is_idle
from bayesfrag.validation import choice

_NO_MLE = "the field is integrated out, and has no maximum-likelihood value"


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def _entries(fit: bf.SurveyFit) -> list[dict[str, Any]]:
    seen = fit.layout.seen
    of_class = fit.layout.classes[0]
    return [
        {
            "group": None if seen.by is None else name,
            "state": k,
            "n": round(seen.count[of_class == c].sum()),
            "median": stat(median),
            "beta": stat(curve.beta[:, 0]),
            "mle": None,
            "mle_reason": _NO_MLE,
            "family": curve.family,
            "measure": curve.measure,
            "unit": curve.unit,
            "diagnostics": vars(fit.diagnostics),
        }
        for c, (name, curve) in enumerate(fit.fragilities.items())
        for k, median in enumerate(curve.median.T, 1)
    ]


def _present(output: Output, fit: bf.SurveyFit) -> None:
    field = {"range": fit.survey.shaking.range, "cell": fit.layout.cell, "cells": len(fit.layout.cells[0])}
    output.data = {"fits": _entries(fit), "field": field, "seed": fit.seed, "read": fit.survey.notes}
    output.data |= plan_json(fit.survey.plan) if fit.survey.plan else {}
    if (level := fit.survey.level) is not None:
        weight = fit.flat("weight")
        output.data |= {"weights": {level: stat(weight), "component": stat(1 - weight)}}
        output.data |= {"capacity_share": stat(fit.capacity_share)}
    output.lines = [*fit.survey.notes, "", fit.text(warnings=False)]


def _to_predict(seen: bf.DamageSurvey, file: Path | None, area: str | None) -> bf.DamageSurvey | None:
    """The buildings to predict, if any. They are checked here, so that a fault shows before the slow fit is run."""
    unseen = (
        seen.select(~seen.is_inspected) if file is None else read_further(file, seen.shaking, seen, to_predict=True)
    )
    if not len(unseen.state) or not seen.is_inspected.any():
        return None
    # These are called only for their checks.
    class_numbers(seen, unseen)
    for label in (area, seen.level):
        unseen.groups(label)
    return unseen


def _save_map(fit: bf.SurveyFit, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure: Any = bf.plot.shaking(fit).figure
    with atomic(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150)
    plt.close(figure)


def survey(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Buildings, with lon and lat or with x and y in km.")],
    range_km: Annotated[float, _option("KM", "Where the correlation exp(-3 h / range) falls to 0.05.", "--range")],
    demand: Annotated[str | None, _option("COL", "The ground-motion model's median.")] = None,
    state: Annotated[str | None, _option("COL", "The damage state; blank if not inspected.")] = None,
    states: Annotated[str | None, _option("A,B,C", "The names of the states, rising from the undamaged.")] = None,
    by: Annotated[str | None, _option("COL", "The building class. All are fitted together.")] = None,
    tau: Annotated[str | None, _option("T|COL", "The between-event dispersion, in natural logs.")] = None,
    phi: Annotated[str | None, _option("P|COL", "The within-event dispersion.")] = None,
    stations: Annotated[Path | None, _option("F", "Stations: position, the same median, and `recorded`.")] = None,
    shakemap: Annotated[Path | None, _option("grid.xml", "Take the medians from a ShakeMap.")] = None,
    uncertainty: Annotated[Path | None, _option("F", "The ShakeMap's uncertainty.xml, for the dispersion.")] = None,
    level: Annotated[str | None, _option("COL", "Groups, such as municipalities, that share capacity.")] = None,
    count: Annotated[str | None, _option("COL", "The number of identical buildings in each row.")] = None,
    measure: Annotated[str | None, _option("NAME", "The intensity measure, such as PGA or SA(0.3).")] = None,
    unit: Annotated[str | None, _option("UNIT", "The unit of the medians, if the file does not say.", "--unit")] = None,
    n_states: Annotated[int | None, _option("N", "The number of limit states, if the highest was never seen.")] = None,
    where: Annotated[list[str] | None, _option("COL=VALUE", "Keep only these rows; also != < <= > >=.")] = None,
    missing: Annotated[list[str] | None, _option("VALUE", "A code for no value; repeatable.")] = None,
    sheet: Sheet = None,
    skip_rows: Annotated[int | None, _option("N", "Rows of metadata under the header.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The encoding of a file that is not Unicode.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark, if the numbers are ambiguous.")] = None,
    median_range: Annotated[str | None, _option("LOW,HIGH", "The prior's 90% range for the first median.")] = None,
    beta_range: Annotated[
        str | None, _option("LOW,HIGH", "The prior's 90% range for beta; needs --median-range.")
    ] = None,
    named_prior: Annotated[str | None, _option("default|wide", "The prior; wide has heavy tails.", "--prior")] = None,
    cell: Annotated[float | None, _option("KM", "The field's resolution; by default, range / 30 or finer.")] = None,
    engine: Annotated[str, _option("auto|laplace|nuts", "auto hands a small survey to NUTS when in doubt.")] = "auto",
    draws: Draws = 2000,
    predict: Annotated[Path | None, _option("F", "Predict these buildings, not the rows with a blank state.")] = None,
    area: Annotated[str | None, _option("COL", "Total the predictions by this column.")] = None,
    predictions: Annotated[Path | None, _option("F", "Write each predicted building's chances (.csv, .json).")] = None,
    map_file: Annotated[Path | None, _option("F", "Draw the shaking (.png, .svg, .pdf).", "--map")] = None,
    out: Out = None,
    seed: Seed = None,
    as_json: AsJson = False,
    *,
    target_accept: TargetAccept = 0.9,
) -> None:
    """Learn fragility curves and the field of shaking together, from a damage survey.

    Example: bayesfrag survey town.csv --demand pga_g --state ds --by class --tau 0.35 --phi 0.6 --range 12
    """
    with command(as_json, out, map_file, predictions) as output:
        if median_range:
            output.barred.add("--prior")
        if named_prior:
            output.barred.add("--median-range")
        for path, endings in ((map_file, (".png", ".svg", ".pdf")), (predictions, (".csv", ".json"))):
            if path is not None:
                choice(path.suffix.lower(), endings, f"{path}: the file ending")
        prior = stated_prior(median_range, beta_range, named_prior)
        columns: dict[str, Any] = {"demand": demand, "state": state, "by": by, "level": level, "count": count}
        columns |= {"measure": measure, "unit": unit, "n_states": n_states, "where": where, "missing": missing or ()}
        columns |= {"states": states, "skip_rows": skip_rows, "encoding": encoding, "decimal": decimal}
        field: dict[str, Any] = {"stations": stations, "shakemap": shakemap, "uncertainty": uncertainty}
        seen = bf.read_survey(file, range=range_km, tau=tau, phi=phi, sheet=sheet, **columns, **field)
        unseen = _to_predict(seen, predict, area)
        if unseen is None and (area or predictions):
            raise InputError("There is nothing to predict: every building has a state. Give others with --predict.")
        fit = bf.fit_survey(
            seen, prior=prior, cell=cell, engine=engine, draws=draws, seed=seed, target_accept=target_accept
        )
        warn_if_target_accept_is_idle(target_accept, [fit])
        _present(output, fit)
        if map_file is not None:
            _save_map(fit, map_file)
        if unseen is not None:
            _present_forecast(output, forecast(fit, unseen, area, fit.seed), predictions)
        if out is not None:
            bf.save(with_notices(fit, output.notices), out)


def _present_forecast(output: Output, prediction: DamageForecast, path: Path | None) -> None:
    output.lines += ["", prediction.text()]
    output.data["predicted"] = [
        {"area": None if area == WHOLE else area, "state": k, "n": size, "reached": stat(draws)}
        for (area, k), (size, draws) in prediction.reaching().items()
    ]
    if path is not None:
        bf.formats.write_table(prediction.probabilities.add_prefix("state "), path)
