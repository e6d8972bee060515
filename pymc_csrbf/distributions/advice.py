"""What a likelihood's tail has done to a posterior, in the user's terms."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.distributions.copies import with_all_rows
from pymc_csrbf.distributions.evaluation import evaluator
from pymc_csrbf.distributions.relaxed import EdgeGauge, standing_in

_DRAWS_A_CHAIN = 5


def _distances(model: pm.Model, posterior: Any, gauge: EdgeGauge) -> dict[str, np.ndarray]:
    """Return each Wendland likelihood's mean distances from a centre; shape (chains, ...)."""
    with standing_in(gauge):
        readings = zip(model.observed_RVs, model.logp(model.observed_RVs, sum=False), strict=True)
    graphs = {rv.name: x for rv, x in readings if gauge.is_in(x)}
    if not graphs:
        return {}
    function = evaluator(model.value_vars, list(graphs.values()))
    kept = np.linspace(0, posterior.sizes["draw"] - 1, _DRAWS_A_CHAIN).astype(int)
    draws = [posterior[x.name].transpose("chain", "draw", ...).values for x in model.value_vars]
    found = [
        [function(*(x[chain, draw] for x in draws)) for draw in kept]
        for chain in range(posterior.sizes["chain"])
    ]
    return {
        name: gauge.distance(np.array([[one[j] for one in chain] for chain in found])).mean(axis=1)
        for j, name in enumerate(graphs)
    }


def _notices(name: str, in_radii: np.ndarray, to_edge: np.ndarray) -> Iterator[str]:
    is_astray = np.median(in_radii.reshape(len(in_radii), -1), axis=1) > 1
    if is_astray.any() and not is_astray.all():
        yield (
            f"The chains disagree: in chains {np.flatnonzero(is_astray).tolist()}, most rows of "
            f"{name!r} lie in the tail of a centre that is far from the data, usually beyond a "
            "bound. Keep the centre inside the bounds by its prior or a link, or use "
            "WarpedWendland."
        )
    # Only the widest copy reaches beyond half way to the edge.
    is_held = ((to_edge > 0.5) & (in_radii > 1))[~is_astray].any(axis=0)
    if is_held.any():
        yield (
            f"The tail of {name!r} barely reaches {describe_rows(np.atleast_1d(is_held))}, "
            f"{in_radii[~is_astray][:, is_held].max():.0f} radii from the centre. Such a row holds "
            "the edge in place, sways the estimates and makes draws diverge. Check it, or use "
            "WarpedWendland, whose tail reaches much farther."
        )


def advise(model: pm.Model, posterior: Any) -> list[str]:
    """Name chains that have most rows in a tail, and rows at the end of one."""
    model = remove_value_transforms(with_all_rows(model))
    in_radii = _distances(model, posterior, EdgeGauge(with_tail=False))
    if not any((x > 1).any() for x in in_radii.values()):
        return []
    to_edge = _distances(model, posterior, EdgeGauge())
    return [text for name, x in in_radii.items() for text in _notices(name, x, to_edge[name])]
