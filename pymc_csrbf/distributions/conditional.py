"""The conditional Wendland distribution."""

from typing import Any

from pymc_csrbf.distributions.family import ConditionalFamily
from pymc_csrbf.distributions.jumps import as_jumps
from pymc_csrbf.distributions.line import ConditionalLine
from pymc_csrbf.distributions.parameters import as_bounds, as_floats, as_given, as_whitening
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.variable import FamilyRV


class ConditionalWendlandRV(FamilyRV):
    """The random variable of `ConditionalWendland`."""

    name = "conditional_wendland"
    signature = "(p),(d),(d,d),(),()->()"
    _print_name = ("ConditionalWendland", r"\operatorname{ConditionalWendland}")


class ConditionalWendland(ConditionalFamily):
    r"""One coordinate of a multivariate Wendland distribution, given the others.

    $$
    f(x \mid g) = \frac{\phi(r(x, g))}{\int_a^b \phi(r(t, g)) \, dt},
    \qquad r(x, g) = \varepsilon \, \lVert (x, g) - c \rVert
    $$

    | Support, if round | Mean and variance |
    | --- | --- |
    | [a, b] ∩ (c₀ − Δ, c₀ + Δ), with Δ² = ε⁻² − ‖g − c₁:‖² | Exact, from `stats.Conditional` |

    An elliptical component's slice moves linearly with `given`. Where `given` is outside the
    component, the log-density is -inf, and the CDF, quantiles and draws raise an error.

    Parameters
    ----------
    given : (..., d - 1) tensor_like
    center : (..., d) tensor_like
        Entry 0 is the target's; the rest match `given`.
    epsilon, radius : (...) tensor_like
        The inverse radius, or the radius, of a round component.
    cov, chol : (..., d, d) tensor_like
        The untruncated joint covariance, or its Cholesky factor, of an elliptical component.
        Pass exactly one of the four sizes.
    lower, upper : (...) tensor_like, optional
        The target's domain, ends included.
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
    >>> line = csrbf.ConditionalWendland.dist([[0.1], [0.4]], center=[1, 0], radius=2, lower=0)
    """

    rv_op = ConditionalWendlandRV()

    @classmethod
    def parameters(
        cls,
        given: Any,
        center: Any,
        epsilon: Any = None,
        *,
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
        """Return ``[given, center, whitening, lower, upper]``, the shape and the jumps.

        The lower-triangular `whitening` (..., d, d) maps the offsets from the centre, those of
        `given` first and the target's last, onto the unit ball.
        """
        shape = Shape.parse(kernel, tail)
        center = as_floats("center", center, 1)
        whitening = as_whitening(shape.kernel, center, epsilon, radius, cov, chol, conditional=True)
        bounds = as_bounds(lower, upper)
        jumps = as_jumps(step, atoms, *bounds)
        return [as_given(given, center), center, whitening, *bounds, *shape.params, *jumps]

    @classmethod
    def _build(
        cls, shape: Shape, given: Any, center: Any, whitening: Any, lower: Any, upper: Any
    ) -> ConditionalLine:
        component = (center[..., None, :], whitening[..., None, :, :])
        return ConditionalLine(shape.of_one(), given, None, *component, (lower, upper))
