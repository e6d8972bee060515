"""The ops in JAX: their portable graphs, and bisection for quantiles."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from pytensor.compile import optdb
from pytensor.graph import Apply, FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.jax.dispatch import jax_funcify

from pymc_csrbf.ops.base import CompiledOp, Tensors
from pymc_csrbf.ops.quantile import Draw, Quantile, bracket, excess, movement

_BISECTIONS = 75
_SOLVER = bracket, excess, movement


def _to_jax(build: Callable[..., Tensors], like: Tensors) -> Callable:
    inputs = [tensor.type() for tensor in like]
    graph = FunctionGraph(inputs, list(build(*inputs)))
    # Only the rewrites that JAX needs: XLA simplifies several times faster than PyTensor.
    optdb.query(RewriteDatabaseQuery(include=["jax", "merge"])).rewrite(graph)
    return jax_funcify(graph)


@jax_funcify.register(CompiledOp)
def _portable(op: CompiledOp, node: Apply, **kwargs: Any) -> Callable:
    function = _to_jax(op.portable, node.inputs)
    return function if len(node.outputs) > 1 else lambda *inputs: function(*inputs)[0]


@jax_funcify.register(Quantile)
def _bisect(op: Quantile, node: Apply, **kwargs: Any) -> Callable:
    bracket, excess, movement = (partial(one, op.kernel) for one in _SOLVER)
    result, whole_like = node.outputs[0], bracket(*node.inputs)[-1]
    find_bracket = _to_jax(bracket, node.inputs)
    find_excess = _to_jax(excess, [result, whole_like, *node.inputs])
    find_movement = None if isinstance(op, Draw) else _to_jax(movement, [result, *node.inputs])

    def quantile(*inputs: Any) -> Any:
        fixed = jax.lax.stop_gradient(inputs)
        p, (low, high, whole) = fixed[0], find_bracket(*fixed)

        def halve(step: Any, x: Any) -> Any:
            trial = x - (high - low) * 0.5 ** (step + 1)
            return jnp.where(find_excess(trial, whole, *fixed)[0] >= 0, trial, x)

        x = jax.lax.fori_loop(0, _BISECTIONS, halve, high + jnp.zeros_like(p))
        x = jnp.where(p > 0, jnp.where(p < 1, x, high), low)
        x = jnp.where(whole.sum(-1) > 0, x, jnp.nan)
        if find_movement is None:
            return x
        moved = find_movement(x, *inputs)[0]
        return x + (moved - jax.lax.stop_gradient(moved))

    return quantile
