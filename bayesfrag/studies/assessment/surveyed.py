"""The [surveys] of a study file."""

from collections.abc import Callable, Mapping

from bayesfrag.errors import gathered_notices
from bayesfrag.inference.models.field.prediction import DamageForecast
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.keeping import with_notices
from bayesfrag.studies.assessment.schema import FieldSurvey
from bayesfrag.studies.surveys import fit_survey, predict_damage


def run_surveys(
    sections: Mapping[str, FieldSurvey], seed_of: Callable[[str], int]
) -> tuple[dict[str, SurveyFit], dict[str, DamageForecast]]:
    """Each survey's fit, and its prediction where there are buildings to predict."""
    fits = {}
    predicted = {}
    for name, section in sections.items():
        keywords = section.model_dump(exclude={"file", "prior", "predict", "area"})
        with gathered_notices(name) as notices:
            prior = section.prior.prior() if section.prior else None
            fit = fit_survey(section.file, prior=prior, seed=seed_of(name), **keywords)
            if section.predict or section.area or not fit.survey.is_inspected.all():
                predicted[name] = predict_damage(fit, section.predict, area=section.area, seed=fit.seed)
            fits[name] = with_notices(fit, notices)
    return fits, predicted
