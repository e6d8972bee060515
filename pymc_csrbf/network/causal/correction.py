"""Correcting a network's effect by a regression of its out-of-sample residuals.

A fit by likelihood shrinks weak effects and follows the bulk of a skewed outcome, so its own
answer is biased. What it misses is therefore regressed on the treatment, the covariates and the
propensity score, as in double machine learning, and that regression's effect is added. If the fit
is linear, the result is that of least squares.
"""

from collections.abc import Sequence

import numpy as np

from pymc_csrbf.fitting import fit_classifier
from pymc_csrbf.network.causal.question import Question
from pymc_csrbf.network.learning import linear_features
from pymc_csrbf.tables import Column

#: A numeric treatment is cut into this many classes for its propensity score.
_CLASSES = 4


class Correction:
    """The regression for one question on complete `rows` (n, d).

    Parameters
    ----------
    weights, seen, chosen : (n,) ndarray
        The rows' weights; whether their outcome is known; whether the effect averages over them.

    Attributes
    ----------
    support : (2, n) ndarray
        The chance that a row like this gets about each of the two values, over that of any row.
    gradient : (3, n) ndarray
        The estimate's gradient in the predictions.
    """

    def __init__(
        self,
        question: Question,
        columns: Sequence[Column],
        rows: np.ndarray,
        weights: np.ndarray,
        seen: np.ndarray,
        chosen: np.ndarray,
    ) -> None:
        self._weights, self._shares = weights, weights * chosen / (weights @ chosen)
        y, fitted = rows[:, question.outcome], weights * seen
        self._y = y if question.scores is None else question.scores[y.astype(int)]
        column, actual = columns[question.treatment], rows[:, question.treatment]
        given = rows[:, question.covariates]
        counts = [columns[j].n_categories for j in question.covariates]

        def chances(classes: np.ndarray) -> np.ndarray:
            return np.exp(fit_classifier(given, counts, classes, weights)[0].log_proba(given))

        codes, asked = _classes(column, actual, question.values)
        classes = codes[:, None] == np.arange(max(codes.max(), asked.max()) + 1)
        propensity, sizes = chances(classes), np.maximum(weights @ classes, 1e-300)
        self.support = (propensity * classes.any(axis=0) * sizes.sum() / sizes)[:, asked].T
        doses, bends = _doses(column, actual, question.values)
        # The effect may vary with the expected treatment, and between the chosen rows and the rest.
        scores = [propensity @ ((weights * doses[0][0]) @ classes / sizes)]
        scores += [] if chosen.all() else [chances(np.column_stack([~chosen, chosen]))[:, 1]]
        scores = [score - score.mean() for score in scores if np.ptp(score) > 1e-9]
        controls = [np.ones(len(rows)), *scores]
        for j in question.covariates:
            controls.extend(linear_features(rows[:, j], columns[j]))
        features = [*doses, *(doses[0] * score for score in scores)]
        regression = _Regression([*(one[0] for one in features), *controls], fitted)
        every = [*bends, *features]
        richest = _Regression([*(bend[0] for bend in bends), *regression.design], fitted)
        for bend in bends:
            # A bend that the outcome does not show would only add noise. Clipping the residuals
            # keeps a few outliers from hiding one.
            left = regression.residuals(self._y)
            reach = 2 * np.average(np.abs(left), weights=fitted)
            left, trial = (
                left.clip(-reach, reach),
                _Regression([bend[0], *regression.design], fitted),
            )
            error = np.linalg.norm(trial.solver[0] * trial.residuals(left) / np.sqrt(weights))
            if abs(trial.solver[0] @ left) > 2 * error:
                features, regression = [bend, *features], trial
        self._regression = regression
        self._changes, changes = (np.array([b - a for _, a, b in own]) for own in (features, every))
        # The correction is this weighted sum of the residuals.
        self._balance = (self._changes @ self._shares) @ regression.solver[: len(features)]
        self._omitted = (changes @ self._shares) @ richest.solver[: len(every)] - self._balance
        self.gradient = np.array([-self._balance, -self._shares, self._shares])

    def estimate(self, predictions: np.ndarray) -> tuple[float, np.ndarray, float]:
        """Return the effect, each row's influence on it (n,), and what omitted bends would add.

        `predictions` (3, n) are the outcome's means at each row's treatment and at the two values.
        """
        missed, regression = self._y - predictions[0], self._regression
        slopes = regression.solver[: len(self._changes)] @ missed
        effects = predictions[2] - predictions[1] + slopes @ self._changes
        estimate = float(self._shares @ effects)
        influence = self._balance * regression.residuals(missed)
        influence += self._shares * (effects - estimate)
        return estimate, influence / np.sqrt(self._weights), float(self._omitted @ missed)


class _Regression:
    """Weighted least squares on features (k, n) that may be collinear: ``solver @ y`` fits y."""

    def __init__(self, features: Sequence[np.ndarray], weights: np.ndarray) -> None:
        self.design = design = np.array(features)
        inverse = np.linalg.pinv((design * weights) @ design.T, 1e-12, hermitian=True)
        self.solver = inverse @ design * weights
        self._leverage = (design * self.solver).sum(axis=0) / np.maximum(weights, 1.0)

    def residuals(self, y: np.ndarray) -> np.ndarray:
        """Return the residuals, enlarged by what each row's own pull took off them."""
        return (y - (self.solver @ y) @ self.design) / np.sqrt(1.0 - self._leverage.clip(max=0.9))


def _classes(column: Column, actual: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Return the class of each row's treatment (n,), and those of the two values (2,)."""
    if column.categories is not None:
        # All the other categories are one class.
        return [(x == values[1]) + 2 * ~np.isin(x, values) for x in (actual, values)]
    distinct, levels = np.unique(actual), np.arange(1, _CLASSES) / _CLASSES
    ends = (
        np.quantile(actual, levels, method="inverted_cdf") if len(distinct) > _CLASSES else distinct
    )
    return [np.searchsorted(np.setdiff1d(ends, distinct[-1]), x) for x in (actual, values)]


def _doses(column: Column, actual: np.ndarray, values: np.ndarray) -> tuple[list, list]:
    """Return the treatment's features, and its optional bends.

    Each has shape (3, n): its value in each row, and at the two values.
    """
    every = np.array([actual, *np.repeat(values[:, None], len(actual), axis=1)])
    if column.categories is not None:
        return [1.0 * (every == x) for x in (values[1], *np.setdiff1d(actual, values))], []
    line = (every - actual.mean()) / actual.std()
    distinct, counts = np.unique(actual, return_counts=True)
    ranks = np.interp(every, distinct, (counts.cumsum() - counts / 2) / len(actual))
    bends = [*(1.0 * (every == atom) for atom in column.atoms), ranks, line**2]
    return [line], bends if len(distinct) > 2 else []
