"""What ArviZ lacks for compact support, and plots of fitted densities.

Names load on first use, so that a plot does not wait for PyMC, nor `boundary_leak` for either.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymc_csrbf.diagnostics.conditional_plots import plot_quantiles, plot_slice
    from pymc_csrbf.diagnostics.cross_validation import KFoldResult, kfold
    from pymc_csrbf.diagnostics.density_plots import plot_contours, plot_density
    from pymc_csrbf.diagnostics.edge import edge_report
    from pymc_csrbf.diagnostics.fit_plots import plot_calibration, plot_selection
    from pymc_csrbf.diagnostics.leak import boundary_leak
    from pymc_csrbf.diagnostics.relabelling import relabel

__all__ = [
    "KFoldResult",
    "boundary_leak",
    "edge_report",
    "kfold",
    "plot_calibration",
    "plot_contours",
    "plot_density",
    "plot_quantiles",
    "plot_selection",
    "plot_slice",
    "relabel",
]

_MODULES = {
    "conditional_plots": ("plot_quantiles", "plot_slice"),
    "cross_validation": ("KFoldResult", "kfold"),
    "density_plots": ("plot_contours", "plot_density"),
    "edge": ("edge_report",),
    "fit_plots": ("plot_calibration", "plot_selection"),
    "leak": ("boundary_leak",),
    "relabelling": ("relabel",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
