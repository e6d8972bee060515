"""Checking evidence and interventions, and saying when an answer is not to be trusted."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from pymc_csrbf.network.inference import Sampler
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.tables import Column, position_of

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
    require_count("n_samples", n_samples)
    require_count("max_samples", max_samples)
    seen, forced = _read(evidence, columns, "evidence"), _read(do, columns, "do")
    for j in seen.keys() & forced.keys():
        raise ValueError(f"{columns[j].label} is in both evidence and do; choose one.")
    rows, ess, log_evidence = Sampler(nodes, columns, seen, forced, rng).run(n_samples, max_samples)
    doubts = [
        f"{columns[j].label} = {value:g} lies far beyond its training rows "
        f"({columns[j].observed[0]:g} to {columns[j].observed[1]:g}), so the answer extrapolates."
        for j, value in (seen | forced).items()
        if _is_far(value, columns[j])
    ]
    if ess < _LEAST_ESS * n_samples:
        doubts.append(
            f"The evidence is too unlikely for max_samples={max_samples:,} weighted draws, so the "
            "answer is rough. Raise max_samples, or run NUTS on the model from to_pymc()."
        )
    if doubts:
        size = [f"The effective sample size (ESS) is {ess:.0f} of {n_samples} draws."] * bool(seen)
        warnings.warn(" ".join(doubts + size), UserWarning, stacklevel=3)
    return rows, ess, log_evidence


def require_count(name: str, value: Any) -> None:
    """Refuse anything but a positive integer."""
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer; got {value!r}.")


def _read(values: Mapping | None, columns: Sequence[Column], role: str) -> dict[int, float]:
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise TypeError(f"{role} must be a dict from column to value; got {values!r}.")
    names = [column.name for column in columns]
    by_position = {position_of(name, names, role): value for name, value in values.items()}
    return {j: columns[j].encode_one(value, role) for j, value in by_position.items()}


def _is_far(value: float, column: Column) -> bool:
    least, greatest = column.observed
    margin = _FAR * (greatest - least)
    return not least - margin <= value <= greatest + margin
