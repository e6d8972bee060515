"""Sharing rows between a column's atoms and the rest of its distribution."""

from collections.abc import Sequence

import numpy as np

from pymc_csrbf.fitting.encoding.classifier import fit_classifier
from pymc_csrbf.stats import Softmax
from pymc_csrbf.tables import Column, Observations


class AtomModel:
    """Which atoms each row may be. A censored row, or one on a grid, may also be none of them.

    `counts` are the inputs' numbers of categories.

    Attributes
    ----------
    ambiguous : ndarray of int
        The rows that may be an atom or not.
    rest : (n,) ndarray
        The probability that each row is no atom, as last estimated.
    """

    def __init__(self, rows: Observations, column: Column, counts: Sequence[int]) -> None:
        self._rows, self._counts, self._held = rows, counts, rows.holds(column.atoms)
        lower, upper = rows.spans(column.grid, column.bounds)
        may_be_atom = self._held.any(axis=1)
        is_ambiguous = may_be_atom & (lower < upper)
        self.ambiguous = np.flatnonzero(is_ambiguous)
        self.rest = np.where(is_ambiguous, 0.5, 1.0 - may_be_atom)
        for atom in column.atoms if column.step else ():
            # To begin with, an atom's cell holds as much as the cells beside it.
            steps = np.where(rows.is_exact, np.round(np.abs(rows.y - atom) / column.step), np.inf)
            beside = rows.weights @ (steps == 1) / (1 if atom in column.bounds else 2)
            own = steps == 0
            self.rest[own] = np.clip(beside / max(rows.weights @ own, 1e-300), 1e-3, 1.0)
        left = self.rest > 0
        if rows.weights @ left < 3 or np.ptp(rows.y[left]) == 0:
            raise ValueError(
                f"{column.label} has too few rows besides atoms={list(column.atoms)}: a density "
                "needs at least 3, with two distinct values. For counts or ratings, pass step=."
            )

    def fit(self, log_rest: np.ndarray, curved: bool = True) -> tuple[Softmax, float]:
        """Return the atoms' model and its degrees of freedom, and update `rest`.

        `log_rest` holds the ambiguous rows' log-probabilities under the rest of the distribution.
        """
        rows, likelihood = self._rows, np.column_stack([self.rest, self._held])
        likelihood[self.ambiguous, 0] = np.exp(log_rest)
        model, n_parameters = fit_classifier(
            rows.X, self._counts, likelihood, rows.weights, curved=curved, mark_holes=True
        )
        joint = np.exp(model.log_proba(rows.X[self.ambiguous])) * likelihood[self.ambiguous]
        self.rest[self.ambiguous] = np.maximum(joint[:, 0] / joint.sum(axis=1), 1e-6)
        return model, n_parameters
