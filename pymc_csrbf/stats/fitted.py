"""Fitted densities that are more than one plain mixture: with scales, members, atoms or a grid."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from pymc_csrbf._limits import require_within
from pymc_csrbf._seeds import as_generator
from pymc_csrbf.kernel import Kernel, gauss_legendre, phi
from pymc_csrbf.stats.average import Average, Completions
from pymc_csrbf.stats.components import (
    RandomState,
    Size,
    as_bounds,
    as_responsibilities,
    as_shape,
    parts_of,
)
from pymc_csrbf.stats.conditional import Conditional
from pymc_csrbf.stats.distribution import Distribution
from pymc_csrbf.stats.inputs import Inputs
from pymc_csrbf.stats.joint import Joint
from pymc_csrbf.stats.mixture import Mixture
from pymc_csrbf.stats.outcome import Outcome, Predictive
from pymc_csrbf.stats.pools import Pool
from pymc_csrbf.stats.tree import pieces
from pymc_csrbf.stats.univariate import Univariate
from pymc_csrbf.stats.warp import Member, log_jacobian, warped

#: The radii and angles of the rule that integrates over a component's shadow on two coordinates.
_RADII, _ANGLES = 48, 48


def freeze(mixture: Mixture, kernel: Kernel, bounds: Any, conditional: bool) -> Any:
    """Return components as a `Univariate`, `Joint` or `Conditional`."""
    center, chol = mixture.to_public(kernel, conditional)
    shape: dict[str, Any] = {"w": mixture.w / mixture.w.sum(), "kernel": kernel}
    if center.shape[1] > 1 and not conditional:
        return Joint(center, chol=chol, **shape)
    shape["lower"], shape["upper"] = bounds
    if conditional:
        return Conditional(center, chol=chol, **shape)
    return Univariate(center[:, 0], mixture.whitening[:, 0, 0], **shape)


def assemble(members: Sequence[Member], outcome: Outcome, inputs: Inputs) -> Any:
    """Return the simplest of the six public distributions that has these parts."""
    first, is_warped = members[0].density, not all(one.is_identity for one in members[0].warps)
    if len(members) == 1 and outcome.is_continuous and inputs.is_plain and not is_warped:
        first.inputs = inputs
        return first
    if first.is_conditional:
        return FittedConditional(members, outcome, inputs)
    return FittedJoint(members) if first.is_joint else FittedUnivariate(members, outcome)


class Fitted(Distribution):
    """The base of the distributions that are more than one plain mixture."""

    #: The attributes that are the constructor's arguments.
    _parts: tuple[str, ...]

    def _adopt(self, members: Sequence[Member], family: Any) -> None:
        """Check the members against each other, and against `outcome` and `inputs`."""
        self.members = tuple(Member(float(w), one, tuple(warps)) for w, one, warps in members)
        weights, model = np.array([one.weight for one in self.members]), self.outcome.atom_model
        if not (weights >= 0).all() or not abs(weights.sum() - 1.0) < 1e-6:
            raise ValueError(f"The members' weights must be shares that sum to 1; got {weights}.")
        for _, density, warps in self.members:
            d = len(self.members[0].warps)
            if not isinstance(density, family) or {len(warps), density.center[0].size} != {d}:
                raise ValueError(f"Every member needs a {family.__name__} and a warp a coordinate.")
            expected = warps[0].forward(np.array(self.outcome.domain))
            if not np.allclose((density.lower, density.upper), expected, rtol=1e-9, atol=1e-9):
                raise ValueError(
                    f"A member's bounds must be the outcome's domain on its scale, {expected}; "
                    f"got {density.lower} and {density.upper}."
                )
        if self.is_conditional and self.inputs.n_features != d - 1:
            raise ValueError(f"The members take {d - 1} features, which {self.inputs} lack.")
        if model is not None and model.n_inputs != len(self.inputs.columns):
            raise ValueError(
                f"atom_model must take {len(self.inputs.columns)} inputs; got {model}."
            )

    @cached_property
    def _pools(self) -> list[Pool]:
        return Pool.of(self.members)

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild this distribution exactly."""
        return {name: vars(self)[name] for name in self._parts}

    def __getstate__(self) -> dict[str, Any]:
        return self.parameters | {"modelled": self.modelled}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(type(self)(**{name: state[name] for name in self._parts})))
        self.modelled = state.get("modelled", self.modelled)

    def __repr__(self) -> str:
        members, outcome = self.members, self.outcome
        shown = [f"{len(members)} member{'s' * (len(members) > 1)}"]
        shown += ["warped"] * any(not warp.is_identity for one in members for warp in one.warps)
        shown += [f"bounds={outcome.bounds}"] * bool(np.isfinite(outcome.bounds).any())
        shown += [f"step={outcome.step}"] * (outcome.step is not None)
        shown += [f"atoms={outcome.atoms}"] * bool(outcome.atoms)
        return f"{type(self).__name__}({', '.join(shown)})"


class FittedUnivariate(Fitted, Predictive):
    """One column's fitted distribution, with the methods of `Univariate` in the data's units.

    Parameters
    ----------
    members : sequence of Member
        Each holds a `Univariate` on a scale of its own. They are averaged by their weights.
    outcome : Outcome
        The column's bounds, grid and atoms.
    """

    _parts = ("members", "outcome")

    def __init__(self, members: Sequence[Member], outcome: Outcome) -> None:
        self.outcome, rows = outcome, np.empty((1, 0))
        self._adopt(members, Univariate)
        average = Average(
            self.members, self._pools, Completions(*self.inputs.complete(rows)), (), outcome.domain
        )
        super().__init__(average, outcome, rows)


class FittedConditional(Fitted):
    """A target's fitted distribution given other columns, used as `Conditional` is.

    Parameters
    ----------
    members : sequence of Member
        Each holds a `Conditional` on scales of its own. They are averaged by their weights.
    outcome : Outcome
        The target's bounds, grid and atoms.
    inputs : Inputs, optional
        What turns a user's rows, with categories and holes, into the members' coordinates.
    gated : bool, default False
        Whether a member's weight grows with its joint density of `given`, as it does in a
        conditional of a `FittedJoint`.

    Attributes
    ----------
    lower, upper : float
        The target's bounds, infinite where there is none.
    """

    is_conditional = True
    _parts = ("members", "outcome", "inputs", "gated")

    def __init__(
        self,
        members: Sequence[Member],
        outcome: Outcome,
        inputs: Inputs | None = None,
        gated: bool = False,
    ) -> None:
        self.outcome, self.gated, (self.lower, self.upper) = outcome, bool(gated), outcome.bounds
        self.inputs = inputs or Inputs.numeric(len(members[0][2]) - 1 if len(members) else 0)
        self._adopt(members, Conditional)

    def read(self, given: Any) -> np.ndarray:
        """Return `given` as rows (..., p) of floats, with categories as codes and holes as NaN."""
        return self.inputs.read(given)

    def at(self, given: Any, exposure: ArrayLike | None = None) -> Predictive:
        """Return one distribution for each row of `given`.

        Parameters
        ----------
        given : (..., p) array_like or data frame
            A frame's columns are matched by name. A numeric array holds the categories themselves
            where they are numbers, and elsewhere their positions.
        exposure : (n,) array_like, optional
            If the fit had one. By default it is 1.

        Returns
        -------
        Predictive
            It has SciPy's methods, and its `shape` is ``given.shape[:-1]``.
        """
        return self.at_rows(self.inputs.exposed(self.read(given), exposure))

    def at_rows(self, rows: np.ndarray) -> Predictive:
        """Return what `at` does, for rows (..., p) that `read` has already encoded."""
        shape = rows.shape[:-1]
        rows = np.array(rows, dtype=float).reshape(math.prod(shape), rows.shape[-1])
        if rows.shape[1] < len(self.inputs.columns):
            rows = self.inputs.exposed(rows, None)
        (filled, owner, weight), model, log_shares = (
            self.inputs.filled(rows),
            self.outcome.atom_model,
            None,
        )
        if model and self.outcome.atoms_see_completions and np.isnan(rows).any():
            shares = np.exp(model.log_proba(filled)) * weight[:, None]
            totals = np.add.reduceat(shares, np.unique(owner, return_index=True)[1])
            weight, log_shares = shares[:, 0] / totals[owner, 0], np.log(totals)
        completions = Completions(self.inputs.features(filled), owner, weight)
        weights = self._gates(completions.features) if self.gated else None
        average = Average(
            self.members, self._pools, completions, shape, self.outcome.domain, weights
        )
        return Predictive(average, self.outcome, rows, log_shares)

    def _gates(self, features: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = [
                np.log(weight)
                + density.at_rows(warped(features, warps[1:]))._tree.log_normaliser
                - density._log_mass
                + log_jacobian(features, warps[1:])
                for weight, density, warps in self.members
            ]
            return np.nan_to_num(softmax(logs, axis=0))


class FittedJoint(Fitted):
    """Several columns' fitted distribution, with the methods of `Joint` in the data's units.

    Parameters
    ----------
    members : sequence of Member
        Each holds a `Joint` on scales of its own. They are averaged by their weights.
    """

    is_joint = True
    _parts = ("members",)

    def __init__(self, members: Sequence[Member]) -> None:
        self._adopt(members, Joint)
        self._d = len(self.members[0].warps)
        weights = np.array([member.weight for member in self.members])
        self._weights = weights / weights.sum()

    @property
    def w(self) -> np.ndarray:
        """The share of each member's components, in order; shape (K,)."""
        return np.concatenate([weight * density.w for weight, density, _ in self.members])

    def _log_terms(self, rows: np.ndarray) -> np.ndarray:
        scales = {member.warps for member in self.members}
        found = {warps: (warped(rows, warps), log_jacobian(rows, warps)) for warps in scales}
        logs = [one.logpdf(found[warps][0]) + found[warps][1] for _, one, warps in self.members]
        with np.errstate(divide="ignore"):
            return np.log(self._weights)[:, None] + logs

    def logpdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log-density at `x` (..., d); shape (...), and -inf outside the support."""
        x = self._points(x)
        rows = x.reshape(-1, self._d)
        result = np.empty(len(rows))
        for piece in pieces(len(rows), len(self.members)):
            result[piece] = logsumexp(self._log_terms(rows[piece]), axis=0)
        return result.reshape(x.shape[:-1])[()]

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """Return the density at `x` (..., d); shape (...)."""
        return np.exp(self.logpdf(x))

    def responsibilities(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that each member's components, in order, produced `x` (..., d).

        The shape is (..., K). Raises ``ValueError`` where the density is 0.
        """
        x = self._points(x)
        rows = x.reshape(-1, self._d)
        with np.errstate(invalid="ignore"):
            shares = softmax(self._log_terms(rows), axis=0)
        parts = [
            share[:, None] * parts_of(one.kernel, warped(rows, warps), one._mixture)
            for share, (_, one, warps) in zip(shares, self.members, strict=True)
        ]
        return as_responsibilities(np.hstack(parts), x.shape[:-1])

    def rvs(self, size: Size = None, random_state: RandomState = None) -> np.ndarray:
        """Return exact draws; shape ``(*size, d)``."""
        rng, shape = as_generator(random_state), as_shape(size)
        require_within("draws", math.prod(shape) * self._d, "size")
        labels = rng.choice(len(self.members), size=math.prod(shape), p=self._weights)
        x = np.empty((len(labels), self._d))
        for j, (_, density, warps) in enumerate(self.members):
            z = density.rvs(np.count_nonzero(labels == j), rng)
            x[labels == j] = warped(z, warps, inverse=True)
        return x.reshape(*shape, self._d)

    def mean(self) -> np.ndarray:
        """Return the mean, by quadrature to about four digits; shape (d,)."""
        return np.array([self._moment([j], np.zeros(self._d)) for j in range(self._d)])

    def cov(self) -> np.ndarray:
        """Return the covariance, by quadrature to about four digits; shape (d, d)."""
        mean, result = self.mean(), np.empty((self._d, self._d))
        for i, j in combinations_with_replacement(range(self._d), 2):
            result[i, j] = result[j, i] = self._moment([i, j], mean)
        return result

    def _moment(self, columns: list[int], origin: np.ndarray) -> float:
        """Return the mean product of one or two columns' offsets from `origin`."""
        total = 0.0
        for weight, density, warps in self.members:
            points, weights = _disc_rule(density.kernel, self._d)
            rows = density.chol[:, [columns[0], columns[-1]]]
            axes = np.linalg.qr(np.pad(rows.mT, ((0, 0), (0, 1), (0, 0)))).R.mT
            offsets = axes @ points / math.sqrt(density.kernel.variance(self._d))
            parts = density._components
            for width, shares in zip(parts.widths, parts.copy_shares.T, strict=True):
                factors = [
                    warps[j].inverse(density.center[:, [j]] + width * offsets[:, i]) - origin[j]
                    for i, j in enumerate(columns)
                ]
                total += weight * (density.w * shares) @ math.prod(factors) @ weights
        return total

    def condition(
        self, target: int, lower: float | None = None, upper: float | None = None
    ) -> FittedConditional:
        """Return the exact distribution of one coordinate on an interval, given the others.

        Parameters
        ----------
        target : int
            The coordinate's index. The others keep their order in `given`.
        lower, upper : float, optional
            The target's domain.
        """
        # This refuses a wrong target, before it is used as an index.
        self.members[0].density.condition(target)
        bounds, members = as_bounds(lower, upper), []
        for weight, density, warps in self.members:
            order = list(warps)
            order.insert(0, order.pop(target))
            ends = order[0].forward(np.array(bounds))
            members.append(Member(weight, density.condition(target, *ends), tuple(order)))
        return FittedConditional(members, Outcome(bounds), self._inputs_beside(target), gated=True)


def _disc_rule(kernel: Kernel, d: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points (2, n) and weights for two coordinates of the unit component."""
    radii, weights = gauss_legendre(_RADII)
    if d > 2:
        hidden = np.sqrt(1.0 - radii**2)[:, None] * radii
        shells = phi(kernel, 1.0 - np.hypot(radii[:, None], hidden)) * hidden ** (d - 3)
        profile = np.sqrt(1.0 - radii**2) * (shells @ weights)
    else:
        profile = phi(kernel, 1.0 - radii)
    angles = 2 * np.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES
    points = radii[:, None] * np.array([np.cos(angles), np.sin(angles)])[:, None]
    masses = np.repeat(weights * profile * radii ** min(d - 1, 1), _ANGLES)
    return points.reshape(2, -1), masses / masses.sum()
