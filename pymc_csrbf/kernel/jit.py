"""How the loops are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit, types

# Numba and PyTensor both miss a change in a callee's source, so this goes into their cache keys.
SOURCE_KEY = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

# Enough freedom to vectorise sums, without assuming that values are finite.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

#: A helper whose arithmetic runs exactly as written.
strict = njit(fastmath=False, **_INTERNAL)
#: A helper that is inlined into vectorised loops.
inline = njit(fastmath={"contract"}, forceinline=True, **_INTERNAL)
#: A helper with vectorised loops of its own. Unless it is inlined, a fresh compilation and the
#: cached one call differently optimised copies, whose last digits differ.
vectorised = njit(fastmath=_REORDER, forceinline=True, **_INTERNAL)


def floats(ndim: int) -> types.Array:
    """Return the type of a float64 input array; read-only, so that it accepts either kind."""
    return types.Array(types.float64, ndim, "C", readonly=True)


class Loop:
    """An entry point that compiles once, on first use, and is cached on disk where possible.

    Calling it converts array arguments to contiguous float64. Other Numba code calls
    `dispatcher` instead.
    """

    def __init__(self, function: Callable, arguments: tuple[types.Type, ...]) -> None:
        update_wrapper(self, function)
        function.__qualname__ += f"_{SOURCE_KEY}"
        self.function = function
        self.arguments = arguments

    @cached_property
    def dispatcher(self) -> Any:
        """The compiled function."""
        options = {"error_model": "numpy", "nogil": True, "fastmath": False}
        try:
            return njit([self.arguments], cache=True, **options)(self.function)
        except (RuntimeError, OSError):
            # Neither the install nor the user's cache folder is writable.
            return njit([self.arguments], **options)(self.function)

    def __call__(self, *values: Any) -> Any:
        """Run the loop."""
        return self.dispatcher(
            *(
                np.require(value, kind.dtype.name, ("C", "A"))
                if isinstance(kind, types.Array)
                else value
                for value, kind in zip(values, self.arguments, strict=True)
            )
        )


def loop(*arguments: types.Type) -> Callable[[Callable], Loop]:
    """Make a function a `Loop` with these argument types."""
    return lambda function: Loop(function, arguments)
