"""Bayesian networks whose continuous nodes are Wendland mixtures."""

from pymc_csrbf.network.causal import Effect
from pymc_csrbf.network.network import WendlandNetwork
from pymc_csrbf.network.nodes import Case, Node, Shares
from pymc_csrbf.network.posterior import Posterior

__all__ = ["Case", "Effect", "Node", "Posterior", "Shares", "WendlandNetwork"]
