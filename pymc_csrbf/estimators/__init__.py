"""Wendland mixture density estimators, by scikit-learn's conventions."""

from typing import Any

from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.estimators.classifier import fit_classifier
from pymc_csrbf.estimators.conditional import ConditionalWendlandDensity
from pymc_csrbf.estimators.density import WendlandDensity
from pymc_csrbf.estimators.method import CRITERIA
from pymc_csrbf.estimators.scoring import crps_scorer

__all__ = [
    "CRITERIA",
    "BaseWendlandDensity",
    "ConditionalWendlandDensity",
    "WendlandDensity",
    "as_node",
    "crps_scorer",
    "fit_classifier",
]


def as_node(density: Any, name: str | None, given: Any = None, **kwargs: Any) -> Any:
    """Return any fitted density as a PyMC variable; see `bayes.nodes.as_node`."""
    from pymc_csrbf.estimators.bayes import nodes

    return nodes.as_node(density, name, given, **kwargs)
