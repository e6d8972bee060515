"""Conditional mixtures of Wendland components."""

from typing import Any

from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.family import ConditionalFamily
from pymc_csrbf.distributions.line import ConditionalLine
from pymc_csrbf.distributions.parameters import as_bounds, as_components, as_given
from pymc_csrbf.distributions.variable import WendlandRV


class ConditionalWendlandMixtureRV(WendlandRV):
    """The random variable of `ConditionalWendlandMixture`."""

    name = "conditional_wendland_mixture"
    signature = "(p),(k),(k,d),(k,d,d),(),()->()"
    _print_name = ("ConditionalWendlandMixture", r"\operatorname{ConditionalWendlandMixture}")


class ConditionalWendlandMixture(ConditionalFamily):
    r"""One coordinate of a multivariate Wendland C² mixture, given the others.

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
    ) -> list[TensorVariable]:
        """Return ``[given, w, center, whitening, lower, upper]``; see `ConditionalWendland`."""
        components = as_components(w, heights, center, epsilon, radius, cov, chol, conditional=True)
        return [as_given(given, components[1]), *components, *as_bounds(lower, upper)]

    @classmethod
    def _build(
        cls, given: Any, w: Any, center: Any, whitening: Any, lower: Any, upper: Any
    ) -> ConditionalLine:
        return ConditionalLine(given, w, center, whitening, (lower, upper))
