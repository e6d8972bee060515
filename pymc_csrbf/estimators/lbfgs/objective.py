"""The penalised likelihood that L-BFGS maximises."""

from collections.abc import Callable, Iterable

import numpy as np

from pymc_csrbf.estimators.cover import OUTER_RUNGS
from pymc_csrbf.estimators.lbfgs.likelihood import log_likelihood, pack
from pymc_csrbf.estimators.lbfgs.optimiser import Point
from pymc_csrbf.estimators.lbfgs.parameters import contract, expand
from pymc_csrbf.estimators.lbfgs.prior import log_prior
from pymc_csrbf.estimators.lbfgs.starts import Moments
from pymc_csrbf.estimators.mixture import Mixture
from pymc_csrbf.estimators.problem import Problem
from pymc_csrbf.kernel.point_sums import log_kernel_sum
from pymc_csrbf.kernel.profile import log_volume, variance
from pymc_csrbf.kernel.slice_sums import log_slice_sum

SHAPES = ("spherical", "diag", "full")
_NO_MEMBERSHIPS = np.empty((0, 0))
H = dict(halo=0.08, hw=1.4, share=1.0, size=1.0, sized=1.0, tail=2.0, gate=4.0, gtail=1.0, gscale=3.0, gcen=0.5,
    outside=1.0, pooled=1.0, ggain=3.0, race=8, nsplit=3, km=1, tol=0.03, ginit=1.5, ref=1.0, gpool=0.0, repool=0, cmul=0.5, screen=1.0, polish=200, diagmix=3.0, halon=0.0, halod=0.05, csize=2.0, ctail=4.0, chalo=0.1, chw=1.6)


class Objective:
    """The parts of the objective that all candidates of one problem share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, d = problem, problem.d
        self.domain = problem.conditional, max(problem.lower, -1e100), min(problem.upper, 1e100)
        covered = len(problem.cover) > 0
        halo = (H["chalo"] if problem.conditional else H["halo"] + H["halod"] * (d - 1)) + H["halon"] / np.sqrt(problem.n)
        halo = min(halo, 0.25)
        self.widths = np.array([1.0, H["chw"] if problem.conditional else H["hw"]] if covered and halo else [1.0])
        shares = np.array([1.0 - halo, halo] if covered and halo else [1.0]) * (1.0 - problem.cover.w.sum())
        self.finest = 0.5 * problem.steps / np.sqrt(variance(d))
        cover = problem.cover
        self.cover_heights = problem.heights(cover)
        if problem.conditional:
            self.finest[:-1] = 0.0
            self.factors = shares / self.widths
            eps = cover.whitening[:, -1, -1]
            if covered:
                self.cover_heights = H["cmul"] * cover.w * eps * np.minimum(eps / eps[-1 - OUTER_RUNGS], 1.0) ** (d - 1)
        else:
            self.factors = shares if d == 1 else shares / self.widths**d / np.exp(log_volume(d))
        self.packed = [self.pack(problem.rows, problem.weights)]
        gate = H["ggain"] if problem.conditional else 1.0
        self.gains = np.r_[np.full(d - 1, gate), 1.0, variance(d), gate]

    def pack(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, int]:
        problem, cover, heights = self.problem, self.problem.cover, self.cover_heights
        total, mass = np.zeros(len(rows)), np.full(len(rows), 1e-10)
        if len(cover):
            total = log_kernel_sum(rows, heights, cover.centers, cover.whitening)[1]
        if len(cover) and problem.conditional:
            domain = np.array([problem.lower]), np.array([problem.upper])
            heights = heights / cover.whitening[:, -1, -1]
            mass = log_slice_sum(rows[:, :-1], *domain, heights, cover.centers, cover.whitening)[1]
        return pack(rows, weights, total, mass), len(rows)

    def expand(self, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        return expand.dispatcher(theta, *self.domain, self.widths, self.finest, self.factors)

    def function(self, shape: str, prior: tuple, pieces: Callable[[], Iterable] | None = None) -> Callable[[np.ndarray], Point]:
        domain, widths, finest, code = self.domain, self.widths, self.finest, SHAPES.index(shape)
        blocks, n = self.packed[0]

        def evaluate(theta: np.ndarray) -> Point:
            shares, heights, centers, whitening = self.expand(theta)
            value, *gradients, counts = log_likelihood.dispatcher(blocks, n, *domain, widths, heights, centers, whitening, _NO_MEMBERSHIPS)
            value += log_prior.dispatcher(shares, centers, whitening, *domain, *prior, *gradients)
            gradient = contract.dispatcher(shares, centers, whitening, *gradients, *domain, widths, finest, code)
            H["evals"] = H.get("evals", 0) + 1
            return Point(theta, value, gradient, whitening, counts)

        return evaluate

    def memberships(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        blocks, n = self.packed[0]
        result = np.zeros((len(theta), n))
        value = log_likelihood.dispatcher(blocks, n, *self.domain, self.widths, *self.expand(theta)[1:], result)[0]
        return result, value + self.problem.n * self.problem.log_jacobian

    def mixture(self, theta: np.ndarray) -> Mixture:
        _, heights, centers, whitening = self.expand(theta)
        cover = self.problem.cover
        return self.problem.from_heights(
            np.r_[heights.T.ravel(), self.cover_heights],
            np.concatenate([*(centers for _ in self.widths), cover.centers]),
            np.concatenate([*(whitening / width for width in self.widths), cover.whitening]),
        )

    def theta(self, start: Moments, shape: str) -> np.ndarray:
        d, k = self.problem.d, len(start.counts)
        covariances, diagonal = start.covariances, np.arange(d)
        if shape != "full":
            variances = covariances[:, diagonal, diagonal]
            if shape == "spherical":
                variances = variances.mean(axis=1, keepdims=True)
            covariances = variances[:, :, None] * np.eye(d)
        whitening = np.sqrt(variance(d)) * np.tril(np.linalg.inv(np.linalg.cholesky(covariances)))
        logits = np.log(start.counts + 0.5)
        if self.problem.conditional:
            whitening[:, :-1] /= 1.0 if shape == "spherical" else H["ginit"]
            logits += np.log(whitening[:, diagonal[:-1], diagonal[:-1]]).sum(axis=1)
        whitening[:, diagonal, diagonal] = np.log(whitening[:, diagonal, diagonal])
        return np.column_stack([logits - logits.max(), start.means, whitening.reshape(k, -1)])

    def prior(self, fitted: Moments, spread: np.ndarray) -> tuple:
        problem, d, k = self.problem, self.problem.d, len(fitted.counts)
        w = fitted.counts / fitted.counts.sum()
        sizes = np.linalg.slogdet(fitted.covariances)[1] / d
        pooled = np.tensordot(w * np.exp(w @ sizes - sizes), fitted.covariances, 1)
        reference = H["pooled"] * pooled + (1 - H["pooled"]) * spread / k ** (2 / d)
        reference = H["ref"] * reference
        mix = min(1.0, H["diagmix"] * d / problem.n)
        reference = (1 - mix) * reference + mix * np.diag(np.diag(reference))
        gates = H["gscale"] * (H["gpool"] * pooled + (1 - H["gpool"]) * spread)
        place = np.zeros((d, d))
        if problem.conditional:
            place[:-1, :-1] = H["gcen"] * np.linalg.inv(spread[:-1, :-1])
        references = np.array([reference / variance(d), gates / variance(d), place])
        size, tail = (H["csize"], H["ctail"]) if problem.conditional else (H["size"] + H["sized"] * (d - 1), H["tail"])
        strengths = np.array([H["share"], size, tail, H["gate"], H["gtail"], H["outside"], 10 * problem.n, 2.5 * problem.steps[-1]])
        return references, strengths
