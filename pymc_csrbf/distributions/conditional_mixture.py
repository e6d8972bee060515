"""Conditional mixtures of Wendland components."""

from typing import Any

from pymc_csrbf.distributions.family import ConditionalFamily
from pymc_csrbf.distributions.jumps import as_jumps
from pymc_csrbf.distributions.line import ConditionalLine
from pymc_csrbf.distributions.parameters import as_bounds, as_components, as_given
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.variable import FamilyRV


class ConditionalWendlandMixtureRV(FamilyRV):
    """The random variable of `ConditionalWendlandMixture`."""

    name = "conditional_wendland_mixture"
    signature = "(p),(k),(k,d),(k,d,d),(),()->()"
    tail_signature = "(k)"
    _print_name = ("ConditionalWendlandMixture", r"\operatorname{ConditionalWendlandMixture}")


class ConditionalWendlandMixture(ConditionalFamily):
    r"""One coordinate of a multivariate Wendland mixture, given the others.

    $$
    f(x \mid g) =
    \frac{\sum_k h_k \, \phi(r_k(x, g))}{\sum_k h_k \int_a^b \phi(r_k(t, g)) \, dt}
    $$

    | Support | Mean and variance |
    | --- | --- |
    | [a, b] ∩ the union of the slices' supports | Exact, from `stats.Conditional` |

    The mixture is normalised as a whole, so its components' shares depend on `given`. Where
    `given` is outside every component, the log-density is -inf, and the CDF, quantiles and draws
    raise an error.

    Parameters
    ----------
    given : (..., d - 1) tensor_like
    w, heights : (..., K) tensor_like
        Exactly one: the components' shares of the untruncated joint distribution, which sum to
        1, or their peak heights h up to a common factor.
    center : (..., K, d) tensor_like
        Coordinate 0 is the target's; the rest match `given`.
    epsilon, radius : (..., K) tensor_like
        The inverse radii, or the radii, of round components.
    cov, chol : (..., K, d, d) tensor_like
        The untruncated joint covariances, or their Cholesky factors, of elliptical components.
        Pass exactly one of the four sizes.
    lower, upper : (...) tensor_like, optional
        The target's domain, ends included.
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
    >>> line = csrbf.ConditionalWendlandMixture.dist(
    ...     [[0.1], [0.9]], w=[0.5, 0.5], center=[[1, 0], [3, 1]], radius=2, lower=0
    ... )
    """

    rv_op = ConditionalWendlandMixtureRV()

    @classmethod
    def parameters(
        cls,
        given: Any,
        w: Any = None,
        center: Any = None,
        epsilon: Any = None,
        *,
        heights: Any = None,
        radius: Any = None,
        cov: Any = None,
        chol: Any = None,
        lower: Any = None,
        upper: Any = None,
        kernel: Any = "C2",
        tail: Any = 0.0,
        step: float | None = None,
        atoms: dict | None = None,
    ) -> list[Any]:
        """Return ``[given, w, center, whitening, lower, upper]``, the shape and the jumps."""
        shape = Shape.parse(kernel, tail, mixture=True)
        sizes = epsilon, radius, cov, chol
        components = as_components(shape, w, heights, center, *sizes, conditional=True)
        bounds = as_bounds(lower, upper)
        jumps = as_jumps(step, atoms, *bounds)
        return [as_given(given, components[1]), *components, *bounds, *shape.params, *jumps]

    @classmethod
    def _build(
        cls, shape: Shape, given: Any, w: Any, center: Any, whitening: Any, lower: Any, upper: Any
    ) -> ConditionalLine:
        return ConditionalLine(shape, given, w, center, whitening, (lower, upper))
