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

from pymc_csrbf.kernel.jit import SOURCE_KEY, Loop


@cache
def by_symbol(loop: Loop) -> Callable:
    """Return a Numba function that calls `loop` with a tuple of its arguments."""
    compiled = loop.dispatcher.overloads[loop.arguments]
    result_type = compiled.signature.return_type
    # The name is the same in every process, so callers can be cached on disk.
    symbol = f"pymc_csrbf_{loop.function.__name__}_{SOURCE_KEY}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(
            cgutils.unpack_tuple(builder, values[0]), signature.args[0], loop.arguments, strict=True
        )
        arguments = [context.cast(builder, *argument) for argument in given]
        convention = context.call_conv
        kind = convention.get_function_type(result_type, loop.arguments)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, result = convention.call_function(
            builder, callee, result_type, loop.arguments, arguments
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return intrinsic(lambda typing_context, arguments: (result_type(arguments), generate))
