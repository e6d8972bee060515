"""Checking evidence and interventions, and saying when an answer is not to be trusted."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._limits import require_draws
from pymc_csrbf._messages import list_some, shorten, warn
from pymc_csrbf.network.inference import Effort, Engine
from pymc_csrbf.network.nodes import Among, Node, Within
from pymc_csrbf.network.posterior import Posterior
from pymc_csrbf.network.ranges import categories_between, has_order, numbers_between
from pymc_csrbf.tables import Column, position_of

#: The least and most weighted draws in one round.
_ROUND = (5_000, 100_000)
#: A value is far if it lies outside the training rows' range by this share of the range.
_FAR = 0.1
#: An effective sample size below this share of the draws gets a warning.
_LEAST_ESS = 0.1


@dataclass(frozen=True)
class Query:
    """Encoded evidence and interventions, by the columns' positions.

    Attributes
    ----------
    seen, forced : dict
        The values that are observed, and those that are set.
    regions : dict
        The ranges and lists of categories that are observed.
    """

    columns: Sequence[Column]
    seen: dict[int, float]
    forced: dict[int, float]
    regions: dict[int, Within | Among]

    @classmethod
    def read(cls, columns: Sequence[Column], evidence: Any, do: Any, unseen: str) -> "Query":
        """Check a user's arguments against the columns."""
        given = {
            j: _read(x, columns[j], unseen) for j, x in by_position(evidence, columns, "evidence")
        }
        forced = {j: columns[j].encode_one(x, "do") for j, x in by_position(do, columns, "do")}
        for j in given.keys() & forced.keys():
            raise ValueError(f"{columns[j].label} is in both evidence and do; choose one.")
        seen = {j: x for j, x in given.items() if isinstance(x, float) and not np.isnan(x)}
        return cls(
            columns, seen, forced, {j: x for j, x in given.items() if not isinstance(x, float)}
        )

    @property
    def row(self) -> np.ndarray:
        """The known values as one row (1, d), with NaN elsewhere."""
        values = self.seen | self.forced
        return np.array([[values.get(j, np.nan) for j in range(len(self.columns))]])

    @property
    def numbers(self) -> np.ndarray:
        """Numbers that tell this query from any other."""
        regions = [np.hstack([j, *vars(one).values()]) for j, one in sorted(self.regions.items())]
        return np.hstack([self.row[0], sorted(self.forced), *regions])

    def answer(
        self, nodes: Sequence[Node], n_samples: int, max_samples: int, rng: np.random.Generator
    ) -> Posterior:
        """Return `n_samples` draws of every column, and warn if they are doubtful."""
        columns, observed = self.columns, [*self.seen, *self.regions]
        require_draws("n_samples", n_samples, len(columns))
        require_draws("max_samples", max_samples, 0)
        effort = Effort(n_samples, n_samples, int(np.clip(n_samples, *_ROUND)), max_samples)
        free = [node for node in nodes if node.column not in self.forced]
        engine = Engine(free, columns, rng, effort, self.regions)
        (rows,), (log_evidence,), (weighted_ess,) = engine.draws(self.row)
        if log_evidence == -np.inf:
            names = list_some([columns[j].name for j in observed])
            raise ValueError(
                f"The evidence on {names} is impossible: the network gives it density 0 at every "
                "value tried for the other nodes."
            )
        ess = float(n_samples / (1.0 + n_samples / weighted_ess))
        nearest = {
            j: float(np.clip(np.mean(columns[j].observed), region.lower, region.upper))
            for j, region in self.regions.items()
            if isinstance(region, Within)
        }
        doubts = far_values((columns[j], x) for j, x in (self.seen | self.forced | nearest).items())
        if ess < _LEAST_ESS * n_samples:
            doubts.append(
                f"The evidence is too unlikely for max_samples={max_samples:,} weighted draws, so "
                "the answer is rough. Raise max_samples, or run NUTS on the model from to_pymc()."
            )
        if doubts:
            size = f"The effective sample size (ESS) is {ess:.0f} of {n_samples} draws."
            warn(" ".join(doubts + [size] * bool(observed)))
        return Posterior(rows, columns, ess, float(log_evidence), [*observed, *self.forced])


def by_position(values: Any, columns: Sequence[Column], role: str) -> list[tuple[int, Any]]:
    """Return the items of the argument `role`, with positions for the columns' names."""
    if values is None:
        return []
    if not isinstance(values, Mapping | pd.Series):
        raise TypeError(f"{role} must be a dict from column to value; got {shorten(values)}.")
    names = [column.name for column in columns]
    return [(position_of(name, names, role), value) for name, value in values.items()]


def far_values(values: Iterable[tuple[Column, float]]) -> list[str]:
    """Return a sentence for each value that lies far beyond its column's training rows."""
    doubts = []
    for column, value in values:
        least, greatest = column.observed
        margin = _FAR * (greatest - least)
        if value < least - margin or value > greatest + margin:
            shown = [
                column.show(x) if column.is_temporal else f"{x:g}" for x in (value, least, greatest)
            ]
            doubts.append(
                f"{column.label} = {shown[0]} lies far beyond its training rows "
                f"({shown[1]} to {shown[2]}), so the answer extrapolates."
            )
    return doubts


def _read(value: Any, column: Column, unseen: str) -> float | Within | Among:
    """Return the evidence on one column: a value, a range or some categories."""
    if column.categories is None:
        if isinstance(value, tuple):
            return _read_range(value, column)
        if isinstance(value, list | set) or np.ndim(value):
            raise ValueError(
                f"evidence sets {column.label} to {shorten(value)}, but it takes one finite "
                "number, or a tuple (lower, upper) for a range."
            )
        return column.encode_one(value, "evidence")
    several = isinstance(value, list | tuple | set | frozenset | range) or np.ndim(value) == 1
    if not several or (isinstance(value, Hashable) and value in column.categories):
        return column.encode_one(value, "evidence", unseen)
    if isinstance(value, tuple) and len(value) == 2 and has_order(column):
        allowed = categories_between(column, *value, "evidence")
    else:
        codes = [column.encode_one(one, "evidence") for one in value]
        allowed = np.isin(np.arange(column.n_categories), codes)
    if not allowed.any():
        raise ValueError(f"evidence gives {column.label} an empty list or range of categories.")
    return Among(allowed) if allowed.sum() > 1 else float(allowed.argmax())


def _read_range(ends: tuple, column: Column) -> float | Within:
    start = f"evidence sets {column.label} to the range {shorten(ends)}"
    try:
        lower, upper = numbers_between(column, *ends)
    except (TypeError, ValueError):
        raise ValueError(
            f"{start}, but a range is two numbers (lower, upper), with None for no end."
        ) from None
    if lower <= upper and (upper < column.bounds[0] or lower > column.bounds[1]):
        raise ValueError(f"{start}, which is impossible: its bounds are {column.show_bounds()}.")
    lower, upper = max(lower, column.bounds[0]), min(upper, column.bounds[1])
    if lower == upper and np.isfinite(lower) and (column.step or lower in column.atoms):
        return float(lower)
    if lower >= upper:
        raise ValueError(f"{start}, which is empty: it holds no value with any probability.")
    below = (
        np.nextafter(lower, -np.inf) if column.grid is None else column.grid.cells(lower, upper)[0]
    )
    return Within(float(below), lower, upper)
