"""Fit the model of a fit again: under another prior, or with more data.

Each kind of fit registers its two ways here. A fit itself is only a result, and knows nothing of samplers.
"""

from collections.abc import Mapping
from functools import singledispatch
from typing import Any

from bayesfrag.errors import InputError
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference import fitting
from bayesfrag.inference.engines.nuts import Sampling
from bayesfrag.inference.joining import joined
from bayesfrag.inference.models.cloud.fitting import sample_cloud, update_cloud
from bayesfrag.inference.models.cloud.model import Cloud
from bayesfrag.inference.models.cloud.result import CloudFit
from bayesfrag.inference.models.field.fitting import fit_layout
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.fitting import sample_weights, update_weights
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.models.weights.shared import SharedPosterior
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.result import Fit


@singledispatch
def under_prior(fit: Fit, prior: Any) -> Fit:
    """The same data and model, fitted under a Prior or under one of the fit's `_other_priors`."""
    raise InputError(f"A {type(fit).__name__} cannot be fitted again under another prior.")


@singledispatch
def with_more_data(fit: Fit, observations: Any, options: Mapping[str, Any]) -> Fit:
    """The same model, fitted to its own data and these, with some keywords of the fit."""
    raise InputError(f"A {type(fit).__name__} cannot be updated. Fit all the data together.")


@under_prior.register
def _curves_under_prior(fit: Posterior, prior: Any) -> Fit:
    form = fit.problem.form | {"prior": prior}
    return fitting.fit(fit.observations, seed=fit.seed, **form)


@with_more_data.register
def _curves_with_more_data(fit: Posterior, observations: Any, options: Mapping[str, Any]) -> Fit:
    form = fit.problem.form_for_more
    both = joined(fit.observations, observations, [form["prior"]])
    return fitting.fit(both, **form | dict(options))


@under_prior.register
def _weights_under_prior(fit: WeightsFit, prior: Any) -> Fit:
    design = prior if isinstance(prior, Design) else fit.design.under(prior)
    return sample_weights(design, seed=fit.seed)


@with_more_data.register
def _weights_with_more_data(fit: WeightsFit, observations: Any, options: Mapping[str, Any]) -> Fit:
    return update_weights(fit, observations, **options)


@under_prior.register
def _shared_under_prior(fit: SharedPosterior, prior: Any) -> Fit:
    if not isinstance(prior, Prior):
        return _weights_under_prior(fit, prior)
    form: dict[str, Any] = {**fit.problem.form, "prior": prior, "shared": fit.shared}
    return fitting.fit(fit.observations, seed=fit.seed, **form)


@with_more_data.register
def _shared_with_more_data(fit: SharedPosterior, observations: Any, options: Mapping[str, Any]) -> Fit:
    return _curves_with_more_data(fit, observations, {"shared": fit.shared, **options})


@under_prior.register
def _cloud_under_prior(fit: CloudFit, prior: Any) -> Fit:
    if not isinstance(prior, Cloud):
        raise InputError(
            "A cloud's prior is on its line, from which the medians and betas follow, so a Prior on those does not "
            "apply. Leave the priors out, and others on the line are tried."
        )
    return sample_cloud(prior, "auto", Sampling(), fit.seed)


@with_more_data.register
def _cloud_with_more_data(fit: CloudFit, observations: Any, options: Mapping[str, Any]) -> Fit:
    return update_cloud(fit, observations, **options)


@under_prior.register
def _survey_under_prior(fit: SurveyFit, prior: Any) -> Fit:
    layout = FieldLayout.from_arguments(fit.survey, prior, fit.layout.cell)
    return fit_layout(layout, "auto", Sampling(len(fit.flat("beta"))), fit.seed)


@with_more_data.register
def _survey_with_more_data(fit: SurveyFit, observations: Any, options: Mapping[str, Any]) -> Fit:
    raise InputError(
        "A survey's curves were fitted jointly with one earthquake's field of shaking, which other data do not "
        "share. For more buildings under that earthquake, add their rows to the table and fit it again. For tests "
        "or another earthquake, start from a class's curve: update(fit.fragilities[name].predictive(), ...)."
    )
