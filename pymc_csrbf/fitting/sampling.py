"""A random sample of a long table, in two passes over its pieces."""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_csrbf.tables import Key, Observations, Pieces, added, listed

#: The search sees a random sample of a longer table with several columns.
MOST_ROWS = 50_000
#: The most passes over all the rows that a fit goes on for; that of the sample is already close.
MOST_PASSES = 25
#: With this many rows of a category, its effect costs new rows under 0.001 of log-likelihood.
_ROWS_A_LEVEL = 500

#: From some rows to each one's stratum (n,), and the least number (s,) to take of each stratum.
Strata = tuple[Callable[[Observations], np.ndarray], np.ndarray]


def by_level(counts: Sequence[int], most: float = np.inf) -> list[Strata]:
    """Return strata that keep rare categories, given each column's number of them.

    They add at `most` about so many rows.
    """
    return [
        (
            lambda rows, j=j, count=count: np.nan_to_num(rows.values[:, j], nan=count),  # type: ignore[misc]
            np.r_[np.full(count, min(_ROWS_A_LEVEL, most / sum(counts))), 0],
        )
        for j, count in enumerate(counts)
        if count
    ]


def sample(
    pieces: Pieces, rng: np.random.Generator, strata: Sequence[Strata] = ()
) -> tuple[Observations, float]:
    """Return `MOST_ROWS` random rows, and the weight of all the rows; 0 if there are no more.

    To those it adds each column's extremes, which a cover must reach, and more rows of any stratum
    that would have too few. Without strata, the result does not depend on how the rows are cut.
    """

    def survey(rows: Observations, key: Key) -> tuple:
        ends = np.array([[np.fmin.reduce(x), np.fmax.reduce(x)] for x in rows.values.T])
        places = [
            np.argmax(x == end) for x, own in zip(rows.values.T, ends, strict=True) for end in own
        ]
        sizes = tuple(np.bincount(of(rows).astype(int), minlength=len(x)) for of, x in strata)
        return [(key, len(rows), (ends * [1, -1]).ravel(), places)], (rows.weights.sum(), *sizes)

    def merge(parts: list[tuple]) -> tuple:
        return listed([part[0] for part in parts]), added([part[1] for part in parts])

    surveys, (weight, *sizes) = pieces.reduce(survey, merge)
    keys, lengths, ends, places = zip(*surveys, strict=True)
    starts = np.r_[0, np.cumsum(lengths)]
    if starts[-1] <= MOST_ROWS:
        return pieces.reduce(lambda rows, key: rows, Observations.join), 0.0
    holders = np.nan_to_num(ends, nan=np.inf).argmin(axis=0)
    extremes = starts[holders] + np.array(places)[holders, np.arange(len(holders))]
    chosen = np.union1d(rng.choice(starts[-1], MOST_ROWS, replace=False), extremes)
    own = np.split(chosen, np.searchsorted(chosen, starts[1:-1]))
    picks = {key: index - start for key, index, start in zip(keys, own, starts, strict=False)}
    chances = [
        least / np.maximum(size, 1) * (least > size * MOST_ROWS / starts[-1])
        for (_, least), size in zip(strata, sizes, strict=True)
    ]
    seed = int(rng.integers(2**63)) if strata else 0

    def pick(rows: Observations, key: Key) -> Observations:
        if not strata:
            return rows[picks[key]]
        uniform, index = np.random.default_rng([seed, *key]).random(len(rows)), picks[key]
        for (of, _), chance in zip(strata, chances, strict=True):
            index = np.union1d(index, np.flatnonzero(uniform < chance[of(rows).astype(int)]))
        return rows[index]

    return pieces.reduce(pick, Observations.join), float(weight)
