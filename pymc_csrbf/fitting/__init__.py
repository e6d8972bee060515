"""The fitting engine: from an encoded table to a fitted distribution. It does not import PyMC."""

from pymc_csrbf.fitting.encoding import fit_classifier, row_pieces
from pymc_csrbf.fitting.lbfgs import Lbfgs
from pymc_csrbf.fitting.method import CRITERIA, Candidate, FittingMethod, criterion_value
from pymc_csrbf.fitting.pipeline import fit_table
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.fitting.sampling import by_level, sample
from pymc_csrbf.fitting.sgd import Sgd, kmeans_centers, penalty_strength
from pymc_csrbf.fitting.summary import counted

__all__ = [
    "CRITERIA",
    "Candidate",
    "FittingMethod",
    "Lbfgs",
    "Problem",
    "Sgd",
    "by_level",
    "counted",
    "criterion_value",
    "fit_classifier",
    "fit_table",
    "kmeans_centers",
    "penalty_strength",
    "row_pieces",
    "sample",
]
