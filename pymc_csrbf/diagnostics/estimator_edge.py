"""How far rows lie from the components of an estimator's posterior draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from xarray import Dataset

from pymc_csrbf.bayes import Draws
from pymc_csrbf.diagnostics.inputs import as_density, as_rows, as_targets, is_estimator, rows_for


def _rows(draws: Draws, groups: dict[str, Dataset], model: Any, X: Any, y: Any) -> tuple:
    """Return encoded rows (n, p) with any target last, and their censoring."""
    constant, conditional = groups["constant_data"], draws.setting.conditional
    if X is None:
        if "observed_data" not in groups:
            raise ValueError("This idata holds no observed data: pass the rows as X (and y).")
        (values,) = groups["observed_data"].data_vars.values()
        given = [constant["given"].values] if conditional else []
        return np.column_stack([*given, values.values]), np.asarray(constant.get("censoring", 0))
    names, width = constant.attrs.get("feature_names"), len(draws.setting.warps) - conditional
    if model is None:
        rows = as_rows(X, width, None if names is None else np.atleast_1d(names))
    else:
        rows = rows_for(model, X)
    return np.column_stack([rows, as_targets(y, len(rows))]) if conditional else rows, np.zeros(1)


def _nearest(points: np.ndarray, ends: Any, center: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return each point's least distance (m,) from the components, in their radii.

    Coordinate 0 may lie anywhere between `ends` (2, m), if there are any, and a NaN anywhere.
    """
    holes, result = np.isnan(points), np.zeros(len(points))
    patterns, which = (
        np.unique(holes, axis=0, return_inverse=True) if holes.any() else (holes[:1], 0)
    )
    for j, unknown in enumerate(patterns):
        own, known = np.broadcast_to(np.ravel(which) == j, len(points)), ~unknown
        if not known.any():
            continue
        whitening = np.linalg.inv(np.linalg.qr(axes[:, known].mT, mode="r"))
        whitened = (points[own][:, known] - center[:, None, known]) @ whitening
        if ends is not None:
            along = whitening[:, :1]
            best = -(whitened * along).sum(axis=-1) / (along**2).sum(axis=-1)
            whitened += best.clip(*(ends[:, own] - points[own, 0]))[..., None] * along
        result[own] = np.linalg.norm(whitened, axis=-1).min(axis=0, initial=np.inf)
    return result


def estimator_verdicts(groups: dict[str, Dataset], model: Any, X: Any, y: Any) -> Iterator[tuple]:
    """Yield for each draw the rows' distances, which are beyond the edge, and which impossible.

    A cell, a censored value or a row with holes is as near as the nearest point that it may be.
    A row that may be at an atom is at distance 0.
    """
    model = model if is_estimator(model) else None
    if model is None and groups["constant_data"].attrs.get("encodes_inputs"):
        raise ValueError(
            "These draws have categories or holes in their inputs: pass the estimator as model."
        )
    draws = Draws.from_groups(groups, None if model is None else as_density(model))
    setting, outcome = draws.setting, draws.setting.outcome
    rows, codes = _rows(draws, groups, model, X, y)
    points, owner, _ = setting.features(rows)
    points, starts = np.roll(points, int(setting.conditional), axis=1), np.unique(owner, True)[1]
    (limits, held), ends = outcome.ranges(rows[:, -1], codes), None
    at_atom = held.any(axis=1)
    outside = (rows[:, -1] < outcome.bounds[0]) | (rows[:, -1] > outcome.bounds[1])
    if outcome.step or codes.any():
        ends = setting.warps[0].forward(limits).clip(*setting.domain)[:, owner]
    unit = np.sqrt(setting.kernel.variance(points.shape[1]))

    def nearest(center: np.ndarray, chol: np.ndarray) -> np.ndarray:
        each = _nearest(points, ends, center, chol / unit)
        return np.where(at_atom, 0.0, np.minimum.reduceat(each, starts))

    uncovered = nearest(draws.cover.center, draws.cover.chol) >= 1.0
    for index in draws.indices():
        fitted = draws.fitted[index]
        distance = nearest(fitted.center, draws.layers[0].max() * fitted.chol)
        beyond = (distance >= 1.0) | outside
        yield distance, beyond, (beyond & uncovered) | outside
