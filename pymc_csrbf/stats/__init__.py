"""Frozen Wendland distributions for NumPy, with SciPy's method names."""

from pymc_csrbf.stats.conditional import Conditional
from pymc_csrbf.stats.copula import Copula
from pymc_csrbf.stats.fitted import FittedConditional, FittedJoint, FittedUnivariate, members_of
from pymc_csrbf.stats.inputs import Inputs
from pymc_csrbf.stats.joint import Joint
from pymc_csrbf.stats.marginal import Marginal, imputed, log_marginals, memberships
from pymc_csrbf.stats.outcome import Outcome, Predictive
from pymc_csrbf.stats.sliced import Sliced
from pymc_csrbf.stats.softmax import Softmax
from pymc_csrbf.stats.univariate import Univariate
from pymc_csrbf.stats.warp import Member, Warp

__all__ = [
    "Conditional",
    "Copula",
    "FittedConditional",
    "FittedJoint",
    "FittedUnivariate",
    "Inputs",
    "Joint",
    "Marginal",
    "Member",
    "Outcome",
    "Predictive",
    "Sliced",
    "Softmax",
    "Univariate",
    "Warp",
    "imputed",
    "log_marginals",
    "members_of",
    "memberships",
]
