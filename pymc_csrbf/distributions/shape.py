"""A component's shape: its kernel, and the concentric copies that make its tail."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import C2, TAIL_WIDTHS, Kernel, as_kernel
from pymc_csrbf.ops import Profile, tail_powers

TAIL_MESSAGE = "tail must lie in [0, 1)"


@dataclass(frozen=True)
class Shape:
    """A kernel, and each component's tail (..., K) or None."""

    kernel: Kernel = C2
    tail: TensorVariable | None = None

    @classmethod
    def parse(cls, kernel: Any, tail: Any, mixture: bool = False) -> "Shape":
        """Check a user's keywords. A constant tail of 0 is no tail."""
        kernel = as_kernel(kernel)
        if isinstance(tail, list | tuple) and any(isinstance(x, Variable) for x in tail):
            tail = pt.stack(tail)
        if isinstance(tail, Constant) or not isinstance(tail, Variable):
            tail = _as_numbers(tail.data if isinstance(tail, Constant) else tail)
            if tail.size == 1 and not tail.any() and tail.ndim <= mixture:
                return cls(kernel)
        tail = pt.as_tensor_variable(tail).astype(pytensor.config.floatX)
        return cls(kernel, pt.atleast_1d(tail) if mixture else tail)

    @property
    def params(self) -> list[Any]:
        """What follows a family's other parameters: any tail, then any kernel but the default."""
        return [self.tail] * (self.tail is not None) + [self.kernel] * (self.kernel != C2)

    def of_one(self) -> "Shape":
        """Return a single component's shape, with an axis of components."""
        return self if self.tail is None else Shape(self.kernel, self.tail[..., None])

    @property
    def widths(self) -> np.ndarray:
        """The relative sizes of the copies; shape (L,)."""
        return TAIL_WIDTHS[: 1 if self.tail is None else None]

    @property
    def profile(self) -> Profile:
        """What the ops need to know."""
        return Profile(self.kernel, tuple(self.widths.tolist()))

    @property
    def shares(self) -> TensorVariable:
        """Each copy's part of its untruncated component; shape (..., K, L)."""
        if self.tail is None:
            return pt.constant(np.ones((1, 1)), dtype="float64")
        powers = tail_powers(self.tail, len(self.widths))
        return powers / powers.sum(axis=-1, keepdims=True)

    def heights(self, d: Any) -> TensorVariable:
        """Return the copies' peaks (..., K, L) that give the mass of a tailless peak of 1."""
        return self.shares if self.tail is None else self.shares * self.widths**-d

    @property
    def reach(self) -> TensorVariable:
        """How many radii each component's support extends; shape (..., K)."""
        if self.tail is None:
            return pt.constant(np.ones(1), dtype="float64")
        return pt.switch(self.tail > 0, self.widths[-1], self.widths[0])

    @property
    def checks(self) -> dict[str, TensorVariable]:
        """The conditions on the tail."""
        return {} if self.tail is None else {TAIL_MESSAGE: (self.tail >= 0) & (self.tail < 1)}


def _as_numbers(tail: Any) -> np.ndarray:
    try:
        numbers = np.asarray(0.0 if tail is None else tail, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.all((numbers >= 0) & (numbers < 1)):
        raise ValueError(f"{TAIL_MESSAGE}; got {tail!r}.")
    return numbers
