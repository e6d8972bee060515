"""Wendland mixture density estimators, by scikit-learn's conventions."""

from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.estimators.conditional import ConditionalWendlandDensity
from pymc_csrbf.estimators.density import WendlandDensity
from pymc_csrbf.estimators.scoring import crps_scorer
from pymc_csrbf.estimators.stacked import StackedDensity

__all__ = [
    "BaseWendlandDensity",
    "ConditionalWendlandDensity",
    "StackedDensity",
    "WendlandDensity",
    "crps_scorer",
]
