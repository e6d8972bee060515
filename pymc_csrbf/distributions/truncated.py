"""The truncated Wendland distribution."""

from typing import Any

from pymc_csrbf.distributions.family import ScalarFamily
from pymc_csrbf.distributions.jumps import as_jumps
from pymc_csrbf.distributions.line import SingleLine
from pymc_csrbf.distributions.parameters import as_bounds, as_epsilon, as_floats
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.variable import FamilyRV


class TruncatedWendlandRV(FamilyRV):
    """The random variable of `TruncatedWendland`."""

    name = "truncated_wendland"
    signature = "(),(),(),()->()"
    _print_name = ("TruncatedWendland", r"\operatorname{TruncatedWendland}")


class TruncatedWendland(ScalarFamily):
    r"""The Wendland distribution, truncated to [lower, upper].

    $$
    f(x \mid c, \varepsilon, a, b) =
    \frac{\phi(\varepsilon |x - c|)}{\int_a^b \phi(\varepsilon |t - c|) \, dt}
    $$

    | Support without a tail | Mean and variance |
    | --- | --- |
    | [a, b] ∩ (c − 1/ε, c + 1/ε) | Exact, from `stats.Univariate` |

    Parameters
    ----------
    center : (...) tensor_like
        May lie outside the domain.
    epsilon, radius, sigma : (...) tensor_like
        Exactly one: the inverse radius, the radius, or the untruncated standard deviation.
    lower, upper : (...) tensor_like, optional
        The domain, ends included. It must meet the support.
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    tail : (...) tensor_like, default 0
        In [0, 1): how much lies in wider copies of a component; see `Wendland`.
    step : float, optional
        Rounds the values to a grid whose first and last points are `lower` and `upper`.
    atoms : dict of float to (...) tensor_like, optional
        Values that have a probability of their own; see `Wendland`.

    Examples
    --------
    >>> with pm.Model():
    ...     center, tail = pm.Normal("center"), pm.Beta("tail", 1.5, 8)
    ...     y = csrbf.TruncatedWendland("y", center, sigma=1, tail=tail, lower=0, observed=7.1)
    """

    rv_op = TruncatedWendlandRV()

    @classmethod
    def parameters(
        cls,
        center: Any = 0.0,
        epsilon: Any = None,
        *,
        radius: Any = None,
        sigma: Any = None,
        lower: Any = None,
        upper: Any = None,
        kernel: Any = "C2",
        tail: Any = 0.0,
        step: float | None = None,
        atoms: dict | None = None,
    ) -> list[Any]:
        """Return ``[center, epsilon, lower, upper]``, the shape and the jumps."""
        shape = Shape.parse(kernel, tail)
        size = as_epsilon(shape.kernel, epsilon, radius, sigma)
        bounds = as_bounds(lower, upper)
        jumps = as_jumps(step, atoms, *bounds)
        return [as_floats("center", center), size, *bounds, *shape.params, *jumps]

    @classmethod
    def _build(cls, shape: Shape, center: Any, epsilon: Any, lower: Any, upper: Any) -> SingleLine:
        return SingleLine(shape, center, epsilon, (lower, upper))


class TruncatedWendlandC2RV(TruncatedWendlandRV):
    """The random variable of `TruncatedWendlandC2`."""

    name = "truncated_wendland_c2"
    _print_name = ("TruncatedWendlandC2", r"\operatorname{TruncatedWendlandC2}")


class TruncatedWendlandC2(TruncatedWendland):
    """`TruncatedWendland` with the C² kernel. It takes the same arguments, except for `kernel`."""

    rv_op = TruncatedWendlandC2RV()
    _only_c2 = True
