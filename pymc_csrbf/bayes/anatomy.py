"""Telling apart the pieces of a fitted `density_`: components, their copies, and the cover."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pymc_csrbf.bayes.draws import Parts
from pymc_csrbf.stats import members_of

#: What `selection_` calls a member that many components redraw from a fit on the log scale.
_LOG_SCALE = "log scale"


def owners(model: Any, plain: Any) -> np.ndarray:
    """Return the fitted component that each of `plain`'s is, or is a copy of; -1 for the cover.

    `plain` is the first member of `model`: an estimator, or a distribution, which has no cover.
    Fitted components come first, copies share their centres, and the cover's share the last one's.
    """
    center = plain.center.reshape(len(plain.center), -1)
    if not hasattr(model, "density_"):
        return np.arange(len(center))
    result = (center[:, None] == center).all(axis=-1).argmax(axis=1)
    if model.cover:
        result[result == result[-1]] = -1
    count = model.n_components_
    result[:count] = np.arange(count)
    return np.where(result < count, result, -1)


class Anatomy(NamedTuple):
    """One member: the fields of `Draws` that have these names."""

    fitted: Parts
    layers: np.ndarray
    cover: Parts
    fitted_share: float


def _best_of_merged(estimator: Any) -> tuple[slice, float]:
    """Return which of the first member's fitted components to sample, and their weight in it.

    That member may merge several candidates. They describe the same rows over again, so together
    they are not identified. They are consecutive rows of `selection_`, around the best one.
    """
    rows, count = estimator.selection_.query("weight > 0"), estimator.n_components_
    best = rows[estimator.criterion].where(rows["covariance_type"] != _LOG_SCALE).argmin()
    counts, weights = (np.r_[0, rows[name].cumsum()] for name in ("n_components", "weight"))
    weight = members_of(estimator.density_)[0].weight
    for first, last in product(range(best, -1, -1), range(best + 1, len(counts))):
        if counts[last] - counts[first] == count and np.isclose(
            weights[last] - weights[first], weight
        ):
            own = slice(*counts[best : best + 2] - counts[first])
            return own, rows["weight"].iloc[best] / weight
    return slice(count), 1.0


def dissect(estimator: Any) -> Anatomy:
    """Return the pieces of an estimator's best member, on its scales."""
    plain = members_of(estimator.density_)[0].density
    parts, owner = Parts.of(plain), owners(estimator, plain)
    chosen, weight = _best_of_merged(estimator)
    fitted, cover = parts[chosen], parts[owner < 0]
    # The layers are the same for every component, and best read from the heaviest.
    copies = parts[owner == np.arange(len(owner))[chosen][np.argmax(fitted.w)]]
    layers = np.array([copies.chol[:, 0, 0] / copies.chol[0, 0, 0], copies.w / copies.w.sum()])
    own = fitted.w.sum() / layers[1, 0] / weight
    whole = own + cover.w.sum()
    fitted, cover = replace(fitted, w=fitted.w / fitted.w.sum()), replace(cover, w=cover.w / whole)
    return Anatomy(fitted, layers, cover, own / whole)
