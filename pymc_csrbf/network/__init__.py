"""Bayesian networks whose continuous nodes are Wendland mixtures."""

from pymc_csrbf.network.network import WendlandNetwork
from pymc_csrbf.network.posterior import Posterior

__all__ = ["Posterior", "WendlandNetwork"]
