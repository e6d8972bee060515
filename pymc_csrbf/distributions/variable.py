"""The random variable behind a family, and its draws on every back end.

A family defines its draws once, as a graph. A rewrite puts that graph in place of the variable
when a function is compiled, so Numba and JAX draw natively. Until then it is an ordinary
`RandomVariable`, which keeps its transform when missing values are imputed.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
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
from pymc_csrbf.distributions.jumps import NO_JUMPS, Jumps
from pymc_csrbf.kernel import C2, Kernel, as_kernel
from pymc_csrbf.ops import batch_zeros


class FamilyRV(RandomVariable):
    """The base of each family's random variable.

    The kernel and the jumps are properties of the op. After the parameters of the class's
    `signature` come any tail, and then the atoms' probabilities.
    """

    __props__ = (*RandomVariable.__props__, "kernel", "jumps")

    dtype = "floatX"
    family: ClassVar[Any]
    #: The signature of a tail: one for each component of a mixture.
    tail_signature = "()"
    #: The ops in older pickles have no jumps of their own.
    jumps = NO_JUMPS

    def __init__(
        self, *args: Any, kernel: Kernel = C2, jumps: Jumps = NO_JUMPS, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.kernel, self.jumps = kernel, jumps

    def suited_to(
        self, params: Sequence, kernel: Any = None, jumps: Jumps | None = None
    ) -> tuple["FamilyRV", list]:
        """Return the op for `params`, which may hold a kernel and jumps, and their tensors."""
        kernel = next((x for x in params if isinstance(x, Kernel)), kernel or self.kernel)
        jumps = next((x for x in params if isinstance(x, Jumps)), jumps or self.jumps)
        tensors = [x for x in params if not isinstance(x, Kernel | Jumps)]
        signature = type(self).signature
        tails = len(tensors) - len(jumps.atoms) - (signature.count("(") - 1)
        if tails not in (0, 1):
            raise TypeError(f"Pass what {self.family.__name__}.parameters returns: {signature}.")
        further = f",{self.tail_signature}" * tails + ",()" * len(jumps.atoms)
        props = self._props_dict() | {
            "signature": signature.replace("->", f"{further}->"),
            "kernel": as_kernel(kernel),
            "jumps": jumps,
            "dtype": "int64" if jumps.is_integer else self.dtype,
        }
        return type(self)(**props), tensors

    def __call__(self, *params: Any, **kwargs: Any) -> Any:
        """Return a variable."""
        op, tensors = self.suited_to(params)
        return RandomVariable.__call__(op, *tensors, **kwargs)

    def density(self, rng: Any, size: Any, *params: Any) -> Any:
        """Return the continuous density behind a variable with these inputs."""
        return self.family._density(*params, self.kernel, self.jumps)

    def distribution(self, rng: Any, size: Any, *params: Any) -> Any:
        """Return what scores and draws a variable with these inputs, its jumps included."""
        return self.family._distribution(*params, self.kernel, self.jumps)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        """Draw without rewrites."""
        return draw_numbers(self, arguments[:-1], rng, arguments[-1])


class Noise:
    """A stream of stock random variables from one generator."""

    def __init__(self, rng: Any) -> None:
        self.rng = rng

    def __call__(self, op: RandomVariable, *params: Any, size: Any = None) -> TensorVariable:
        """Draw from `op`, and advance the generator."""
        self.rng, draw = draw_with_next_rng(op, *params, rng=self.rng, size=size, dtype="float64")
        return draw


def _draw_graph(op: FamilyRV, rng: Any, size: Any, *params: TensorVariable) -> tuple[Any, Any]:
    """Return the advanced generator and the draws."""
    noise = Noise(rng)
    batch = batch_zeros(*zip(params, op.ndims_params, strict=True))
    uniform = noise(pt.random.uniform, batch, 1.0, size=size)
    draws = op.distribution(rng, size, *params).draw(uniform, noise)
    return noise.rng, draws


@lru_cache(maxsize=64)
def _compiled_draws(op: FamilyRV, patterns: tuple, n_sizes: int | None, float_x: str) -> Callable:
    rng = random_generator_type()
    params = [pt.tensor(dtype=float_x, shape=pattern) for pattern in patterns]
    sizes = [pt.lscalar() for _ in range(n_sizes or 0)]
    _, draws = _draw_graph(op, rng, None if n_sizes is None else sizes, *params)
    mode = Mode(linker="py", optimizer=None)
    return pytensor.function([rng, *params, *sizes], draws, mode=mode, on_unused_input="ignore")


def draw_numbers(op: FamilyRV, params: Sequence, rng: Any, size: Any) -> np.ndarray:
    """Evaluate a family's draws for numeric parameters."""
    arrays = [np.asarray(param, dtype=pytensor.config.floatX) for param in params]
    patterns = tuple(tuple(1 if n == 1 else None for n in array.shape) for array in arrays)
    sizes = [] if size is None else np.atleast_1d(size).astype(int).tolist()
    n_sizes = None if size is None else len(sizes)
    function = _compiled_draws(op, patterns, n_sizes, pytensor.config.floatX)
    # The function works on a copy of its generator, so the caller's is advanced here.
    seed = np.random.default_rng(rng).integers(2**63, size=2)
    return function(np.random.default_rng(seed), *arrays, *sizes)


def own_op(op: RandomVariable) -> FamilyRV | None:
    """Return the op that draws for `op`, by either route, or None."""
    if isinstance(op, FamilyRV):
        return op
    random, keywords = getattr(op, "_random_fn", None), {}
    if (
        isinstance(random, partial)
        and not random.args
        and {*random.keywords} <= {"kernel", "jumps"}
    ):
        keywords, random = random.keywords, random.func
    own = getattr(getattr(random, "__self__", None), "rv_op", None)
    return own.suited_to(op.ndims_params, **keywords)[0] if isinstance(own, FamilyRV) else None


@node_rewriter([RandomVariable])
def _inline_draws(fgraph: Any, node: Apply) -> list | None:
    op = own_op(node.op)
    if op is None:
        return None
    next_rng, draws = _draw_graph(op, *node.inputs)
    old = node.outputs[1]
    return [next_rng, old.type.filter_variable(draws.astype(old.dtype))]


optdb.register(
    "csrbf_inline_draws", in2out(_inline_draws), "fast_run", "numba", "jax", position=0.1
)
