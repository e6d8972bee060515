"""The estimators' bridge to PyMC: nodes, posteriors and ADVI. These names do not import PyMC."""

from pymc_csrbf.estimators.bayes.anatomy import owners
from pymc_csrbf.estimators.bayes.draws import SAMPLE_DIMS, Draws
from pymc_csrbf.estimators.bayes.labels import consistent_order, permuted

__all__ = ["SAMPLE_DIMS", "Draws", "consistent_order", "owners", "permuted"]
