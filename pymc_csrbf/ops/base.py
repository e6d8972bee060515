"""An op that runs a compiled loop, and how it reaches each back end.

The C and Python back ends call the loop from `perform`, and Numba calls it directly. JAX and
higher derivatives use the op's *portable* graph, which is built from stock ops alone.
"""

from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.graph.replace import graph_replace
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.link.utils import compile_function_src
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import SOURCE_KEY, Kernel, Loop
from pymc_csrbf.ops.numba_link import by_symbol

Tensors = Sequence[TensorVariable]


def partial_pullback(
    function: Callable[..., Tensors], inputs: Tensors, cotangents: Tensors
) -> list[TensorVariable]:
    """Pull `cotangents` back through `function`, with its inputs held independent."""
    stand_ins = [value.type() for value in inputs]
    known = {
        output: cotangent
        for output, cotangent in zip(function(*stand_ins), cotangents, strict=False)
        if not isinstance(cotangent.type, DisconnectedType)
    }
    gradients = pt.grad(None, stand_ins, known_grads=known, disconnected_inputs="ignore")
    return graph_replace(gradients, dict(zip(stand_ins, inputs, strict=True)), strict=False)


class CompiledOp(Op):
    """An op whose inputs are a loop's arrays, and whose outputs are some of its results."""

    __props__: tuple[str, ...] = ("kernel",)

    loop: Loop

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return Python expressions for the loop's arguments after the kernel, and the outputs.

        The first are in terms of the `inputs`, and the second of the loop's ``results``.
        """
        raise NotImplementedError

    def output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        """Return the outputs' shapes, given the inputs'."""
        raise NotImplementedError

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        raise NotImplementedError

    def gradient(self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable) -> Tensors:
        """Pull back a cotangent of the first output alone."""
        return partial_pullback(self.portable, inputs, [cotangent])

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        """Return the inputs' cotangents."""
        if all(isinstance(other.type, DisconnectedType) for other in cotangents[1:]):
            return self.gradient(inputs, outputs, cotangents[0])
        return partial_pullback(self.portable, inputs, cotangents)

    L_op = pullback

    def make_node(self, *inputs: Any) -> Apply:
        """Apply the op."""
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        shapes = self.output_shapes([value.type.shape for value in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Return the outputs' shapes; the inputs' come last in every PyTensor version."""
        return self.output_shapes(arguments[-1])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list]) -> None:
        """Run the loop."""
        for storage, result in zip(outputs, _caller(self, len(inputs))(*inputs), strict=True):
            storage[0] = result


def _source(op: CompiledOp, count: int) -> str:
    names = [f"x{i}" for i in range(count)]
    arguments, outputs = op.call(names)
    return (
        f"def {op.loop.function.__name__}({', '.join(names)}):\n"
        + "".join(f"    {name} = np.ascontiguousarray({name})\n" for name in names)
        + f"    results = loop(({', '.join(arguments)}))\n"
        + f"    return {', '.join(outputs)}"
    )


@cache
def _caller(op: CompiledOp, count: int) -> Callable:
    bound = op.loop.bound(op.kernel)
    scope = {"np": np, "loop": lambda arguments: bound(*arguments)}
    return compile_function_src(_source(op, count) + ",\n", op.loop.function.__name__, scope)


@register_funcify_and_cache_key(CompiledOp)
def _call_from_numba(op: CompiledOp, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    source, scope = _source(op, len(node.inputs)), {"np": np, "loop": by_symbol(op.loop, op.kernel)}
    function = compile_function_src(source + "\n", op.loop.function.__name__, scope)
    # PyTensor's cache sees neither this source nor the loop's.
    key = f"{SOURCE_KEY}{op.kernel}{source}"
    return numba_njit(function), sha256(key.encode()).hexdigest()
