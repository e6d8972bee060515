"""Checking evidence and interventions, and saying when an answer is not to be trusted."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from pymc_csrbf._limits import require_draws
from pymc_csrbf._messages import list_some, shorten, warn
from pymc_csrbf.network.inference import Effort, Engine
from pymc_csrbf.network.nodes import Among, Node, Within
from pymc_csrbf.tables import Column, position_of

#: The least and most weighted draws in one round.
_ROUND = (5_000, 100_000)
#: A value is far if it lies outside the training rows' range by this share of the range.
_FAR = 0.1
#: An effective sample size below this share of the draws gets a warning.
_LEAST_ESS = 0.1


def answer(
    nodes: Sequence[Node],
    columns: Sequence[Column],
    evidence: Mapping | None,
    do: Mapping | None,
    n_samples: int,
    max_samples: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float, float]:
    """Return encoded draws (n_samples, d), their effective number and the log-evidence."""
    require_draws("n_samples", n_samples, len(columns))
    require_draws("max_samples", max_samples, 0)
    seen = {j: _read(x, columns[j]) for j, x in _by_position(evidence, columns, "evidence")}
    forced = {j: columns[j].encode_one(x, "do") for j, x in _by_position(do, columns, "do")}
    for j in seen.keys() & forced.keys():
        raise ValueError(f"{columns[j].label} is in both evidence and do; choose one.")
    values = {j: value for j, value in (seen | forced).items() if isinstance(value, float)}
    regions = {j: region for j, region in seen.items() if not isinstance(region, float)}
    row = np.array([[values.get(j, np.nan) for j in range(len(columns))]])
    effort = Effort(n_samples, n_samples, int(np.clip(n_samples, *_ROUND)), max_samples)
    free = [node for node in nodes if node.column not in forced]
    (rows,), (log_evidence,), (worth,) = Engine(free, columns, rng, effort, regions).draws(row)
    if log_evidence == -np.inf:
        names = list_some([columns[j].name for j in seen])
        tried = f" in each of {max_samples:,} draws of the other nodes" * bool(worth == 0)
        raise ValueError(
            f"The evidence on {names} is impossible: the network gives it density 0{tried}."
        )
    ess = float(n_samples / (1.0 + n_samples / worth))
    nearest = {
        j: float(np.clip(np.mean(columns[j].observed), region.lower, region.upper))
        for j, region in regions.items()
        if isinstance(region, Within)
    }
    doubts = [
        f"{columns[j].label} = {value:g} lies far beyond its training rows "
        f"({columns[j].observed[0]:g} to {columns[j].observed[1]:g}), so the answer extrapolates."
        for j, value in (values | nearest).items()
        if _is_far(value, columns[j])
    ]
    if ess < _LEAST_ESS * n_samples:
        doubts.append(
            f"The evidence is too unlikely for max_samples={max_samples:,} weighted draws, so the "
            "answer is rough. Raise max_samples, or run NUTS on the model from to_pymc()."
        )
    if doubts:
        size = [f"The effective sample size (ESS) is {ess:.0f} of {n_samples} draws."] * bool(seen)
        warn(" ".join(doubts + size))
    return rows, ess, float(log_evidence)


def _by_position(values: Any, columns: Sequence[Column], role: str) -> list[tuple[int, Any]]:
    if values is None:
        return []
    if not hasattr(values, "items"):
        raise TypeError(f"{role} must be a dict from column to value; got {shorten(values)}.")
    names = [column.name for column in columns]
    return [(position_of(name, names, role), value) for name, value in values.items()]


def _read(value: Any, column: Column) -> float | Within | Among:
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
        return column.encode_one(value, "evidence")
    codes = {column.encode_one(one, "evidence") for one in value}
    if not codes:
        raise ValueError(f"evidence gives {column.label} an empty list of categories.")
    allowed = np.isin(np.arange(column.n_categories), list(codes))
    return Among(allowed) if len(codes) > 1 else codes.pop()


def _read_range(ends: tuple, column: Column) -> float | Within:
    start = f"evidence sets {column.label} to the range {shorten(ends)}"
    try:
        lower, upper = (
            default if end is None else float(end)
            for end, default in zip(ends, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        lower = upper = np.nan
    if np.isnan([lower, upper]).any():
        raise ValueError(
            f"{start}, but a range is two numbers (lower, upper), with None for no end."
        )
    if lower <= upper and (upper < column.bounds[0] or lower > column.bounds[1]):
        raise ValueError(f"{start}, which is impossible: its bounds are {column.bounds}.")
    lower, upper = max(lower, column.bounds[0]), min(upper, column.bounds[1])
    below = np.nextafter(lower, -np.inf)
    if column.step:
        inward = 0.499999 * column.step
        lower, upper = column.nearest_on_grid(np.array([lower + inward, upper - inward]))
        below = lower - column.step / 2
    if lower == upper and np.isfinite(lower) and (column.step or lower in column.atoms):
        return float(lower)
    if lower >= upper:
        raise ValueError(f"{start}, which is empty: it holds no value with any probability.")
    return Within(below, lower, upper)


def _is_far(value: float, column: Column) -> bool:
    least, greatest = column.observed
    margin = _FAR * (greatest - least)
    return not least - margin <= value <= greatest + margin
