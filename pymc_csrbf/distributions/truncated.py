"""The truncated Wendland distribution."""

from typing import Any

from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.family import ScalarFamily
from pymc_csrbf.distributions.line import UnivariateLine
from pymc_csrbf.distributions.parameters import as_bounds, as_epsilon, as_floats
from pymc_csrbf.distributions.variable import WendlandRV


class TruncatedWendlandC2RV(WendlandRV):
    """The random variable of `TruncatedWendlandC2`."""

    name = "truncated_wendland_c2"
    signature = "(),(),(),()->()"
    _print_name = ("TruncatedWendlandC2", r"\operatorname{TruncatedWendlandC2}")


class TruncatedWendlandC2(ScalarFamily):
    r"""The Wendland C² distribution, truncated to [lower, upper].

    $$
    f(x \mid c, \varepsilon, a, b) =
    \frac{\phi(\varepsilon |x - c|)}{\int_a^b \phi(\varepsilon |t - c|) \, dt}
    $$

    | Support | Mean and variance |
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

    Examples
    --------
    >>> with pm.Model():
    ...     center, radius = pm.Normal("center"), pm.HalfNormal("radius", 5)
    ...     csrbf.TruncatedWendlandC2("y", center, radius=radius, lower=0, observed=[0.2, 1.1])
    ...     idata = csrbf.sample()
    """

    rv_op = TruncatedWendlandC2RV()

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
    ) -> list[TensorVariable]:
        """Return ``[center, epsilon, lower, upper]``."""
        size = as_epsilon(epsilon, radius, sigma)
        return [as_floats("center", center), size, *as_bounds(lower, upper)]

    @classmethod
    def _build(cls, center: Any, epsilon: Any, lower: Any, upper: Any) -> UnivariateLine:
        return UnivariateLine(None, center[..., None], epsilon[..., None], (lower, upper))
