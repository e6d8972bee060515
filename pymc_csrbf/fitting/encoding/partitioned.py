"""An encoding that was learned from a sample, applied to the pieces of a partitioned table.

These functions run on Dask's workers, so each takes only the small models that it needs.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pymc_csrbf.fitting import sampling
from pymc_csrbf.fitting.encoding.completion import Completer
from pymc_csrbf.stats import Inputs
from pymc_csrbf.tables import Column, Observations, Pieces


def encoder_sample(
    whole: Pieces, inputs: Inputs, target: Column, is_exact: bool, rng: np.random.Generator
) -> Observations:
    """Return rows to learn an encoding from, with enough of each category and outside the atoms."""
    strata = sampling.by_level(inputs.counts)
    # Where a row may or may not be an atom, such a choice would mislead the first estimate of that.
    if target.atoms and is_exact and not target.step:

        def among_others(of: Callable, last: int, rows: Observations) -> np.ndarray:
            return np.where(np.isin(rows.y, target.atoms), last, of(rows))

        others = [*strata, (lambda rows: 0, np.array([sampling.MOST_ROWS, 0]))]
        strata += [(partial(among_others, of, len(least) - 1), least) for of, least in others]
    return sampling.sample(whole, rng, strata)[0]


def completed(
    whole: Pieces,
    completer: Completer,
    inputs: Inputs,
    scores: Callable[[Observations], np.ndarray] | None,
    rng: np.random.Generator,
) -> Pieces:
    """Return the pieces with their holes drawn, in proportion to a completed row's `scores`."""

    def draw(rows: Observations, rng: np.random.Generator) -> Observations:
        def own(X: np.ndarray, owner: np.ndarray) -> np.ndarray:
            assert scores is not None
            return scores(rows[owner].with_inputs(X))

        # A piece has few holes only because it is a piece. Copies would dilute the search's sample.
        X, owner = completer.draw(rows, inputs, own if scores else None, rng, most_copies=1)
        return rows[owner].with_inputs(X).reweighted(1 / np.bincount(owner)[owner])

    return whole.filled(draw, int(rng.integers(2**63)))
