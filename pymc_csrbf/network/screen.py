"""A quick test of which columns could improve a node, so that the search fits only those.

If a node's parents explain it, its CDF at the data is uniform and independent of every other
column. The test looks for correlation between low-order polynomials of that residual and of a
column's ranks, once the parents' own polynomials are taken out.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.polynomial.legendre import legvander
from scipy.linalg import orth
from scipy.special import chdtrc, ndtri
from scipy.stats import rankdata

from pymc_csrbf.network.nodes import Node
from pymc_csrbf.tables import Column

_DEGREE = 5
_RESIDUAL_DEGREE = 3
#: A column passes below this p-value, which is lenient because the score has the last word.
_LEVEL = 0.01
#: Only this many of a column's commonest categories get an indicator.
_MOST_CATEGORIES = 20
_MOST_ROWS = 20_000


def promising_parents(node: Node, rows: np.ndarray, columns: Sequence[Column]) -> list[int]:
    """Return the columns on which a continuous node's residual depends, the strongest first."""
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    n = len(rows)
    features = [_features(rows[:, j], column) for j, column in enumerate(columns)]
    leading = [features[j][:, :1] for j in node.parents]
    products = [first * second for first, second in combinations(leading, 2)]
    known = orth(np.hstack([np.ones((n, 1)), *(features[j] for j in node.parents), *products]))
    scores = ndtri((rankdata(node.cdf(rows)) - 0.5) / n)
    residual = hermevander(scores, _RESIDUAL_DEGREE)[:, 1:]
    responses = _new_directions(residual[:, :1], known), _new_directions(residual, known)
    strengths = {}
    for j in set(range(len(columns))) - {node.column, *node.parents}:
        own = features[j]
        every = np.hstack([own, *(own[:, :1] * parent for parent in leading)])
        # The plain trend has a test to itself, which the many other terms would dilute.
        tests = zip(responses, (own[:, :1], every), strict=True)
        results = [_test(y, _new_directions(x, known), n - known.shape[1]) for y, x in tests]
        if min(p_value for p_value, _ in results) < _LEVEL:
            strengths[j] = max(excess for _, excess in results)
    return sorted(strengths, key=lambda j: (-strengths[j], j))


def _features(values: np.ndarray, column: Column) -> np.ndarray:
    if column.categories is not None:
        commonest = np.argsort(-np.bincount(values.astype(int)), kind="stable")
        return (values[:, None] == commonest[:_MOST_CATEGORIES]).astype(float)
    levels = (rankdata(values) - 0.5) / len(values)
    return np.column_stack([ndtri(levels), legvander(2.0 * levels - 1.0, _DEGREE)[:, 2:]])


def _new_directions(features: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of what `features` add to the orthonormal basis `known`."""
    rest = features - known @ (known.T @ features)
    values, vectors = np.linalg.eigh(rest.T @ rest)
    kept = values > 1e-9 * len(features)
    return rest @ (vectors[:, kept] / np.sqrt(values[kept]))


def _test(first: np.ndarray, second: np.ndarray, n: int) -> tuple[float, float]:
    """Return the p-value of no correlation between two bases, and the statistic's excess."""
    freedom = first.shape[1] * second.shape[1]
    statistic = n * float(np.square(first.T @ second).sum())
    return (float(chdtrc(freedom, statistic)) if freedom else 1.0), statistic - freedom
