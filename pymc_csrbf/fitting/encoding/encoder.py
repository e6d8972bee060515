"""The atoms, category effects and holes of one fit, and the numeric tables that they give."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pymc_csrbf.fitting import sampling
from pymc_csrbf.fitting.encoding.atoms import AtomModel, Classes
from pymc_csrbf.fitting.encoding.completion import Completer
from pymc_csrbf.fitting.encoding.effects import DIGITS, RARE, fit_effects
from pymc_csrbf.fitting.encoding.index import fit_index
from pymc_csrbf.fitting.encoding.partitioned import completed, encoder_sample
from pymc_csrbf.stats import FittedConditional, Inputs, Member, Outcome, Softmax, assemble
from pymc_csrbf.tables import Column, Observations, Pieces, Table

#: A rough fit sees a sample of a longer table; a larger one of one column, which costs little.
_ROUGH_ROWS, _ROUGH_VALUES = 600, 4_000
#: The first estimates rest on the rows with the fewest holes: a third, and this many an input.
_ROWS_AN_INPUT = 20
#: The relative weight of rows that are in a fit only so that it reaches them.
_TOKEN_WEIGHT = 0.02


class Encoder:
    """Atoms go to a classifier, categories become their effects, and holes are drawn.

    Attributes
    ----------
    inputs : Inputs
        As last estimated.
    has_unknowns : bool
        Whether there are holes, or rows that may or may not be atoms.
    """

    def __init__(
        self, table: Table, outcome: Outcome, inputs: Inputs, holes: bool, rng: np.random.Generator
    ) -> None:
        self._whole, last = table.whole and table.whole.mapped(_with_target), table.kinds[-1]
        observed = table.take()
        if self._whole:
            observed = encoder_sample(self._whole, inputs, last, table.is_exact, rng)
        self._rows = _with_target(observed).merged()
        self._outcome, self._last, self._rng = outcome, last, rng
        self._atoms = AtomModel(self._rows, self._last, inputs.counts) if self._last.atoms else None
        self._is_ambiguous = self._atoms is not None and self._atoms.is_ambiguous
        rows = self._outside_atoms()
        # A hole at its column's mean would lend a level the effect of its typical inputs.
        trusted = rows.reweighted(np.where(_is_among_fullest(rows.X), 1.0, _TOKEN_WEIGHT))
        self._effects, self._n_parameters = fit_effects(trusted, inputs.counts, rng), 0.0
        # One for the rows that the mixture is fitted to, and one for all the rows.
        self._completer = self._of_all = None
        if inputs.columns and holes:
            self._completer = self._of_all = Completer(
                rows, inputs.columns, self._effects.table, rng
            )
            if self._atoms is not None:
                self._of_all = Completer(self._rows, inputs.columns, self._effects.table, rng)
        copula = self._of_all.copula if self._of_all else None
        self.inputs = Inputs(inputs.columns, inputs.named, self._effects.table, copula)
        self.has_unknowns = self._is_ambiguous or bool(np.isnan(rows.X).any())
        self._rough_fit: FittedConditional | None = None

    def _outside_atoms(self) -> Observations:
        """Return the rows that may be no atom, weighted by the probability of that."""
        if self._atoms is None:
            return self._rows
        return self._rows.reweighted(self._atoms.rest)[self._atoms.rest > 0]

    def rough_table(self) -> Table:
        """Return a numeric table of some of the rows, for a rough fit."""
        rows = self._outside_atoms()
        # Holes that are filled roughly blur every curve, and EM is slow to mend that.
        chosen = self._rng.permutation(np.flatnonzero(_is_among_fullest(rows.X)))
        chosen = chosen[: _ROUGH_ROWS if self.inputs.columns else _ROUGH_VALUES]
        X, owner = self._completed(rows[chosen])
        return self._table(self._with_features(rows, X, chosen[owner]))

    def final_table(self, has_cover: bool, n_kept: int | None, is_exposed: bool) -> Table:
        """Return the numeric table of every row, and settle `inputs`.

        More features than `n_kept`, or an exposure in the last input, call for an index.
        """
        rows, inputs = self._outside_atoms(), self.inputs
        X, owner = self._completed(rows)
        if any(inputs.counts) and np.isnan(rows.X).any():
            # A rare level that was drawn to suit a row's target must not count as seen there.
            is_common = RARE * np.array(inputs.counts) <= len(rows)
            filled = np.where(is_common, X[np.unique(owner, return_index=True)[1]], rows.X)
            self._effects = fit_effects(rows.with_inputs(filled), inputs.counts, self._rng)
            self.inputs = Inputs(inputs.columns, inputs.named, self._effects.table, inputs.copula)
        fitted = self._with_features(rows, X, owner)
        if n_kept is not None and (is_exposed or n_kept < fitted.X.shape[1]):
            exposure = len(inputs.numeric_positions) - 1 if is_exposed else None
            index, features, self._n_parameters = fit_index(fitted, n_kept, exposure, self._rng)
            self.inputs = Inputs(
                inputs.columns, inputs.named, self._effects.table, inputs.copula, index
            )
            fitted = fitted.with_inputs(features)
        if self._whole:
            return self._sampled(self._numeric(self._whole, fitted, inputs, has_cover), fitted)
        if has_cover and any(inputs.counts) and len(fitted) > sampling.MOST_ROWS:
            wide = fitted.with_inputs(
                np.column_stack([X[:, np.flatnonzero(inputs.counts)], fitted.X])
            )
            return self._sampled(
                Table.of(wide, [*map(Column, range(wide.values.shape[1]))]).pieces, fitted
            )
        if has_cover or (self.inputs.is_plain and self._atoms is None):
            return self._table(fitted)
        # Only the components can reach the rows as a prediction sees them, which is without the
        # effects' corrections, with other completions, and at the inputs of atoms too.
        features, owner, weight = self.inputs.complete(self._rows.X)
        likeliest = np.lexsort((-weight, owner))[np.unique(owner, return_index=True)[1]]
        seen = self._rows.with_inputs(features[likeliest]).reweighted(_TOKEN_WEIGHT)
        if self._atoms is not None:
            seen.y[self._atoms.rest == 0] = np.median(rows.y)
        return self._table(Observations.join([fitted, seen]))

    def _numeric(
        self, whole: Pieces, fitted: Observations, rough: Inputs, has_cover: bool
    ) -> Pieces:
        """Return all the rows as their categories' codes and then their features, as in `fitted`.

        Holes are drawn as the sample's were, with the `rough` inputs.
        """
        inputs, fit, coded = self.inputs, self._rough_fit, np.flatnonzero(self.inputs.counts)
        if self._atoms is not None:
            classes, typical = self._atoms.classes, np.median(fitted.y)
            step = classes.outside if has_cover else partial(_with_tokens, classes, typical)
            whole = whole.mapped(step)
        if self._completer is not None:
            scores = None if fit is None else partial(_scores, fit, rough)
            whole = completed(whole, self._completer, rough, scores, self._rng)
        return whole.mapped(
            lambda rows: rows.with_inputs(np.hstack([rows.X[:, coded], inputs.features(rows.X)]))
        )

    def _sampled(self, pieces: Pieces, fitted: Observations) -> Table:
        """Return the numeric table of rows that `_numeric` gives, with a sample for the search.

        The search must see enough of each category, or it would have no component for a rare one.
        """
        counts, reach = [*filter(None, self.inputs.counts)], _constant_reach(fitted)

        def numeric(rows: Observations) -> Observations:
            return _on_both_sides(rows.with_inputs(rows.X[:, len(counts) :]), reach)

        if not counts:
            return replace(self._table(fitted), whole=pieces.mapped(numeric))
        strata = sampling.by_level(counts, most=sampling.MOST_ROWS / 2)
        rows, n_in_all = sampling.sample(pieces, self._rng, strata)
        whole = pieces.mapped(numeric) if n_in_all else None
        return replace(self._table(numeric(rows)), whole=whole, n_in_all=n_in_all)

    def _completed(self, rows: Observations) -> tuple[np.ndarray, np.ndarray]:
        if self._completer is None or not np.isnan(rows.X).any():
            return rows.X, np.arange(len(rows))
        fit = self._rough_fit

        def scores(X: np.ndarray, owner: np.ndarray) -> np.ndarray:
            assert fit is not None
            return _scores(fit, self.inputs, rows[owner].with_inputs(X))

        return self._completer.draw(rows, self.inputs, scores if fit else None, self._rng)

    def _with_features(self, rows: Observations, X: np.ndarray, owner: np.ndarray) -> Observations:
        """Return a row for each completion `X`, which shares the weight of its `owner`."""
        features, first = self.inputs.features(X).copy(), self.inputs.counts.count(0)
        features[:, first:] = (features[:, first:] + self._effects.corrections[owner]).round(DIGITS)
        return rows[owner].with_inputs(features).reweighted(1 / np.bincount(owner)[owner])

    def _table(self, rows: Observations) -> Table:
        rows = _on_both_sides(rows, _constant_reach(rows))
        return Table.of(rows, [*map(Column, range(rows.X.shape[1])), replace(self._last, atoms=())])

    def update(self, members: Sequence[Member]) -> None:
        """Learn from a rough fit."""
        if self._is_ambiguous:
            self._fit_atoms(members, final=False)
        if self._completer is not None:
            self._rough_fit = FittedConditional(members, self._outcome)

    def finish(self, members: Sequence[Member]) -> tuple[Outcome, float]:
        """Return the outcome with its atoms, and the degrees of freedom outside the mixtures."""
        count = self._n_parameters + self._effects.n_parameters
        if self._atoms is None:
            return self._outcome, count
        model, n_parameters = self._fit_atoms(members, final=True)
        atoms = self._last.atoms, model, self._of_all is not None
        return Outcome(
            self._last.bounds, self._last.step, self._last.origin, *atoms
        ), count + n_parameters

    def _fit_atoms(self, members: Sequence[Member], final: bool) -> tuple[Softmax, float]:
        assert self._atoms is not None
        rows, completer, whole, complete = (
            self._rows,
            self._of_all if final else None,
            self._whole,
            None,
        )
        if completer and np.isnan(rows.X).any():
            complete = partial(completer.draw, rows, self.inputs, rng=self._rng)

        def all_rows(classes: Classes) -> Pieces:
            assert whole is not None
            if completer and complete:
                return completed(whole, completer, self.inputs, classes.scores, self._rng)
            return whole

        density = assemble(members, self._outcome, self.inputs)
        return self._atoms.fit(density, final, complete, all_rows if whole else None)


def _with_target(rows: Observations) -> Observations:
    kept = (rows.weights > 0) & ~np.isnan(rows.y)
    return rows if kept.all() else rows[kept]


def _scores(fit: FittedConditional, inputs: Inputs, rows: Observations) -> np.ndarray:
    return fit.scores(rows.with_inputs(inputs.features(rows.X)))


def _with_tokens(classes: Classes, typical: float, rows: Observations) -> Observations:
    """Return the rows outside the atoms, and light ones with a `typical` target at the others."""
    tokens = rows[classes.rest(rows) == 0].reweighted(_TOKEN_WEIGHT)
    tokens.y[:] = typical
    return Observations.join([classes.outside(rows), tokens])


def _constant_reach(rows: Observations) -> np.ndarray:
    """Return how far to move each input that is constant, as one that varies only at atoms is."""
    return (np.ptp(rows.X, axis=0) == 0) * (np.abs(rows.X[0]) + 1.0)


def _on_both_sides(rows: Observations, reach: np.ndarray) -> Observations:
    """Say that some inputs have no effect, by equal rows at this `reach` to either side."""
    if not reach.any():
        return rows
    return Observations.join([rows.with_inputs(rows.X + x) for x in (-reach, reach)]).reweighted(
        0.5
    )


def _is_among_fullest(rows: np.ndarray) -> np.ndarray:
    holes = np.isnan(rows).sum(axis=1)
    enough = max(_ROWS_AN_INPUT * rows.shape[1], len(rows) // 3)
    return holes <= np.sort(holes)[: enough + 1][-1]
