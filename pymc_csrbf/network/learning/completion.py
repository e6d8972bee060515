"""A first filling of a table's holes, which assumes no graph."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from pymc_csrbf.tables import Column

_SWEEPS = 8
_DONORS = 5
_MOST_CATEGORIES = 10
_RIDGE = 3.0


def first_completion(
    rows: np.ndarray, weights: np.ndarray, columns: Sequence[Column], rng: np.random.Generator
) -> np.ndarray:
    """Fill each hole with the value of a row for which the other columns predict the same.

    This is predictive mean matching by chained ridge regressions. A borrowed value is of its
    column's kind, whatever that is. It moves with the gap between the two predictions, since the
    rows with holes may lie where no donor does.
    """
    holes, result = np.isnan(rows), rows.copy()
    donors = np.tile(np.arange(len(rows))[:, None], rows.shape[1])
    tables = []
    for j, column in enumerate(columns):
        seen = np.flatnonzero(~holes[:, j])
        donors[holes[:, j], j] = rng.choice(seen, holes[:, j].sum())
        features = _features(rows[seen, j], column)
        tables.append(np.zeros((len(rows), features.shape[1])))
        tables[-1][seen] = features
    owner = np.repeat(np.arange(len(columns)), [table.shape[1] for table in tables])
    design = np.hstack([table[donors[:, j]] for j, table in enumerate(tables)])
    design = np.column_stack([design, np.ones(len(rows))])
    rooted, gaps = np.sqrt(weights)[:, None], np.zeros(rows.shape)
    order = [j for j in np.argsort(holes.sum(axis=0), kind="stable") if holes[:, j].any()]
    # The first sweep leaves out the columns that it has yet to fill. Columns that are missing
    # together would otherwise predict each other's random starts, and keep them for many sweeps.
    is_filled = np.append(~holes.any(axis=0)[owner], True)
    gram = (design * rooted).T @ (design * rooted)
    for j in order * _SWEEPS:
        own, missing = np.append(owner == j, False), holes[:, j]
        targets = np.flatnonzero(own)[: None if columns[j].categories else 1]
        used, is_filled = is_filled & ~own, is_filled | own
        left_out = design[missing] * rooted[missing]
        seen_gram = gram - left_out.T @ left_out
        shape = seen_gram[np.ix_(used, used)] + _RIDGE * np.eye(used.sum())
        coefficients = np.zeros((len(own), len(targets)))
        coefficients[used] = np.linalg.solve(shape, seen_gram[np.ix_(used, targets)])
        # The noise breaks ties, so that equal predictions do not all get the same few donors.
        predicted = design @ coefficients + 1e-6 * rng.standard_normal((len(rows), len(targets)))
        seen = np.flatnonzero(~missing)
        count = min(_DONORS, len(seen))
        nearest = KDTree(predicted[seen]).query(predicted[missing], np.arange(count) + 1)[1]
        donors[missing, j] = seen[
            nearest[np.arange(len(nearest)), rng.integers(count, size=len(nearest))]
        ]
        gaps[:, j] = predicted[:, 0] - predicted[donors[:, j], 0]
        design[:, own] = tables[j][donors[:, j]]
        gram[own] = (design[:, own].T * weights) @ design
        gram[:, own] = gram[own].T
    result[holes] = np.take_along_axis(rows, donors, axis=0)[holes]
    for j, column in enumerate(columns):
        if column.categories is None:
            slope = np.polyfit(tables[j][~holes[:, j], 0], rows[~holes[:, j], j], 1)[0]
            some = holes[:, j] & ~np.isin(result[:, j], column.atoms)
            moved = column.nearest_on_grid(result[:, j] + slope * gaps[:, j])
            some &= (moved > column.bounds[0]) & (moved < column.bounds[1])
            result[some, j] = moved[some]
    return result


def _features(values: np.ndarray, column: Column) -> np.ndarray:
    if column.categories is not None:
        commonest = np.argsort(-np.bincount(values.astype(int)), kind="stable")
        return 2.0 * (values[:, None] == commonest[:_MOST_CATEGORIES])
    scores = ndtri((rankdata(values) - 0.5) / len(values))
    return np.column_stack([scores, np.abs(scores)])
