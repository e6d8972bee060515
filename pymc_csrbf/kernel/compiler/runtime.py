"""Where a translated loop meets Numba, which converts its arguments, optimises it and caches it."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, register_model, unbox
from numba.np.arrayobj import populate_array

from pymc_csrbf.kernel.compiler.translator import Translator
from pymc_csrbf.kernel.compiler.values import FLOAT, INT, Array, Emitter, Number

_MEMORY = types.MemInfoPointer(types.voidptr)
#: Arrays start on a cache line, so that no vector spans two.
_ALIGNMENT = 64


class KernelType(types.Dummy):
    """The Numba type of one kernel, so that a loop is compiled for each. Its values are empty."""

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel
        super().__init__("_".join(map(str, ("kernel", kernel.power, *kernel.factor))))


register_model(KernelType)(models.OpaqueModel)
unbox(KernelType)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))


class _Runtime:
    """The memory and the errors of one call of a loop."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder, self.out = context, builder, Emitter(builder)
        self.allocated: list = []

    def allocate(self, shape: Any, zeroed: bool) -> Array:
        builder, nrt = self.builder, self.context.nrt
        shape = self.out.lifted(shape if isinstance(shape, tuple) else (shape,))
        size = math.prod(shape, start=self.out.lifted(8)).value
        self.allocated.append(memory := nrt.meminfo_alloc_aligned(builder, size, _ALIGNMENT))
        data = nrt.meminfo_data(builder, memory)
        if zeroed:
            cgutils.memset(builder, data, size, 0)
        lengths = tuple(length.to(INT) for length in shape)
        return Array(self.out, builder.bitcast(data, FLOAT.as_pointer()), lengths, memory)

    def fail(self, error: Exception) -> None:
        self.release()
        self.context.call_conv.return_user_exc(self.builder, type(error), error.args)

    def release(self) -> None:
        for memory in self.allocated:
            self.context.nrt.decref(self.builder, _MEMORY, memory)

    def argument(self, kind: types.Type, value: Any) -> Any:
        if isinstance(kind, types.Array):
            array = self.context.make_array(kind)(self.context, self.builder, value)
            return Array(
                self.out, array.data, tuple(cgutils.unpack_tuple(self.builder, array.shape))
            )
        return kind.kernel if isinstance(kind, KernelType) else Number(self.out, value)

    def result(self, kind: types.Type, value: Any) -> Any:
        context, builder = self.context, self.builder
        if isinstance(kind, types.BaseTuple):
            parts = [self.result(*pair) for pair in zip(kind, value, strict=True)]
            return context.make_tuple(builder, kind, parts)
        if not isinstance(kind, types.Array):
            return context.get_dummy_value() if value is None else self.out.lifted(value).to(FLOAT)
        if value.memory is None or len(value.lengths) != kind.ndim:
            raise TypeError(f"A loop must return whole arrays of its own; expected {kind}.")
        context.nrt.incref(builder, _MEMORY, value.memory)
        strides = [
            self.out.lifted(math.prod(value.shape[j + 1 :], start=8)) for j in range(kind.ndim)
        ]
        array = context.make_array(kind)(context, builder)
        strides = [stride.value for stride in strides]
        return populate_array(
            array, value.data, value.lengths, strides, 8, value.memory
        )._getvalue()


def entry_point(function: Callable, name: str, returns: types.Type) -> Callable:
    """Return a function for Numba to compile, which only calls the translation of `function`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        runtime, given = _Runtime(context, builder), cgutils.unpack_tuple(builder, values[0])
        arguments = [runtime.argument(*pair) for pair in zip(signature.args[0], given, strict=True)]
        result = runtime.result(returns, Translator(runtime.out, runtime, function).call(arguments))
        runtime.release()
        return result

    translated = intrinsic(lambda typing_context, arguments: (returns(arguments), generate))
    scope = {"translated": translated, "__name__": function.__module__}
    names = ", ".join(inspect.signature(function).parameters)
    # Under the loop's own file name, Numba caches it there, and notices when that file changes.
    source = f"def {name}({names}): return translated(({names},))"
    exec(compile(source, function.__code__.co_filename, "exec"), scope)
    return scope[name]
