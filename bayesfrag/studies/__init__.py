"""Whole runs: study files, calibration, test planning, portfolios and recovery."""

from typing import TYPE_CHECKING

from bayesfrag.moved import forwarding

if TYPE_CHECKING:  # each is imported on first use
    from bayesfrag.portfolios.scenario import run_portfolio
    from bayesfrag.portfolios.simulation import simulate_portfolio
    from bayesfrag.studies.assessment.downtime import BuildingUse, recovery
    from bayesfrag.studies.calibration.estimators import compare_estimators
    from bayesfrag.studies.calibration.experiments import Experiment, Survey
    from bayesfrag.studies.calibration.planning import expected_width, next_demand
    from bayesfrag.studies.calibration.replications import calibrate
    from bayesfrag.studies.calibration.survey_sizes import survey_size
    from bayesfrag.studies.parts import Runner
    from bayesfrag.studies.running import run_study
    from bayesfrag.studies.testing.ranking import Programme, rank_tests

__all__ = [
    "BuildingUse",
    "Experiment",
    "Programme",
    "Runner",
    "Survey",
    "calibrate",
    "compare_estimators",
    "expected_width",
    "next_demand",
    "rank_tests",
    "recovery",
    "run_portfolio",
    "run_study",
    "simulate_portfolio",
    "survey_size",
]
__getattr__ = forwarding(__name__)


def __dir__() -> list[str]:
    return __all__
