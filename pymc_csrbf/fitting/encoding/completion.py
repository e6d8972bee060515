"""Holes in a conditional's inputs: fitting their copula, and drawing them for the fit."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, softmax

from pymc_csrbf.fitting.encoding.effects import uncensored
from pymc_csrbf.fitting.weighted import fit_gaussian, normal_scores, quantiles, standardised
from pymc_csrbf.stats import SCORES, Copula, Inputs, Points, latent_rows
from pymc_csrbf.tables import Column, Observations

_MOST_ROWS = 5_000
#: A categorical column has at most this many Gaussian coordinates.
_MOST_COORDINATES = 4
#: A row's holes are drawn from among this many candidates.
_CANDIDATES = 32
#: While the rows with holes are fewer than this, each is fitted as a few weighted copies.
_COPIED_ROWS, _MOST_COPIES = 800, 3
#: The most rows with holes whose completions are held at once.
_HOLED_ROWS = 2_000


def _categorical_margin(
    codes: np.ndarray, effects: np.ndarray, others: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return each level's share, and a point that tells its `effects` and its mean of `others`."""
    seen = ~np.isnan(codes)
    codes, others, weights = codes[seen].astype(int), others[seen], weights[seen]
    counts = np.bincount(codes, weights, len(effects))
    shares = (counts + 0.01) / (counts + 0.01).sum()
    means = np.column_stack([np.bincount(codes, weights * x, len(effects)) for x in others.T])
    profile = np.hstack([standardised(effects, shares), means / (counts[:, None] + 5.0)])
    root = np.sqrt(shares)[:, None]
    axes, sizes, _ = np.linalg.svd(root * (profile - shares @ profile), full_matrices=False)
    return np.column_stack([shares, (axes / root)[:, sizes > 1e-6][:, :_MOST_COORDINATES]])


class Completer:
    """The copula of some rows' inputs and target.

    Attributes
    ----------
    copula : Copula
        Of the inputs alone, for predictions.
    """

    def __init__(
        self,
        rows: Observations,
        columns: Sequence[Column],
        effects: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        counts = [column.n_categories for column in columns]
        tables = np.split(effects, np.cumsum(counts)[:-1])
        parts = []
        for values, table in zip(rows.X.T, tables, strict=True):
            if len(table):
                padded = np.vstack([table, np.full(table.shape[1], np.nan)])[:, table.any(axis=0)]
                parts.append(padded[np.nan_to_num(values, nan=-1).astype(int)])
            else:
                parts.append(normal_scores(values, rows.weights))
        others, margins = standardised(np.column_stack([*parts, rows.y]), rows.weights), []
        for column, values, table in zip(columns, rows.X.T, tables, strict=True):
            if len(table):
                margins.append(_categorical_margin(values, table, others, rows.weights))
            elif np.isnan(values).all():
                margins.append(np.interp(SCORES, (-2, 2), column.observed))
            else:
                margins.append(quantiles(values, rows.weights, ndtr(SCORES)))
        margins.append(quantiles(self._target(rows), rows.weights, ndtr(SCORES)))
        some = Observations(np.column_stack([rows.X, self._target(rows)]), rows.weights).sample(
            _MOST_ROWS, rng
        )
        mean, cov, _ = fit_gaussian(latent_rows(margins, some.values), some.weights)
        slopes = np.linalg.solve(cov[:-1, :-1], cov[:-1, -1])
        self._with_target = Copula(margins, mean, cov, np.append(slopes, 0.0))
        self.copula = Copula(margins[:-1], mean[:-1], cov[:-1, :-1], slopes)

    @staticmethod
    def _target(rows: Observations) -> np.ndarray:
        return uncensored(normal_scores(rows.y, rows.weights), rows.censoring, 0.0, 1.0)

    def draw(
        self,
        rows: Observations,
        inputs: Inputs,
        scores: Callable | None,
        rng: np.random.Generator,
        most_copies: int = _MOST_COPIES,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs with holes drawn given the target, and the row that each completes.

        The target tells through `scores`, the log-likelihood of some completions (m, p) for the
        rows (m,) that they complete, or else through the copula.
        """
        has_holes, p = np.isnan(rows.X).any(axis=1), rows.X.shape[1]
        # A row that stands for many needs as many draws as they would get.
        sizes = rows.weights[has_holes] / max(rows.weights[has_holes].sum() / _COPIED_ROWS, 1.0)
        holed = np.flatnonzero(has_holes).repeat(sizes.clip(1).astype(int))
        copies = min(-(-_COPIED_ROWS // len(holed)), most_copies)
        parts, target = [(rows.X[~has_holes], np.flatnonzero(~has_holes))], self._target(rows)
        for own in inputs.pieces(holed, _CANDIDATES):
            if scores is None:
                points = Points.random(len(own), copies, p + 1, rng)
                given = np.column_stack([rows.X[own], target[own]])
                candidates, chances = self._with_target.complete(given, points)
            else:
                points = Points.random(len(own), _CANDIDATES, p, rng)
                candidates, chances = self.copula.complete(rows.X[own], points)
                logs = scores(candidates.reshape(-1, p), own.repeat(_CANDIDATES)).reshape(
                    len(own), -1
                )
                with np.errstate(divide="ignore"):
                    chances = softmax(np.log(chances) + np.nan_to_num(logs).clip(-700), axis=1)
            levels = (np.arange(copies) + rng.random((len(own), 1))) / copies
            chosen = (chances.cumsum(axis=1)[:, None, :-1] < levels[..., None]).sum(axis=2)
            drawn = np.take_along_axis(candidates[..., :p], chosen[..., None], axis=1)
            parts.append((drawn.reshape(-1, p), own.repeat(copies)))
        completed, owner = map(np.concatenate, zip(*parts, strict=True))
        return completed, owner


def row_pieces(rows: np.ndarray) -> list[slice]:
    """Split `rows` (n, p) so that the completions of each piece take little memory."""
    cost = np.cumsum(np.isnan(rows).any(axis=1)) if np.isnan(rows.sum()) else np.zeros(len(rows))
    starts = np.flatnonzero(np.diff(cost // _HOLED_ROWS, prepend=-1))
    return [slice(*ends) for ends in pairwise([*starts, len(rows)])]
