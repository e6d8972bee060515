"""Turning categorical inputs into a few numeric features, so that their levels share strength.

An additive model gives each level a shrunken effect on the target, and the first feature is the
sum of a row's effects. A column gets further features where its levels differ in something else,
such as the target's spread or another input's slope.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg
from scipy.special import log_ndtr

from pymc_csrbf.fitting.weighted import normal_scores, quantiles, ridge, standardised
from pymc_csrbf.tables import Observations

#: A level with fewer rows than this gives each of them its effect as found without that row's fold.
RARE, _FOLDS = 50, 5
#: Beyond these decimals, a corrected feature holds only the solver's error, which tells the target.
DIGITS = 5
_FIRST_PENALTY = 3.0
_UPDATES = 6
#: A larger system is solved by conjugate gradients.
_MOST_DENSE = 400
_ROWS_A_CURVE, _MOST_SLOPES = 10, 12
#: A column has at most this many further features, each this far above what noise would give.
_MOST_FURTHER, _MARGIN = 3, 2.0


class Effects(NamedTuple):
    """The levels' effects.

    Attributes
    ----------
    table : (C, r) ndarray
        As `stats.Inputs` takes it.
    corrections : (n, r) ndarray
        What to add to each training row's features, so that they do not give its target away.
    n_parameters : float
    """

    table: np.ndarray
    corrections: np.ndarray
    n_parameters: float


class _Factor(NamedTuple):
    """A categorical column's codes (n,), with a last level for its holes, and the rows' weights."""

    codes: np.ndarray
    n_levels: int
    weights: np.ndarray

    def sums(self, values: np.ndarray | float = 1.0) -> np.ndarray:
        return np.bincount(self.codes, self.weights * values, self.n_levels + 1)[:-1]

    def spread(self, effects: np.ndarray) -> np.ndarray:
        return np.append(effects, 0.0)[self.codes]

    def correction(self, values: np.ndarray, penalty: float, folds: np.ndarray) -> np.ndarray:
        """Return how a rare level's shrunken mean of `values` changes without each row's fold.

        Leaving out the row alone would tell its target exactly, within the level.
        """
        cells = self._replace(
            codes=self.codes * _FOLDS + folds, n_levels=(self.n_levels + 1) * _FOLDS
        )
        total, size = self.spread(self.sums(values)), self.spread(self.sums())
        held, held_size = cells.spread(cells.sums(values)), cells.spread(cells.sums())
        is_rare = (size < RARE) & (self.codes < self.n_levels)
        with np.errstate(divide="ignore", invalid="ignore"):
            change = (total - held) / (size - held_size + penalty) - total / (size + penalty)
        return np.where(is_rare, change, 0.0)


def _pulled_in(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return `values` with far outliers clipped."""
    if np.isnan(values).all():
        return values
    low, high = quantiles(values, weights, np.array([0.020001, 0.979999]))
    return values.clip(2 * low - high, 2 * high - low) if low < high else values


def uncensored(
    values: np.ndarray, codes: np.ndarray, mean: np.ndarray | float, spread: float
) -> np.ndarray:
    """Return `values` with each censored one at its expectation under a normal distribution."""
    if not codes.any():
        return values
    z = codes * (values - mean) / spread
    hazard = np.exp(-0.5 * z**2 - log_ndtr(-z)) / np.sqrt(2 * np.pi)
    return np.where(codes == 0, values, mean + codes * spread * hazard)


class _Additive:
    """Ridge regression on some curves (n, m) and factors, with each factor's penalty learned."""

    def __init__(self, curves: np.ndarray, factors: Sequence[_Factor], weights: np.ndarray) -> None:
        n, self.weights, self.factors = len(weights), weights, factors
        self.curves = np.column_stack([np.ones(n), curves])
        self.levels = sparse.hstack(
            [
                sparse.csr_array((np.ones(n), one.codes, np.arange(n + 1)), (n, one.n_levels + 1))
                for one in factors
            ],
            format="csr",
        )
        weighted = self.levels.T.multiply(weights).tocsr()
        cross, own = weighted @ self.curves, (self.curves.T * weights) @ self.curves
        self.normal = sparse.block_array([[weighted @ self.levels, cross], [cross.T, own]]).tocsr()
        self.sizes = [one.n_levels + 1 for one in factors]

    def solve(self, values: np.ndarray, penalties: np.ndarray) -> tuple[list, np.ndarray]:
        """Return each factor's effects, and the fitted values."""
        diagonal = np.r_[np.repeat(penalties, self.sizes), 0.0, np.ones(self.curves.shape[1] - 1)]
        weighted = self.weights * values
        pull = np.r_[self.levels.T @ weighted, weighted @ self.curves]
        if len(pull) <= _MOST_DENSE:
            solution = np.linalg.solve(self.normal.toarray() + np.diag(diagonal), pull)
        else:
            matrix = self.normal + sparse.diags_array(diagonal)
            solution = cg(matrix, pull, rtol=1e-8, M=sparse.diags_array(1 / matrix.diagonal()))[0]
        *effects, slopes = np.split(solution, np.cumsum(self.sizes))
        fitted = self.levels @ np.concatenate(effects) + self.curves @ slopes
        return [one[:-1] for one in effects], fitted

    def fit(self, values: np.ndarray, codes: np.ndarray) -> tuple[list, np.ndarray, np.ndarray]:
        """Return the effects, penalties and residuals, by MacKay's updates."""
        penalties, filled, n = (
            np.full(len(self.factors), _FIRST_PENALTY),
            values,
            self.weights.sum(),
        )
        counts = [one.sums() for one in self.factors]
        for update in range(_UPDATES, -1, -1):
            effects, fitted = self.solve(filled, penalties)
            if not update:
                break
            used = np.array(
                [_degrees_of_freedom(*pair) for pair in zip(counts, penalties, strict=True)]
            )
            left = max(n - used.sum() - self.curves.shape[1], 0.2 * n)
            noise = self.weights @ (filled - fitted) ** 2 / left + 1e-8
            # One prior level, of a tenth of the noise's variance, keeps every effect above 0.
            sizes = np.array([one @ one for one in effects])
            penalties = noise * (used + 0.1) / (sizes + 0.01 * noise)
            filled = uncensored(values, codes, fitted, np.sqrt(noise))
        return effects, penalties, filled - fitted


def _degrees_of_freedom(counts: np.ndarray, penalty: float) -> float:
    """Return the effective number of a factor's effects, beside an intercept."""
    trust = counts / (counts + penalty)
    return float(trust.sum() - trust @ trust / max(trust.sum(), 1e-300))


def target_scales(rows: Observations) -> np.ndarray:
    """Return the scales (n, m) of the target on which effects may add up."""
    y = _pulled_in(rows.y, rows.weights)
    scales = [y, normal_scores(y, rows.weights)]
    if y.min() >= 0:
        scales.append(np.log(y + quantiles(y[y > 0], rows.weights[y > 0], np.array(0.05))))
    return standardised(np.column_stack(scales), rows.weights)


def _further(factor: _Factor, signs: np.ndarray, known: np.ndarray) -> list[tuple]:
    """Return the mixtures of `signs` (n, m) in which levels differ beyond noise, with penalties.

    `known` (n, k) is what the mixture already sees, and is taken out first.
    """
    weights, counts = factor.weights, factor.sums()
    signs, n = signs - known @ ridge(known, signs, weights), weights.sum()
    variances, axes = np.linalg.eigh((signs.T * weights) @ signs / n)
    signs = signs @ (axes / np.sqrt(np.maximum(variances, 1e-300)))[:, variances > 0.02]
    levels, m = np.count_nonzero(counts) - 1, signs.shape[1]
    if not levels or not m:
        return []
    z = np.column_stack([factor.sums(one) for one in signs.T])
    z /= np.sqrt(np.maximum(counts, 1e-300))[:, None]
    _, sizes, directions = np.linalg.svd(z, full_matrices=False)
    # Noise alone gives a greatest singular value near the sum of the roots of the two sides.
    found = np.flatnonzero(sizes > np.sqrt(levels) + np.sqrt(m) + _MARGIN)[:_MOST_FURTHER]
    return [(signs @ directions[k], n / (sizes[k] ** 2 - levels - m)) for k in found]


def _curves(rows: Observations, counts: Sequence[int]) -> list[np.ndarray]:
    """Return smooth functions (n, numeric columns) of the numeric inputs, the simplest first."""
    n, numeric = len(rows.y), rows.X.T[np.equal(counts, 0)]
    straight, ranks = (
        np.reshape([scale(x, rows.weights) for x in numeric], (-1, n)).T
        for scale in (_pulled_in, normal_scores)
    )
    curves = [straight, np.cos(2 * ranks), np.sin(2 * ranks), ranks**2, np.tanh(ranks)]
    affordable = max(n // (_ROWS_A_CURVE * len(numeric) + 1), 1)
    return [standardised(one, rows.weights) for one in curves[:affordable]]


def _signs(score: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return what tells of the spread and shape of residuals, and of their slopes in `others`."""
    shapes = [np.abs(score), np.abs(score) < 0.5, np.sign(score), score]
    return np.column_stack([*shapes, score[:, None] * others.clip(-2.0, 2.0)])


def fit_effects(rows: Observations, counts: Sequence[int], rng: np.random.Generator) -> Effects:
    """Fit the effects of the columns that have `counts` levels; 0 marks a numeric column."""
    n, weights = len(rows.y), rows.weights
    factors = [
        _Factor(np.nan_to_num(column, nan=count).astype(int), count, weights)
        for column, count in zip(rows.X.T, counts, strict=True)
        if count
    ]
    if not factors:
        return Effects(np.empty((0, 0)), np.empty((n, 0)), 0.0)
    curves, scales = _curves(rows, counts), target_scales(rows)
    model = _Additive(np.hstack(curves), factors, weights)
    start = np.full(len(factors), _FIRST_PENALTY)
    errors = [weights @ (y - model.solve(y, start)[1]) ** 2 for y in scales.T]
    effects, penalties, residuals = model.fit(scales[:, np.argmin(errors)], rows.censoring)

    folds, n_parameters, correction = rng.permutation(n) % _FOLDS, 0.0, np.zeros(n)
    means = np.column_stack([f.spread(e) for f, e in zip(factors, effects, strict=True)])
    for factor, mean, penalty in zip(factors, means.T, penalties, strict=True):
        correction += factor.correction(residuals + mean, penalty, folds)
        n_parameters += _degrees_of_freedom(factor.sums(), penalty)
    tables, corrections = [np.concatenate(effects)], [correction]
    known = [model.curves, standardised(means.sum(axis=1, keepdims=True), weights)]

    score, starts = (
        normal_scores(residuals - correction, weights),
        np.cumsum([0, *filter(None, counts)]),
    )
    slopes = np.hstack(curves[:3] if 3 * curves[0].shape[1] <= _MOST_SLOPES else curves[:1])
    # Few levels can each have an interaction of their own; many, only through their effects.
    few = starts[-1] <= 2 * _MOST_SLOPES
    crossed = [
        standardised(np.eye(one.n_levels + 1)[one.codes, 1:-1] if few else mean[:, None], weights)
        for one, mean in zip(factors, means.T, strict=True)
    ]
    for j, factor in enumerate(factors):
        signs = _signs(score, np.hstack([slopes, *crossed[:j], *crossed[j + 1 :]]))
        for values, penalty in _further(factor, standardised(signs, weights), np.hstack(known)):
            own = factor.sums(values) / (factor.sums() + penalty)
            tables.append(np.pad(own, (starts[j], starts[-1] - starts[j + 1])))
            corrections.append(factor.correction(values, penalty, folds))
            known.append(standardised(factor.spread(own)[:, None], weights))
            n_parameters += max(_degrees_of_freedom(factor.sums(), penalty) - 1.0, 0.0)
    table, changes = np.column_stack(tables), np.column_stack(corrections)
    for effect, change in zip(table.T, changes.T, strict=True):
        own = np.sum([*map(_Factor.spread, factors, np.split(effect, starts[1:-1]))], axis=0)
        if np.ptp(own + change) < 10.0**-DIGITS:
            # No level has a second row to test its effect on.
            effect[:] = change[:] = 0.0
        # A row stays at each end, or the mixture would have to extrapolate to its level.
        change[[own.argmin(), own.argmax()]] = 0.0
    # The mixture counts one parameter for each feature itself.
    return Effects(table, changes, max(n_parameters - 1, 0.0))
