"""The Wendland distributions as PyMC nodes, and helpers for sampling models of them."""

from pymc_csrbf.distributions.bambi_models import bambi_model
from pymc_csrbf.distributions.conditional import ConditionalWendland
from pymc_csrbf.distributions.conditional_mixture import ConditionalWendlandMixture
from pymc_csrbf.distributions.copies import starting_at, with_all_rows
from pymc_csrbf.distributions.covering import covering_radius
from pymc_csrbf.distributions.evaluation import evaluator
from pymc_csrbf.distributions.family import Family
from pymc_csrbf.distributions.mixture import WendlandMixture
from pymc_csrbf.distributions.multivariate import MvWendland, MvWendlandC2
from pymc_csrbf.distributions.multivariate_mixture import MvWendlandMixture
from pymc_csrbf.distributions.parameters import is_fixed
from pymc_csrbf.distributions.relaxed import EdgeGauge, standing_in
from pymc_csrbf.distributions.sampling import sample
from pymc_csrbf.distributions.start import find_start
from pymc_csrbf.distributions.transforms import SupportInterval
from pymc_csrbf.distributions.truncated import TruncatedWendland, TruncatedWendlandC2
from pymc_csrbf.distributions.warped import WarpedWendland
from pymc_csrbf.distributions.wendland import Wendland, WendlandC2
from pymc_csrbf.distributions.wrappers import jumps_of

__all__ = [
    "ConditionalWendland",
    "ConditionalWendlandMixture",
    "EdgeGauge",
    "Family",
    "MvWendland",
    "MvWendlandC2",
    "MvWendlandMixture",
    "SupportInterval",
    "TruncatedWendland",
    "TruncatedWendlandC2",
    "WarpedWendland",
    "Wendland",
    "WendlandC2",
    "WendlandMixture",
    "bambi_model",
    "covering_radius",
    "evaluator",
    "find_start",
    "is_fixed",
    "jumps_of",
    "sample",
    "standing_in",
    "starting_at",
    "with_all_rows",
]
