"""The penalised likelihood that L-BFGS maximises, and the mixture that its parameters mean."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_csrbf.fitting.cover import regression_cover
from pymc_csrbf.fitting.lbfgs.optimiser import Ascent, Point
from pymc_csrbf.fitting.lbfgs.parameters import SHAPES, contract, expand
from pymc_csrbf.fitting.lbfgs.prior import Prior
from pymc_csrbf.fitting.lbfgs.starts import Moments
from pymc_csrbf.fitting.likelihood import Gradient, Likelihood
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.fitting.units import Units
from pymc_csrbf.kernel import ONE_COPY, Copies, Kernel
from pymc_csrbf.stats import Mixture, Structure
from pymc_csrbf.tables import Observations, Pieces

#: Gates start this much wider than their rows, and take steps this much longer than in a joint fit.
_GATE_START, _GATE_GAIN = 1.5, 5.0
#: How many rows' worth of a conditional its cover is meant to get.
_SPARE_ROWS = 0.5
#: Without a cover, a start is widened until every row is within this share of some radius.
_WELL_INSIDE = 0.95
#: From this many memberships on, it pays to put the rows of each component side by side.
_MANY_ROWS = 4_000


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


class _Scoring(NamedTuple):
    """How any standardised rows are scored. It holds none, so it is cheap to send to a worker."""

    kernel: Kernel
    units: Units
    domain: tuple[float, float] | None
    cover: Copies
    coarse_step: float
    spare: float

    def likelihood(self, rows: Observations) -> tuple[Likelihood, np.ndarray | float]:
        """Prepare rows, and return the log-widths of any cells that they get.

        A coarse target is scored by its cells: a slice near its gate's edge has no least width.
        """
        step = self.coarse_step
        rows, log_widths = self.units.in_cells(rows, step) if step else (rows, 0.0)
        return Likelihood(self.kernel, rows, self.domain, self.cover), log_widths

    def gradient(self, mixture: Copies, n: float, rows: Observations) -> Gradient:
        """Score a piece, in the data's units, of a table of `n` rows."""
        own = self.likelihood(self.units.standardised(rows))[0]
        spare = self.spare * rows.weights.sum() / n
        return own.gradient(mixture, own.cotangents(rows.weights, spare))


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
        spare = _SPARE_ROWS if len(cover) and problem.conditional else 0.0
        self._scoring = _Scoring(
            kernel, problem.units, problem.divided_domain, self.cover, problem.coarse_step, spare
        )
        self._likelihood, log_widths = self._scoring.likelihood(problem.observed)
        self._log_jacobians = problem.log_jacobians - log_widths
        #: What to add to a `Point`'s log-likelihood to get one in the data's units.
        self.log_jacobian = float(problem.weights @ self._log_jacobians)

    def grouped(self, memberships: np.ndarray) -> "Objective":
        """Return the same objective, which is quicker near these memberships (K, m)."""
        if self.problem.conditional or self.problem.d == 1 or memberships.size < _MANY_ROWS:
            return self
        result = copy(self)
        result._likelihood = self._likelihood.grouped(memberships.argmax(axis=0).astype(np.int16))
        return result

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
        self, shape: str, prior: Prior, weights: np.ndarray | None = None
    ) -> Callable[[np.ndarray], Point]:
        """Return the objective on the problem's rows, perhaps reweighted."""
        weights = self.problem.weights if weights is None else weights
        cotangents = self._likelihood.cotangents(weights, self._scoring.spare)
        return self._penalised(
            shape, prior, partial(self._likelihood.gradient, cotangents=cotangents)
        )

    def function_of(
        self, pieces: Pieces, n: float, shape: str, prior: Prior
    ) -> Callable[[np.ndarray], Point]:
        """Return the objective on all `n` rows of the table that the problem is a sample of."""
        return self._penalised(
            shape,
            prior.for_more_rows(n / self.problem.n),
            lambda mixture: pieces.total(partial(self._scoring.gradient, mixture, n)),
        )

    def _penalised(self, shape: str, prior: Prior, gradient: Callable) -> Callable:
        expanded, contracted, widths = (
            expand.bound(self.problem.kernel),
            contract.bound(),
            self._copies[0],
        )
        ahead = *self._domain, self._copies, self._finest
        back = *self._domain, self._finest, *prior, SHAPES.index(shape)

        def evaluate(theta: np.ndarray) -> Point:
            heights, centers, whitening, _ = arrays = expanded(theta, *ahead)
            value, *gradients = gradient(Copies(widths, heights, centers, whitening))
            log_prior, slope, counts = contracted(theta, *arrays, *gradients, *back)
            return Point(theta, value + log_prior, slope, whitening, counts, value)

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

    def thetas(self, starts: list[Moments], shape: str, tilt: float = 0.0) -> list[np.ndarray]:
        """Return, for each start, the parameters of components with this shape and its moments."""
        counts, means, covariances = map(np.concatenate, zip(*starts, strict=True))
        problem, d, counts = self.problem, self.problem.d, counts.reshape(len(starts), -1)
        axis = np.arange(d)
        if shape != "full":
            variances = covariances[:, axis, axis]
            if shape == "spherical":
                variances = variances.mean(axis=1, keepdims=True)
            covariances = variances[:, :, None] * np.eye(d)
        whitening = np.sqrt(problem.variance) * np.linalg.inv(np.linalg.cholesky(covariances).mT).mT
        if not problem.conditional:
            whitening *= np.sqrt(self._copies[1] @ self._copies[0] ** 2)
        logits = np.log(counts + 0.5)
        if problem.conditional:
            whitening[:, :-1] /= 1.0 if shape == "spherical" else _GATE_START
            gates = np.log(whitening[:, axis[:-1], axis[:-1]]).sum(axis=1)
            logits += gates.reshape(counts.shape)
            # A typical row lies out on the slope of its gate, whose peak must make up for that.
            logits += 0.25 * d - (np.vecdot(logits, counts) / counts.sum(axis=1))[:, None]
        whitening[:, axis, axis] = np.log(whitening[:, axis, axis])
        theta = np.full((counts.size, 2 + d + d * d), tilt)
        theta[:, 0] = np.maximum(logits, logits.max(axis=1, keepdims=True) - 30.0).ravel()
        theta[:, 1 : 1 + d], theta[:, 1 + d : -1] = means, whitening.reshape(-1, d * d)
        return [self.widened(one) for one in theta.reshape(*counts.shape, -1)]

    def widened(self, theta: np.ndarray, pieces: Pieces | None = None) -> np.ndarray:
        """Return parameters under which every row, or every piece's, has a density."""
        d, units = self.problem.d, self.problem.units
        while not len(self.problem.cover):
            farthest = partial(_farthest, self._expand(theta)[0])
            if pieces is None:
                needed = farthest(self.problem.rows)
            else:
                needed = pieces.reduce(
                    lambda rows, key, of=farthest: of(units.standardised(rows).values),  # type: ignore[misc]
                    np.maximum.reduce,
                )
            diagonal = 1 + d + np.arange(d) * (d + 1)
            if not needed.max() > 0.99:
                break
            factors = np.maximum(needed / _WELL_INSIDE, 1.0)[:, None]
            theta, logs = theta.copy(), theta[:, diagonal] - np.log(factors)
            theta[:, 1 + d : -1] /= factors
            theta[:, diagonal] = logs
        return theta


def _farthest(mixture: Copies, rows: np.ndarray) -> np.ndarray:
    """Return, in radii, how far each component is from the farthest row that is nearest to it."""
    rows, pairs = np.nan_to_num(rows), zip(mixture.centers, mixture.whitening, strict=True)
    radii = np.array([np.linalg.norm((rows - c) @ e.T, axis=1) for c, e in pairs])
    farthest = np.zeros(len(radii))
    np.maximum.at(farthest, radii.argmin(axis=0), radii.min(axis=0))
    return farthest
