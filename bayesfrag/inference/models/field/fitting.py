"""Fit a survey, with the engine that suits it."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.evidence.sites import DamageSurvey
from bayesfrag.inference.checks.diagnostics import warn_of
from bayesfrag.inference.engines.choosing import Drawn, NoEngineError, draw_posterior
from bayesfrag.inference.engines.laplace.checking import LaplaceDiagnostics
from bayesfrag.inference.engines.laplace.sampling import sample_laplace
from bayesfrag.inference.engines.nuts import Sampling, draws_dataset, quiet_libraries
from bayesfrag.inference.models.field.graph import survey_recipe
from bayesfrag.inference.models.field.latent import LatentSurvey
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.inference.models.field.survey_checks import doubts_about_survey
from bayesfrag.inference.result import keeping_notices
from bayesfrag.inference.seeds import own_seed
from bayesfrag.provenance import versions
from bayesfrag.validation import choice

_LATENT = ("within", "between", "capacity_term")
# Up to these sizes, NUTS takes a few minutes.
_NUTS_CELLS = 500
_NUTS_BUILDINGS = 5000


@keeping_notices
def fit_layout(layout: FieldLayout, engine: str, sampling: Sampling, seed: int) -> SurveyFit:
    """The posterior. "auto" takes the laplace engine, or NUTS if that one's check fails and the survey is small."""
    data_seed = own_seed(seed, layout.survey.observations)
    engine = choice(engine, ("auto", "laplace", "nuts"), "The engine")
    groups, diagnostics = _sample(layout, engine, sampling, data_seed)
    drawn = groups["posterior"]
    latent = drawn[[name for name in _LATENT if name in drawn]].astype(np.float32)
    groups |= {"posterior": drawn[[name for name in drawn if name not in _LATENT]], "latent": latent}
    warn_of([*doubts_about_survey(layout, groups["posterior"]), *diagnostics.doubts()])
    return SurveyFit(xr.DataTree.from_dict(groups), diagnostics, seed, (), versions(), layout)


def _sample(layout: FieldLayout, engine: str, sampling: Sampling, seed: int) -> Drawn:
    is_large = len(layout.cells.occupied) > _NUTS_CELLS or layout.seen.count.sum() > _NUTS_BUILDINGS
    recipe = partial(survey_recipe, layout)
    laplace = partial(_laplace, layout, sampling, seed)
    try:
        return draw_posterior(engine, None, recipe, sampling, seed, laplace=laplace, is_slow_by_nuts=is_large)
    except NoEngineError:
        raise InputError(
            f"{layout.survey.buildings.source}: the laplace engine found no usable posterior. That happens where "
            "neighbours hardly ever differ in damage, so that nothing keeps beta from zero. Check that the rows are "
            "buildings and not areas, and their states; or fit a part of the data with the nuts engine."
        ) from None


def _laplace(layout: FieldLayout, sampling: Sampling, seed: int) -> tuple[dict[str, xr.Dataset], LaplaceDiagnostics]:
    model = LatentSurvey(layout)
    shape = (sampling.chains, sampling.per_chain)
    drawn = sample_laplace(model, sampling.chains * sampling.per_chain, np.random.default_rng(seed))
    n_cells = model.n_sparse
    log_median, beta, weight = model.curves(drawn.parameters)
    values = {"median": np.exp(log_median), "beta": beta, "weight": weight}
    values["within"] = drawn.latent[:, :n_cells]
    values["between"] = drawn.latent[:, n_cells]
    values["capacity_term"] = drawn.latent[:, n_cells + 1 :]
    variables = {
        name: (dims, values[name].reshape(*shape, *values[name].shape[1:])) for name, dims in layout.outputs.items()
    }
    return {"posterior": draws_dataset(variables, layout.coords)}, drawn.diagnostics


def survey_model(survey: DamageSurvey, **form: Any) -> Any:
    """The `pm.Model`."""
    for keyword in form:
        choice(keyword, ("prior", "cell"), "In a survey's model, the keyword")
    layout = FieldLayout.from_arguments(survey, **form)
    prior = layout.prior
    with quiet_libraries():
        return survey_recipe(layout).model_for_user(family="lognormal", measure=prior.measure, unit=prior.unit)
