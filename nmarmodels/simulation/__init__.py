"""Simulated samples whose truth is known, and studies of estimators on them."""

from nmarmodels.simulation.report import Study
from nmarmodels.simulation.runner import study
from nmarmodels.simulation.scenarios import SCENARIOS, Scenario, generate

__all__ = ["SCENARIOS", "Scenario", "Study", "generate", "study"]
