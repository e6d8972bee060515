"""Sharing rows between a column's atoms and the rest of its distribution."""

from collections.abc import Callable, Sequence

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
        self._atoms_eligible = rows.eligible.holds(column.atoms)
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

    def fit(
        self, own: np.ndarray, eligible: np.ndarray | None, curved: bool, complete: Callable | None
    ) -> tuple[Softmax, float]:
        """Return the atoms' model and its degrees of freedom, and update `rest`.

        `own` is the probability of each ambiguous row under the rest of the distribution, and
        `eligible` that of passing its entry. `complete` draws holes as `Completer.draw` does.
        """
        rows, likelihood = self._rows, np.column_stack([self.rest, self._held])
        likelihood[self.ambiguous, 0] = own
        if eligible is not None:
            eligible = np.column_stack([eligible.clip(1e-12), self._atoms_eligible])

        def fitted(X: np.ndarray, owner: np.ndarray, curved: bool) -> tuple[Softmax, float]:
            weights = rows.weights[owner] / np.bincount(owner)[owner]
            truncation = None if eligible is None else eligible[owner]
            return fit_classifier(
                X, self._counts, likelihood[owner], weights, curved=curved, eligible=truncation
            )

        def scores(X: np.ndarray, owner: np.ndarray) -> np.ndarray:
            return np.log(np.vecdot(np.exp(model.log_proba(X)), likelihood[owner]))

        model, n_parameters = fitted(rows.X, np.arange(len(rows)), curved and not complete)
        if complete:
            for is_last in (False, True):
                model, n_parameters = fitted(*complete(scores), curved=is_last)  # type: ignore[misc]
        joint = np.exp(model.log_proba(rows.X[self.ambiguous])) * likelihood[self.ambiguous]
        self.rest[self.ambiguous] = np.maximum(joint[:, 0] / joint.sum(axis=1), 1e-6)
        return model, n_parameters
