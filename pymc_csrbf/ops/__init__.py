"""PyTensor ops over the compiled loops, with their gradients and back ends. Internal.

The words and conventions are those of `pymc_csrbf.kernel`. Everything here takes float64.
"""

from pymc_csrbf.ops import lazy_jax  # noqa: F401
from pymc_csrbf.ops.portable import (
    FULL_DEPTH,
    Profile,
    Slices,
    apply_matrix,
    edge_distance,
    least,
    safe_log,
    slices_at,
    squared_radii,
    tail_powers,
)
from pymc_csrbf.ops.quantile import Draw, Quantile, invert, support
from pymc_csrbf.ops.shapes import (
    append,
    batch_zeros,
    core_of,
    is_shared,
    merged,
    spread,
    target_last,
)
from pymc_csrbf.ops.single import log_single
from pymc_csrbf.ops.skewed import FusedSkewed
from pymc_csrbf.ops.slice_mass import masses
from pymc_csrbf.ops.sums import log_kernel_sum, log_slice_sum
from pymc_csrbf.ops.whitening import invert_lower

__all__ = [
    "FULL_DEPTH",
    "Draw",
    "FusedSkewed",
    "Profile",
    "Quantile",
    "Slices",
    "append",
    "apply_matrix",
    "batch_zeros",
    "core_of",
    "edge_distance",
    "invert",
    "invert_lower",
    "is_shared",
    "least",
    "log_kernel_sum",
    "log_single",
    "log_slice_sum",
    "masses",
    "merged",
    "safe_log",
    "slices_at",
    "spread",
    "squared_radii",
    "support",
    "tail_powers",
    "target_last",
]
