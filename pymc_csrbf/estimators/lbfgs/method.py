"""Free centres and elliptical components, fitted by L-BFGS."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_csrbf.estimators.cover import covariance
from pymc_csrbf.estimators.inputs import Table
from pymc_csrbf.estimators.lbfgs.objective import SHAPES, H, Objective
from pymc_csrbf.estimators.lbfgs.optimiser import Ascent
from pymc_csrbf.estimators.lbfgs.starts import clustered, moments, splits
from pymc_csrbf.estimators.method import Candidate, FittingMethod, count_parameters, criterion_value
from pymc_csrbf.estimators.problem import Problem


class Lbfgs(FittingMethod):
    """Penalised maximum likelihood."""

    grows = True

    def __init__(self, problem: Problem, settings: Mapping[str, Any]) -> None:
        super().__init__(problem, settings)
        self.objective = Objective(problem)
        self.spread = covariance(problem.bulk, problem.weights, problem.steps)
        chosen = settings["covariance_type"]
        self.shapes = (chosen,) if chosen != "auto" else SHAPES if problem.d > 1 else SHAPES[:1]
        self.tolerance = H["tol"] * max(1.0, np.sqrt(problem.n / 1000))

    def fit(self, k: int, rng: np.random.Generator, previous: Candidate | None) -> list[Candidate]:
        """Fit `k` components."""
        problem, objective = self.problem, self.objective
        if previous is None:
            shape, starts = self.shapes[-1], [problem.weights[None]]
        else:
            roomy = problem.n > 3 * count_parameters(k, problem.d, "full")
            shape = self.shapes[-1] if roomy else previous.covariance_type
            starts = splits(problem, *previous.state[2:], H["nsplit"])
            starts += [clustered(problem.bulk, problem.weights, k, rng) for _ in range(H["km"])]
        starts = [moments(problem, start, self.spread) for start in starts]
        prior = objective.prior(starts[0], self.spread)
        function = objective.function(shape, prior)
        runs = [Ascent(function, self._theta(start, shape), objective.gains).run(H["race"], self.tolerance) for start in starts]
        run = max(runs, key=lambda run: run.point.value)
        if H["repool"] and k > 1:
            prior = objective.prior(moments(problem, objective.memberships(run.point.theta)[0], self.spread), self.spread)
            run = Ascent(objective.function(shape, prior), run.point.theta, objective.gains)
        results = [self._candidate(run.run(300, self.tolerance).point.theta, shape, prior)]
        fitted = results[0].state[3]
        if len(self.shapes) > 1:
            guesses = self._guesses(fitted)
            for other in self.shapes[::-1]:
                if other != shape and guesses[other] < guesses[shape] + H["screen"] * 4:
                    if other == "spherical" and problem.conditional and min(results, key=self.score).covariance_type == "full":
                        continue
                    run = Ascent(objective.function(other, prior), self._theta(fitted, other), objective.gains)
                    results.append(self._candidate(run.run(300, self.tolerance).point.theta, other, prior))
        return results

    def _guesses(self, fitted):
        d, k = self.problem.d, len(fitted.counts)
        variances = np.diagonal(fitted.covariances, axis1=1, axis2=2)
        if self.problem.conditional:
            logs = dict.fromkeys(SHAPES, np.log(variances[:, -1]))
            logs["full"] = 2 * np.log(np.linalg.cholesky(fitted.covariances)[:, -1, -1])
        else:
            logs = {"spherical": d * np.log(variances.mean(axis=1)), "diag": np.log(variances).sum(axis=1), "full": np.linalg.slogdet(fitted.covariances)[1]}
        return {shape: criterion_value(self.settings["criterion"], -0.5 * fitted.counts @ logs[shape], count_parameters(k, d, shape), self.problem.n) for shape in SHAPES}

    def _theta(self, start, shape):
        return self.objective.theta(start, shape)

    def _candidate(self, theta, shape, prior):
        memberships, value = self.objective.memberships(theta)
        k = len(theta)
        state = theta, prior, memberships, moments(self.problem, memberships, self.spread)
        return Candidate(self.objective.mixture(theta), k, shape, count_parameters(k, self.problem.d, shape), value, state)

    def refine(self, candidate: Candidate, table: Table) -> Candidate:
        theta, prior = candidate.state[:2]
        shape = candidate.covariance_type
        run = Ascent(self.objective.function(shape, prior), theta, self.objective.gains)
        return self._candidate(run.run(H["polish"], 1e-7).point.theta, shape, prior)
