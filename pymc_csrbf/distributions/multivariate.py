"""The multivariate Wendland distribution."""

from typing import Any

from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.cloud import Cloud
from pymc_csrbf.distributions.family import Family
from pymc_csrbf.distributions.parameters import as_floats, as_whitening
from pymc_csrbf.distributions.transforms import Ellipsoid
from pymc_csrbf.distributions.variable import WendlandRV


class MvWendlandC2RV(WendlandRV):
    """The random variable of `MvWendlandC2`."""

    name = "mv_wendland_c2"
    signature = "(d),(d,d)->(d)"
    _print_name = ("MvWendlandC2", r"\operatorname{MvWendlandC2}")


class MvWendlandC2(Family):
    r"""The multivariate Wendland C² distribution, on a ball or an ellipsoid.

    $$
    f(x \mid c, \varepsilon) =
    \frac{\varepsilon^d}{V_d} \, \phi(\varepsilon \lVert x - c \rVert),
    \qquad V_d = \frac{120 \, \pi^{d/2} \, (d + 1)!}{\Gamma(d/2 + 1) \, (d + 5)!}
    $$

    | Support, if round | Mean | Covariance, if round |
    | --- | --- | --- |
    | ‖x − c‖ < 1/ε | c | (d + 3) / ((d + 6)(d + 7) ε²) I |

    Parameters
    ----------
    center : (..., d) tensor_like
    epsilon, radius : (...) tensor_like
        The inverse radius, or the radius, of a round component.
    cov, chol : (..., d, d) tensor_like
        The covariance, or its Cholesky factor, as in `pm.MvNormal`. Pass exactly one of the four
        sizes.

    Examples
    --------
    >>> with pm.Model():
    ...     position = csrbf.MvWendlandC2("position", [0, 0], cov=[[1, 0.5], [0.5, 2]])
    """

    rv_op = MvWendlandC2RV()
    _transform = Ellipsoid

    @classmethod
    def parameters(
        cls,
        center: Any,
        epsilon: Any = None,
        *,
        radius: Any = None,
        cov: Any = None,
        chol: Any = None,
    ) -> list[TensorVariable]:
        """Return ``[center, whitening]``.

        The lower-triangular `whitening` (..., d, d) maps offsets from the centre onto the unit
        ball.
        """
        center = as_floats("center", center, 1)
        return [center, as_whitening(center, epsilon, radius, cov, chol, conditional=False)]

    @classmethod
    def _build(cls, center: Any, whitening: Any) -> Cloud:
        return Cloud(None, center[..., None, :], whitening[..., None, :, :])
