"""The Wendland distribution."""

from typing import Any

from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.family import ScalarFamily
from pymc_csrbf.distributions.line import UnivariateLine
from pymc_csrbf.distributions.parameters import as_epsilon, as_floats
from pymc_csrbf.distributions.variable import WendlandRV


class WendlandC2RV(WendlandRV):
    """The random variable of `WendlandC2`."""

    name = "wendland_c2"
    signature = "(),()->()"
    _print_name = ("WendlandC2", r"\operatorname{WendlandC2}")


class WendlandC2(ScalarFamily):
    r"""The Wendland C² distribution: a bell curve that is exactly 0 beyond its radius.

    $$
    f(x \mid c, \varepsilon) = \tfrac{3}{2} \varepsilon \, \phi(\varepsilon |x - c|),
    \qquad \phi(r) = (1 - r)_+^4 (4 r + 1)
    $$

    | Support | Mean | Variance |
    | --- | --- | --- |
    | (c − 1/ε, c + 1/ε) | c | 1 / (14 ε²) |

    Parameters
    ----------
    center : (...) tensor_like
    epsilon, radius, sigma : (...) tensor_like
        Exactly one: the inverse radius, the radius, or the standard deviation.

    Examples
    --------
    >>> with pm.Model():
    ...     offset = csrbf.WendlandC2("offset", center=0, radius=0.5)
    """

    rv_op = WendlandC2RV()

    @classmethod
    def parameters(
        cls, center: Any = 0.0, epsilon: Any = None, *, radius: Any = None, sigma: Any = None
    ) -> list[TensorVariable]:
        """Return ``[center, epsilon]``."""
        return [as_floats("center", center), as_epsilon(epsilon, radius, sigma)]

    @classmethod
    def _build(cls, center: TensorVariable, epsilon: TensorVariable) -> UnivariateLine:
        return UnivariateLine(None, center[..., None], epsilon[..., None], None)
