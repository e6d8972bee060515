"""Sharing rows between a column's atoms and the rest of its distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pymc_csrbf.fitting.encoding.classifier import fit_classifier
from pymc_csrbf.fitting.encoding.completion import row_pieces
from pymc_csrbf.stats import Softmax
from pymc_csrbf.tables import Column, Observations, Pieces


@dataclass(frozen=True)
class Classes:
    """What any rows tell of their class: 0 for no atom, and j for atom j - 1.

    A censored row, or one on a grid, is *ambiguous*: it may be an atom or not.

    Attributes
    ----------
    column : Column
    density : stats.Distribution or None
        The rest of the distribution.
    model : Softmax or None
    """

    column: Column
    density: Any = None
    model: Softmax | None = None

    def held(self, rows: Observations) -> tuple[np.ndarray, np.ndarray]:
        """Tell which atoms each row may be (n, A), and which rows are ambiguous (n,)."""
        held = rows.holds(self.column.atoms)
        lower, upper = rows.spans(self.column.grid, self.column.bounds)
        return held, held.any(axis=1) & (lower < upper)

    def likelihood(self, rows: Observations) -> np.ndarray:
        """Return each row's likelihood in each class, up to a factor; shape (n, 1 + A)."""
        held, is_ambiguous = self.held(rows)
        result = np.column_stack([1.0 - held.any(axis=1), held])
        result[is_ambiguous, 0] = self._probabilities(replace(rows, entry=None)[is_ambiguous])
        return result

    def labelled(self, rows: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the inputs, the `likelihood`, and each class's chance of passing the entry."""
        if rows.entry is None:
            return rows.X, self.likelihood(rows), None
        passed = (
            self._probabilities(rows.eligible).clip(1e-12),
            rows.eligible.holds(self.column.atoms),
        )
        return rows.X, self.likelihood(rows), np.column_stack(passed)

    def scores(self, rows: Observations) -> np.ndarray:
        """Return the log-probability (n,) under `model` of what the rows tell."""
        assert self.model is not None
        return np.log(np.vecdot(np.exp(self.model.log_proba(rows.X)), self.likelihood(rows)))

    def rest(self, rows: Observations) -> np.ndarray:
        """Return the probability (n,) that each row is no atom."""
        held, is_ambiguous = self.held(rows)
        result = np.where(is_ambiguous, 0.5, 1.0 - held.any(axis=1))
        if self.model is not None and len(some := rows[is_ambiguous]):
            joint = np.exp(self.model.log_proba(some.X)) * self.likelihood(some)
            result[is_ambiguous] = np.maximum(joint[:, 0] / joint.sum(axis=1), 1e-6)
        return result

    def outside(self, rows: Observations) -> Observations:
        """Return the rows that may be no atom, weighted by the probability of that."""
        return rows.reweighted(rest := self.rest(rows))[rest > 0]

    def _probabilities(self, rows: Observations) -> np.ndarray:
        scores = [self.density.scores(rows[piece]) for piece in row_pieces(rows.X)]
        return np.exp(np.concatenate([[], *scores]))


class AtomModel:
    """The atoms of some rows, whose inputs have `counts` categories.

    Attributes
    ----------
    classes : Classes
        As last estimated.
    is_ambiguous : bool
        Whether any row is.
    rest : (n,) ndarray
        The probability that each row is no atom, as last estimated.
    """

    def __init__(self, rows: Observations, column: Column, counts: Sequence[int]) -> None:
        self._rows, self._counts, self.classes = rows, counts, Classes(column)
        self.is_ambiguous, self.rest = (
            bool(self.classes.held(rows)[1].any()),
            self.classes.rest(rows),
        )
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
        self,
        density: Any,
        curved: bool,
        complete: Callable | None,
        whole: Callable[[Classes], Pieces] | None,
    ) -> tuple[Softmax, float]:
        """Return the atoms' model and its degrees of freedom, given the rest's `density`.

        `complete` draws holes as `Completer.draw` does. If the rows are a sample, `whole` gives
        all of them, given a first estimate.
        """
        rows, classes = self._rows, replace(self.classes, density=density, model=None)
        _, likelihood, eligible = classes.labelled(rows)

        def fitted(X: np.ndarray, owner: np.ndarray, **options: Any) -> tuple[Softmax, float]:
            weights = rows.weights[owner] / np.bincount(owner)[owner]
            truncation = None if eligible is None else eligible[owner]
            return fit_classifier(
                X, self._counts, likelihood[owner], weights, eligible=truncation, **options
            )

        def scores(X: np.ndarray, owner: np.ndarray) -> np.ndarray:
            return np.log(np.vecdot(np.exp(model.log_proba(X)), likelihood[owner]))

        last = partial(fitted, rows.X, np.arange(len(rows)))
        for _ in range(2 if complete else 0):
            model = last(curved=False)[0]
            classes, last = replace(classes, model=model), partial(fitted, *complete(scores))  # type: ignore[misc]
        model, n_parameters = last(
            curved=curved, whole=whole and (whole(classes), classes.labelled)
        )
        self.classes = replace(classes, model=model)
        if not curved:
            self.rest = self.classes.rest(rows)
        return model, n_parameters
