"""The paper's model, round components at k-means centres, fitted by PyMC's mean-field ADVI."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import floatX, reseed_rngs
from pytensor.tensor.random.type import RandomType
from scipy.special import softmax

from pymc_csrbf._compat import from_groups
from pymc_csrbf.bayes.draws import SAMPLE_DIMS, Draws
from pymc_csrbf.bayes.graphs import MemberGraph, SliceGraph, line_masses
from pymc_csrbf.bayes.likelihood import as_data
from pymc_csrbf.fitting import Candidate, FittingMethod, Problem, kmeans_centers, penalty_strength
from pymc_csrbf.kernel import Kernel
from pymc_csrbf.stats import CoveredMixture, Inputs, Mixture, Warp

#: The model has room for a multiple of this many components.
_SLOTS = 32
#: Adam's first step length, which falls to 0 along a cosine.
_RATE = 0.05
#: With more distinct rows than this, each step sees a random batch of this size.
_BATCH = 4096
#: Fits share their compiled model, so threads must take turns.
_LOCK = threading.Lock()


def assign(shared: Any, value: Any) -> None:
    """Set a shared variable, in its own precision."""
    shared.set_value(np.array(value, dtype=shared.dtype, order="C"))


@dataclass(frozen=True)
class Approximation:
    """Independent Gaussians for the paper's v and log ε, and the loss at every step.

    `mean` and `std` have shape (2, K).
    """

    mean: np.ndarray
    std: np.ndarray
    losses: np.ndarray
    seed: int


class PaperModel:
    """The PyMC model for any table with `d` columns, and any K up to `slots`.

    The likelihood reads only the first K entries of ``v`` and ``log_epsilon``.
    """

    def __init__(
        self, d: int, conditional: bool, floored: bool, slots: int, kernel: Kernel
    ) -> None:
        # The parameters are valid by construction, and their checks are slow to compile.
        with pm.Model(model=None, check_bounds=False) as self.model:
            self.bounds = bounds = as_data(0.0), as_data(0.0)
            self.cover = Mixture(*(as_data(np.zeros((2, *[d] * rank))) for rank in range(3)))
            self.rows, self.weights = as_data(np.zeros((2, d))), as_data(np.zeros(2))
            self.centers = centers = pm.Data("centers", np.zeros((2, d)), shape=(None, d))
            self.prior_std = pm.Data("prior_std", 1.0)
            self.floor = pytensor.shared(np.float64(1.0))
            v, log_epsilon = (
                pm.Normal(name, 0.0, self.prior_std, shape=slots)[: centers.shape[0]]
                for name in ("v", "log_epsilon")
            )
            epsilon = pt.exp(log_epsilon)
            if d == 1:
                w = pt.special.softmax(v, axis=0) * line_masses(
                    kernel, centers[:, 0], epsilon, bounds
                )
                w /= w.sum()
            else:
                w = pt.special.softmax(v - d * log_epsilon, axis=0)
            whitening = epsilon[:, None, None] * np.eye(d, dtype=epsilon.dtype)
            fitted, share = Mixture(w, centers, whitening), 1.0 - self.cover.w.sum()
            mixture = CoveredMixture(fitted, self.cover, share).flat(pt)
            member = MemberGraph.symbolic(kernel, mixture, bounds, [Warp()] * d, conditional)
            logp = member.log_sum(self.rows)
            if conditional:
                logp -= SliceGraph(member, self.rows[:, :-1]).log_normaliser
            if floored:
                logp = pt.log(pt.exp(logp.astype("float64")) + self.floor)
            pm.Potential("likelihood", (self.weights * logp).sum())

    def set_rows(self, rows: np.ndarray, weights: np.ndarray) -> None:
        """Replace the rows (m, d) and their weights (m,)."""
        assign(self.rows, rows)
        assign(self.weights, weights)

    def load(self, problem: Problem, centers: np.ndarray, prior_std: float) -> None:
        """Set the data, the centres (K, d) and the priors' standard deviation."""
        self.set_rows(problem.rows, problem.weights)
        values = problem.lower, problem.upper, *vars(problem.cover).values()
        for shared, value in zip((*self.bounds, *vars(self.cover).values()), values, strict=True):
            assign(shared, value)
        assign(self.centers, centers)
        assign(self.prior_std, prior_std)
        assign(self.floor, problem.density_floor)


class Engine:
    """`pm.ADVI` on a `PaperModel`, compiled once and restarted for each fit.

    The slots beyond K are held at their prior, where they add exactly 0 to the loss.
    """

    def __init__(
        self, d: int, conditional: bool, floored: bool, slots: int, kernel: Kernel
    ) -> None:
        self.paper, self.slots = PaperModel(d, conditional, floored, slots, kernel), slots
        self.rate = pytensor.shared(floatX(0.0))
        self.in_use = pytensor.shared(floatX(np.ones(2 * slots)), shape=(2 * slots,))
        with self.paper.model:
            inference = pm.ADVI(random_seed=0)
            self.step = inference.objective.step_function(obj_optimizer=self._adam, score=True)
        self.mu, self.rho = inference.approx.params
        shared = self.step.get_shared()
        self.generators = [one for one in shared if isinstance(one.type, RandomType)]

    def _adam(self, gradients: list, parameters: list) -> dict:
        masked = [gradient * self.in_use for gradient in gradients]
        # A short memory, since the first gradients are far larger than the rest.
        updates = pm.adam(masked, parameters, learning_rate=self.rate, beta2=0.99)
        self.memory = [shared for shared in updates if shared not in parameters]
        return updates

    def _padded(self, values: np.ndarray, filler: float) -> np.ndarray:
        padding = (0, 0), (0, self.slots - values.shape[1])
        return np.pad(values, padding, constant_values=filler).ravel()

    def run(
        self, problem: Problem, start: np.ndarray, steps: int, rng: np.random.Generator
    ) -> Approximation:
        """Optimise from the means `start` (2, K), once `paper` is loaded."""
        k, prior_std = start.shape[1], float(self.paper.prior_std.get_value())
        std = self._padded(np.full((2, k), min(prior_std, problem.n**-0.5)), prior_std)
        assign(self.mu, self._padded(start, 0.0))
        assign(self.rho, std + np.log(-np.expm1(-std)))
        assign(self.in_use, self._padded(np.ones((2, k)), 0.0))
        for shared in self.memory:
            assign(shared, np.zeros_like(shared.get_value()))
        reseed_rngs(self.generators, int(rng.integers(2**31)))
        cumulative, losses = np.cumsum(problem.weights), np.empty(steps)
        for i, cosine in enumerate(np.cos(np.pi * np.arange(steps) / steps)):
            if len(problem.rows) > _BATCH:
                # Evenly spaced picks are unbiased, and far less noisy on sorted rows.
                levels = (np.arange(_BATCH) + rng.random(_BATCH)) * (cumulative[-1] / _BATCH)
                rows = problem.rows[np.searchsorted(cumulative[:-1], levels)]
                self.paper.set_rows(rows, np.full(_BATCH, problem.n / _BATCH))
            assign(self.rate, _RATE * 0.5 * (1.0 + cosine))
            losses[i] = self.step()
            if not np.isfinite(losses[i]):
                raise FloatingPointError(
                    f"ADVI's loss is {losses[i]} at step {i} with {k} components. A larger "
                    "regularization keeps the parameters in range."
                )
        mean, rho = (
            one.get_value().reshape(2, -1)[:, :k].astype(float) for one in (self.mu, self.rho)
        )
        return Approximation(mean, np.logaddexp(0.0, rho), losses, int(rng.integers(2**63)))


@lru_cache(maxsize=8)
def _engine(
    d: int, conditional: bool, floored: bool, slots: int, kernel: Kernel, *back_end: Any
) -> Engine:
    return Engine(d, conditional, floored, slots, kernel)


def prior_std(problem: Problem, regularization: float | str) -> float:
    """Return the priors' standard deviation that equals the paper's penalty: 1 / √(2 M λ)."""
    strength = penalty_strength(problem, regularization)
    if strength == 0:
        raise ValueError("method='advi' needs a positive regularization, which sets its priors.")
    return (2.0 * problem.n * strength) ** -0.5


class Advi(FittingMethod):
    """Algorithm 1 with ADVI in place of its stochastic gradient descent."""

    parallel = False

    def fit(self, k: int, rng: np.random.Generator, previous: Candidate | None) -> list[Candidate]:
        """Fit the weights and sizes of `k` components; the estimate is the variational mean."""
        problem, settings, config = self.problem, self.settings, pytensor.config
        std, centers = (
            prior_std(problem, settings["regularization"]),
            kmeans_centers(problem, k, rng),
        )
        start = np.array([np.zeros(k), np.log(1.0 - rng.random(k))])
        kind = problem.d, problem.conditional, len(problem.cover) == 0, -(-k // _SLOTS) * _SLOTS
        with _LOCK:
            engine = _engine(*kind, problem.kernel, str(config.mode), config.floatX)
            engine.paper.load(problem, centers, std)
            fit = engine.run(problem, start, settings["advi_steps"], rng)
        return [self.candidate(self._mixture(centers, fit.mean), state=fit)]

    def _mixture(self, centers: np.ndarray, theta: np.ndarray) -> Mixture:
        whitening = np.exp(theta[1])[:, None, None] * np.eye(self.problem.d)
        return self.problem.from_heights(softmax(theta[0]), centers, whitening)

    def attributes(self, candidate: Candidate) -> dict[str, Any]:
        """Return ``idata_`` and ``loss_curve_``."""
        problem, fit, k = self.problem, candidate.state, candidate.n_components
        noise = np.random.default_rng(fit.seed).standard_normal((self.settings["advi_draws"], 2, k))
        thetas = fit.mean + fit.std * noise
        mixtures = [self._mixture(candidate.mixture.centers[:k], theta) for theta in thetas]
        units, fields = problem.units, zip(*(vars(one).values() for one in mixtures), strict=True)
        fitted = Mixture(*(np.array([field]) for field in fields))
        fitted, cover = (
            x.unstandardised(units.shift, units.scale) for x in (fitted, problem.cover)
        )
        mixture = CoveredMixture(fitted, cover, 1.0 - cover.w.sum())
        inputs = Inputs.numeric((problem.d - 1) * problem.conditional)
        draws = Draws(mixture, problem.kernel, units.warps, units.outcome, inputs)
        groups = draws.to_groups(range(problem.d), correlated=False, fixed=["center"])
        for name, values in zip(("v", "log_epsilon"), thetas.swapaxes(0, 1), strict=True):
            groups["posterior"][name] = (*SAMPLE_DIMS, "component"), values[None]
        return {
            "idata_": from_groups(groups),
            "loss_curve_": fit.losses - problem.n * problem.log_jacobian,
        }
