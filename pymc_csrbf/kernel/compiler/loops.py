"""Marking functions as loops or their helpers, and compiling each loop when it is first used."""

import hashlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import njit, typeof, types
from numba.core import event

from pymc_csrbf.kernel.compiler.runtime import entry_point
from pymc_csrbf.kernel.compiler.translator import HELPERS

Function = TypeVar("Function", bound=Callable)

# Numba and PyTensor both miss a change in a callee's source, so this goes into their cache keys.
SOURCE_KEY = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()[:12]


def _helper(*flags: str) -> Callable[[Function], Function]:
    def mark(function: Function) -> Function:
        HELPERS[function] = flags
        return function

    return mark


#: A helper whose arithmetic runs exactly as written.
strict = _helper()
#: A helper for use in vectorised loops, which may fuse a product with a sum.
inline = _helper("contract")
#: A helper whose innermost loops vectorise: their sums may be reordered, and no pass may use an
#: entry that another one stores. Values need not be finite.
vectorised = _helper("reassoc", "contract", "nsz", "arcp")

#: Stands first among the types of a loop that is compiled for each kernel.
KERNEL: Any = object()


def floats(ndim: int) -> types.Array:
    """Return the type of a float64 input array; read-only, so that it accepts either kind."""
    return types.Array(types.float64, ndim, "C", readonly=True)


def outputs(*ndims: int) -> types.Type:
    """Return the type of one result, or a tuple of them: new float64 arrays, or floats for 0."""
    kinds = [types.Array(types.float64, ndim, "C") if ndim else types.float64 for ndim in ndims]
    return types.Tuple(kinds) if len(kinds) > 1 else kinds[0]


@cache
def _announce(is_cached: bool) -> None:
    advice = "They cannot be kept for later; set NUMBA_CACHE_DIR to a folder that can be written."
    print(
        "pymc_csrbf: compiling the loops that this call needs.",
        "Each is kept, so only its first use waits." if is_cached else advice,
        file=sys.stderr,
    )


class _Announcer(event.Listener):
    def __init__(self, is_cached: bool) -> None:
        self.is_cached = is_cached

    def on_start(self, event: Any) -> None:
        _announce(self.is_cached)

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

    def __init__(self, function: Callable, arguments: tuple, returns: types.Type) -> None:
        update_wrapper(self, function)
        self.function, self.arguments, self.returns = function, arguments, returns
        self.dispatcher, self.bound = cache(self._compile), cache(self._bind)

    def signature(self, kernel: Any = None) -> tuple[types.Type, ...]:
        """Return the arguments' types."""
        return tuple(typeof(kernel) if kind is KERNEL else kind for kind in self.arguments)

    def _compile(self, kernel: Any) -> Any:
        entry = entry_point(self.function, f"{self.function.__name__}_{SOURCE_KEY}", self.returns)

        def compiled(is_cached: bool) -> Any:
            options = {"cache": is_cached, "nogil": True, "no_cfunc_wrapper": True}
            with event.install_listener("numba:compile", _Announcer(is_cached)):
                return njit([self.signature(kernel)], **options)(entry)

        with _interrupt_afterwards():
            try:
                return compiled(True)
            except (RuntimeError, OSError):
                # Neither the install nor the user's cache folder is writable.
                return compiled(False)

    def _bind(self, kernel: Any = None) -> Callable:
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


def loop(*arguments: Any, returns: types.Type = types.none) -> Callable[[Callable], Loop]:
    """Make a function a `Loop` with these types."""
    return lambda function: Loop(function, arguments, returns)
