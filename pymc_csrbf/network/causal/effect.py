"""The mean effect of a treatment, and its uncertainty."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from pymc_csrbf._messages import list_some, warn
from pymc_csrbf.network.causal.correction import Correction
from pymc_csrbf.network.causal.question import Question
from pymc_csrbf.network.fitting import NodeFitter
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.network.prediction import Predictor
from pymc_csrbf.network.questions import far_values
from pymc_csrbf.network.workers import Workers
from pymc_csrbf.tables import Column

_CHAINS, _DRAWS = 4, 1_000
#: Each refit draws the nodes between the treatment and the outcome this many times a row.
_PATHS = 4
#: Overlap is poor if this share of the rows is under this many times as likely as the average row
#: to get one of the two values.
_POOR_SHARE, _POOR_SUPPORT = 0.1, 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Effect:
    """A mean effect and its uncertainty, as `WendlandNetwork.effect` returns it.

    Attributes
    ----------
    estimate : float
        In the outcome's units; in days for a date or a duration.
    draws : xarray.DataArray
        Independent draws of the effect, with the dimensions ``chain`` and ``draw``, for ArviZ.
    adjusted_for : list
        The columns in which the compared rows were made alike.
    through : list
        The nodes between the treatment and the outcome, which were left free to change.
    label : str
        The question, in words.
    """

    estimate: float
    draws: Any
    adjusted_for: list
    through: list
    label: str

    def interval(self, confidence: float = 0.9) -> tuple[float, float]:
        """Return the ends of the central interval with this probability."""
        if np.ndim(confidence) or not 0 < confidence < 1:
            raise ValueError(f"confidence must be one number between 0 and 1; got {confidence!r}.")
        lower, upper = np.quantile(self.draws, [(1 - confidence) / 2, (1 + confidence) / 2])
        return float(lower), float(upper)

    def __repr__(self) -> str:
        lower, upper = self.interval()
        label = self.label + f", through {list_some(self.through)}" * bool(self.through)
        return f"Effect of {label}: {self.estimate:.4g} (90%: {lower:.4g} to {upper:.4g})"


def estimate_effect(
    question: Question,
    rows: np.ndarray,
    weights: np.ndarray,
    chosen: np.ndarray,
    n_refits: int,
    fitter: NodeFitter,
    predictor: Predictor,
    workers: Workers,
) -> Effect:
    """Refit the question's nodes to random halves of the rows, and correct their mean answer."""
    columns, rng = fitter.columns, predictor.engine.rng
    if not question.path:
        edge = tuple(columns[j].name for j in (question.treatment, question.outcome))
        warn(
            f"The graph has no path from {edge[0]!r} to {edge[1]!r}, so the effect is 0 by "
            "assumption, and not by measurement. To measure it, add the edge to edges, or learn "
            f"the graph with required_edges=[{edge}]."
        )
    if not question.path or question.values[0] == question.values[1]:
        return _effect(question, columns, 0.0, 0.0, np.inf, rng)
    seen = ~np.isnan(rows[:, question.outcome])
    _require_contrast(question, columns, rows[seen])
    # With holes, each split of the rows has a filling of its own, and Rubin's rules join them.
    n_splits = -(-n_refits // 2)
    inputs = [*question.covariates, question.treatment, *(x.column for x in question.path[:-1])]
    has_holes = np.isnan(rows[:, inputs]).any()
    fillings = [predictor.drawn(rows) for _ in range(n_splits if has_holes else 1)]
    orders = [rng.permutation(len(rows)) % 2 == 0 for _ in range(n_splits)]
    halves = np.array([[order, ~order] for order in orders])
    arguments = [
        (question, fitter, fillings[k % len(fillings)], weights * half, seen, rng.integers(2**63))
        for k, pair in enumerate(halves)
        for half in pair
    ]
    results = workers.map(_refitted_means, arguments, "Refitting the nodes")
    means = np.array([result for result, _ in results]).reshape(n_splits, 2, 3, len(rows))
    held_out = np.where(halves[:, 0, None], means[:, 1], means[:, 0])
    corrections = [Correction(question, columns, x, weights, seen, chosen) for x in fillings]
    _warn_of_extrapolation(question, columns, corrections[0].support, weights * chosen)
    predictions = held_out if has_holes else [held_out.mean(axis=0)]
    parts = [one.estimate(own) for one, own in zip(corrections, predictions, strict=True)]
    estimates, influences, omitted = map(np.array, zip(*parts, strict=True))
    gradients = np.array([one.gradient for one in corrections])
    # Half the gap between the fits of two halves varies as a fit of all the rows does.
    shifts = ((means[:, 0] - means[:, 1]) / 2 * gradients).sum(axis=(1, 2))
    between = (1 + 1 / n_splits) * estimates.var(ddof=1) if len(estimates) > 1 else 0.0
    squares = np.square(influences).mean(axis=0)
    # A bend in the dose that was too faint to keep may still be real.
    variance = squares.sum() + np.mean(shifts**2) + between + np.mean(omitted**2)
    # Satterthwaite's degrees of freedom: few if a few rows or refits decide the variance.
    noise = np.sum(squares**2 / np.maximum(weights, 1)) / 3
    noise += (np.mean(shifts**2) ** 2 + between**2) / n_splits
    df = variance**2 / noise if noise else np.inf
    return _effect(question, columns, float(estimates.mean()), np.sqrt(variance), df, rng)


def _effect(
    question: Question,
    columns: Sequence[Column],
    estimate: float,
    error: float,
    df: float,
    rng: np.random.Generator,
) -> Effect:
    import xarray as xr

    levels = (rng.permutation(_CHAINS * _DRAWS).reshape(_CHAINS, -1) + 0.5) / (_CHAINS * _DRAWS)
    # No mean can change by more than the outcome's range.
    span = np.ptp(columns[question.outcome].bounds if question.scores is None else question.scores)
    draws = np.clip(estimate + error * stats.t.ppf(levels, df), -span, span)
    coords = {"chain": range(_CHAINS), "draw": range(_DRAWS)}
    return Effect(
        float(np.clip(estimate, -span, span)),
        xr.DataArray(draws, coords, ("chain", "draw"), name="effect"),
        [columns[j].name for j in question.covariates],
        [columns[node.column].name for node in question.path[:-1]],
        question.label,
    )


def _refitted_means(
    question: Question,
    fitter: NodeFitter,
    rows: np.ndarray,
    weights: np.ndarray,
    seen: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Return the outcome's means (3, n) at each row's own treatment and at the two values."""
    nodes: list[Node] = []
    for node in question.path:
        own = weights * seen if node.column == question.outcome else weights
        # Half of the rows may hold too few distinct values, and the network's own node serves.
        with suppress(ValueError):
            node = fitter.fit(rows, own, node.column, node.parents)
        nodes.append(node)
    *mediators, last = nodes
    count, result = _PATHS if mediators else 1, np.zeros((3, len(rows)))
    scores = np.ones(1) if question.scores is None else question.scores
    starts = np.random.default_rng(seed).random((len(mediators), len(rows)))
    for k in range(count):
        # Each treatment gets the same evenly spread ranks, so that their gaps have little noise.
        levels = (starts + k / count) % 1.0
        for means, value in zip(
            result, (rows[:, question.treatment], *question.values), strict=True
        ):
            cells = rows.copy()
            cells[:, question.treatment] = value
            for node, level in zip(mediators, levels, strict=True):
                cells[:, node.column] = node.invert(cells, level, 1.0 - level)
            means += last.mean(cells, fitter.columns[last.column].n_categories) @ scores / count
    # A row far from the fitted half must not decide the effect with one wild prediction.
    least, greatest = fitter.columns[last.column].observed
    return result.clip(least - (greatest - least), greatest + (greatest - least))


def _require_contrast(question: Question, columns: Sequence[Column], rows: np.ndarray) -> None:
    column, actual = columns[question.treatment], rows[:, question.treatment]
    least = 2 * (len(question.covariates) + 5)
    advice = "Pass all the rows, and pick those to average over with where=."
    if len(rows) < least:
        raise ValueError(
            f"effect learns from the frame, which has {len(rows)} rows with a known outcome and "
            f"needs at least {least}. {advice}"
        )
    is_lacking = column.categories is not None and not np.isin(question.values, actual).all()
    if is_lacking or not np.fmax.reduce(actual) > np.fmin.reduce(actual):
        raise ValueError(
            f"The frame has no rows to compare: {column.label} never takes one of the two values. "
            f"{advice}"
        )


def _warn_of_extrapolation(
    question: Question, columns: Sequence[Column], support: np.ndarray, weights: np.ndarray
) -> None:
    column = columns[question.treatment]
    for doubt in far_values([(column, value) for value in question.values]):
        warn(doubt)
    share = np.average(support.min(axis=0) < _POOR_SUPPORT, weights=weights)
    if share > _POOR_SHARE:
        warn(
            f"Poor overlap: given {list_some([columns[j].name for j in question.covariates])}, "
            f"{share:.0%} of the rows would hardly ever get one of the two values of "
            f"{column.label}, so their effect is extrapolated. Pick comparable rows with where=."
        )
