"""Sharing rows between a column's atoms and the rest of its distribution."""

import numpy as np

from pymc_csrbf.fitting.encoding.classifier import fit_classifier
from pymc_csrbf.fitting.encoding.records import Records
from pymc_csrbf.stats import Softmax
from pymc_csrbf.tables import Column


class Atoms:
    """Which atoms each row may be. A censored row, or one on a grid, may also be none of them.

    Attributes
    ----------
    doubtful : ndarray of int
        The rows that may be an atom or not.
    rest : (n,) ndarray
        The chance that each row is no atom, as last estimated.
    """

    def __init__(self, rows: Records, kinds: list[Column]) -> None:
        column, y, codes = kinds[-1], rows.y, rows.codes
        self._rows, self._counts = rows, [kind.n_categories for kind in kinds[:-1]]
        sides = np.sign(np.subtract(column.atoms, y[:, None]))
        self._held = (sides == 0) | (sides == codes[:, None])
        # Without a grid, "at most the lower bound" is as much a single point as an exact value.
        is_point = (codes == 0) | (y == np.where(codes < 0, *column.bounds))
        may_be_atom = self._held.any(axis=1)
        is_doubtful = may_be_atom & (~is_point | (column.step is not None))
        self.doubtful = np.flatnonzero(is_doubtful)
        self.rest = np.where(is_doubtful, 0.5, 1.0 - may_be_atom)
        for atom in column.atoms if column.step else ():
            # To begin with, an atom's cell holds as much as the cells beside it.
            own, distance = (y == atom) & (codes == 0), np.abs(y - atom) / (column.step or 1.0)
            beside = rows.weights @ ((codes == 0) & (np.abs(distance - 1.0) < 0.5))
            beside /= 1 if atom in column.bounds else 2
            self.rest[own] = np.clip(beside / max(rows.weights @ own, 1e-300), 1e-3, 1.0)
        left = self.rest > 0
        if rows.weights @ left < 3 or np.ptp(y[left]) == 0:
            raise ValueError(
                f"{column.label} has too few rows besides atoms={list(column.atoms)}: a density "
                "needs at least 3, with two distinct values. For counts or ratings, pass step=."
            )

    def fit(self, log_rest: np.ndarray, curved: bool = True) -> tuple[Softmax, float]:
        """Return the atoms' model and its effective parameters, and update `rest`.

        `log_rest` holds the doubtful rows' log-probabilities under the rest of the distribution.
        """
        rows, likelihood = self._rows, np.column_stack([self.rest, self._held])
        likelihood[self.doubtful, 0] = np.exp(log_rest)
        model, freedom = fit_classifier(
            rows.X, self._counts, likelihood, rows.weights, curved=curved, mark_holes=True
        )
        joint = np.exp(model.log_proba(rows.X[self.doubtful])) * likelihood[self.doubtful]
        self.rest[self.doubtful] = np.maximum(joint[:, 0] / joint.sum(axis=1), 1e-6)
        return model, freedom
