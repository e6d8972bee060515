"""A first filling of a table's holes, which assumes no graph."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from pymc_csrbf.network.learning.features import linear_features, reskewed, unskewed
from pymc_csrbf.tables import Column

_SWEEPS = 6
_DONORS = 5


def first_completion(
    rows: np.ndarray, weights: np.ndarray, columns: Sequence[Column], rng: np.random.Generator
) -> np.ndarray:
    """Fill the holes by chained ridge regressions, with the noise of rows that predict alike.

    A category or an atom is such a donor's own. A number is the prediction plus the donor's
    residual, since the rows with holes may lie where no donor does.
    """
    holes, scaled = np.isnan(rows), rows.copy()
    is_numeric = [column.categories is None for column in columns]
    tables, offsets = [], []
    for j, column in enumerate(columns):
        values = rows[~holes[:, j], j]
        values, own = unskewed(values, ~np.isin(values, column.atoms) & is_numeric[j])
        features = linear_features(values, column)
        tables.append(np.zeros((len(rows), len(features))))
        tables[j][~holes[:, j]] = features.T
        offsets.append(own)
        scaled[~holes[:, j], j] = values
    # Columns that are missing together would predict each other's arbitrary starts, so each
    # becomes a predictor only once it is filled.
    filled = set(np.flatnonzero(~holes.any(axis=0)).tolist())
    order = [j for j in np.argsort(holes.sum(axis=0), kind="stable").tolist() if j not in filled]
    donors = np.zeros(rows.shape, dtype=int)
    gaps = np.zeros(rows.shape)
    for j in order * _SWEEPS:
        missing, others = holes[:, j], sorted(filled - {j})
        lines = np.hstack([np.ones((len(rows), 1)), *(tables[k] for k in others)])
        bends = np.abs(np.hstack([lines[:, :0], *(tables[k] for k in others if is_numeric[k])]))
        predicted = _predicted(lines, bends, tables[j], weights * ~missing)
        is_smooth = is_numeric[j] and not columns[j].atoms
        donors[missing, j] = chosen = _donors(predicted, missing, is_smooth, rng)
        tables[j][missing] = tables[j][chosen]
        if is_numeric[j]:
            gap = predicted[missing, 0] - predicted[chosen, 0]
            gaps[missing, j] = gap * ~np.isin(rows[chosen, j], columns[j].atoms)
            tables[j][missing, 0] += gaps[missing, j]
        filled.add(j)
    completed = np.where(holes, np.take_along_axis(rows, donors, axis=0), rows)
    for j in (j for j in order if is_numeric[j]):
        column, seen, some = columns[j], ~holes[:, j], gaps[:, j] != 0
        unit = np.polyfit(tables[j][seen, 0], scaled[seen, j], 1)[0]
        moved = reskewed(scaled[donors[some, j], j] + unit * gaps[some, j], offsets[j])
        moved = column.nearest_on_grid(moved)
        (least, greatest), margin = column.observed, np.ptp(column.observed) / 2
        is_inside = moved > max(column.bounds[0], least - margin)
        is_inside &= moved < min(column.bounds[1], greatest + margin)
        completed[some, j] = np.where(is_inside, moved, completed[some, j])
    return completed


def _predicted(
    lines: np.ndarray, bends: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Regress `targets` (n, k) on `lines` and on the `bends` that BIC wants; predict every row."""
    design = np.hstack([lines, bends])
    gram = (design.T * weights) @ design + np.eye(design.shape[1])
    moments, inverse = (design.T * weights) @ targets, np.linalg.inv(gram)
    coefficients, n = inverse @ moments, weights.sum()
    noise = weights @ (targets - design @ coefficients) ** 2 / n + 1e-12
    used = (coefficients**2 / noise).max(axis=1) / np.diagonal(inverse) > np.log(n)
    used[: lines.shape[1]] = True
    return design[:, used] @ np.linalg.solve(gram[np.ix_(used, used)], moments[used])


def _donors(
    predicted: np.ndarray, missing: np.ndarray, is_smooth: bool, rng: np.random.Generator
) -> np.ndarray:
    """Return, for each missing row, a random one of the seen rows with the nearest predictions."""
    # The noise breaks ties, so that equal predictions do not all get the same few donors.
    predicted = predicted + 1e-6 * rng.standard_normal(predicted.shape)
    seen = np.flatnonzero(~missing)
    count = min(max(_DONORS, is_smooth * len(seen) // 5), len(seen))
    picks = rng.integers(count, size=missing.sum())
    if predicted.shape[1] > 1:
        nearest = KDTree(predicted[seen]).query(predicted[missing], np.arange(count) + 1)[1]
        return seen[nearest[np.arange(len(picks)), picks]]
    seen = seen[np.argsort(predicted[seen, 0])]
    first = np.searchsorted(predicted[seen, 0], predicted[missing, 0]) - count // 2
    return seen[first.clip(0, len(seen) - count) + picks]
