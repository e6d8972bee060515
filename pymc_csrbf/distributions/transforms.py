"""Default transforms: from the real line, or all of space, onto a family's support."""

from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.parameters import invert_lower, last_length, log_determinant
from pymc_csrbf.ops.portable import apply_matrix


@dataclass(frozen=True)
class SupportInterval(Transform):
    """A logistic map onto the interval, or the box, that holds a family's support.

    It is not a `pymc` ``Interval``, which `pm.Mixture` would apply across components.
    """

    family: Any
    name = "interval"

    @property
    def ndim_supp(self) -> int:
        """The number of axes in one value."""
        return self.family.rv_op.ndim_supp

    def _ends(self, value: TensorVariable, inputs: tuple) -> list[TensorVariable]:
        _rng, _size, *params = inputs
        return [end.astype(value.dtype) for end in self.family._density(*params).support()]

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a value to the unconstrained scale."""
        low, high = self._ends(value, inputs)
        return pt.log(value - low) - pt.log(high - value)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value into the support."""
        low, high = self._ends(value, inputs)
        # Measured from the nearer end, so that rounding never steps outside.
        inset = (high - low) * pt.sigmoid(pt.switch(value < 0, value, -value))
        return pt.switch(value < 0, low + inset, high - inset)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log-determinant of `backward`'s Jacobian."""
        low, high = self._ends(value, inputs)
        width = pt.switch(high > low, high - low, 1)
        result = pt.log(width) - pt.softplus(value) - pt.softplus(-value)
        return result.sum(axis=-1) if self.ndim_supp else result


@dataclass(frozen=True)
class Ellipsoid(Transform):
    """The map ``v / sqrt(1 + |v|**2)`` onto the unit ball, and from there onto a component."""

    name = "ellipsoid"
    ndim_supp = 1

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a value to the unconstrained scale."""
        *_, center, whitening = inputs
        ball = apply_matrix(whitening, value - center)
        return ball / pt.sqrt(1 - pt.sqr(ball).sum(axis=-1, keepdims=True))

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value into the support."""
        *_, center, whitening = inputs
        ball = value / pt.sqrt(1 + pt.sqr(value).sum(axis=-1, keepdims=True))
        return center + apply_matrix(invert_lower(whitening), ball)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log-determinant of `backward`'s Jacobian."""
        power = pt.cast(last_length(value), value.dtype) / 2 + 1
        return -power * pt.log1p(pt.sqr(value).sum(axis=-1)) - log_determinant(inputs[-1])
