"""Whole runs: study files, calibration, test planning, portfolios and recovery."""

from typing import TYPE_CHECKING

from bayesfrag.lazy import lazy_names

if TYPE_CHECKING:  # the public names; each is imported on first use
    from bayesfrag.portfolios.scenario import run_portfolio as run_portfolio
    from bayesfrag.portfolios.simulation import simulate_portfolio as simulate_portfolio
    from bayesfrag.studies.assessment.downtime import BuildingUse as BuildingUse
    from bayesfrag.studies.assessment.downtime import recovery as recovery
    from bayesfrag.studies.calibration.estimators import compare_estimators as compare_estimators
    from bayesfrag.studies.calibration.experiments import Experiment as Experiment
    from bayesfrag.studies.calibration.experiments import Survey as Survey
    from bayesfrag.studies.calibration.planning import expected_width as expected_width
    from bayesfrag.studies.calibration.planning import next_demand as next_demand
    from bayesfrag.studies.calibration.replications import calibrate as calibrate
    from bayesfrag.studies.calibration.survey_sizes import survey_size as survey_size
    from bayesfrag.studies.parts import Runner as Runner
    from bayesfrag.studies.running import run_study as run_study
    from bayesfrag.studies.testing.ranking import Programme as Programme
    from bayesfrag.studies.testing.ranking import rank_tests as rank_tests

__all__, __getattr__, __dir__ = lazy_names(__name__)
