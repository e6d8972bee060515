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
    """Return the effort that makes a row's weighted draws worth `n_samples`."""
    require_draws("n_samples", n_samples, _MOST_ROUNDS)
    batch = max(n_samples, 128)
    return Effort(2 * n_samples, n_samples, batch, _MOST_ROUNDS * batch)


def read_partial(
    source: Source, columns: Sequence[Column], holes: bool, target: int | None = None
) -> np.ndarray:
    """Return encoded rows (n, d), with NaN for the `target` and the columns that are absent."""
    names = set(source.names)
    present = [j for j, column in enumerate(columns) if column.name in names]
    if not present:
        raise ValueError(
            f"The data has none of the network's columns, {list_some([x.name for x in columns])}; "
            f"it has {list_some(source.names)}."
        )
    present = [j for j in present if j != target]
    rows = np.full((len(source), len(columns)), np.nan)
    rows[:, present] = encode(source, [columns[j] for j in present], holes=holes)
    return rows


@dataclass(frozen=True)
class Predictor:
    """Answers for encoded rows (n, d), with errors and warnings that name the rows."""

    engine: Engine

    def means(self, rows: np.ndarray, targets: Sequence[int]) -> dict[int, np.ndarray]:
        """Return, by target, its holes' means (n, 1) or probabilities (n, C)."""
        self._require_in_bounds(rows)
        means, worth = self.engine.means(rows, targets)
        self._check(worth)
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
        self._require_in_bounds(rows)
        engine = replace(self.engine, effort=replace(self.engine.effort, draws=1))
        result, some = rows.copy(), np.isnan(rows).any(axis=1)
        draws, log_density, sizes = engine.draws(rows[some])
        worth = np.full(len(rows), np.inf)
        result[some], worth[some] = draws[:, 0], np.where(log_density > -np.inf, sizes, 0.0)
        self._check(worth)
        return result

    def _require_in_bounds(self, rows: np.ndarray) -> None:
        for column, values in zip(self.engine.columns, rows.T, strict=True):
            outside = (values < column.bounds[0]) | (values > column.bounds[1])
            column.refuse(
                outside, f"is outside bounds={column.bounds}, which is impossible, in {{}}."
            )

    def _check(self, worth: np.ndarray) -> None:
        if not worth.all():
            raise ValueError(
                f"The known cells of {describe_rows(worth == 0)} are impossible: the network "
                "gives them density 0."
            )
        if (rough := worth < min(_LEAST_ESS, self.engine.effort.worth)).any():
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
