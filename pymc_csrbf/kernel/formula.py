"""Writing a formula once, for arrays, PyTensor graphs and compiled loops.

A kernel is part of a compiled loop's type. Numba runs each formula once, in Python, on stand-ins
that emit machine code, so the kernel's coefficients become constants and cost no compiling.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core.imputils import lower_constant
from numba.extending import NativeValue, lower_builtin, models, register_model, type_callable, unbox


class KernelType(types.Dummy):
    """The Numba type of one kernel. Its values hold no data."""

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel
        super().__init__("_".join(map(str, ("kernel", kernel.power, *kernel.factor))))


register_model(KernelType)(models.OpaqueModel)
unbox(KernelType)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))
lower_constant(KernelType)(lambda context, builder, kind, value: context.get_dummy_value())


def _emitting(instruction: str, swapped: bool = False) -> Callable:
    def operator(self: "_Number", other: Any) -> "_Number":
        other = other.value if isinstance(other, _Number) else self.value.type(float(other))
        pair = (other, self.value) if swapped else (self.value, other)
        return _Number(self.builder, getattr(self.builder, instruction)(*pair, flags=["contract"]))

    return operator


class _Number:
    """A float in the code that is being compiled."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__ = __radd__ = _emitting("fadd")
    __mul__ = __rmul__ = _emitting("fmul")
    __sub__, __rsub__ = _emitting("fsub"), _emitting("fsub", swapped=True)
    __rtruediv__ = _emitting("fdiv", swapped=True)


def _type_of(result: Any) -> types.Type:
    if isinstance(result, tuple):
        return types.BaseTuple.from_types([_type_of(part) for part in result])
    return typeof(result).copy(readonly=True) if isinstance(result, np.ndarray) else types.float64


def _lowered(context: Any, builder: Any, kind: types.Type, result: Any) -> Any:
    if isinstance(result, tuple):
        parts = [_lowered(context, builder, *pair) for pair in zip(kind, result, strict=True)]
        return context.make_tuple(builder, kind, parts)
    if isinstance(result, _Number):
        return result.value
    return context.get_constant_generic(builder, kind, result)


def formula(function: Callable) -> Callable:
    """Let compiled loops call ``function(kernel, *floats)``, which may do plain arithmetic.

    It returns floats, constant arrays, or tuples of them.
    """

    @type_callable(function)
    def infer(context: Any) -> Callable:
        def typer(kernel: Any, a: Any = None, b: Any = None, c: Any = None, d: Any = None) -> Any:
            floats = [0.5 for one in (a, b, c, d) if one is not None]
            return _type_of(function(kernel.kernel, *floats))

        return typer

    @lower_builtin(function, KernelType, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = [
            _Number(builder, context.cast(builder, value, kind, types.float64))
            for value, kind in zip(values[1:], signature.args[1:], strict=False)
            if isinstance(kind, types.Number)
        ]
        result = function(signature.args[0].kernel, *numbers)
        return _lowered(context, builder, signature.return_type, result)

    return function
