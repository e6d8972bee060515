"""What every frozen distribution tells about its parameters."""

from typing import Any

import numpy as np

from pymc_csrbf.kernel import C2, KERNELS, Kernel
from pymc_csrbf.stats.components import Components


class Frozen:
    """A distribution that remembers the arguments it was built from."""

    _components: Components
    kernel: Kernel

    @property
    def tail(self) -> np.ndarray:
        """The components' tails; shape (K,)."""
        return self._components.tail.copy()

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild this distribution exactly, and that the PyMC nodes take too."""
        bounds = {name: getattr(self, name, np.inf) for name in ("lower", "upper")}
        finite: dict[str, Any] = {
            name: bound for name, bound in bounds.items() if np.isfinite(bound)
        }
        if self.kernel != C2:
            is_named = KERNELS.get(self.kernel.name) == self.kernel
            finite["kernel"] = self.kernel.name if is_named else self.kernel
        return {**self._components.arguments, **finite}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "kernel" in state:
            vars(self).update(state)
            return
        # A pickle from before kernels and tails is rebuilt from its arguments.
        bounds = {name: state[name] for name in ("lower", "upper") if name in state}
        vars(self).update(vars(type(self)(**state["_components"].arguments, **bounds)))

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=12, edgeitems=2):
            shown = [f"{name}={value}" for name, value in self.parameters.items()]
        return f"{type(self).__name__}({' '.join(', '.join(shown).split())})"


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
