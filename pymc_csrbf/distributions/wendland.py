"""The Wendland distribution."""

from typing import Any

from pymc_csrbf.distributions.family import ScalarFamily
from pymc_csrbf.distributions.jumps import as_jumps
from pymc_csrbf.distributions.line import SingleLine
from pymc_csrbf.distributions.parameters import as_epsilon, as_floats
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.variable import FamilyRV


class WendlandRV(FamilyRV):
    """The random variable of `Wendland`."""

    name = "wendland"
    signature = "(),()->()"
    _print_name = ("Wendland", r"\operatorname{Wendland}")


class Wendland(ScalarFamily):
    r"""The Wendland distribution: a bell curve with compact support, and optionally a heavy tail.

    $$
    f(x \mid c, \varepsilon, \tau) \propto
    \sum_{j=0}^{7} \tau^j \, 2^{-j} \, \phi(2^{-j} \varepsilon |x - c|)
    $$

    | Kernel | φ(r) for r < 1 | Variance without a tail |
    | --- | --- | --- |
    | C2 | (1 − r)⁴ (4r + 1) | 1 / (14 ε²) |
    | C4 | (1 − r)⁶ (35r² + 18r + 3) / 3 | 3 / (55 ε²) |
    | C6 | (1 − r)⁸ (32r³ + 25r² + 8r + 1) | 4 / (91 ε²) |

    The mean is c. The support is c ± 1/ε, or c ± 128/ε with a tail.

    Parameters
    ----------
    center : (...) tensor_like
        Also called `mu`.
    epsilon, radius, sigma : (...) tensor_like
        Exactly one: the inverse radius, the radius, or the standard deviation.
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    tail : (...) tensor_like, default 0
        τ, in [0, 1). The distribution becomes eight concentric copies, each twice as wide as the
        last and τ times as heavy. The sizes describe the first.
    step : float, optional
        Rounds the values to the multiples of `step`. With 1 it is an integer variable.
    atoms : dict of float to (...) tensor_like, optional
        Values that have a probability of their own, such as ``{0: p}``. The rest of the
        probability follows the curve. On a grid, an atom adds to what its point has from the curve.

    Examples
    --------
    >>> with pm.Model():
    ...     offset = csrbf.Wendland("offset", center=0, radius=0.5)
    ...     tail = pm.Beta("tail", 1.5, 8)
    ...     y = csrbf.Wendland("y", offset, sigma=1, tail=tail, observed=[0.2, -0.4, 9.0])
    """

    rv_op = WendlandRV()
    _has_bounds = False

    @classmethod
    def parameters(
        cls,
        center: Any = 0.0,
        epsilon: Any = None,
        *,
        radius: Any = None,
        sigma: Any = None,
        kernel: Any = "C2",
        tail: Any = 0.0,
        step: float | None = None,
        atoms: dict | None = None,
    ) -> list[Any]:
        """Return ``[center, epsilon]``, the shape and the jumps."""
        shape = Shape.parse(kernel, tail)
        size = as_epsilon(shape.kernel, epsilon, radius, sigma)
        return [as_floats("center", center), size, *shape.params, *as_jumps(step, atoms)]

    @classmethod
    def _build(cls, shape: Shape, center: Any, epsilon: Any) -> SingleLine:
        return SingleLine(shape, center, epsilon)


class WendlandC2RV(WendlandRV):
    """The random variable of `WendlandC2`."""

    name = "wendland_c2"
    _print_name = ("WendlandC2", r"\operatorname{WendlandC2}")


class WendlandC2(Wendland):
    """`Wendland` with the C² kernel. It takes the same arguments, except for `kernel`."""

    rv_op = WendlandC2RV()
    _only_c2 = True
