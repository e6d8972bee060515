"""Wendland mixture density estimators, by scikit-learn's conventions."""

from pymc_csrbf.estimators.classifier import fit_classifier
from pymc_csrbf.estimators.conditional import ConditionalWendlandDensity
from pymc_csrbf.estimators.density import WendlandDensity

__all__ = ["ConditionalWendlandDensity", "WendlandDensity", "fit_classifier"]
