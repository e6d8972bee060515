"""Mixtures of truncated Wendland distributions."""

from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.family import ScalarFamily
from pymc_csrbf.distributions.line import UnivariateLine
from pymc_csrbf.distributions.parameters import as_bounds, as_epsilon, as_floats, as_shares
from pymc_csrbf.distributions.variable import WendlandRV
from pymc_csrbf.ops.portable import Slices
from pymc_csrbf.ops.slice_mass import masses


class WendlandMixtureRV(WendlandRV):
    """The random variable of `WendlandMixture`."""

    name = "wendland_mixture"
    signature = "(k),(k),(k),(),()->()"
    _print_name = ("WendlandMixture", r"\operatorname{WendlandMixture}")


class WendlandMixture(ScalarFamily):
    r"""A mixture of Wendland C² distributions, each truncated to [lower, upper].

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
    ) -> list[TensorVariable]:
        """Return ``[w, center, epsilon, lower, upper]``."""
        center = pt.atleast_1d(as_floats("center", center))
        epsilon = pt.atleast_1d(as_epsilon(epsilon, radius, sigma))
        lower, upper = as_bounds(lower, upper)
        slices = Slices(center, epsilon, pt.ones(()))
        volumes = masses(slices, lower, upper) / epsilon
        return [as_shares(w, heights, volumes), center, epsilon, lower, upper]

    @classmethod
    def _build(cls, w: Any, center: Any, epsilon: Any, lower: Any, upper: Any) -> UnivariateLine:
        return UnivariateLine(w, center, epsilon, (lower, upper))
