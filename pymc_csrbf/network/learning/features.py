"""Each column as the search sees it: its features as a parent, and its values as a child."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from pymc_csrbf.tables import Column, Ties

#: Only this many of a column's commonest categories get an indicator.
_MOST_CATEGORIES = 30
#: A numeric column with at most this many values is scored as categories.
_FEW_VALUES = 3
#: A log scale is used if it raises a Gaussian's log-likelihood by this much a row.
_LOG_GAIN = 0.01


@dataclass(frozen=True)
class Scale:
    """A column's standardised values on one scale, and that map's total log-Jacobian."""

    values: np.ndarray
    log_jacobian: float
    #: The recording step in these units, where the values are densest.
    step: float


@dataclass(frozen=True)
class Features:
    """One complete column.

    Attributes
    ----------
    blocks : list of (k, n) ndarray
        Uncorrelated features of mean 0 and variance 1. The first block is the trend, and each
        later one is a finer detail, which a node may take or leave.
    codes : (n,) ndarray of int or None
        The categories; of a numeric column, which atom each row is on, or 0 for none.
    continuous : (n,) ndarray of bool
        The rows that need a density.
    scales : list of Scale
        Their values, on each scale worth trying.
    is_categorical : bool
    """

    blocks: list[np.ndarray]
    codes: np.ndarray | None
    continuous: np.ndarray
    scales: list[Scale]
    is_categorical: bool

    @classmethod
    def of(
        cls, values: np.ndarray, weights: np.ndarray, column: Column, rng: np.random.Generator
    ) -> "Features":
        """Describe a column's values (n,)."""
        nowhere, is_categorical = np.zeros(len(values), dtype=bool), column.categories is not None
        distinct, codes = np.unique(values, return_inverse=True)
        if is_categorical or len(distinct) <= _FEW_VALUES:
            blocks = _uncorrelated([indicators(codes, _MOST_CATEGORIES)], weights)
            codes = values.astype(int) if is_categorical else codes
            return cls(blocks, codes, nowhere, [], is_categorical)
        atoms = np.union1d(column.atoms, Ties.of(values, None, None).heaps(0.05))
        rest = ~np.isin(values, atoms)
        codes = np.where(rest, 0, np.searchsorted(atoms, values) + 1)
        values = unskewed(values, rest)[0]
        scales = _scales(values[rest], weights[rest], rng) if len(set(values[rest])) > 1 else []
        blocks = _uncorrelated(_curves(values, codes), weights)
        return cls(blocks, None if rest.all() else codes, rest, scales, False)


def indicators(codes: np.ndarray, most: int) -> np.ndarray:
    """Return a row (n,) for each code that occurs, commonest first; the rarest share the last."""
    ranks = np.argsort(np.argsort(-np.bincount(codes), kind="stable")).clip(max=most - 1)[codes]
    return (ranks == np.arange(ranks.max() + 1)[:, None]).astype(float)


def unskewed(values: np.ndarray, judged: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Take logs for as long as that makes the `judged` values more normal.

    A skewed column and its logarithm thus end as the same numbers, and give the same graph. Also
    return what was added before each log: 1 if there were zeros, and else 0.
    """
    offsets = []
    while values.min() >= 0 and judged.any():
        offset = float(not values.all())
        logs = np.log1p(values) if offset else np.log(values)
        before, after = values[judged].std(), logs[judged].std()
        if not before * after or np.log(before / after) - logs[judged].mean() < _LOG_GAIN:
            break
        values = logs
        offsets.append(offset)
    return values, offsets


def reskewed(values: np.ndarray, offsets: list[float]) -> np.ndarray:
    """Undo `unskewed`."""
    with np.errstate(over="ignore"):
        for offset in reversed(offsets):
            values = np.exp(values) - offset
    return values


def linear_features(values: np.ndarray, column: Column) -> np.ndarray:
    """Return a column's indicators, or its standardised trend; shape (k, n)."""
    if column.categories is not None:
        return indicators(values.astype(int), _MOST_CATEGORIES)
    line = _trend(values)
    return (line - line.mean())[None] / (line.std() or 1.0)


def _trend(values: np.ndarray) -> np.ndarray:
    """Return `values` less their median, with far outliers clipped."""
    low, high = np.quantile(values, [0.01, 0.99])
    reach = 2 * (high - low) or np.inf
    return (values - np.median(values)).clip(-reach, reach)


def _curves(values: np.ndarray, codes: np.ndarray) -> list[np.ndarray]:
    """Return a line, the normal scores and their square, cosines of the ranks, and the atoms."""
    levels = (rankdata(values) - 0.5) / len(values)
    scores = ndtri(levels)[None]
    waves = np.cos(np.pi * np.arange(1, 9)[:, None] * levels)
    atoms = (codes == np.unique(codes)[1:, None]).astype(float)
    return [_trend(values)[None], scores, scores**2, waves[:2], waves[2:4], waves[4:], atoms]


def _uncorrelated(blocks: list[np.ndarray], weights: np.ndarray) -> list[np.ndarray]:
    """Return what each block adds to those before it."""
    shares = weights / weights.sum()
    basis, result = np.ones((1, len(shares))), []
    for block in filter(len, blocks):
        block = block / np.maximum(np.abs(block).max(axis=1, keepdims=True), 1e-300)
        rest = block - ((block * shares) @ basis.T) @ basis
        sizes, vectors = np.linalg.eigh((rest * shares) @ rest.T)
        kept = sizes > 1e-8
        if kept.any():
            result.append((vectors[:, kept] / np.sqrt(sizes[kept])).T @ rest)
            basis = np.vstack([basis, result[-1]])
    return result or [basis[:0]]


def _scales(values: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> list[Scale]:
    """Return the values as they are, and on the best of some shifted logs if that is better."""
    distinct, position = np.unique(values, return_inverse=True)
    # Tied values are spread over their recording step, so that no node gains from a spike.
    step = float(np.median(np.diff(distinct)[np.minimum(position, len(distinct) - 2)]))
    values = values - np.median(values) + step * rng.uniform(-0.5, 0.5, len(values))

    def scale(mapped: np.ndarray, slopes: np.ndarray) -> Scale:
        centred = mapped - np.average(mapped, weights=weights)
        spread = np.sqrt(np.average(centred**2, weights=weights))
        slopes = slopes / spread
        return Scale(centred / spread, weights @ np.log(slopes), step * np.median(slopes))

    plain, logs = scale(values, np.ones(len(values))), []
    for signed in (values, -values):
        for shift in np.array([0.03, 0.1, 0.3, 1.0, 3.0]) * -signed.min():
            if shift > 0:
                distances = signed - signed.min() + shift
                logs.append(scale(np.log(distances), 1.0 / distances))
    best = max(logs, key=lambda one: one.log_jacobian, default=plain)
    is_better = best.log_jacobian > plain.log_jacobian + _LOG_GAIN * weights.sum()
    return [plain, best] if is_better else [plain]
