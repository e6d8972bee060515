"""The kernels, and the sums, moments and quantiles of mixtures, as compiled loops. Internal.

A component is ``phi(|E (x - c)|)`` with a lower-triangular *whitening* matrix ``E``, which is
``epsilon * I`` for a round one. A conditional's target is the last coordinate, so that the others
whiten without it. Three words recur, all in whitened units:

gap
    ``1 - r**2`` at a point. Unlike ``r`` it keeps its digits near the support's edge.
slice
    A component along the target's axis, with the other coordinates fixed.
depth
    The gap at the middle of a slice: the paper's ``1 - (epsilon * rho)**2``, and 1 in one
    dimension. The slice's support is ``|u| < sqrt(depth)``.
"""

from pymc_csrbf.kernel.arithmetic import EDGE_TOLERANCE
from pymc_csrbf.kernel.compiler import (
    KERNEL,
    SOURCE_KEY,
    Loop,
    floats,
    loop,
    outputs,
    strict,
    vectorised,
)
from pymc_csrbf.kernel.description import (
    C2,
    C4,
    C6,
    KERNELS,
    TAIL_WIDTHS,
    Kernel,
    as_kernel,
    gauss_legendre,
)
from pymc_csrbf.kernel.geometry import slice_geometry
from pymc_csrbf.kernel.marginals import Holes, marginal_profile, smooth_factor
from pymc_csrbf.kernel.masses import clip, closed_form, masses_between, slice_masses
from pymc_csrbf.kernel.moments import moments
from pymc_csrbf.kernel.profile import phi, phi_near_center, slice_primitives
from pymc_csrbf.kernel.quantiles import (
    ABOVE,
    BELOW,
    DRAW,
    LOOSELY,
    MASS_ROUNDING,
    quantiles,
)
from pymc_csrbf.kernel.rough import cubic, interpolated_cdf, rough_bulk, rough_primitives
from pymc_csrbf.kernel.series import LAST_COPY, sum_copies, unit_radius, whole_mass
from pymc_csrbf.kernel.single import moment_beyond, single_loop
from pymc_csrbf.kernel.skewed import FAR, LOG_FAR, skewed_loop
from pymc_csrbf.kernel.sums import (
    AS_DIVISOR,
    AT_POINTS,
    NO_BOUNDS,
    NO_ROWS,
    ONE_COPY,
    ROUGH,
    WITH_PARTS,
    WRT_ROWS,
    Copies,
    log_sums,
    row_loop,
)
from pymc_csrbf.kernel.warped_moments import warped_moments
from pymc_csrbf.kernel.whitening import whitening_loop

__all__ = [
    "ABOVE",
    "AS_DIVISOR",
    "AT_POINTS",
    "BELOW",
    "C2",
    "C4",
    "C6",
    "DRAW",
    "EDGE_TOLERANCE",
    "FAR",
    "KERNEL",
    "KERNELS",
    "LAST_COPY",
    "LOG_FAR",
    "LOOSELY",
    "MASS_ROUNDING",
    "NO_BOUNDS",
    "NO_ROWS",
    "ONE_COPY",
    "ROUGH",
    "SOURCE_KEY",
    "TAIL_WIDTHS",
    "WITH_PARTS",
    "WRT_ROWS",
    "Copies",
    "Holes",
    "Kernel",
    "Loop",
    "as_kernel",
    "clip",
    "closed_form",
    "cubic",
    "floats",
    "gauss_legendre",
    "interpolated_cdf",
    "log_sums",
    "loop",
    "marginal_profile",
    "masses_between",
    "moment_beyond",
    "moments",
    "outputs",
    "phi",
    "phi_near_center",
    "quantiles",
    "rough_bulk",
    "rough_primitives",
    "row_loop",
    "single_loop",
    "skewed_loop",
    "slice_geometry",
    "slice_masses",
    "slice_primitives",
    "smooth_factor",
    "strict",
    "sum_copies",
    "unit_radius",
    "vectorised",
    "warped_moments",
    "whitening_loop",
    "whole_mass",
]
