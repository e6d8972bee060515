"""The frozen twin of `WarpedWendland`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf._messages import shorten
from pymc_csrbf.kernel import Kernel, as_kernel
from pymc_csrbf.stats.components import WEIGHT_SUM_TOLERANCE, as_bounds, as_numbers
from pymc_csrbf.stats.distribution import Distribution
from pymc_csrbf.stats.frozen import described, domain_keywords
from pymc_csrbf.stats.log_scale import LogScale
from pymc_csrbf.stats.mixture import Structure
from pymc_csrbf.stats.outcome import Outcome
from pymc_csrbf.stats.scalar import ScalarMixture
from pymc_csrbf.stats.skewed import JOINT, OnLogScale, Skewed
from pymc_csrbf.stats.softmax import Softmax
from pymc_csrbf.stats.warp import IDENTITY, Member

#: Each parameter's test, and what it demands.
_RULES: dict[str, tuple[Callable, str]] = {
    "mu": (np.isfinite, "be finite"),
    "sigma": (lambda x: (x > 0) & (x < np.inf), "be positive and finite"),
    "skew": (lambda x: np.abs(x) < 1, "lie strictly between -1 and 1"),
    "tail": (lambda x: (x >= 0) & (x < 1), "lie in [0, 1)"),
}


def _as_atoms(atoms: Any) -> dict[float, np.ndarray]:
    if not isinstance(atoms, Mapping):
        raise ValueError(
            "atoms must be a dict from a number to its probability, such as {0: 0.2}; "
            f"got {shorten(atoms)}."
        )
    shares = {float(x): as_numbers(f"The probability of {x}", p).copy() for x, p in atoms.items()}
    is_negative = any((p < 0).any() for p in shares.values())
    if is_negative or np.any(sum(shares.values()) > 1 + WEIGHT_SUM_TOLERANCE):
        raise ValueError(
            "The probabilities of atoms must not be negative, and must sum to at most 1; "
            f"got {shorten(atoms)}."
        )
    return dict(sorted(shares.items()))


class Warped(Distribution, ScalarMixture):
    """A skewed Wendland distribution on the log or logit scale of its domain.

    It takes the arguments of `pymc_csrbf.WarpedWendland`, and has the methods of `Sliced`. Arrays
    broadcast, as in SciPy, and give one distribution an entry. At an atom or on a grid, `logpdf`
    and `pdf` give the value's probability, as `pmf` does.

    Parameters
    ----------
    mu, sigma : array_like
        The median and the spread on that scale.
    skew : array_like, default 0
        In (-1, 1); positive for a longer right side.
    tail : array_like, default 0
        In [0, 1): how much lies in wider copies of the component.
    lower, upper : float, optional
    kernel : {"C2", "C4", "C6"}, default "C2"
    step : float, optional
        Rounds the values to a grid whose first and last points are `lower` and `upper`.
    atoms : dict of float to array_like, optional
        Values that have a probability of their own.

    Examples
    --------
    >>> Warped(np.log([10, 200]), 0.5, skew=0.3, tail=0.1, lower=0).median().round(6)
    array([ 10., 200.])
    """

    structure = Structure((1,))

    def __init__(
        self,
        mu: ArrayLike,
        sigma: ArrayLike,
        *,
        skew: ArrayLike = 0.0,
        tail: ArrayLike = 0.0,
        lower: float | None = None,
        upper: float | None = None,
        kernel: str | Kernel = "C2",
        step: float | None = None,
        atoms: Mapping[float, ArrayLike] | None = None,
    ) -> None:
        given = dict(zip(_RULES, (mu, sigma, skew, tail), strict=True))
        self._numbers = {name: as_numbers(name, x).copy() for name, x in given.items()}
        for name, (test, demand) in _RULES.items():
            if not np.all(test(self._numbers[name])):
                raise ValueError(f"{name} must {demand}; got {shorten(given[name])}.")
        self._atoms, self.kernel = _as_atoms({} if atoms is None else atoms), as_kernel(kernel)
        bounds = self.lower, self.upper = as_bounds(lower, upper)
        origin = next(filter(math.isfinite, (*bounds, 0.0)))
        # The outcome only lists the atoms. Their probabilities, which may be 0, are passed below.
        classes = Softmax(0, np.zeros(1 + len(self._atoms))) if self._atoms else None
        self.outcome = Outcome(bounds, step, origin, tuple(self._atoms), classes)

        arrays = np.broadcast_arrays(*self._numbers.values(), *self._atoms.values())
        self.shape, rows = arrays[0].shape, [x.ravel() for x in arrays]
        scale = LogScale(*map(np.float64, self.outcome.domain))
        joints = np.full(len(rows[0]), JOINT * scale.open_side())
        mu, sigma, skew, tail, *shares = rows
        component = Skewed(self.kernel, joints, mu, sigma, skew, tail if tail.any() else None)
        rest = (1.0 - sum(shares, np.zeros(len(joints)))).clip(0.0)
        with np.errstate(divide="ignore"):
            log_shares = np.log(np.column_stack([rest, *shares]))
        self._components_node = component
        self._tree = self.outcome.around(OnLogScale(component, scale), None, log_shares)

    @property
    def members(self) -> tuple[Member, ...]:  # type: ignore[override]
        """Itself."""
        return (Member(1.0, self, (IDENTITY,)),)

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild this distribution exactly, and that `WarpedWendland` takes too."""
        keywords: dict[str, Any] = {name: x.copy()[()] for name, x in self._numbers.items()}
        keywords |= domain_keywords(self.lower, self.upper, self.kernel)
        if self.outcome.step is not None:
            keywords["step"] = self.outcome.step
        if self._atoms:
            keywords["atoms"] = {x: p.copy()[()] for x, p in self._atoms.items()}
        return keywords

    def __getstate__(self) -> dict[str, Any]:
        return self.parameters

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Warped(**state)))

    def __repr__(self) -> str:
        return described(type(self), self.parameters)
