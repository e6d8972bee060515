"""Frozen Wendland distributions for NumPy, with SciPy's method names."""

from pymc_csrbf.stats.conditional import Conditional
from pymc_csrbf.stats.joint import Joint
from pymc_csrbf.stats.sliced import Sliced
from pymc_csrbf.stats.softmax import Softmax
from pymc_csrbf.stats.univariate import Univariate

__all__ = ["Conditional", "Joint", "Sliced", "Softmax", "Univariate"]
