"""The score of a node with some parents, and the columns that might improve it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

from pymc_csrbf.network.learning.features import Features
from pymc_csrbf.network.learning.regressions import frequencies, location_scale, logistic
from pymc_csrbf.network.nodes import number_rows
from pymc_csrbf.tables import Column

#: What a parent costs beside its trend, in parameters: a mixture needs several for each input.
_PARENT_PARAMETERS = 1.0
#: Two parents interact through the products of their trends, if those are at most this many.
_MOST_PRODUCTS = 30
#: A column is promising if a quick test gives it this share of the gain that it would need.
_LENIENCE = 0.5


@dataclass(frozen=True)
class Family:
    """A node's penalised log-likelihood, and the columns worth adding, the likeliest first."""

    score: float
    promising: list[int]


class Scorer:
    """Scores families on one complete table, each once.

    Parameters
    ----------
    rows : (n, d) ndarray
    weights : (n,) ndarray
    known : (n, d) ndarray of bool
        The cells that were observed, and not filled in.
    columns : sequence of Column
    criterion : {"bic", "aic"}
    rng : Generator
    """

    def __init__(
        self,
        rows: np.ndarray,
        weights: np.ndarray,
        known: np.ndarray,
        columns: Sequence[Column],
        criterion: str,
        rng: np.random.Generator,
    ) -> None:
        self.columns, self.weights, self.n = columns, weights, len(rows)
        self.features = [
            Features.of(rows[:, j], weights, columns[j], rng) for j in range(len(columns))
        ]
        self.cost = np.log(weights.sum()) / 2 if criterion == "bic" else 1.0
        # Filled cells repeat the chance patterns of the observed ones, so a dependence must be
        # stronger to count, the fewer rows have both of its ends.
        together = np.maximum(known.T.astype(float) @ known, 1.0) / self.n
        self._inflation = together**-1.5
        blocks = [(j, block) for j, own in enumerate(self.features) for block in own.blocks]
        self._matrix = np.vstack([block for _, block in blocks]) * np.sqrt(weights)
        self._gram = self._matrix @ self._matrix.T / weights.sum()
        self._owner = np.concatenate([np.full(len(block), j) for j, block in blocks])
        self._is_trend = np.concatenate(
            [np.full(len(block), block is self.features[j].blocks[0]) for j, block in blocks]
        )
        self.families: dict[tuple[int, frozenset[int]], Family] = {}

    def __call__(self, child: int, parents: frozenset[int]) -> Family:
        """Return the assessment of `child` given `parents`."""
        if (child, parents) not in self.families:
            self.families[child, parents] = self._assess(child, sorted(parents))
        return self.families[child, parents]

    def _assess(self, child: int, parents: list[int]) -> Family:
        own, given = self.features[child], [self.features[j] for j in parents]
        inflation = self._inflation[child, parents]
        cost = self.cost * (inflation.mean() if parents else 1.0)
        score, residuals, blocks = 0.0, [np.empty((0, self.n))], _blocks(given)
        if own.codes is not None:
            if own.is_categorical and all(one.is_categorical for one in given):
                codes = np.array([one.codes for one in given]).reshape(-1, self.n).T
                score, left = frequencies(own.codes, self.weights, number_rows(codes))
                # Every combination counts, also one that no row has: a column that is a function
                # of others would otherwise make a cheap parent.
                cases = prod(float(self.columns[j].n_categories) for j in parents)
                score -= cost * (cases - 1) * (self.columns[child].n_categories - 1)
            else:
                score, left = logistic(own.codes, self.weights, blocks, len(given), cost)
                score -= self.cost * _PARENT_PARAMETERS * inflation.sum() * (not own.scales)
            residuals.append(left)
        if own.scales:
            rest = slice(None) if own.codes is None else own.continuous
            blocks = [block[:, rest] for block in blocks]
            gain, left = location_scale(own.scales, self.weights[rest], blocks, len(given), cost)
            score += gain + cost - self.cost * _PARENT_PARAMETERS * inflation.sum()
            residuals.append(np.zeros((len(left), self.n)))
            residuals[-1][:, rest] = left
        return Family(score, self._promising(child, parents, np.vstack(residuals)))

    def _promising(self, child: int, parents: list[int], residuals: np.ndarray) -> list[int]:
        """Rank the other columns by how well their features explain the residuals."""
        if not len(residuals):
            return []
        trends = [self.features[j].blocks[0][:1] for j in parents]
        responses = np.vstack([residuals, *(residuals[:1] * trend for trend in trends)])
        responses -= (responses @ self.weights / self.weights.sum())[:, None]
        responses *= np.sqrt(self.weights)
        responses /= np.maximum(np.linalg.norm(responses, axis=1, keepdims=True), 1e-12)
        effects, left = self._matrix @ responses.T, 1.0
        if (own := np.isin(self._owner, parents)).any():
            # Only what a feature adds to the parents' own can help.
            ridge = 1e-6 * np.eye(own.sum())
            through = np.linalg.solve(self._gram[np.ix_(own, own)] + ridge, self._gram[own])
            effects = effects - through.T @ effects[own]
            left = np.maximum(1.0 - (through * self._gram[own]).sum(axis=0), 1e-4)[:, None]
        gains, d = np.square(effects) / left / 2, len(self.columns)
        trend = np.bincount(self._owner, self._is_trend * gains[:, 0], d)
        sizes = np.bincount(self._owner, self._is_trend, d)
        details = np.bincount(self._owner, np.maximum(gains - 2.0, 0.0).sum(axis=1), d)
        strengths = np.maximum(trend - (sizes - 1) / 2, details)
        needed = _LENIENCE * self.cost * (1 + _PARENT_PARAMETERS)
        order = np.argsort(-strengths, kind="stable").tolist()
        return [j for j in order if strengths[j] > needed and j != child and j not in parents]


def _blocks(given: Sequence[Features]) -> list[np.ndarray]:
    """Return the parents' trends, then their details from coarse to fine, then their products."""
    depth = max((len(one.blocks) for one in given), default=0)
    blocks = [block for k in range(depth) for one in given for block in one.blocks[k : k + 1]]
    for first, second in combinations([one.blocks[0] for one in given], 2):
        if 0 < len(first) * len(second) <= _MOST_PRODUCTS:
            blocks.append((first[:, None] * second).reshape(-1, first.shape[1]))
    return blocks
