"""Correcting a network's effect by a regression on its out-of-sample predictions.

A fit by likelihood shrinks weak effects and follows the bulk of a skewed outcome, so its own
answer is biased. The outcome is therefore regressed on that fit's prediction, the treatment, the
covariates and the propensity score, as in double machine learning. The result is right if the fit
or the propensity score is, and is least squares' own if the fit adds nothing.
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
        self._question, self._weights = question, weights
        self._fitted, self._shares = weights * seen, weights * chosen / (weights @ chosen)
        y, n = rows[:, question.outcome], len(rows)
        self._y = y if question.scores is None else question.scores[y.astype(int)]
        given, counts = (
            rows[:, question.covariates],
            [columns[j].n_categories for j in question.covariates],
        )

        def chances(classes: np.ndarray) -> np.ndarray:
            return np.exp(fit_classifier(given, counts, classes, weights)[0].log_proba(given))

        column, actual = columns[question.treatment], rows[:, question.treatment]
        codes, asked = _classes(column, actual, question.values)
        classes = codes[:, None] == np.arange(max(codes.max(), asked.max()) + 1)
        propensity, sizes = chances(classes), weights @ classes
        shares = np.maximum(sizes / sizes.sum(), 1e-12)
        self.support = (propensity / shares * (sizes > 0))[:, asked].T
        self._doses = _doses(column, actual, question.values)
        # The propensity score, in the units of the first of the treatment's features.
        expected = propensity @ ((weights * self._doses[0, 0]) @ classes / (shares * sizes.sum()))
        self._modifiers = [expected]
        if not chosen.all():
            self._modifiers.append(chances(np.column_stack([~chosen, chosen]))[:, 1])
        covariates = [linear_features(rows[:, j], columns[j]) for j in question.covariates]
        self._controls = np.vstack([np.ones(n), *covariates, *self._modifiers])

    def estimate(self, predictions: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the effect, each row's influence on it (n,), and its gradient in `predictions`.

        Those (3, n) are the outcome's means at each row's own treatment and at the two values.
        """
        actual, first, second = self._design(predictions)
        scale = np.sqrt(actual**2 @ self._fitted).clip(1e-300)[:, None]
        actual, changes = actual / scale, (second - first) / scale
        solver = np.linalg.pinv((actual * self._fitted) @ actual.T, 1e-10, hermitian=True) @ actual
        coefficients = solver @ (self._fitted * self._y)
        effects, residuals = coefficients @ changes, self._y - coefficients @ actual
        # The estimate is this weighted sum of the outcomes.
        balance = (changes @ self._shares) @ solver * self._fitted
        leverage = ((actual * solver).sum(axis=0) * np.minimum(self._fitted, 1.0)).clip(max=0.9)
        estimate = float(self._shares @ effects)
        influence = balance * residuals / np.sqrt(1 - leverage) + self._shares * (
            effects - estimate
        )
        slope = coefficients[0] / scale[0]
        gradient = slope * np.array([-balance, -self._shares, self._shares])
        return estimate, influence / np.sqrt(self._weights), gradient

    def _design(self, predictions: np.ndarray) -> list[np.ndarray]:
        """Return the features (k, n) at each row's own treatment and at the two values."""
        modifiers = np.array(self._modifiers)
        modifiers -= modifiers.mean(axis=1, keepdims=True)
        # A constant modifier would otherwise be left as rounding error, and scaled up.
        modifiers = modifiers[np.ptp(modifiers, axis=1) > 1e-9]
        center = predictions[0].mean()
        return [
            np.vstack([own - center, self._controls, doses, doses[0] * modifiers])
            for own, doses in zip(predictions, self._doses, strict=True)
        ]


def _classes(column: Column, actual: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Return the class of each row's treatment (n,), and those of the two values (2,)."""
    if column.categories is not None:
        # All the other categories are one class.
        return [(x == values[1]) + 2 * ~np.isin(x, values) for x in (actual, values)]
    distinct = np.unique(actual)
    levels = np.arange(1, _CLASSES) / _CLASSES
    ends = distinct[:-1] if len(distinct) <= _CLASSES else np.unique(np.quantile(actual, levels))
    return [np.searchsorted(ends, x) for x in (actual, values)]


def _doses(column: Column, actual: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the treatment's features (3, k, n): in each row, and at the two values."""
    every = np.array([actual, *np.repeat(values[:, None], len(actual), axis=1)])
    if column.categories is not None:
        others = np.setdiff1d(actual, values)
        return (every[:, None] == np.r_[values[1], others][:, None]).astype(float)
    line = (every - actual.mean()) / actual.std()
    return np.stack([line, line**2, *(every == atom for atom in column.atoms)], axis=1)
