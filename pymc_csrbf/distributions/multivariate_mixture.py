"""Mixtures of multivariate Wendland distributions."""

from typing import Any

from pymc_csrbf.distributions.cloud import Cloud
from pymc_csrbf.distributions.family import Family
from pymc_csrbf.distributions.parameters import as_components
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.variable import FamilyRV


class MvWendlandMixtureRV(FamilyRV):
    """The random variable of `MvWendlandMixture`."""

    name = "mv_wendland_mixture"
    signature = "(k),(k,d),(k,d,d)->(d)"
    tail_signature = "(k)"
    _print_name = ("MvWendlandMixture", r"\operatorname{MvWendlandMixture}")


class MvWendlandMixture(Family):
    r"""A mixture of multivariate Wendland distributions.

    $$
    f(x) = \sum_k w_k \operatorname{MvWendland}(x \mid c_k, \Sigma_k)
    $$

    | Support | Mean | Covariance |
    | --- | --- | --- |
    | The union of the ellipsoids | Σₖ wₖ cₖ | Exact, from `stats.Joint` |

    As a latent variable it starts in its heaviest component and is sampled within the box around
    all of them. NUTS cannot cross a gap between components.

    Parameters
    ----------
    w, heights : (..., K) tensor_like
        Exactly one: the components' shares of probability, which sum to 1, or their peak heights
        up to a common factor.
    center : (..., K, d) tensor_like
    epsilon, radius : (..., K) tensor_like
        The inverse radii, or the radii, of round components.
    cov, chol : (..., K, d, d) tensor_like
        The covariances, or their Cholesky factors, of elliptical components. Pass exactly one of
        the four sizes.
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    tail : (..., K) tensor_like, default 0
        In [0, 1): how much lies in wider copies of a component; see `Wendland`.

    Examples
    --------
    >>> mixture = csrbf.MvWendlandMixture.dist([0.3, 0.7], [[0, 0], [2, 1]], radius=[2, 3])
    """

    rv_op = MvWendlandMixtureRV()

    @classmethod
    def parameters(
        cls,
        w: Any = None,
        center: Any = None,
        epsilon: Any = None,
        *,
        heights: Any = None,
        radius: Any = None,
        cov: Any = None,
        chol: Any = None,
        kernel: Any = "C2",
        tail: Any = 0.0,
    ) -> list[Any]:
        """Return ``[w, center, whitening]`` and the shape; see `MvWendland`."""
        shape = Shape.parse(kernel, tail, mixture=True)
        sizes = epsilon, radius, cov, chol
        return [*as_components(shape, w, heights, center, *sizes, conditional=False), *shape.params]

    @classmethod
    def _build(cls, shape: Shape, w: Any, center: Any, whitening: Any) -> Cloud:
        return Cloud(shape, w, center, whitening)
