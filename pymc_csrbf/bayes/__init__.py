"""The PyMC side of a fit: its node, its posterior, and ADVI.

The names that need PyMC load on first use, so that reading draws does not wait for it to import.
"""

from importlib import import_module
from typing import Any

from pymc_csrbf.bayes.draws import SAMPLE_DIMS, Draws, observations_in
from pymc_csrbf.bayes.labels import consistent_order, permuted

__all__ = ["SAMPLE_DIMS", "Draws", "consistent_order", "observations_in", "permuted"]
_HOMES = {"Advi": "advi", "as_node": "nodes", "sample_posterior": "posterior", "to_pymc": "nodes"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
