"""Fitting one node to the training rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._limits import LIMITS, require_within
from pymc_csrbf._messages import warn
from pymc_csrbf.estimators import ConditionalWendlandDensity, WendlandDensity
from pymc_csrbf.fitting import by_level, fit_classifier, sample
from pymc_csrbf.network.nodes import Case, Node, Shares, group_rows, number_rows
from pymc_csrbf.tables import Column, Observations, Pieces

#: A case needs this many rows for each continuous column in it, and as many again, for its own fit.
_ROWS_A_COLUMN = 5
#: What each parameter adds to the training rows' log-likelihood, over that of new rows.
_OPTIMISM = 1.5
#: Separate fits are plainer, so they stay unless sharing should gain this much a row.
_LEAST_GAIN = 0.01
_MOST_SHARED = LIMITS["categories"].most

#: A case, its rows, and whether a training row will use it.
Subset = tuple[Case, Observations, bool]


@dataclass(frozen=True)
class NodeFitter:
    """Fits any node of one network. A fit depends on the node and its parents alone.

    Attributes
    ----------
    columns : sequence of Column
    settings : mapping
        Keywords for the density estimators.
    seed : int
    """

    columns: Sequence[Column]
    settings: Mapping[str, Any]
    seed: int

    def check(self, column: int, parents: Sequence[int]) -> None:
        """Refuse a node that is past a limit."""
        family, label = (column, *parents), self.columns[column].label
        if not self._count(column):
            subject, advice = f"The count of {label} and its parents", "Give it fewer parents."
            require_within("columns", len(family), subject, advice)
        elif not all(map(self._count, parents)):
            for one in (self.columns[j] for j in family):
                require_within("categories", one.n_categories, f"The count in {one.label}")

    def fit(
        self, rows: np.ndarray, weights: np.ndarray, column: int, parents: Iterable[int]
    ) -> Node:
        """Fit a column of `rows` (n, d) given its parents. Rows of weight 0 are left out.

        A numeric node with categorical parents is fitted twice, once for each of their combinations
        and once with them as inputs, and the fit that should predict better is kept.
        """
        with self._naming(column):
            return self._fit(Observations(rows, weights)[weights > 0], column, sorted(parents))

    def refit(self, node: Node, whole: Pieces) -> Node:
        """Fit a node of the same form to all the rows of a partitioned table, without holes."""
        column, switches, given = node.column, node.switches, node.given
        if self._count(column) and not given:
            used = np.isin(np.arange(len(self.columns)), node.family)
            cells = whole.reduce(
                lambda rows, key: _counted_cells(rows, used),
                lambda parts: _counted_cells(Observations.join(parts), used),
            )
            return self._fit(cells, column, sorted(switches))
        rng = np.random.default_rng([self.seed, column])
        counts = [self._count(j) * (j in node.parents) for j in range(len(self.columns))]
        rows = sample(whole, rng, by_level(counts))[0]
        with self._naming(column):
            if self._count(column):
                return self._classifier(rows, column, given, whole)
            subsets = list(self._subsets(rows, (column, *given), switches, ()))
            return self._of_subsets(subsets, column, switches, given, whole)

    @contextmanager
    def _naming(self, column: int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"Cannot fit {self.columns[column].label}: {error}") from error

    def _fit(self, rows: Observations, column: int, parents: list[int]) -> Node:
        given = tuple(j for j in parents if not self._count(j))
        # A rare case forgets its last parent first, so those with most categories come last.
        switches = tuple(sorted(filter(self._count, parents), key=self._count))
        if (count := self._count(column)) and given:
            return self._classifier(rows, column, switches + given)
        if count:
            cases = dict(self._tables(rows, column, switches, (), np.full(count, 1.0 / count)))
            seen = sum(len(case) == len(switches) for case in cases)
            return Node(column, switches, given, cases, seen * (count - 1))
        subsets = list(self._subsets(rows, (column, *given), switches, ()))
        can_share = self.settings.get("method", "lbfgs") == "lbfgs"
        if not (can_share and 0 < max(map(self._count, switches), default=0) <= _MOST_SHARED):
            return self._of_subsets(subsets, column, switches, given)
        shared = self._of_subsets([((), rows, True)], column, (), switches + given)
        separate = self._of_subsets(subsets, column, switches, given)
        gain = rows.weights @ shared.logpdf(rows.values) - rows.weights @ separate.logpdf(
            rows.values
        )
        gain -= _OPTIMISM * (shared.n_parameters - separate.n_parameters)
        return shared if gain > _LEAST_GAIN * rows.weights.sum() else separate

    def _of_subsets(
        self,
        subsets: list[Subset],
        column: int,
        switches: Case,
        given: tuple[int, ...],
        whole: Pieces | None = None,
    ) -> Node:
        def fitted(case: Case, rows: Observations, whole: Pieces | None) -> Any:
            own = whole and whole.mapped(partial(_of_case, switches, case, (*given, column)))
            return self._estimator(rows, column, given, case, own)

        tasks = [partial(fitted, case, rows) for case, rows, _ in subsets]
        fits = whole.together(tasks) if whole else [task(None) for task in tasks]
        cases = {case: fit.density_ for (case, *_), fit in zip(subsets, fits, strict=True)}
        sizes = (
            fit.n_parameters_ * in_use for (*_, in_use), fit in zip(subsets, fits, strict=True)
        )
        return Node(column, switches, given, cases, float(sum(sizes)))

    def _classifier(
        self, rows: Observations, column: int, given: tuple[int, ...], whole: Pieces | None = None
    ) -> Node:
        labelled = partial(_labelled, given, column, self._count(column))
        (inputs, classes, _), counts = labelled(rows), [*map(self._count, given)]
        model, size = fit_classifier(
            inputs, counts, classes, rows.weights, whole=(whole, labelled) if whole else None
        )
        return Node(column, (), given, {(): model}, size)

    def _count(self, column: int) -> int:
        return self.columns[column].n_categories

    def _tables(
        self, rows: Observations, column: int, switches: Case, case: Case, prior: np.ndarray
    ) -> Iterator[tuple[Case, Any]]:
        """Yield each case's shares, smoothed with one row that is spread as `prior` is."""
        counts = np.bincount(rows.values[:, column].astype(int), rows.weights, len(prior))
        p = (counts + prior) / (counts.sum() + 1.0)
        groups = list(group_rows(rows.values[:, switches[:1]])) if switches else []
        for code, index in groups:
            yield from self._tables(rows[index], column, switches[1:], case + code, p)
        if not switches or len(groups) < self._count(switches[0]):
            yield case, Shares(p)

    def _subsets(
        self, rows: Observations, continuous: tuple[int, ...], switches: Case, case: Case
    ) -> Iterator[Subset]:
        """Yield each case that needs a fit."""
        groups = list(group_rows(rows.values[:, switches[:1]])) if switches else []
        own = [(code, rows[index]) for code, index in groups]
        own = [(code, subset) for code, subset in own if self._suffice(subset, continuous)]
        for code, subset in own:
            yield from self._subsets(subset, continuous, switches[1:], case + code)
        if not switches or len(own) < self._count(switches[0]):
            yield case, rows, not switches or len(own) < len(groups)

    def _suffice(self, rows: Observations, continuous: tuple[int, ...]) -> bool:
        least, target = _ROWS_A_COLUMN * (len(continuous) + 1), self.columns[continuous[0]]
        if not target.step:
            rows = rows[~np.isin(rows.values[:, continuous[0]], target.atoms)]
        if rows.weights.sum() < least:
            return False
        varies = np.ptp(rows.values[:, continuous], axis=0) > 0
        if not varies[0] and not target.step and len(rows) > 1:
            value = rows.values[0, continuous[0]]
            warn(
                f"It is exactly {value:g} in all {len(rows)} rows of one combination of its "
                "categorical parents. No density fits such a point mass; it needs a hurdle model: "
                f"pass atoms={{{target.name!r}: [{value:g}]}}."
            )
        return bool(varies.all())

    def _estimator(
        self,
        rows: Observations,
        column: int,
        given: tuple[int, ...],
        case: Case,
        whole: Pieces | None,
    ) -> Any:
        target = self.columns[column]
        rng = np.random.default_rng([self.seed, column, len(case), *case])
        settings = {**self.settings, "bounds": target.bounds, "random_state": rng}
        settings |= {"atoms": list(target.atoms) or None, "step": target.step}
        y = pd.Series(rows.values[:, column], name=str(target.name))
        weights = None if (rows.weights == 1).all() else rows.weights
        estimator: Any
        if given:
            levels = {k: range(count) for k, j in enumerate(given) if (count := self._count(j))}
            estimator = ConditionalWendlandDensity(categorical=levels or None, **settings)
            estimator._fit(rows.values[:, given], y, whole, sample_weight=weights)
        else:
            (estimator := WendlandDensity(**settings))._fit(y, None, whole, sample_weight=weights)
        return estimator


def _of_case(
    switches: Case, case: Case, columns: tuple[int, ...], rows: Observations
) -> Observations:
    """Return some columns of the rows whose first `switches` have the values `case`."""
    own = rows[(rows.values[:, switches[: len(case)]] == case).all(axis=1)] if case else rows
    return Observations(own.values[:, columns], own.weights)


def _labelled(given: tuple[int, ...], column: int, count: int, rows: Observations) -> tuple:
    """Return the inputs and the classes, as `fit_classifier` takes them."""
    return rows.values[:, given], rows.values[:, [column]] == np.arange(count), None


def _counted_cells(rows: Observations, used: np.ndarray) -> Observations:
    """Merge the rows that agree in the categorical columns `used`."""
    cells = number_rows(rows.values[:, used])
    values = np.zeros((cells.max() + 1, len(used)))
    values[cells] = rows.values
    return Observations(values, np.bincount(cells, rows.weights))
