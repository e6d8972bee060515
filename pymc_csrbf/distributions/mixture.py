"""Mixtures of truncated Wendland distributions."""

from typing import Any

import pytensor.tensor as pt

from pymc_csrbf.distributions.family import ScalarFamily
from pymc_csrbf.distributions.jumps import as_jumps
from pymc_csrbf.distributions.line import UnivariateLine
from pymc_csrbf.distributions.parameters import as_bounds, as_epsilon, as_floats, as_shares
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.variable import FamilyRV


class WendlandMixtureRV(FamilyRV):
    """The random variable of `WendlandMixture`."""

    name = "wendland_mixture"
    signature = "(k),(k),(k),(),()->()"
    tail_signature = "(k)"
    _print_name = ("WendlandMixture", r"\operatorname{WendlandMixture}")


class WendlandMixture(ScalarFamily):
    r"""A mixture of Wendland distributions, each truncated to [lower, upper].

    $$
    f(x) = \sum_k w_k
    \frac{\phi(\varepsilon_k |x - c_k|)}{\int_a^b \phi(\varepsilon_k |t - c_k|) \, dt}
    $$

    | Support | Mean and variance |
    | --- | --- |
    | [a, b] ∩ the union of the components' supports | Exact, from `stats.Univariate` |

    A component wholly outside the domain is dropped, and the rest are renormalised. As a latent
    variable it starts in its heaviest component, and NUTS cannot cross a gap between components.

    Parameters
    ----------
    w, heights : (..., K) tensor_like
        Exactly one: the truncated components' shares of probability, which sum to 1, or their
        peak heights up to a common factor.
    center : (..., K) tensor_like
    epsilon, radius, sigma : (..., K) tensor_like
        Exactly one: the inverse radii, the radii, or the untruncated standard deviations.
    lower, upper : (...) tensor_like, optional
        The domain, ends included.
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    tail : (..., K) tensor_like, default 0
        In [0, 1): how much lies in wider copies of a component; see `Wendland`.
    step : float, optional
        Rounds the values to a grid whose first and last points are `lower` and `upper`.
    atoms : dict of float to (...) tensor_like, optional
        Values that have a probability of their own; see `Wendland`.

    Examples
    --------
    >>> mixture = csrbf.WendlandMixture.dist([0.3, 0.7], [0, 4], radius=[2, 3], lower=0)
    """

    rv_op = WendlandMixtureRV()

    @classmethod
    def parameters(
        cls,
        w: Any = None,
        center: Any = None,
        epsilon: Any = None,
        *,
        heights: Any = None,
        radius: Any = None,
        sigma: Any = None,
        lower: Any = None,
        upper: Any = None,
        kernel: Any = "C2",
        tail: Any = 0.0,
        step: float | None = None,
        atoms: dict | None = None,
    ) -> list[Any]:
        """Return ``[w, center, epsilon, lower, upper]``, the shape and the jumps."""
        shape = Shape.parse(kernel, tail, mixture=True)
        center = pt.atleast_1d(as_floats("center", center))
        epsilon = pt.atleast_1d(as_epsilon(shape.kernel, epsilon, radius, sigma))
        bounds = as_bounds(lower, upper)
        jumps, volumes = as_jumps(step, atoms, *bounds), None
        if heights is not None:
            domain = jumps[-1].domain(*bounds) if jumps else bounds
            volumes = UnivariateLine(shape, None, center, epsilon, tuple(domain)).volumes()
        return [as_shares(w, heights, volumes), center, epsilon, *bounds, *shape.params, *jumps]

    @classmethod
    def _build(
        cls, shape: Shape, w: Any, center: Any, epsilon: Any, lower: Any, upper: Any
    ) -> UnivariateLine:
        return UnivariateLine(shape, w, center, epsilon, (lower, upper))
