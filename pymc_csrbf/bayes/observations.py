"""The rows that a posterior is conditioned on: exact, rounded, censored, at atoms or with holes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.bayes.draws import Units
from pymc_csrbf.bayes.rows import Components, Covered, as_data
from pymc_csrbf.bayes.setting import Setting
from pymc_csrbf.stats import Conditional, FittedConditional, Inputs, log_marginals, members_of


class RememberingInputs(Inputs):
    """Inputs that complete the same rows only once, however many draws are evaluated at them."""

    @cached_property
    def _found(self) -> dict[bytes, tuple]:
        return {}

    def complete(self, rows: np.ndarray) -> Any:
        """Return what `Inputs.complete` does."""
        key = rows.tobytes()
        if key not in self._found:
            self._found[key] = super().complete(rows)
        return self._found[key]


def evaluate(density: Any, rows: np.ndarray) -> tuple[Any, np.ndarray]:
    """Return the distribution of the rows' values, and those; a target is the last column."""
    if isinstance(density, Conditional | FittedConditional):
        return density.at_rows(rows[:, :-1]), rows[:, -1]
    return density, rows[:, 0] if rows.shape[1] == 1 else rows


@dataclass(frozen=True)
class Observations:
    """Encoded `rows` (n, p) in the data's units with any target last, and its `censoring` (n,)."""

    rows: np.ndarray
    censoring: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> "Observations":
        return Observations(
            self.rows[index], None if self.censoring is None else self.censoring[index]
        )

    def scores(self, density: Any) -> np.ndarray:
        """Return what an estimator with this density would, from ``score_samples``."""
        distribution, values = evaluate(density, self.rows)
        if values.ndim == 1:
            return distribution.log_probability(values, self.censoring)
        return (
            log_marginals(members_of(density), values)
            if np.isnan(values).any()
            else density.logpdf(values)
        )

    def log_likelihood(
        self, setting: Setting, units: Units, covered: Covered, components: Components, logits: Any
    ) -> TensorVariable:
        """Return the sum of `scores` up to a constant, as a graph; `logits` are the atoms'."""
        codes = np.zeros(len(self)) if self.censoring is None else self.censoring
        # NaN never equals itself, which would keep rows with holes apart.
        table = np.column_stack([np.nan_to_num(self.rows, nan=np.inf), codes])
        _, first, counts = np.unique(table, axis=0, return_index=True, return_counts=True)
        rows, outcome = self.rows[first], setting.outcome
        points, owner, weight = setting.features(rows)
        points = (points - units.shift) / units.scale
        if len(setting.warps) > 1 and not setting.conditional:
            return _joint(points, counts, covered, components)

        ends, held = outcome.ranges(rows[:, -1], codes[first])
        is_interval = ends[0] < ends[1]
        is_point = ~is_interval & ~held.any(axis=1)
        ends = setting.warps[0].forward(ends.T).clip(*setting.domain)
        ends = (ends - units.shift[-1]) / units.scale[-1]
        logs, places = [], []
        if (some := is_point[owner]).any():
            logs.append(covered.logp(as_data(points[some]), components))
            places.append(np.flatnonzero(some))
        if (some := is_interval[owner]).any():
            logs.append(
                covered.log_between(as_data(points[some]), as_data(ends[owner[some]]), components)
            )
            places.append(np.flatnonzero(some))
        if logs and len(owner) == len(rows) and not outcome.atoms:
            return sum(
                (as_data(1.0 * counts[at]) * x).sum() for x, at in zip(logs, places, strict=True)
            )

        chances = pt.zeros(as_data(len(rows)), "float64")
        for x, at in zip(logs, places, strict=True):
            chances = chances[as_data(owner[at])].inc(as_data(weight[at]) * pt.exp(x))
        if outcome.atom_model is not None:
            odds = pt.exp(as_data(atom_design(setting, rows)) @ logits)
            chances = (chances + (as_data(1.0 * held) * odds).sum(axis=1)) / (
                1.0 + odds.sum(axis=1)
            )
        return (as_data(1.0 * counts) * pt.log(chances)).sum()


def atom_design(setting: Setting, rows: np.ndarray) -> np.ndarray:
    """Return what multiplies the atoms' logits at `rows` (n, p), a target last; (n, 1 + F)."""
    model: Any = setting.outcome.atom_model
    return np.column_stack([np.ones(len(rows)), model.features(rows[:, :-1])])


def _joint(points: np.ndarray, counts: np.ndarray, covered: Covered, components: Components) -> Any:
    holed, total = np.isnan(points).any(axis=1), 0.0
    if not holed.all():
        logs = covered.logp(as_data(points[~holed]), components)
        total += (as_data(1.0 * counts[~holed]) * logs).sum()
    return (
        total + covered.log_marginal(points[holed], counts[holed], components)
        if holed.any()
        else total
    )
