"""Growing a mixture: race a few starts, finish the best, then try the other shapes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from pymc_csrbf._threads import thread_map
from pymc_csrbf.fitting.cover import covariance
from pymc_csrbf.fitting.lbfgs.objective import Objective
from pymc_csrbf.fitting.lbfgs.optimiser import Ascent
from pymc_csrbf.fitting.lbfgs.parameters import SHAPES
from pymc_csrbf.fitting.lbfgs.prior import Prior
from pymc_csrbf.fitting.lbfgs.starts import (
    Moments,
    branches,
    clustered,
    grown,
    leaves,
    left_over,
    merged,
    moments,
    splits,
)
from pymc_csrbf.fitting.method import (
    Candidate,
    FittingMethod,
    count_parameters,
    criterion_value,
)
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.fitting.sampling import MOST_PASSES
from pymc_csrbf.tables import Pieces, listed

_SPLITS = 3
_RACE_STEPS = 8
_MOST_STEPS = 300
#: Gates go on sharpening long after the gain has become slight. So a conditional gets only this
#: many steps in the search and in refining, and a further component must gain this much a row.
_SEARCH_STEPS, _REFINING_STEPS, _LEAST_GAIN = 50, 120, 0.007
#: The gain in log-likelihood at which a candidate of up to 1,000 rows counts as fitted.
_TOLERANCE = 0.05
#: The selected candidate goes on to this tolerance a row, so that rounding hardly shows in it.
_FINAL_TOLERANCE = 1e-8
#: Another shape is fitted unless Gaussians of that shape would lose by more than this.
_SHAPE_MARGIN = 4.0
#: How much a gate's parameters count, since they follow their prior more than the data: its
#: weight, centre and widths, and its tilts.
_GATE_SHARE, _TILT_SHARE = 0.6, 0.15
#: A component this many times as wide as the target's range has run away.
_RUNAWAY = 100.0


class _State(NamedTuple):
    theta: np.ndarray
    prior: Prior
    moments: Moments
    #: The best score of any smaller candidate.
    to_beat: float


class Lbfgs(FittingMethod):
    """Penalised maximum likelihood, with free centres and elliptical components."""

    grows = True

    def __init__(self, problem: Problem, settings: Mapping[str, Any], loose: bool = False) -> None:
        super().__init__(problem, settings)
        self._loose_gates = loose
        self._objective = Objective(problem)
        self._spread = covariance(problem.bulk, problem.weights, problem.steps)
        self.tolerance = _TOLERANCE * max(1.0, np.sqrt(problem.n / 1000))
        if problem.conditional:
            self.least_gain = _LEAST_GAIN * problem.n

    def _shapes(self, k: int) -> list[str]:
        """Return the shapes that `k` components may have, the richest first."""
        problem, chosen = self.problem, self.settings["covariance_type"]
        if chosen != "auto":
            return [chosen]
        allowed = {
            "full": problem.d > 1 and problem.n >= k * (problem.d + 2),
            "diag": problem.d > 1,
            # A round conditional would tie the target's spread to the width of its gate.
            "spherical": not problem.conditional,
        }
        return [shape for shape in allowed if allowed[shape]]

    def fit(self, k: int, rng: np.random.Generator, previous: Candidate | None) -> list[Candidate]:
        """Fit `k` components, by splitting or merging those of `previous`, or from k-means."""
        problem, shapes, objective = self.problem, self._shapes(k), self._objective
        shape, tilt, to_beat = shapes[0], 0.0, math.inf
        if previous is None:
            starts = [moments(problem, problem.weights[None], self._spread)]
        else:
            theta, _, fitted, to_beat = previous.state
            memberships, tilt = objective.memberships(theta)[0], 0.5 * theta[0, -1]
            objective, to_beat = objective.grouped(memberships), min(to_beat, self.score(previous))
        if previous is not None and previous.n_components > k:
            starts = [moments(problem, merged(memberships), self._spread)]
        elif previous is not None:
            crowded = problem.n < 3 * count_parameters(k, problem.d, shape)
            if crowded and previous.covariance_type in shapes:
                shape = previous.covariance_type
            starts = self._larger_starts(k, memberships, fitted, rng)
        prior = Prior.build(problem, starts[0], self._spread, self._loose_gates)
        # An ensemble has a use for the losers. So has the next size of a conditional, whose gates
        # go on from these; but after two misses there is none.
        is_last = previous is not None and self.score(previous) > to_beat
        may_give_up = self.settings["n_components"] == "auto" and not self.settings["ensemble"]
        may_give_up &= is_last or not problem.conditional
        best_of = partial(self._best_of, objective, prior, tilt, to_beat, may_give_up)
        results = [best_of(starts, shape)]
        fitted = results[0].state.moments
        guesses = self._guesses(fitted) if len(shapes) > 1 else {}
        for other in shapes:
            if other != shape and guesses[other] <= guesses[shape] + _SHAPE_MARGIN:
                results.append(best_of([fitted], other))
        return results

    def _larger_starts(
        self, k: int, memberships: np.ndarray, fitted: Moments, rng: np.random.Generator
    ) -> list[Moments]:
        """Return starts that add a component to those `fitted`, and then a fresh one."""
        problem, spread = self.problem, self._spread

        def by_adding() -> list[Moments]:
            changes = splits(problem, memberships, fitted, _SPLITS)
            return grown(problem, fitted, [*changes, *left_over(problem, memberships)], spread)

        def afresh() -> list[Moments]:
            shape = None if problem.conditional else fitted.pooled()
            return [moments(problem, clustered(problem, k, rng, shape), spread)]

        return listed(thread_map(call, [by_adding, afresh]))

    def rivals(self, best: Candidate) -> list[FittingMethod]:
        """Try looser gates for a curve of one input that has many pieces for its rows."""
        problem, k = self.problem, best.n_components
        is_curve = problem.conditional and problem.d == 2 and 3 <= k > problem.n / 100
        return [Lbfgs(problem, self.settings, loose=True)] if is_curve else []

    def refine(self, candidate: Candidate, pieces: Pieces) -> Candidate:
        """Run to convergence; or, if the search saw only a sample, go on with every row."""
        problem, objective, shape = self.problem, self._objective, candidate.covariance_type
        theta, prior, _, to_beat = candidate.state
        if problem.n_in_all:
            # It keeps its score: on the sample, a fit of all the rows would look the worse for it.
            return replace(
                candidate, mixture=objective.mixture(self.on_all_rows(theta, pieces, shape, prior))
            )
        run = objective.ascent(theta, shape, objective.function(shape, prior))
        steps = _REFINING_STEPS if problem.conditional else _MOST_STEPS
        theta = run.run(steps, _FINAL_TOLERANCE * problem.n).point.theta
        return self._candidate(objective, theta, shape, prior, to_beat)

    def on_all_rows(
        self,
        theta: np.ndarray,
        pieces: Pieces,
        shape: str | None = None,
        prior: Prior | None = None,
    ) -> np.ndarray:
        """Go on from a fit of the sample, with one pass over the table's pieces for each step."""
        problem, objective, shape = (
            self.problem,
            self._objective,
            shape or self._shapes(len(theta))[0],
        )
        if prior is None:
            fitted = moments(problem, objective.memberships(theta)[0], self._spread)
            prior = Prior.build(problem, fitted, self._spread)
        function = objective.function_of(pieces, problem.n_in_all, shape, prior)
        run = objective.ascent(objective.widened(theta, pieces), shape, function)
        # Each further step that only confirms the end would cost a pass.
        return run.run(MOST_PASSES, 5e-6 * problem.n_in_all, patience=2).point.theta

    def from_tree(
        self, k: int, weights: np.ndarray, smaller: np.ndarray | None, rng: np.random.Generator
    ) -> Ascent:
        """Start a run on the rows with other `weights` (m,), from regression trees' leaves.

        Given the parameters of a `smaller` fit, each of its components gets a tree of its own.
        """
        problem, shape, objective = (
            replace(self.problem, weights=weights),
            self._shapes(k)[0],
            self._objective,
        )
        if smaller is None:
            shared = leaves(problem, k, rng)
        else:
            parts = objective.memberships(smaller)[0] * (weights / self.problem.weights)
            shared = branches(problem, parts, k, rng)
        start = moments(problem, shared, self._spread)
        function = objective.function(shape, Prior.build(problem, start, self._spread), weights)
        return objective.ascent(objective.thetas([start], shape)[0], shape, function)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Return each row's score in the data's units; shape (m,)."""
        return self._objective.scores(theta)

    def member(self, theta: np.ndarray) -> Candidate:
        """Return the candidate at which a run from `from_tree` ended."""
        theta = self._without_runaways(theta)
        k = len(theta)
        shape, log_likelihood = self._shapes(k)[0], float(self.problem.weights @ self.scores(theta))
        mixture, structure = self._objective.mixture(theta), self._objective.structure(k)
        # New rows scatter more than fitted ones, by this much for a line's Student-t prediction.
        whitening = mixture.whitening.copy()
        whitening[:, -1] /= 1.0 + 3.0 / self.problem.n
        mixture = replace(mixture, whitening=whitening)
        return Candidate(self, mixture, structure, shape, self._count(k, shape), log_likelihood)

    def _without_runaways(self, theta: np.ndarray) -> np.ndarray:
        """Drop components that a long step left far wider than the data: they would set means."""
        problem = self.problem
        radii = 1.0 / self._objective.mixture(theta).whitening[: len(theta), -1, -1]
        is_sane = np.minimum(radii, problem.upper - problem.lower) < _RUNAWAY * np.ptp(
            problem.rows[:, -1]
        )
        return theta[is_sane] if is_sane.any() else theta

    def _best_of(
        self,
        objective: Objective,
        prior: Prior,
        tilt: float,
        to_beat: float,
        may_give_up: bool,
        starts: list[Moments],
        shape: str,
    ) -> Candidate:
        """Race the starts, and finish the best. Runs that cannot win stop early."""
        problem, function = self.problem, objective.function(shape, prior)
        most_steps = _SEARCH_STEPS if problem.conditional else _MOST_STEPS
        score = partial(criterion_value, self.settings["criterion"], n=problem.n)
        charge = score(objective.log_jacobian, self._count(len(starts[0].counts), shape))
        needed = (charge - to_beat) / score(-1.0, 0.0) if may_give_up else -math.inf

        def misses(run: Ascent, steps: int) -> bool:
            return run.lags(needed + run.point.value - run.point.log_likelihood, steps)

        def started(theta: np.ndarray) -> Ascent:
            return objective.ascent(theta, shape, function).run(2, self.tolerance)

        def trails(run: Ascent, steps: int) -> bool:
            # A poor start can gather pace, so it is allowed twice the steps that it has left.
            return misses(run, most_steps) or (run is not first and run.lags(lead, 2 * steps))

        runs = thread_map(started, objective.thetas(starts, shape, tilt))
        first, *others = sorted(runs, key=lambda run: -run.point.value)
        lead = first.run(_RACE_STEPS - 2, self.tolerance, trails).point.value
        is_lost = None if self.settings["ensemble"] else trails
        thread_map(lambda run: run.run(_RACE_STEPS - 2, self.tolerance, is_lost), others)
        best = max(runs, key=lambda run: run.point.value)
        best.run(most_steps, self.tolerance, misses)
        return self._candidate(objective, best.point.theta, shape, prior, to_beat)

    def _candidate(
        self, objective: Objective, theta: np.ndarray, shape: str, prior: Prior, to_beat: float
    ) -> Candidate:
        memberships, scores = objective.memberships(theta)
        log_likelihood = float(self.problem.weights @ scores)
        state = _State(theta, prior, moments(self.problem, memberships, self._spread), to_beat)
        k, mixture = len(theta), objective.mixture(theta)
        structure, count = objective.structure(k), self._count(k, shape)
        return Candidate(self, mixture, structure, shape, count, log_likelihood, state)

    def _count(self, k: int, shape: str) -> float:
        """Return the parameters that the criteria count.

        A conditional is counted as a mixture of regressions: only differences between its gates
        matter, so one gate is free of charge.
        """
        d = self.problem.d
        if not self.problem.conditional or shape == "spherical":
            return count_parameters(k, d, shape)
        regression = d + 1 if shape == "full" else 2
        tilts = (d - 1) * (d - 2) // 2 if shape == "full" else 0
        return k * regression + (k - 1) * (_GATE_SHARE * (2 * d - 1) + _TILT_SHARE * tilts)

    def _guesses(self, fitted: Moments) -> dict[str, float]:
        """Return each shape's criterion, up to a constant, for Gaussians with these moments."""
        problem, d = self.problem, self.problem.d
        variances = np.diagonal(fitted.covariances, axis1=1, axis2=2)
        residual = np.diagonal(np.linalg.cholesky(fitted.covariances), axis1=1, axis2=2) ** 2
        if problem.conditional:
            modelled = [variances[:, -1:], variances[:, -1:], residual[:, -1:]]
        else:
            modelled = [np.tile(variances.mean(axis=1, keepdims=True), d), variances, residual]
        return {
            shape: criterion_value(
                self.settings["criterion"],
                -0.5 * fitted.counts @ np.log(values).sum(axis=1),
                self._count(len(variances), shape),
                problem.n,
            )
            for shape, values in zip(SHAPES, modelled, strict=True)
        }
