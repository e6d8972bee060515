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
#: A column is also tried on a log-like scale if that gains this much a row, as a Gaussian.
_LOG_GAIN = 0.01


@dataclass(frozen=True)
class Scale:
    """A column's standardised values on one scale, and the sum of that map's log-slopes."""

    values: np.ndarray
    log_slope: float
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
    smooth : (n,) ndarray of bool
        The rows that need a density.
    scales : list of Scale
        Their values, on each scale worth trying.
    is_categorical : bool
    """

    blocks: list[np.ndarray]
    codes: np.ndarray | None
    smooth: np.ndarray
    scales: list[Scale]
    is_categorical: bool

    @classmethod
    def of(cls, values: np.ndarray, column: Column, rng: np.random.Generator) -> "Features":
        """Describe a column's values (n,)."""
        nowhere, is_categorical = np.zeros(len(values), dtype=bool), column.categories is not None
        distinct, codes = np.unique(values, return_inverse=True)
        if is_categorical or len(distinct) <= _FEW_VALUES:
            commonest = np.argsort(-np.bincount(codes), kind="stable")[:_MOST_CATEGORIES]
            blocks = _uncorrelated([(codes == commonest[:, None]).astype(float)])
            return cls(
                blocks, values.astype(int) if is_categorical else codes, nowhere, [], is_categorical
            )
        atoms = np.union1d(column.atoms, Ties.of(values, None, None).heaps(0.05))
        smooth = ~np.isin(values, atoms)
        codes = np.where(smooth, 0, np.searchsorted(atoms, values) + 1)
        scales = _scales(values[smooth], rng) if len(np.unique(values[smooth])) > 1 else []
        return cls(_curves(values, codes), None if smooth.all() else codes, smooth, scales, False)


def _curves(values: np.ndarray, codes: np.ndarray) -> list[np.ndarray]:
    """Return a line, then the ranks' scale and bend, then waves, then the atoms' indicators."""
    low, high = np.quantile(values, [0.01, 0.99])
    reach = 2 * (high - low) or np.inf
    line = (values - np.median(values)).clip(-reach, reach)
    levels = (rankdata(values) - 0.5) / len(values)
    scores = ndtri(levels)
    waves = np.cos(np.pi * np.arange(1, 9)[:, None] * levels)
    blocks = [line[None], scores[None], scores[None] ** 2, waves[:2], waves[2:4], waves[4:]]
    return _uncorrelated([*blocks, (codes == np.unique(codes)[1:, None]).astype(float)])


def _uncorrelated(blocks: list[np.ndarray]) -> list[np.ndarray]:
    """Return what each block adds to those before it."""
    n = blocks[0].shape[1]
    basis, result = np.ones((1, n)), []
    for block in filter(len, blocks):
        block = block / np.maximum(np.abs(block).max(axis=1, keepdims=True), 1e-300)
        rest = block - (block @ basis.T / n) @ basis
        sizes, vectors = np.linalg.eigh(rest @ rest.T / n)
        kept = sizes > 1e-8
        if kept.any():
            result.append((vectors[:, kept] / np.sqrt(sizes[kept])).T @ rest)
            basis = np.vstack([basis, result[-1]])
    return result or [np.empty((0, n))]


def _scales(values: np.ndarray, rng: np.random.Generator) -> list[Scale]:
    """Return the values as they are, and on the best of some shifted logs if that is better."""
    distinct, position = np.unique(values, return_inverse=True)
    # Tied values are spread over their recording step, so that no node gains from a spike.
    step = float(np.median(np.diff(distinct)[np.minimum(position, len(distinct) - 2)]))
    values = values - np.median(values) + step * rng.uniform(-0.5, 0.5, len(values))

    def scale(mapped: np.ndarray, slopes: np.ndarray) -> Scale:
        spread = mapped.std()
        slopes = slopes / spread
        return Scale(
            (mapped - mapped.mean()) / spread, np.log(slopes).sum(), step * np.median(slopes)
        )

    plain, logs = scale(values, np.ones(len(values))), []
    for signed in (values, -values):
        for shift in np.array([0.03, 0.1, 0.3, 1.0, 3.0]) * -signed.min():
            if shift > 0:
                distances = signed - signed.min() + shift
                logs.append(scale(np.log(distances), 1.0 / distances))
    best = max(logs, key=lambda one: one.log_slope, default=plain)
    return [plain, best] if best.log_slope > plain.log_slope + _LOG_GAIN * len(values) else [plain]
