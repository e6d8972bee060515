"""Calling a compiled loop from PyTensor's Numba code, without compiling it again.

Numba copies a callee into each caller and optimises it anew, and PyTensor nests its callers
several deep. A call by symbol saves that time in every model.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_csrbf.kernel import SOURCE_KEY, Kernel, Loop


@cache
def by_symbol(loop: Loop, kernel: Kernel) -> Callable:
    """Return a Numba function that calls `loop` with a tuple of the arguments after `kernel`."""
    kinds = loop.signature(kernel)
    compiled = loop.dispatcher(kernel).overloads[kinds]
    result_type = compiled.signature.return_type
    # The name is the same in every process, so callers can be cached on disk.
    symbol = f"pymc_csrbf_{loop.function.__name__}_{kinds[0]}_{SOURCE_KEY}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(
            cgutils.unpack_tuple(builder, values[0]), signature.args[0], kinds[1:], strict=True
        )
        arguments = [context.get_dummy_value(), *(context.cast(builder, *one) for one in given)]
        convention = context.call_conv
        kind = convention.get_function_type(result_type, kinds)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, result = convention.call_function(builder, callee, result_type, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return intrinsic(lambda typing_context, arguments: (result_type(arguments), generate))
