"""The multivariate Wendland distribution."""

from typing import Any

from pymc_csrbf.distributions.cloud import Cloud
from pymc_csrbf.distributions.family import Family
from pymc_csrbf.distributions.parameters import as_floats, as_whitening
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.transforms import Ellipsoid
from pymc_csrbf.distributions.variable import FamilyRV


class MvWendlandRV(FamilyRV):
    """The random variable of `MvWendland`."""

    name = "mv_wendland"
    signature = "(d),(d,d)->(d)"
    _print_name = ("MvWendland", r"\operatorname{MvWendland}")


class MvWendland(Family):
    r"""The multivariate Wendland distribution, on a ball or an ellipsoid.

    With the C² kernel and no tail:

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
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    tail : (...) tensor_like, default 0
        In [0, 1): how much lies in wider copies of a component; see `Wendland`.

    Examples
    --------
    >>> with pm.Model():
    ...     position = csrbf.MvWendland("position", [0, 0], cov=[[1, 0.5], [0.5, 2]])
    """

    rv_op = MvWendlandRV()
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
        kernel: Any = "C2",
        tail: Any = 0.0,
    ) -> list[Any]:
        """Return ``[center, whitening]`` and the shape.

        The lower-triangular `whitening` (..., d, d) maps offsets from the centre onto the unit
        ball.
        """
        shape = Shape.parse(kernel, tail)
        center = as_floats("center", center, 1)
        sizes = epsilon, radius, cov, chol
        whitening = as_whitening(shape.kernel, center, *sizes, conditional=False)
        return [center, whitening, *shape.params]

    @classmethod
    def _build(cls, shape: Shape, center: Any, whitening: Any) -> Cloud:
        return Cloud(shape.of_one(), None, center[..., None, :], whitening[..., None, :, :])


class MvWendlandC2RV(MvWendlandRV):
    """The random variable of `MvWendlandC2`."""

    name = "mv_wendland_c2"
    _print_name = ("MvWendlandC2", r"\operatorname{MvWendlandC2}")


class MvWendlandC2(MvWendland):
    """`MvWendland` with the C² kernel. It takes the same arguments, except for `kernel`."""

    rv_op = MvWendlandC2RV()
    _only_c2 = True
