"""The probabilities of a few classes given other columns: a multinomial logistic model."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_WIDTHS = {"ramps": 5, "steps": 3, "levels": 2, "pairs": 2}


@dataclass(frozen=True, eq=False, repr=False)
class Softmax:
    """Class probabilities whose logits are linear in bounded features of a row.

    A categorical column holds codes. Each feature has its training mean taken off, and is 0 where
    its column is NaN. No feature grows far from the data, so no probability reaches 0 there.

    Parameters
    ----------
    n_inputs : int
    intercepts : (C,) array_like
    coefficients : (F, C) array_like
        For the ramps, steps, levels and pairs, in that order.
    ramps : (F1, 5) array_like
        ``(column, center, scale, low, high)``: ``(clip(x, low, high) - center) / scale``.
    steps : (F2, 3) array_like
        ``(column, center, width)``: ``tanh((x - center) / width)``.
    levels : (F3, 2) array_like
        ``(column, code)``: 1 where the column has that code.
    means : (F1 + F2 + F3,) array_like
    pairs : (F4, 2) array_like
        Products of two of the features above, by position.
    """

    n_inputs: int
    intercepts: Any
    coefficients: Any = ()
    ramps: Any = ()
    steps: Any = ()
    levels: Any = ()
    means: Any = ()
    pairs: Any = ()

    def __post_init__(self) -> None:
        shapes = {name: (-1, width) for name, width in _WIDTHS.items()}
        shapes |= {"coefficients": (-1, np.size(self.intercepts))}
        for field in fields(self)[1:]:
            array = np.array(getattr(self, field.name), dtype=float)
            if not np.isfinite(array).all():
                raise ValueError(f"{field.name} must be finite.")
            array.flags.writeable = False
            object.__setattr__(self, field.name, array.reshape(shapes.get(field.name, -1)))
        object.__setattr__(self, "n_inputs", int(self.n_inputs))
        columns = np.r_[self.ramps[:, 0], self.steps[:, 0], self.levels[:, 0]]
        n_features = len(columns) + len(self.pairs)
        if len(self.means) != len(columns) or len(self.coefficients) != n_features:
            raise ValueError("means and coefficients need an entry for each feature.")
        for positions, count in ((columns, self.n_inputs), (self.pairs, len(columns))):
            if ((positions < 0) | (positions >= count) | (positions % 1 != 0)).any():
                raise ValueError("A feature refers to a column or feature that does not exist.")
        if (self.ramps[:, 2] <= 0).any() or (self.steps[:, 2] <= 0).any():
            raise ValueError("Scales and widths must be positive.")

    def __repr__(self) -> str:
        return f"Softmax({self.n_classes} classes, given {self.n_inputs} columns)"

    @property
    def n_classes(self) -> int:
        """The number of classes, C."""
        return len(self.intercepts)

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild this model exactly."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def logits(self) -> np.ndarray:
        """The intercepts and coefficients (1 + F, C - 1) of each other class against class 0."""
        table = np.vstack([self.intercepts, self.coefficients])
        return table[:, 1:] - table[:, :1]

    def with_logits(self, logits: np.ndarray) -> "Softmax":
        """Return the model of the same features that has these `logits`."""
        table = np.pad(logits, [(0, 0), (1, 0)])
        return replace(self, intercepts=table[0], coefficients=table[1:])

    def widened(self, positions: Sequence[int], n_inputs: int) -> "Softmax":
        """Return the same model for wider rows, in which its columns stand at `positions`."""
        tables = {name: getattr(self, name).copy() for name in ("ramps", "steps", "levels")}
        for table in tables.values():
            table[:, 0] = np.take(positions, table[:, 0].astype(int))
        return replace(self, n_inputs=n_inputs, **tables)

    def features(self, rows: Any, xp: Any = np) -> Any:
        """Return the features of `rows` (..., p); shape (..., F). See `log_proba` for `xp`."""

        def inputs(table: np.ndarray) -> Any:
            return rows[..., table[:, 0].astype(int)]

        parts = []
        if len(self.ramps):
            center, scale, low, high = self.ramps.T[1:]
            parts.append((xp.clip(inputs(self.ramps), low, high) - center) / scale)
        if len(self.steps):
            parts.append(xp.tanh((inputs(self.steps) - self.steps[:, 1]) / self.steps[:, 2]))
        if len(self.levels):
            parts.append(1.0 - xp.clip(abs(inputs(self.levels) - self.levels[:, 1]), 0.0, 1.0))
        if not parts:
            return rows[..., :0]
        single = xp.concatenate(parts, axis=-1) - self.means
        single = xp.where(xp.isnan(single), 0.0, single)
        if not len(self.pairs):
            return single
        first, second = self.pairs.T.astype(int)
        return xp.concatenate([single, single[..., first] * single[..., second]], axis=-1)

    def log_proba(self, rows: ArrayLike, xp: Any = np) -> Any:
        """Return each class's log-probability given `rows` (..., p); shape (..., C).

        With ``xp=pytensor.tensor``, `rows` is a tensor and the result is a graph.
        """
        given: Any = np.asarray(rows, dtype=float) if xp is np else rows
        if xp is np and given.shape[-1:] != (self.n_inputs,):
            raise ValueError(f"rows must have shape (..., {self.n_inputs}), not {given.shape}.")
        if len(self.coefficients):
            logits = self.features(given, xp) @ self.coefficients + self.intercepts
        else:
            logits = given[..., :0].sum(axis=-1, keepdims=True) + self.intercepts
        logits = logits - logits.max(axis=-1, keepdims=True)
        return logits - xp.log(xp.exp(logits).sum(axis=-1, keepdims=True))
