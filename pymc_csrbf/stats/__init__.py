"""Frozen Wendland distributions for NumPy, with SciPy's method names."""

# Names that are imported as themselves serve the layers above, and are not public.
from pymc_csrbf.stats.atoms import WithAtoms as WithAtoms
from pymc_csrbf.stats.components import WEIGHT_SUM_TOLERANCE, RandomState, as_bounds, exactly_one
from pymc_csrbf.stats.conditional import Conditional
from pymc_csrbf.stats.copula import SCORES, Copula, Hidden, Points, latent_rows
from pymc_csrbf.stats.distribution import Distribution as Distribution
from pymc_csrbf.stats.distribution import members_of
from pymc_csrbf.stats.fitted import FittedConditional, FittedJoint, FittedUnivariate
from pymc_csrbf.stats.fitted import assemble as assemble
from pymc_csrbf.stats.fitted import freeze as freeze
from pymc_csrbf.stats.index import Index as Index
from pymc_csrbf.stats.inputs import Inputs
from pymc_csrbf.stats.joint import Joint
from pymc_csrbf.stats.legacy import guess_structure as guess_structure
from pymc_csrbf.stats.log_scale import LogScale as LogScale
from pymc_csrbf.stats.marginal import Marginal, imputed, log_marginals, memberships
from pymc_csrbf.stats.mixture import CoveredMixture as CoveredMixture
from pymc_csrbf.stats.mixture import Mixture as Mixture
from pymc_csrbf.stats.mixture import Structure as Structure
from pymc_csrbf.stats.outcome import Outcome, Predictive
from pymc_csrbf.stats.rounded import Rounded as Rounded
from pymc_csrbf.stats.skewed import JOINT as JOINT
from pymc_csrbf.stats.skewed import OnLogScale as OnLogScale
from pymc_csrbf.stats.skewed import Skewed as Skewed
from pymc_csrbf.stats.sliced import Sliced
from pymc_csrbf.stats.softmax import Softmax
from pymc_csrbf.stats.transformed import Transformed as Transformed
from pymc_csrbf.stats.tree import Node as Node
from pymc_csrbf.stats.tree import clipped as clipped
from pymc_csrbf.stats.tree import log_add as log_add
from pymc_csrbf.stats.tree import log_cdf as log_cdf
from pymc_csrbf.stats.univariate import Univariate
from pymc_csrbf.stats.warp import Member, Warp
from pymc_csrbf.stats.warp import StandardisedWarp as StandardisedWarp
from pymc_csrbf.stats.warp import log_jacobian as log_jacobian
from pymc_csrbf.stats.warp import warped as warped
from pymc_csrbf.stats.warped_wendland import Warped

__all__ = [
    "SCORES",
    "WEIGHT_SUM_TOLERANCE",
    "Conditional",
    "Copula",
    "FittedConditional",
    "FittedJoint",
    "FittedUnivariate",
    "Hidden",
    "Inputs",
    "Joint",
    "Marginal",
    "Member",
    "Outcome",
    "Points",
    "Predictive",
    "RandomState",
    "Sliced",
    "Softmax",
    "Univariate",
    "Warp",
    "Warped",
    "as_bounds",
    "exactly_one",
    "imputed",
    "latent_rows",
    "log_marginals",
    "members_of",
    "memberships",
]
