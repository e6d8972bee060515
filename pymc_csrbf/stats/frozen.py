"""What every frozen distribution tells about its parameters."""

from typing import Any

import numpy as np

from pymc_csrbf.kernel import C2, KERNELS, Copies, Kernel
from pymc_csrbf.stats.components import Components
from pymc_csrbf.stats.distribution import Distribution
from pymc_csrbf.stats.mixture import Mixture, Structure
from pymc_csrbf.stats.outcome import Outcome
from pymc_csrbf.stats.warp import IDENTITY, Member


def domain_keywords(lower: float, upper: float, kernel: Kernel) -> dict[str, Any]:
    """Return the keywords for the bounds and the kernel, without those at their defaults."""
    bounds = {"lower": lower, "upper": upper}
    keywords: dict[str, Any] = {name: end for name, end in bounds.items() if np.isfinite(end)}
    if kernel != C2:
        keywords["kernel"] = kernel.name if KERNELS.get(kernel.name) == kernel else kernel
    return keywords


def described(kind: type, parameters: dict[str, Any]) -> str:
    """Return a call of `kind` on one line, with long arrays cut short."""
    with np.printoptions(precision=4, threshold=12, edgeitems=2):
        shown = [f"{name}={value}" for name, value in parameters.items()]
    return f"{kind.__name__}({' '.join(', '.join(shown).split())})"


class Frozen(Distribution):
    """One plain mixture, which remembers the arguments that it was built from.

    Attributes
    ----------
    structure : Structure
        Which of its components a fit added as wider copies or as the cover.
    """

    is_plain = True
    kernel: Kernel
    lower, upper = -np.inf, np.inf
    w: Any
    _components: Components
    _mixture: Copies
    #: The log of the mass under `_mixture`, before any truncation, if that is not divided out.
    _log_mass = 0.0

    def _adopt(self, components: Components) -> None:
        self._components, self.kernel = components, components.kernel
        self.structure = Structure((len(components.weights),))

    @property
    def members(self) -> tuple[Member, ...]:  # type: ignore[override]
        """Itself, on the data's own scales."""
        return (Member(1.0, self, (IDENTITY,) * self._components.center.shape[1]),)

    @property
    def outcome(self) -> Outcome:  # type: ignore[override]
        """Its bounds."""
        return Outcome((self.lower, self.upper))

    @property
    def mixture(self) -> Mixture:
        """Its components without their tails, as the fitting methods hold them."""
        return Mixture(self.w, self._mixture.centers, self._mixture.whitening)

    @property
    def tail(self) -> np.ndarray:
        """The components' tails; shape (K,)."""
        return self._components.tail.copy()

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild this distribution exactly, and that the PyMC nodes take too."""
        return {
            **self._components.arguments,
            **domain_keywords(self.lower, self.upper, self.kernel),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "structure" in state:
            vars(self).update(state)
            return
        # A pickle from an earlier release is rebuilt from its arguments.
        others = {name: state[name] for name in ("lower", "upper", "kernel") if name in state}
        vars(self).update(vars(type(self)(**state["_components"].arguments, **others)))
        if state.get("given_names"):
            self.given_names = state["given_names"]

    def __repr__(self) -> str:
        return described(type(self), self.parameters)


class FrozenMultivariate(Frozen):
    """A distribution built from components in several dimensions."""

    @property
    def center(self) -> np.ndarray:
        """The components' centres; shape (K, d)."""
        return self._components.center.copy()

    @property
    def chol(self) -> np.ndarray:
        """Cholesky factors of the untruncated components' covariances; shape (K, d, d)."""
        return self._components.chol.copy()

    @property
    def w(self) -> np.ndarray:
        """Each component's share of the untruncated joint distribution; shape (K,)."""
        return self._components.untruncated()[0].copy()
