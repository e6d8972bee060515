"""What a network says of the cells that are unknown, for many rows at once."""

from pymc_csrbf.network.inference.engine import Engine
from pymc_csrbf.network.inference.sampling import Effort

__all__ = ["Effort", "Engine"]
