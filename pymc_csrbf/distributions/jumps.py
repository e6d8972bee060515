"""The `step` and `atoms` of a scalar variable: where its CDF jumps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf._messages import shorten
from pymc_csrbf.distributions.evaluation import fixed_values
from pymc_csrbf.distributions.parameters import as_floats
from pymc_csrbf.tables import Grid


@dataclass(frozen=True)
class Jumps:
    """What a variable's op knows of `step` and `atoms`. The atoms' probabilities are its inputs.

    Attributes
    ----------
    step : float, optional
    atoms : tuple of float
        In increasing order.
    is_integer : bool
        Whether the variable has an integer type.
    """

    step: float | None = None
    atoms: tuple[float, ...] = ()
    is_integer: bool = False

    def __bool__(self) -> bool:
        return self.step is not None or bool(self.atoms)

    def grid(self, lower: TensorVariable, upper: TensorVariable) -> Grid | None:
        """Return the grid through `lower`, or else through `upper`, or else through 0."""
        if self.step is None:
            return None
        origin = pt.switch(pt.isinf(lower), pt.switch(pt.isinf(upper), 0.0, upper), lower)
        return Grid(self.step, origin, lower, upper)

    def domain(self, lower: TensorVariable, upper: TensorVariable) -> tuple[Any, Any]:
        """Return the bounds of the continuous distribution that lies behind the variable."""
        grid = self.grid(lower, upper)
        return (lower, upper) if grid is None else grid.domain


NO_JUMPS = Jumps()


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def as_jumps(step: Any, atoms: Any, lower: Any = -np.inf, upper: Any = np.inf) -> list[Any]:
    """Check a user's keywords. Return the atoms' probabilities and the `Jumps`, if there is any."""
    if step is not None and not (_is_finite_number(step) and step > 0):
        raise ValueError(f"step must be a positive number; got {shorten(step)}.")
    atoms = {} if atoms is None else atoms
    if not (isinstance(atoms, Mapping) and all(map(_is_finite_number, atoms))):
        raise ValueError(
            "atoms must be a dict from a finite number to its probability, such as {0: 0.2}; "
            f"got {shorten(atoms)}."
        )
    values = sorted(atoms)
    is_integer = step == 1
    if is_integer:
        ends = fixed_values([as_floats("lower", lower), as_floats("upper", upper)])
        is_integer = all(end is None or np.all(end == np.round(end)) for end in ends)
    jumps = Jumps(step and float(step), tuple(map(float, values)), bool(is_integer))
    shares = [as_floats(f"The probability of the atom at {x:g}", atoms[x]) for x in values]
    return [*shares, jumps] if jumps else []
