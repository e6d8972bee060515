"""An op that runs a compiled loop, and how it reaches each back end.

The C and Python back ends call the loop from `perform`, and Numba calls it directly. JAX and
higher derivatives use the op's *portable* graph, which is built from stock ops alone.
"""

from collections.abc import Callable, Sequence
from hashlib import sha256
from importlib import import_module
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import graph_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.link.utils import compile_function_src
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel.jit import SOURCE_KEY, Loop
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

    __props__: ClassVar[tuple[str, ...]] = ()

    loop: Loop
    #: For each output, its position among the loop's results (None if the loop has only one)
    #: and the input whose shape it has.
    results: Sequence[tuple[int | None, int]]
    #: The loop's arguments after the arrays.
    flags: tuple[bool, ...] = ()
    #: The outputs that take only the first axis of that shape.
    per_row: tuple[int, ...] = ()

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

    def _output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        return [
            tuple(shapes[like])[: 1 if index in self.per_row else None]
            for index, (_, like) in enumerate(self.results)
        ]

    def make_node(self, *inputs: Any) -> Apply:
        """Apply the op."""
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        shapes = self._output_shapes([value.type.shape for value in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Return the outputs' shapes; the inputs' come last in every PyTensor version."""
        return self._output_shapes(arguments[-1])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list]) -> None:
        """Run the loop."""
        results = self.loop(*inputs, *self.flags)
        for storage, (position, _) in zip(outputs, self.results, strict=True):
            storage[0] = results if position is None else results[position]


@register_funcify_and_cache_key(CompiledOp)
def _call_from_numba(op: CompiledOp, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    names = [f"x{i}" for i in range(len(node.inputs))]
    arguments = [f"np.ascontiguousarray({name})" for name in names] + list(map(str, op.flags))
    returned = ["results" if at is None else f"results[{at}]" for at, _ in op.results]
    source = (
        f"def {op.loop.function.__name__}({', '.join(names)}):\n"
        f"    results = loop(({', '.join(arguments)}))\n"
        f"    return {', '.join(returned)}\n"
    )
    scope = {"np": np, "loop": by_symbol(op.loop)}
    function = compile_function_src(source, op.loop.function.__name__, scope)
    # PyTensor's cache sees neither this source nor the loop's.
    return numba_njit(function), sha256(f"{SOURCE_KEY}{source}".encode()).hexdigest()


@graph_rewriter
def _load_jax_link(fgraph: Any) -> None:
    import_module("pymc_csrbf.ops.jax_link")


# Every graph is rewritten before JAX gets it, so only those who use JAX wait for it to import.
optdb.register("csrbf_load_jax_link", _load_jax_link, "jax", position=0.2)
