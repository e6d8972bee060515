"""How far rows lie from the components of an estimator's posterior draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from xarray import Dataset

from pymc_csrbf.bayes import Draws, observations_in
from pymc_csrbf.diagnostics.inputs import as_density, as_rows, as_targets, is_estimator, rows_for
from pymc_csrbf.stats import Mixture, warped
from pymc_csrbf.tables import Observations


def _observed(draws: Draws, groups: dict[str, Dataset], model: Any, X: Any, y: Any) -> Observations:
    """Return the rows that were passed, or else those of the posterior."""
    if X is None:
        return observations_in(groups)
    if model is None:
        names = groups["constant_data"].attrs.get("feature_names")
        width = len(draws.warps) - draws.is_conditional
        rows = as_rows(X, width, None if names is None else np.atleast_1d(names))
    else:
        rows = model.density_.inputs.exposed(rows_for(model, X), None, required=True)
    return Observations.of(
        np.column_stack([rows, as_targets(y, len(rows))]) if draws.is_conditional else rows
    )


def _nearest(points: np.ndarray, ends: Any, mixture: Mixture) -> np.ndarray:
    """Return each point's least distance (m,) from the components, in their radii.

    The last coordinate may lie anywhere between any `ends` (2, m), and a NaN anywhere.
    """
    center, axes = mixture.centers, np.linalg.inv(mixture.whitening.mT).mT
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
            along = whitening[:, -1:]
            best = -(whitened * along).sum(axis=-1) / (along**2).sum(axis=-1)
            whitened += best.clip(*(ends[:, own] - points[own, -1]))[..., None] * along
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
    observed, outcome, ends = _observed(draws, groups, model, X, y), draws.outcome, None
    points, owner = observed.values, np.arange(len(observed))
    if draws.is_conditional:
        features, owner, _ = draws.inputs.complete(observed.X)
        points = np.column_stack([features, observed.y[owner]])
    points, starts = warped(points, draws.warps), np.unique(owner, True)[1]
    at_atom = observed.holds(outcome.atoms).any(axis=1)
    outside = (observed.y < outcome.bounds[0]) | (observed.y > outcome.bounds[1])
    if outcome.grid or observed.ends is not None:
        ends = draws.warps[-1].forward(observed.spans(outcome.grid, outcome.bounds))[:, owner]

    def nearest(mixture: Mixture) -> np.ndarray:
        return np.where(at_atom, 0.0, np.minimum.reduceat(_nearest(points, ends, mixture), starts))

    uncovered = nearest(draws.mixture.cover) >= 1.0
    for index in draws.indices():
        distance = nearest(draws.mixture.fitted[index]) / max(draws.mixture.copy_widths)
        beyond = (distance >= 1.0) | outside
        yield distance, beyond, (beyond & uncovered) | outside
