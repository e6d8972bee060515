"""Scores, predictions and imputations for the rows of a frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_csrbf._limits import require_draws
from pymc_csrbf._messages import describe_rows, list_some, warn
from pymc_csrbf.network.inference import Effort, Engine
from pymc_csrbf.tables import Column, Source, encode

#: A group of holes gets at most this many rounds of weighted draws.
_MOST_ROUNDS = 24
#: An answer that rests on fewer effective draws than this gets a warning.
_LEAST_ESS = 10


def effort_for(n_samples: int) -> Effort:
    """Return the effort that makes a row's weighted draws count as `n_samples` independent ones."""
    require_draws("n_samples", n_samples, _MOST_ROUNDS)
    batch = max(n_samples, 128)
    return Effort(2 * n_samples, n_samples, batch, _MOST_ROUNDS * batch)


def read_partial(
    source: Source, columns: Sequence[Column], holes: bool, unseen: str, target: int | None = None
) -> np.ndarray:
    """Return encoded rows (n, d), with NaN for the `target` and the columns that are absent."""
    names = [column.name for column in columns]
    if not set(names) & set(source.names):
        raise ValueError(
            f"The data has none of the network's columns, {list_some(names)}; "
            f"it has {list_some(source.names)}."
        )
    others = [j for j in range(len(columns)) if j != target]
    rows = np.full((len(source), len(columns)), np.nan)
    kinds = [columns[j] for j in others]
    rows[:, others] = encode(source, kinds, holes=holes, unseen=unseen, partial=True)
    return rows


def require_in_bounds(rows: np.ndarray, columns: Sequence[Column]) -> None:
    """Refuse encoded rows (n, d) with a cell outside its column's bounds."""
    for column, values in zip(columns, rows.T, strict=True):
        outside = (values < column.bounds[0]) | (values > column.bounds[1])
        message = f"is outside bounds={column.show_bounds()}, which is impossible, in {{}}."
        column.refuse(outside, message)


@dataclass(frozen=True)
class Predictor:
    """Answers for encoded rows (n, d), with errors and warnings that name the rows."""

    engine: Engine

    def means(self, rows: np.ndarray, targets: Sequence[int]) -> dict[int, np.ndarray]:
        """Return, by target, its holes' means (n, 1) or probabilities (n, C)."""
        require_in_bounds(rows, self.engine.columns)
        means, ess = self.engine.means(rows, targets)
        self._check(ess)
        return means

    def likeliest(self, rows: np.ndarray, targets: Sequence[int]) -> np.ndarray:
        """Return `rows` with the targets' holes set to their means or likeliest categories."""
        result = rows.copy()
        for j, means in self.means(rows, targets).items():
            holes, is_numeric = np.isnan(rows[:, j]), self.engine.columns[j].categories is None
            result[holes, j] = means[holes, 0] if is_numeric else means[holes].argmax(axis=1)
        return result

    def drawn(self, rows: np.ndarray) -> np.ndarray:
        """Return `rows` with one joint draw in the holes of each."""
        require_in_bounds(rows, self.engine.columns)
        engine = replace(self.engine, effort=replace(self.engine.effort, draws=1))
        result, some = rows.copy(), np.isnan(rows).any(axis=1)
        ess = np.full(len(rows), np.inf)
        draws, _, ess[some] = engine.draws(rows[some])
        result[some] = draws[:, 0]
        self._check(ess)
        return result

    def quantiles(self, rows: np.ndarray, target: int, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles (n, len(levels)) of a numeric column of holes."""
        require_in_bounds(rows, self.engine.columns)
        quantiles, ess = self.engine.quantiles(rows, target, levels)
        self._check(ess)
        return quantiles

    def _check(self, ess: np.ndarray) -> None:
        if not ess.all():
            raise ValueError(
                f"The known cells of {describe_rows(ess == 0)} are impossible: the network "
                "gives them density 0."
            )
        if (rough := ess < min(_LEAST_ESS, self.engine.effort.ess)).any():
            warn(
                f"The known cells of {describe_rows(rough)} are so unlikely that the answer rests "
                f"on fewer than {_LEAST_ESS} effective draws. Raise n_samples, or check the rows."
            )


def node_scores(engine: Engine, rows: np.ndarray) -> np.ndarray:
    """Return each known cell's log-density given the known cells of the nodes before it.

    That is its density given its parents, where they are known. A hole scores 0, so each row of
    the result (n, d) sums to its marginal log-density.
    """
    nodes, holes, scores = engine.nodes, np.isnan(rows), np.zeros(rows.shape)
    unsure = np.zeros_like(holes)
    for node in nodes:
        known = ~holes[:, node.family].any(axis=1)
        scores[known, node.column] = node.logpdf(rows[known])
        unsure[:, node.column] = ~known & ~holes[:, node.column]
    if not unsure.any():
        return scores
    whole, earlier = engine.log_marginal(rows), np.zeros(rows.shape[1], dtype=bool)
    for node in nodes:
        j, earlier[node.column] = node.column, True
        last = unsure[:, j] & ~(unsure & ~earlier).any(axis=1)
        some = unsure[:, j] & ~last
        so_far = engine.log_marginal(np.where(earlier, rows[some], np.nan))
        with np.errstate(invalid="ignore"):
            scores[some, j] = so_far - scores[np.ix_(some, earlier)].sum(axis=1)
            scores[last, j] = whole[last] - scores[last].sum(axis=1)
    # After one impossible cell, the later ones have no defined score.
    return np.where(np.isnan(scores) | (scores == np.inf), -np.inf, scores)
