"""The random variable behind a family, and its draws on every back end.

A family defines its draws once, as a graph. A rewrite puts that graph in place of the variable
when a function is compiled, so Numba and JAX draw natively. Until then it is an ordinary
`RandomVariable`, which keeps its transform when missing values are imputed.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import random_generator_type

from pymc_csrbf._compat import draw_with_next_rng
from pymc_csrbf.ops.shapes import batch_zeros


class WendlandRV(RandomVariable):
    """The base of each family's random variable."""

    dtype = "floatX"
    family: ClassVar[Any]

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        """Draw without rewrites."""
        return cls.family.random(*arguments[:-1], rng=rng, size=arguments[-1])


class Noise:
    """A stream of stock random variables from one generator."""

    def __init__(self, rng: Any) -> None:
        self.rng = rng

    def __call__(self, op: RandomVariable, *params: Any, size: Any = None) -> TensorVariable:
        """Draw from `op`, and advance the generator."""
        self.rng, draw = draw_with_next_rng(op, *params, rng=self.rng, size=size, dtype="float64")
        return draw


def _draw_graph(family: Any, rng: Any, size: Any, *params: TensorVariable) -> tuple[Any, Any]:
    """Return the advanced generator and the draws."""
    noise = Noise(rng)
    batch = batch_zeros(*zip(params, family.rv_op.ndims_params, strict=True))
    draws = family._density(*params).draw(noise(pt.random.uniform, batch, 1.0, size=size), noise)
    return noise.rng, draws


@lru_cache(maxsize=64)
def _compiled_draws(family: Any, patterns: tuple, n_sizes: int | None, float_x: str) -> Callable:
    rng = random_generator_type()
    params = [pt.tensor(dtype=float_x, shape=pattern) for pattern in patterns]
    sizes = [pt.lscalar() for _ in range(n_sizes or 0)]
    _, draws = _draw_graph(family, rng, None if n_sizes is None else sizes, *params)
    mode = Mode(linker="py", optimizer=None)
    return pytensor.function([rng, *params, *sizes], draws, mode=mode, on_unused_input="ignore")


def draw_numbers(family: Any, params: tuple, rng: Any, size: Any) -> np.ndarray:
    """Evaluate a family's draws for numeric parameters."""
    arrays = [np.asarray(param, dtype=pytensor.config.floatX) for param in params]
    patterns = tuple(tuple(1 if n == 1 else None for n in array.shape) for array in arrays)
    sizes = [] if size is None else np.atleast_1d(size).astype(int).tolist()
    n_sizes = None if size is None else len(sizes)
    function = _compiled_draws(family, patterns, n_sizes, pytensor.config.floatX)
    # The function works on a copy of its generator, so the caller's is advanced here.
    seed = np.random.default_rng(rng).integers(2**63, size=2)
    return function(np.random.default_rng(seed), *arrays, *sizes)


def _family_of(op: RandomVariable) -> Any:
    """Return the family that draws for `op`, by either route, or None."""
    if isinstance(op, WendlandRV):
        return op.family
    owner = getattr(getattr(op, "_random_fn", None), "__self__", None)
    return owner if isinstance(getattr(owner, "rv_op", None), WendlandRV) else None


@node_rewriter([RandomVariable])
def _inline_draws(fgraph: Any, node: Apply) -> list | None:
    family = _family_of(node.op)
    if family is None:
        return None
    next_rng, draws = _draw_graph(family, *node.inputs)
    old = node.outputs[1]
    return [next_rng, old.type.filter_variable(draws.astype(old.dtype))]


optdb.register(
    "csrbf_inline_draws", in2out(_inline_draws), "fast_run", "numba", "jax", position=0.1
)
