"""How the loops are compiled and cached."""

import hashlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit, typeof, types
from numba.core import event

from pymc_csrbf.kernel.description import Kernel

# Numba and PyTensor both miss a change in a callee's source, so this goes into their cache keys.
SOURCE_KEY = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

# Enough freedom to vectorise sums, without assuming that values are finite.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
# Helpers allocate nothing, and without reference counts they compile and run faster.
_INTERNAL = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "no_rewrites": True,
}

#: A helper whose arithmetic runs exactly as written.
strict = njit(fastmath=False, **_INTERNAL)
#: A helper that is inlined into vectorised loops.
inline = njit(fastmath={"contract"}, forceinline=True, **_INTERNAL)
#: A helper with vectorised loops of its own. Unless it is inlined, a fresh compilation and the
#: cached one call differently optimised copies, whose last digits differ.
vectorised = njit(fastmath=_REORDER, forceinline=True, **_INTERNAL)
#: A helper that returns a new array.
allocating = njit(**_INTERNAL | {"_nrt": True})
#: A helper that raises an error, whose message must be made a constant.
raising = njit(**_INTERNAL | {"no_rewrites": False})

#: Stands first among the types of a loop that is compiled for each kernel.
KERNEL: Any = object()


def floats(ndim: int) -> types.Array:
    """Return the type of a float64 input array; read-only, so that it accepts either kind."""
    return types.Array(types.float64, ndim, "C", readonly=True)


@cache
def _announce() -> None:
    print("pymc_csrbf: compiling its loops, which happens once after an install.", file=sys.stderr)


class _Announcer(event.Listener):
    def on_start(self, event: Any) -> None:
        _announce()

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def _interrupt_afterwards() -> Iterator[None]:
    """Hold Ctrl-C back, since LLVM's callbacks into Python would swallow it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt


def _interruptibly(function: Callable, *values: Any) -> Any:
    """Call compiled code. Ctrl-C strikes while Numba boxes the results, as a `SystemError`."""
    try:
        return function(*values)
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        raise cause from None


def _as_input(value: Any, kind: types.Array) -> np.ndarray:
    array = np.asarray(value, kind.dtype.name, order="C")
    if not array.flags.aligned:
        return array.copy()
    if array.base is not None and not kind.mutable:
        # NumPy warns when Numba asks whether a broadcast array is writeable.
        array = array.view()
        array.flags.writeable = False
    return array


class Loop:
    """An entry point that compiles on first use, and is cached on disk where possible.

    Calling it converts array arguments to contiguous float64. `bound` skips that.
    """

    def __init__(self, function: Callable, arguments: tuple[Any, ...]) -> None:
        update_wrapper(self, function)
        function.__qualname__ += f"_{SOURCE_KEY}"
        self.function, self.arguments = function, arguments
        self.dispatcher, self.bound = cache(self._compile), cache(self._bind)

    def signature(self, kernel: Kernel | None = None) -> tuple[types.Type, ...]:
        """Return the arguments' types."""
        return tuple(typeof(kernel) if kind is KERNEL else kind for kind in self.arguments)

    def _compile(self, kernel: Kernel | None) -> Any:
        options = {
            "error_model": "numpy",
            "nogil": True,
            "no_cfunc_wrapper": True,
            "no_rewrites": True,
        }
        signatures = [self.signature(kernel)]
        with _interrupt_afterwards(), event.install_listener("numba:compile", _Announcer()):
            try:
                return njit(signatures, cache=True, **options)(self.function)
            except (RuntimeError, OSError):
                # Neither the install nor the user's cache folder is writable.
                return njit(signatures, **options)(self.function)

    def _bind(self, kernel: Kernel | None = None) -> Callable:
        """Return a quick function of the arguments after any kernel; it converts none."""
        leading = () if kernel is None else (kernel,)
        return partial(_interruptibly, self.dispatcher(kernel), *leading)

    def __call__(self, *values: Any) -> Any:
        """Run the loop."""
        converted = (
            _as_input(value, kind) if isinstance(kind, types.Array) else value
            for value, kind in zip(values, self.arguments, strict=True)
        )
        kernel = values[0] if self.arguments[0] is KERNEL else None
        return _interruptibly(self.dispatcher(kernel), *converted)


def loop(*arguments: Any) -> Callable[[Callable], Loop]:
    """Make a function a `Loop` with these argument types."""
    return lambda function: Loop(function, arguments)
