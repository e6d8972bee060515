"""Compactly supported Wendland distributions for PyMC, with estimators and Bayesian networks.

Names load on first use, so that fitting a density does not wait for PyMC to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pymc_csrbf._version import __version__ as __version__

if TYPE_CHECKING:
    from pymc_csrbf import diagnostics, stats
    from pymc_csrbf.distributions import (
        ConditionalWendland,
        ConditionalWendlandMixture,
        MvWendland,
        MvWendlandC2,
        MvWendlandMixture,
        TruncatedWendland,
        TruncatedWendlandC2,
        WarpedWendland,
        Wendland,
        WendlandC2,
        WendlandMixture,
        bambi_model,
        covering_radius,
        find_start,
        sample,
    )
    from pymc_csrbf.estimators import (
        ConditionalWendlandDensity,
        StackedDensity,
        WendlandDensity,
        crps_scorer,
    )
    from pymc_csrbf.network import WendlandNetwork
    from pymc_csrbf.persistence import load, save

__all__ = [
    "ConditionalWendland",
    "ConditionalWendlandDensity",
    "ConditionalWendlandMixture",
    "MvWendland",
    "MvWendlandC2",
    "MvWendlandMixture",
    "StackedDensity",
    "TruncatedWendland",
    "TruncatedWendlandC2",
    "WarpedWendland",
    "Wendland",
    "WendlandC2",
    "WendlandDensity",
    "WendlandMixture",
    "WendlandNetwork",
    "bambi_model",
    "covering_radius",
    "crps_scorer",
    "diagnostics",
    "find_start",
    "load",
    "sample",
    "save",
    "stats",
]

_SUBPACKAGES = ("diagnostics", "stats")
_HOMES = {
    "ConditionalWendlandDensity": "estimators",
    "StackedDensity": "estimators",
    "WendlandDensity": "estimators",
    "WendlandNetwork": "network",
    "crps_scorer": "estimators",
    "load": "persistence",
    "save": "persistence",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'distributions')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
