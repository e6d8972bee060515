"""A conditional's ensemble: fits of subsamples, stopped and weighed by the rows they left out.

A *bag* is one size of mixture on one choice of scales, fitted once without each fold of the rows.
Larger bags are tried while they add to the held-out score of all bags together.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle

import numpy as np
from joblib import Parallel, delayed
from scipy.special import softmax

from pymc_csrbf.fitting.lbfgs.method import Lbfgs
from pymc_csrbf.fitting.lbfgs.optimiser import Ascent
from pymc_csrbf.fitting.method import Candidate
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.tables import Pieces

_FOLDS = 5
#: A bag has only as many members as see this many rows between them, but at least two.
_MOST_ROWS = 120_000
#: Bags are compared on as few folds as hold this many rows.
_ENOUGH_ROWS = 1500
#: Each bag has this many times the components of the last, and half as many scales are kept.
_GROWTH = 3
#: The numbers of steps after which a bag's held-out score is looked at.
_STAGES = (10, 25, 50, 90, 150)
#: A fit is judged with this share of the earlier bags beside it, which makes up for its
#: overconfidence as averaging will.
_SUPPORT = 0.2
#: A bag needs this weight to stay, and twice it for a larger one to be tried.
_LEAST_WEIGHT = 0.08
#: Up to this many rows and components, a leading bag is fitted to a second set of folds as well.
_FEW_ROWS, _FEW_COMPONENTS = 3000, 9


@dataclass
class _Bag:
    """`roots` are the smaller fits that its members grow from; None starts one afresh."""

    method: Lbfgs
    k: int
    roots: list
    steps: int = 0
    thetas: list[np.ndarray] = field(default_factory=list)
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))

    def started(self, folds: Iterable[np.ndarray], rng: np.random.Generator) -> list[Ascent]:
        weights = self.method.problem.weights
        pairs = zip(folds, cycle(self.roots))
        return [self.method.from_tree(self.k, weights - fold, root, rng) for fold, root in pairs]

    def trained(
        self,
        folds: np.ndarray,
        earlier: np.ndarray | None,
        rng: np.random.Generator,
        parallel: Parallel,
    ) -> "_Bag":
        """Fit without each fold, for as many steps as improve the score of the rows left out."""
        runs, counts = self.started(folds, rng), np.concatenate([f[f > 0] for f in folds])
        support, best = -np.inf if earlier is None else earlier + np.log(_SUPPORT), -np.inf
        for steps in _STAGES:
            parallel(delayed(run.run)(steps - self.steps, self.method.tolerance) for run in runs)
            thetas = [run.point.theta for run in runs]
            pairs = zip(thetas, folds, strict=True)
            scores = np.concatenate([self.method.scores(theta)[fold > 0] for theta, fold in pairs])
            total = counts @ np.logaddexp(scores, support)
            if self.steps and not total > best:
                break
            best, self.steps, self.thetas, self.scores = total, steps, thetas, scores
        return self


def applies(method: object) -> bool:
    """Tell whether a fit's ensemble is made this way. Rows left out need a cover to score."""
    if not isinstance(method, Lbfgs):
        return False
    problem = method.problem
    return problem.conditional and method.settings["cover"] and len(problem.rows) >= 4 * _FOLDS


def bagged(
    methods: Sequence[Lbfgs], pieces: Pieces, seed: int
) -> tuple[list[Candidate], np.ndarray]:
    """Return the members and their weights, given a method for each choice of scales."""
    problem, settings = methods[0].problem, methods[0].settings
    rng, m = np.random.default_rng(seed), len(problem.rows)
    folds = _folds(problem.weights, rng)[: max(_MOST_ROWS // m, 2)]
    judged = folds[: int(np.ceil(_ENOUGH_ROWS * _FOLDS / m))]
    counts = np.concatenate([fold[fold > 0] for fold in judged])
    bags: list[_Bag] = []
    weights, together = np.empty(0), None
    with Parallel(settings["n_jobs"], prefer="threads", require="sharedmem") as parallel:
        for k in _sizes(problem, settings):
            # With few rows, members gain more from differing than from building on a smaller fit.
            roots = {one.method: one.thetas for one in bags if one.k > 1 and m > _FEW_ROWS}
            new = [_Bag(method, k, roots.get(method, [None])) for method in methods]
            bags += [bag.trained(judged, together, rng, parallel) for bag in new]
            weights, together = _stack(np.array([bag.scores for bag in bags]), counts)
            if k > _GROWTH and weights[-len(new) :].sum() < 2 * _LEAST_WEIGHT:
                break
            if k > 1:
                order = np.argsort(-weights[-len(new) :])[: max(len(new) // 2, 1)]
                methods = [methods[j] for j in order]

        weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0.0
        members, shares = [], []
        for bag, weight in zip(bags, weights, strict=True):
            if not weight:
                continue
            is_doubled = m <= _FEW_ROWS and 1 < bag.k <= _FEW_COMPONENTS and weight > 0.35
            more = list(folds[len(judged) :])
            for _ in range(settings["n_init"] * (1 + is_doubled) - 1):
                more += list(_folds(problem.weights, rng)[: len(folds)])
            runs = bag.started(more, rng)
            parallel(delayed(run.run)(bag.steps, bag.method.tolerance) for run in runs)
            thetas = bag.thetas + [run.point.theta for run in runs]
            members += [(bag.method, theta) for theta in thetas]
            shares += [weight / weights.sum() / len(thetas)] * len(thetas)
    fitters, thetas = zip(*members, strict=True)
    if problem.n_in_all:
        thetas = pieces.together([partial(method.on_all_rows, theta) for method, theta in members])
    return [*map(Lbfgs.member, fitters, thetas)], np.array(shares)


def _sizes(problem: Problem, settings: Mapping) -> list[int]:
    if settings["n_components"] != "auto":
        return [settings["n_components"]]
    rows = min(problem.n, len(problem.rows)) * (1.0 - 1.0 / _FOLDS)
    most = max(min(settings["max_components"], int(rows / (problem.d + 5))), 1)
    return [k for k in (_GROWTH**j for j in range(6)) if 1.5 * k <= most] + [most]


def _folds(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the weight (folds, m) that each fold holds out.

    A row and its twin stay together, so that a spike on them cannot win. Commoner rows are dealt
    out, since a table of few distinct rows could not spare them whole.
    """
    folds = np.eye(_FOLDS)[rng.permutation(len(weights)) % _FOLDS].T
    common = weights >= _FOLDS
    if len(weights) < _ENOUGH_ROWS and common.any():
        copies = np.minimum(weights[common], 1e9).astype(np.int64)
        folds[:, common] = rng.multinomial(copies, [1 / _FOLDS] * _FOLDS).T / copies
    return folds * weights


def _stack(scores: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of the bags' average, and its scores, given theirs (bags, rows).

    A few steps of EM stop short of the best weights, which would follow the noise.
    """
    scores = np.nan_to_num(scores, nan=-1e300, posinf=-1e300)
    top = scores.max(axis=0)
    densities, weights = np.exp(scores - top), softmax(np.zeros(len(scores)))
    for _ in range(int(3 * np.sqrt(counts.sum()).clip(5, 60))):
        weights = weights * (densities @ (counts / (weights @ densities))) / counts.sum()
    return weights, top + np.log(weights @ densities)
