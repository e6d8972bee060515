"""The penalised likelihood that L-BFGS maximises, and the mixture that its parameters mean."""

from collections.abc import Callable, Iterable

import numpy as np

from pymc_csrbf.fitting.cover import regression_cover
from pymc_csrbf.fitting.lbfgs.optimiser import Ascent, Point
from pymc_csrbf.fitting.lbfgs.parameters import SHAPES, contract, expand
from pymc_csrbf.fitting.lbfgs.prior import Prior, log_prior
from pymc_csrbf.fitting.lbfgs.starts import Moments
from pymc_csrbf.fitting.likelihood import Gradient
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.kernel import ONE_COPY, Copies
from pymc_csrbf.stats import Mixture, Structure
from pymc_csrbf.tables import Observations

#: Gates start this much wider than their rows, and take steps this much longer than in a joint fit.
_GATE_START, _GATE_GAIN = 1.5, 5.0
#: How many rows' worth of a conditional its cover is meant to get.
_SPARE_ROWS = 0.5
#: Without a cover, a start is widened until every row is within this share of some radius.
_WELL_INSIDE = 0.95


def copy_profile(problem: Problem) -> tuple[list[float], list[float]]:
    """Return the relative widths, and the shares before fitting, of each component's copies.

    A Wendland component ends 3.7 standard deviations out in one dimension, and cuts off more of a
    Gaussian cluster in each further one. A wider copy holds such rows far better than
    the cover can.
    """
    if not len(problem.cover):
        return [1.0], [1.0]
    if problem.conditional:
        return [1.0, 1.6], [0.85, 0.15]
    if problem.d > 5:
        # The more columns, the narrower the shell that holds a component's mass.
        shares = [0.4, 0.5, 0.1] if problem.d <= 12 else [0.22, 0.45, 0.28, 0.05]
        return [*min(1.27, 1.0 + 0.8 / np.sqrt(problem.d)) ** np.arange(len(shares))], shares
    share = min(0.06 + 0.06 * problem.d, 0.3)
    return [1.0, 1.4], [1.0 - share, share]


class Objective:
    """The parts of the objective that all candidates of one problem share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, d, kernel = problem, problem.d, problem.kernel
        self._domain = problem.conditional, max(problem.lower, -1e100), min(problem.upper, 1e100)
        self._finest = problem.least_radii
        widths, shares = map(np.array, copy_profile(problem))
        # Along a single axis the wider copies catch most stray rows, so the cover can be lighter.
        cover = problem.cover.reweighted(0.3 if d == 1 else 1.0)
        self.cover, factors = problem.copies(cover), np.full(len(widths), 1.0 - cover.w.sum())
        if problem.conditional:
            factors = 1.0 / widths
            if len(cover):
                heights, *geometry = regression_cover(
                    problem.rows, problem.weights, problem.steps[-1], np.sqrt(kernel.variance(1))
                )
                self.cover = Copies(ONE_COPY, heights[:, None] * _SPARE_ROWS / problem.n, *geometry)
        elif d > 1:
            factors /= widths**d * np.exp(kernel.log_volume(d))
        self._copies = np.array([widths, shares, factors])
        self._spare = _SPARE_ROWS if len(cover) and problem.conditional else 0.0
        rows, log_widths = self._in_cells(problem.observed)
        self._likelihood = problem.likelihood(rows, self.cover)
        self._log_jacobians = problem.log_jacobians - log_widths

    def _in_cells(self, rows: Observations) -> tuple[Observations, np.ndarray | float]:
        """Score a coarse target by its cells: a slice near its gate's edge has no least width."""
        step = self.problem.coarse_step
        return self.problem.units.in_cells(rows, step) if step else (rows, 0.0)

    def ascent(self, theta: np.ndarray, shape: str, function: Callable) -> Ascent:
        """Start a run. The steps of a round component's coordinates must all be scaled alike."""
        problem = self.problem
        gain = _GATE_GAIN if problem.conditional and shape != "spherical" else 1.0
        tilt = len(theta) / (1.0 + 0.05 * problem.n)
        gains = [*[gain] * (problem.d - 1), 1.0, problem.variance, gain, tilt]
        return Ascent(function, theta, np.array(gains))

    def _expand(self, theta: np.ndarray) -> tuple[Copies, np.ndarray]:
        *arrays, slopes = expand.bound(self.problem.kernel)(
            theta, *self._domain, self._copies, self._finest
        )
        return Copies(self._copies[0], *arrays), slopes

    def function(
        self,
        shape: str,
        prior: Prior,
        weights: np.ndarray | None = None,
        pieces: Callable[[], Iterable[Observations]] | None = None,
    ) -> Callable[[np.ndarray], Point]:
        """Return the objective on the problem's rows, perhaps reweighted, or on other `pieces`."""
        problem, code, likelihood = self.problem, SHAPES.index(shape), self._likelihood
        cotangents = likelihood.cotangents(
            problem.weights if weights is None else weights, self._spare
        )

        def on_piece(mixture: Copies, rows: Observations) -> Gradient:
            own = problem.likelihood(self._in_cells(rows)[0], self.cover)
            return own.gradient(mixture, own.cotangents(rows.weights, self._spare))

        def evaluate(theta: np.ndarray) -> Point:
            mixture, slopes = self._expand(theta)
            if pieces is None:
                value, *gradients, counts = likelihood.gradient(mixture, cotangents)
            else:
                terms = [on_piece(mixture, rows) for rows in pieces()]
                value, *gradients, counts = Gradient.total(terms)
            _, heights, centers, whitening = mixture
            value += log_prior.bound()(centers, whitening, *self._domain, *prior, *gradients[1:])
            rest, gradient = contract.bound()(
                *(theta, heights, whitening, slopes, *gradients),
                *(self._finest, problem.conditional, code),
            )
            return Point(theta, value + rest, gradient, whitening, counts)

        return evaluate

    def memberships(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the memberships (K, m), and each row's score in the data's units (m,)."""
        parts, scores = self._likelihood.parts(self._expand(theta)[0], self.problem.weights)
        return parts, scores + self._log_jacobians

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Return the second of `memberships` alone, at half the cost."""
        return self._likelihood.scores(self._expand(theta)[0]) + self._log_jacobians

    def mixture(self, theta: np.ndarray) -> Mixture:
        """Return the components, their wider copies and the cover."""
        (widths, heights, centers, whitening), cover = self._expand(theta)[0], self.cover
        return self.problem.from_heights(
            np.concatenate([heights.T.ravel(), cover.heights[:, 0]]),
            np.concatenate([*(centers for _ in widths), cover.centers]),
            np.concatenate([*(whitening / width for width in widths), cover.whitening]),
        )

    def structure(self, k: int) -> Structure:
        """Return the parts of the `mixture` of `k` components."""
        return Structure((int(k),), self._copies.shape[1], len(self.cover.heights))

    def theta(self, start: Moments, shape: str, tilt: float = 0.0) -> np.ndarray:
        """Return the parameters of components of this shape with about these moments."""
        problem, d, covariances = self.problem, self.problem.d, start.covariances
        axis = np.arange(d)
        if shape != "full":
            variances = covariances[:, axis, axis]
            if shape == "spherical":
                variances = variances.mean(axis=1, keepdims=True)
            covariances = variances[:, :, None] * np.eye(d)
        whitening = np.sqrt(problem.variance) * np.linalg.inv(np.linalg.cholesky(covariances).mT).mT
        if not problem.conditional:
            whitening *= np.sqrt(self._copies[1] @ self._copies[0] ** 2)
        logits = np.log(start.counts + 0.5)
        if problem.conditional:
            whitening[:, :-1] /= 1.0 if shape == "spherical" else _GATE_START
            gates = np.log(whitening[:, axis[:-1], axis[:-1]]).sum(axis=1)
            logits += gates
            # A typical row lies out on the slope of its gate, whose peak must make up for that.
            logits += 0.25 * d - np.average(logits, weights=start.counts)
        whitening[:, axis, axis] = np.log(whitening[:, axis, axis])
        logits = np.maximum(logits, logits.max() - 30.0)
        columns = (
            logits,
            start.means,
            whitening.reshape(len(logits), -1),
            np.full(len(logits), tilt),
        )
        return self.widened(np.ascontiguousarray(np.column_stack(columns)), problem.rows)

    def widened(self, theta: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return parameters under which every row has a density, with or without a cover."""
        d = self.problem.d
        diagonal, rows = 1 + d + np.arange(d) * (d + 1), np.nan_to_num(rows)
        while not len(self.problem.cover):
            _, _, centers, whitening = self._expand(theta)[0]
            pairs = zip(centers, whitening, strict=True)
            radii = np.array([np.linalg.norm((rows - c) @ e.T, axis=1) for c, e in pairs])
            needed = np.zeros(len(theta))
            np.maximum.at(needed, radii.argmin(axis=0), radii.min(axis=0))
            if not needed.max() > 0.99:
                break
            factors = np.maximum(needed / _WELL_INSIDE, 1.0)[:, None]
            theta, logs = theta.copy(), theta[:, diagonal] - np.log(factors)
            theta[:, 1 + d : -1] /= factors
            theta[:, diagonal] = logs
        return theta
