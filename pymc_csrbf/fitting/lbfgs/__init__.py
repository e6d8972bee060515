"""The default fitting method: free centres and elliptical components, fitted by L-BFGS."""

from pymc_csrbf.fitting.lbfgs import bagging
from pymc_csrbf.fitting.lbfgs.method import Lbfgs

__all__ = ["Lbfgs", "bagging"]
