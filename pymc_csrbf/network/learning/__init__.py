"""Learning a graph from quick stand-ins for the nodes."""

from pymc_csrbf.network.learning.completion import first_completion
from pymc_csrbf.network.learning.features import linear_features
from pymc_csrbf.network.learning.search import learn_edges

__all__ = ["first_completion", "learn_edges", "linear_features"]
