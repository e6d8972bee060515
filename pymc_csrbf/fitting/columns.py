"""Fitting columns of every kind, round `fit_table`, which takes numeric features.

Atoms are a classifier times the density of the other rows, and categories become their effects.
What is unknown, a hole or whether a row is an atom, is estimated from rough fits by EM.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pymc_csrbf.fitting.encoding.atoms import Atoms
from pymc_csrbf.fitting.encoding.completion import Completer
from pymc_csrbf.fitting.encoding.effects import DIGITS, RARE, fit_effects
from pymc_csrbf.fitting.encoding.records import Records
from pymc_csrbf.fitting.fit import Fit, fit_table
from pymc_csrbf.fitting.summary import counted
from pymc_csrbf.stats import (
    FittedConditional,
    FittedJoint,
    FittedUnivariate,
    Inputs,
    Outcome,
    Softmax,
)
from pymc_csrbf.tables import Column, Table

#: The most components in each rough fit. The next follows only if even BIC wants them all.
_ROUNDS = 4, 10
#: A rough fit sees a sample of a longer table; a larger one of one column, which costs little.
_ROUGH_ROWS, _ROUGH_VALUES = 600, 4_000
#: The first estimates rest on the rows with the fewest holes: a third, and this many an input.
_ROWS_AN_INPUT, _TRUST_IN_HOLES = 20, 0.02
#: The most rows with holes whose completions are held at once.
_HOLED_ROWS = 2_000


def fit_columns(
    table: Table, settings: Mapping[str, Any], rng: np.random.Generator, named: bool
) -> tuple[Any, Fit]:
    """Return a table's density and its mixture's fit. `named` tells whether it was a frame."""
    *given, last = table.kinds
    require_room_for_censored(table, last.bounds)
    if table.y is None and given:
        fit = fit_table(table, settings, rng)
        return fit.members[0].density if _is_one_mixture(fit) else FittedJoint(fit.members), fit
    outcome, inputs = _outcome(last), Inputs(given, named)
    marginalizes = settings["missing"] == "marginalize"
    if last.atoms or marginalizes or not inputs.is_plain:
        parts = _Parts(counted(table), inputs, marginalizes, rng)
        for most in () if parts.is_known else _ROUNDS:
            fit = _rough_fit(parts.rough_table(), settings, most, rng)
            parts.update(fit)
            if fit.selection.sort_values("bic")["n_components"].iloc[0] < most:
                break
        fit, outcome = parts.finish(fit_table(parts.final_table(), settings, rng, is_counted=True))
        inputs = parts.inputs
    else:
        fit = fit_table(table, settings, rng)
    if not (_is_one_mixture(fit) and outcome.is_continuous and inputs.is_plain):
        return _fitted(fit, outcome, inputs), fit
    density = fit.members[0].density
    if given and named:
        density.given_names = tuple(column.name for column in given)
    return density, fit


def require_room_for_censored(table: Table, bounds: tuple[float, float]) -> None:
    """Refuse a value that is censored towards the bound it lies on, which no density allows."""
    column, codes = table.kinds[-1], table.censoring
    if codes is None or column.step is not None:
        return
    for code, bound in zip((-1, 1), bounds, strict=True):
        column.refuse(
            (codes == code) & (table.columns[-1] == bound) & (bound not in column.atoms),
            f"is censored at its bound, {bound:g}, in {{}}, and there is no probability beyond it. "
            "Leave that bound out if the true values can pass it; otherwise pass "
            f"atoms=[{bound:g}].",
            None if table.weights is None else table.weights > 0,
        )


def _outcome(column: Column) -> Outcome:
    return Outcome(column.bounds, column.step, column.origin)


def _is_one_mixture(fit: Fit) -> bool:
    return len(fit.members) == 1 and all(warp.is_identity for warp in fit.members[0].warps)


def _fitted(fit: Fit, outcome: Outcome, inputs: Inputs | None) -> Any:
    if len(fit.members[0].warps) == 1:
        return FittedUnivariate(fit.members, outcome)
    return FittedConditional(fit.members, outcome, inputs)


class _Parts:
    """The atoms, effects and holes of one fit, as last estimated."""

    def __init__(
        self, table: Table, inputs: Inputs, marginalizes: bool, rng: np.random.Generator
    ) -> None:
        self._rows, self._last, self._rng = Records.of(table), table.kinds[-1], rng
        self._atoms = Atoms(self._rows, list(table.kinds)) if self._last.atoms else None
        self._is_doubtful = self._atoms is not None and len(self._atoms.doubtful) > 0
        rows = self._others()
        # A hole at its column's mean would lend a level the effect of its typical inputs.
        trust = np.where(_is_among_fullest(rows.X), 1.0, _TRUST_IN_HOLES)
        self._effects = fit_effects(rows._replace(weights=rows.weights * trust), inputs.counts, rng)
        self._completer = None
        if inputs.columns and marginalizes:
            self._completer = Completer(rows, inputs.columns, self._effects.table, rng)
        copula = self._completer.copula if self._completer else None
        self.inputs = Inputs(inputs.columns, inputs.named, self._effects.table, copula)
        self.is_known = not (self._is_doubtful or np.isnan(rows.X).any())
        self._guide: FittedConditional | None = None

    def _others(self) -> Records:
        """Return the rows that may be no atom, weighted by the chance of that."""
        if self._atoms is None:
            return self._rows
        rows = self._rows._replace(weights=self._rows.weights * self._atoms.rest)
        return rows.take(np.flatnonzero(self._atoms.rest))

    def rough_table(self) -> Table:
        """Return a numeric table of some of the rows, for a rough fit."""
        rows = self._others()
        # Holes that are filled roughly blur every curve, and EM is slow to mend that.
        chosen = self._rng.permutation(np.flatnonzero(_is_among_fullest(rows.X)))
        chosen = chosen[: _ROUGH_ROWS if self.inputs.columns else _ROUGH_VALUES]
        X, owner = self._completed(rows.take(chosen))
        return self._table(rows, X, chosen[owner])

    def final_table(self) -> Table:
        """Return the numeric table of every row, and settle `inputs`."""
        rows, inputs = self._others(), self.inputs
        X, owner = self._completed(rows)
        if any(inputs.counts) and np.isnan(rows.X).any():
            # A rare level that was drawn to suit a row's target must not count as seen there.
            is_common = RARE * np.array(inputs.counts) <= len(rows.y)
            filled = np.where(is_common, X[np.unique(owner, return_index=True)[1]], rows.X)
            self._effects = fit_effects(rows._replace(X=filled), inputs.counts, self._rng)
            self.inputs = Inputs(inputs.columns, inputs.named, self._effects.table, inputs.copula)
        return self._table(rows, X, owner)

    def _completed(self, rows: Records) -> tuple[np.ndarray, np.ndarray]:
        if self._completer is None or not np.isnan(rows.X).any():
            return rows.X, np.arange(len(rows.y))
        return self._completer.draw(rows, self.inputs, self._guide, self._rng)

    def _table(self, rows: Records, X: np.ndarray, owner: np.ndarray) -> Table:
        features, first = self.inputs.features(X).copy(), self.inputs.counts.count(0)
        features[:, first:] = (features[:, first:] + self._effects.corrections[owner]).round(DIGITS)
        weights = rows.weights[owner] / np.bincount(owner)[owner]
        return _numeric_table(rows.take(owner)._replace(X=features, weights=weights), self._last)

    def update(self, fit: Fit) -> None:
        """Learn from a rough fit."""
        if self._is_doubtful:
            self._fit_atoms(fit, curved=False)
        if self._completer is not None:
            self._guide = _fitted(fit, _outcome(self._last), None)

    def finish(self, fit: Fit) -> tuple[Fit, Outcome]:
        """Return the final fit with every parameter counted, and the outcome with its atoms."""
        outcome, count = _outcome(self._last), fit.n_parameters + self._effects.n_parameters
        if self._atoms is not None:
            model, freedom = self._fit_atoms(fit, curved=True)
            outcome = replace(outcome, atoms=self._last.atoms, atom_model=model)
            count += freedom
        return fit._replace(n_parameters=count), outcome

    def _fit_atoms(self, fit: Fit, curved: bool) -> tuple[Softmax, float]:
        assert self._atoms is not None
        rows = self._rows.take(self._atoms.doubtful)
        density, logs = _fitted(fit, _outcome(self._last), self.inputs), np.empty(len(rows.y))
        for piece in row_pieces(rows.X):
            at = density.at_rows(rows.X[piece]) if self.inputs.columns else density
            logs[piece] = at.log_probability(rows.y[piece], rows.codes[piece])
        return self._atoms.fit(logs, curved)


def _is_among_fullest(rows: np.ndarray) -> np.ndarray:
    holes = np.isnan(rows).sum(axis=1)
    enough = max(_ROWS_AN_INPUT * rows.shape[1], len(rows) // 3)
    return holes <= np.sort(holes)[: enough + 1][-1]


def row_pieces(rows: np.ndarray) -> list[slice]:
    """Split `rows` (n, p) so that the completions of each piece take little memory."""
    cost = np.cumsum(np.isnan(rows).any(axis=1)) if np.isnan(rows.sum()) else np.zeros(len(rows))
    starts = np.flatnonzero(np.diff(cost // _HOLED_ROWS, prepend=-1))
    return [slice(*ends) for ends in pairwise([*starts, len(rows)])]


def _rough_fit(
    table: Table, settings: Mapping[str, Any], most: int, rng: np.random.Generator
) -> Fit:
    rough = {"ensemble": False, "n_init": 1, "verbose": 0, "cover": True, "n_components": "auto"}
    rough |= {"max_components": most, "kernel": "C2", "warp": None}
    # Holes drawn from too simple a fit would make the real one as simple.
    rough |= {"criterion": "aic"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fit_table(table, {**settings, **rough}, rng, is_counted=True)


def _numeric_table(rows: Records, last: Column) -> Table:
    """Return rows of features as `fit_table` takes them."""
    if (is_constant := np.ptp(rows.X, axis=0) == 0).any():
        # An input may vary only among the atoms. The same rows on either side say it has no effect.
        n, reach = len(rows.y), is_constant * (np.abs(rows.X[0]) + 1.0)
        rows = rows._replace(weights=rows.weights / 2).take(np.arange(2 * n) % n)
        rows = rows._replace(X=rows.X + np.repeat([-reach, reach], n, axis=0))
    kinds = *map(Column, range(rows.X.shape[1])), replace(last, atoms=())
    X, y = (rows.X, rows.y) if rows.X.shape[1] else (rows.y[:, None], None)
    codes = rows.codes.astype(np.int8) if rows.codes.any() else None
    return Table(X, y, rows.weights, [kind.label for kind in kinds], kinds, codes)
