"""Estimation under nonignorable nonresponse, in the style of statsmodels."""

__version__ = "0.1.0"

from nmarmodels import datasets, families
from nmarmodels.base.saving import load
from nmarmodels.empirical.model import NMARModel
from nmarmodels.empirical.results import NMARResults
from nmarmodels.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    IdentificationWarning,
    InferenceWarning,
    NMARFitError,
    NMARInputError,
    NMARInputWarning,
    WeightWarning,
)
from nmarmodels.survey.designs import ReplicateDesign, SurveyDesign

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "IdentificationWarning",
    "InferenceWarning",
    "NMARFitError",
    "NMARInputError",
    "NMARInputWarning",
    "NMARModel",
    "NMARResults",
    "ReplicateDesign",
    "SurveyDesign",
    "WeightWarning",
    "datasets",
    "families",
    "load",
]
