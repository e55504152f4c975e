"""Whole runs: study files, calibration, test planning, portfolios and recovery."""

from bayesfrag.studies.calibration import calibrate
from bayesfrag.studies.downtime import BuildingUse, recovery
from bayesfrag.studies.estimators import compare_estimators
from bayesfrag.studies.experiments import Experiment, Survey
from bayesfrag.studies.parts import Runner
from bayesfrag.studies.planning import expected_width, next_demand, survey_size
from bayesfrag.studies.portfolio import simulate_portfolio
from bayesfrag.studies.running import run_study

__all__ = [
    "BuildingUse",
    "Experiment",
    "Runner",
    "Survey",
    "calibrate",
    "compare_estimators",
    "expected_width",
    "next_demand",
    "recovery",
    "run_study",
    "simulate_portfolio",
    "survey_size",
]
