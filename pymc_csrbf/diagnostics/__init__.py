"""What ArviZ lacks for compact support, and plots of fitted densities."""

from pymc_csrbf.diagnostics.leak import boundary_leak

__all__ = ["boundary_leak"]
