"""What lets the files and pickles of earlier releases open."""

import sys
from collections.abc import Mapping
from itertools import product
from types import SimpleNamespace
from typing import Any

import numpy as np

from pymc_csrbf.stats.average import Completions
from pymc_csrbf.stats.mixture import Structure

# Their pickles hold parts of these classes, which are dropped and built anew.
_GONE: Any = SimpleNamespace(Blend=SimpleNamespace, OnGrid=SimpleNamespace, Completions=Completions)
_GONE.__spec__ = None
sys.modules.update(dict.fromkeys(["pymc_csrbf.stats.blend", "pymc_csrbf.stats.grid"], _GONE))


def guess_structure(
    center: Any, n_fitted: int, settings: Mapping, selection: Mapping, weight: float
) -> Structure:
    """Recover the structure of an estimator's first member, which has this `weight`.

    Earlier releases did not record it. Wider copies share their centre with a fitted component,
    and the cover has at least four components at one centre, which may be a fitted one's too.
    """
    center = np.reshape(center, (len(center), -1))
    sizes, *best = _candidates(selection, settings["criterion"], n_fitted, weight)
    usual = 2 + (center.shape[1] > 5) + (center.shape[1] > 12)
    for n_copies in (usual, 2, 3, 4) if settings["method"] == "lbfgs" else ():
        found = Structure(sizes, n_copies, len(center) - n_copies * n_fitted, *best)
        if found.n_cover >= 4 and (center == center[found.owners]).all():
            return found
    return Structure(sizes, 1, len(center) - n_fitted, *best)


def _candidates(selection: Mapping, criterion: str, n_fitted: int, weight: float) -> tuple:
    """Find the run of rows of ``selection_``, around the best one, that the member averages."""
    kept = np.array(selection["weight"], dtype=float) > 0
    sizes, weights, scores, shapes = (
        np.array(selection[name])[kept]
        for name in ("n_components", "weight", criterion, "covariance_type")
    )
    best = int(np.argmin(np.where(shapes == "log scale", np.inf, scores)))
    for first, last in product(range(best, -1, -1), range(best + 1, len(sizes) + 1)):
        if sizes[first:last].sum() == n_fitted and np.isclose(weights[first:last].sum(), weight):
            return tuple(map(int, sizes[first:last])), best - first, float(weights[best] / weight)
    return (n_fitted,), 0, 1.0
