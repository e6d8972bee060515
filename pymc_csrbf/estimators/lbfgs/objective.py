"""The penalised likelihood that L-BFGS maximises, and the mixture that its parameters mean."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pymc_csrbf.estimators.cover import OUTER_RUNGS
from pymc_csrbf.estimators.lbfgs.likelihood import log_likelihood, pack
from pymc_csrbf.estimators.lbfgs.optimiser import Point
from pymc_csrbf.estimators.lbfgs.parameters import SHAPES, contract, expand
from pymc_csrbf.estimators.lbfgs.prior import Prior, log_prior
from pymc_csrbf.estimators.lbfgs.starts import Moments
from pymc_csrbf.estimators.mixture import Mixture
from pymc_csrbf.estimators.problem import Problem
from pymc_csrbf.kernel.point_sums import log_kernel_sum
from pymc_csrbf.kernel.profile import log_volume, variance
from pymc_csrbf.kernel.slice_sums import log_slice_sum

#: Packed rows, and how many there are.
Piece = tuple[np.ndarray, int]

#: Gates start this much wider than their rows, and take steps this much longer than in a joint fit.
_GATE_START, _GATE_GAIN = 1.5, 5.0
#: Without a cover, a start is widened until every row is within this share of some radius.
_WELL_INSIDE = 0.95
_NO_MEMBERSHIPS = np.empty((0, 0))


def halo(problem: Problem) -> tuple[float, float]:
    """Return the share and relative width of the wider twin that the cover gives each component.

    A Wendland component ends 3.7 standard deviations out in one dimension, and cuts off more of a
    Gaussian cluster in each further one. The halo holds such rows far better than the ladder can.
    """
    return (0.15, 1.6) if problem.conditional else (min(0.06 + 0.06 * problem.d, 0.3), 1.4)


class Objective:
    """The parts of the objective that all candidates of one problem share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, d = problem, problem.d
        # Along a single axis the halos catch most stray rows, so the ladder can be lighter.
        cover = problem.cover.scaled(0.3 if d == 1 else 0.5 if problem.conditional else 1.0)
        self._domain = problem.conditional, max(problem.lower, -1e100), min(problem.upper, 1e100)
        share, width = halo(problem)
        self._widths = np.array([1.0, width] if len(cover) else [1.0])
        self._factors = np.array([1.0 - share, share] if len(cover) else [1.0])
        self._factors *= 1.0 - cover.w.sum()
        self._finest = problem.least_radii
        self._cover_heights = problem.heights(cover)
        if problem.conditional:
            self._factors /= self._widths
            if len(cover):
                # Inner rungs get their shares on a central slice; outer ones fade as in a joint.
                eps = cover.whitening[:, -1, -1]
                fading = np.minimum(eps / eps[-1 - OUTER_RUNGS], 1.0) ** (d - 1)
                self._cover_heights = cover.w * eps * fading
        elif d > 1:
            self._factors /= self._widths**d * np.exp(log_volume(d))
        self._piece = self.pack(problem.rows, problem.weights)

    def gains(self, shape: str) -> np.ndarray:
        """Return what `Ascent` scales its steps by. A round component's must all be equal."""
        d = self.problem.d
        gain = _GATE_GAIN if self.problem.conditional and shape != "spherical" else 1.0
        return np.array([*[gain] * (d - 1), 1.0, variance(d), gain])

    def pack(self, rows: np.ndarray, weights: np.ndarray) -> Piece:
        """Prepare standardised rows for the loop, with the sums of the fixed ladder."""
        problem, cover, heights = self.problem, self.problem.cover, self._cover_heights
        # The least mass is far above the closed form's error.
        total, mass = np.zeros(len(rows)), np.full(len(rows), 1e-10)
        if len(cover):
            total = log_kernel_sum(rows, heights, cover.centers, cover.whitening)[1]
        if len(cover) and problem.conditional:
            domain = np.array([problem.lower]), np.array([problem.upper])
            heights = heights / cover.whitening[:, -1, -1]
            mass = log_slice_sum(
                rows[:, :-1], *domain, heights, cover.centers, cover.whitening, False
            )[1]
        return pack(rows, weights, total, mass), len(rows)

    def _expand(self, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        return expand.dispatcher(theta, *self._domain, self._widths, self._finest, self._factors)

    def function(
        self, shape: str, prior: Prior, pieces: Callable[[], Iterable[Piece]] | None = None
    ) -> Callable[[np.ndarray], Point]:
        """Return the objective on the problem's rows, or on those that `pieces` yields."""
        setting, code = (*self._domain, self._widths), SHAPES.index(shape)

        def evaluate(theta: np.ndarray) -> Point:
            shares, heights, *geometry = self._expand(theta)
            sums: Sequence = ()
            for piece in pieces() if pieces else [self._piece]:
                terms = log_likelihood.dispatcher(
                    *piece, *setting, heights, *geometry, _NO_MEMBERSHIPS
                )
                sums = [*map(np.add, sums, terms)] if sums else terms
            value, *gradients, counts = sums
            value += log_prior.dispatcher(shares, *geometry, *self._domain, *prior, *gradients)
            gradient = contract.dispatcher(
                shares, *geometry, *gradients, *setting, self._finest, code
            )
            return Point(theta, value, gradient, geometry[1], counts)

        return evaluate

    def memberships(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the memberships (K, m), and the log-likelihood in the data's units."""
        result = np.zeros((len(theta), len(self.problem.rows)))
        value = log_likelihood.dispatcher(
            *self._piece, *self._domain, self._widths, *self._expand(theta)[1:], result
        )[0]
        return result, value + self.problem.n * self.problem.log_jacobian

    def mixture(self, theta: np.ndarray) -> Mixture:
        """Return the components, their halos and the ladder."""
        (_, heights, centers, whitening), cover = self._expand(theta), self.problem.cover
        return self.problem.from_heights(
            np.concatenate([heights.T.ravel(), self._cover_heights]),
            np.concatenate([*(centers for _ in self._widths), cover.centers]),
            np.concatenate([*(whitening / width for width in self._widths), cover.whitening]),
        )

    def theta(self, start: Moments, shape: str) -> np.ndarray:
        """Return the parameters of components of this shape with about these moments."""
        d, covariances = self.problem.d, start.covariances
        axis = np.arange(d)
        if shape != "full":
            variances = covariances[:, axis, axis]
            if shape == "spherical":
                variances = variances.mean(axis=1, keepdims=True)
            covariances = variances[:, :, None] * np.eye(d)
        whitening = np.sqrt(variance(d)) * np.linalg.inv(np.linalg.cholesky(covariances).mT).mT
        logits = np.log(start.counts + 0.5)
        if self.problem.conditional:
            whitening[:, :-1] /= 1.0 if shape == "spherical" else _GATE_START
            logits += np.log(whitening[:, axis[:-1], axis[:-1]]).sum(axis=1)
        whitening[:, axis, axis] = np.log(whitening[:, axis, axis])
        logits = np.maximum(logits - logits.max(), -30.0)
        theta = np.column_stack([logits, start.means, whitening.reshape(len(logits), -1)])
        return self.widened(np.ascontiguousarray(theta), self.problem.rows)

    def widened(self, theta: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return parameters under which every row has a density, with or without a cover."""
        d = self.problem.d
        diagonal = 1 + d + np.arange(d) * (d + 1)
        while not len(self.problem.cover):
            _, _, centers, whitening = self._expand(theta)
            pairs = zip(centers, whitening, strict=True)
            radii = np.array([np.linalg.norm((rows - c) @ e.T, axis=1) for c, e in pairs])
            needed = np.zeros(len(theta))
            np.maximum.at(needed, radii.argmin(axis=0), radii.min(axis=0))
            if not needed.max() > 0.99:
                break
            factors = np.maximum(needed / _WELL_INSIDE, 1.0)[:, None]
            theta, logs = theta.copy(), theta[:, diagonal] - np.log(factors)
            theta[:, 1 + d :] /= factors
            theta[:, diagonal] = logs
        return theta
