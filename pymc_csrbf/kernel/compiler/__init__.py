"""How the loops are compiled and cached."""

from pymc_csrbf.kernel.compiler.loops import (
    KERNEL,
    SOURCE_KEY,
    Loop,
    floats,
    inline,
    loop,
    outputs,
    strict,
    vectorised,
)
from pymc_csrbf.kernel.compiler.runtime import KernelType

__all__ = [
    "KERNEL",
    "SOURCE_KEY",
    "KernelType",
    "Loop",
    "floats",
    "inline",
    "loop",
    "outputs",
    "strict",
    "vectorised",
]
