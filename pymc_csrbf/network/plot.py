"""A layered drawing of a directed acyclic graph."""

from collections.abc import Collection, Hashable
from functools import partial
from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

_CONTINUOUS = {"boxstyle": "round,pad=0.4,rounding_size=0.8", "fc": "#dbe9f6", "ec": "#2b6ca3"}
_CATEGORICAL = {"boxstyle": "square,pad=0.4", "fc": "#fde8cf", "ec": "#c26a0a"}
_ARROW: dict[str, Any] = {"color": "0.35", "linewidth": 1.1, "zorder": 1}
_SHARE: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "x-small"}
_SHARE["bbox"] = {"fc": "white", "ec": "none", "pad": 1}
_SWEEPS = 6
#: Widths, in characters, of the space beside a label and of an edge that passes through a layer.
_PADDING, _LANE = 6, 4


def plot_graph(
    graph: nx.DiGraph,
    categorical: Collection[Hashable],
    ax: Any = None,
    confidence: pd.DataFrame | None = None,
) -> Any:
    """Draw `graph` with parents above children, and any edges' `confidence`; return the axes."""
    names = list(graph)
    shares = None if confidence is None else _checked(confidence, names)
    numbered = nx.convert_node_labels_to_integers(graph)
    places, routes = _layout(numbered, [len(str(name)) + _PADDING for name in names])
    reach = max(abs(places[j][0]) + (len(str(name)) + _PADDING) / 2 for j, name in enumerate(names))
    reach = max(reach, *(abs(x) + _LANE for x, _ in places.values()))
    depth = -min(y for _, y in places.values())
    if ax is None:
        size = max(3.0, 0.18 * reach), 0.8 * (depth + 1)
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    boxes = [
        # A name is text: dollar signs and underscores in it are not mathematics.
        ax.text(
            *places[j],
            str(name),
            ha="center",
            va="center",
            bbox=_CATEGORICAL if name in categorical else _CONTINUOUS,
            parse_math=False,
            usetex=False,
        )
        for j, name in enumerate(names)
    ]
    taken: list = []
    for route in routes:
        *way, end = (places[stop] for stop in route)
        style = _ARROW
        if shares is not None:
            share = shares[route[0], route[-1]]
            style = _ARROW | {"linewidth": 0.4 + 1.8 * share, "color": str(0.75 - 0.55 * share)}
            # A long edge has a lane to itself.
            place = way[1] if len(way) > 1 else _free_place(way[0], end, taken)
            taken.append(place)
            ax.text(*place, f"{share:.0%}", **_SHARE)
        if len(way) > 1:
            # Upright within each layer that it passes, so that it keeps clear of the labels.
            bends = [(x, y + step) for x, y in way[1:] for step in (0.25, -0.25)]
            way = [way[0], *bends]
            ax.add_patch(FancyArrowPatch(path=Path(way), arrowstyle="-", **style))
        head = {"arrowstyle": "-|>", "patchB": boxes[route[-1]].get_bbox_patch(), "shrinkA": 0}
        ax.annotate("", end, way[-1], arrowprops=style | head, zorder=1)
    ax.set(xlim=(-reach, reach), ylim=(-depth - 0.5, 0.5))
    ax.set_axis_off()
    return ax


def _free_place(start: tuple, end: tuple, taken: list) -> np.ndarray:
    """Return the point near an edge's middle that is clearest of the labels so far."""
    options = np.linspace(start, end, 9)[[4, 3, 5]]
    gaps = np.abs(options[:, None] - np.reshape(taken, (-1, 2))) / (_PADDING, 0.25)
    return options[gaps.max(axis=2).min(axis=1, initial=1.0).argmax()]


def _checked(confidence: Any, names: list[Hashable]) -> np.ndarray:
    labels = confidence.axes if isinstance(confidence, pd.DataFrame) else [()]
    if not all(set(names) <= set(own) for own in labels):
        raise ValueError("confidence must be the frame that this network's edge_confidence gives.")
    return confidence.loc[names, names].to_numpy()


def _layout(graph: nx.DiGraph, widths: list[int]) -> tuple[dict, list[list]]:
    """Return the place of every node and waypoint, and each edge's stops from parent to child."""
    layers: list[list] = [sorted(layer) for layer in nx.topological_generations(graph)]
    level = {node: depth for depth, layer in enumerate(layers) for node in layer}
    routes, links = [], nx.empty_graph(graph)
    for u, v in graph.edges:
        waypoints = [(u, v, depth) for depth in range(level[u] + 1, level[v])]
        for waypoint in waypoints:
            layers[waypoint[2]].append(waypoint)
        routes.append([u, *waypoints, v])
        links.add_edges_from(pairwise(routes[-1]))
    places: dict[Any, tuple[float, float]] = {}

    def place(depth: int) -> None:
        sizes = np.array([widths[one] if one in level else _LANE for one in layers[depth]])
        middles = np.cumsum(sizes) - sizes / 2 - sizes.sum() / 2
        places.update({one: (x, -depth) for one, x in zip(layers[depth], middles, strict=True)})

    def pull(stop: Any, side: int) -> float:
        others = [places[one][0] for one in links[stop] if places[one][1] - places[stop][1] == side]
        return float(np.mean(others)) if others else places[stop][0]

    for depth in range(len(layers)):
        place(depth)
    # Ordering each layer by its neighbours' mean position, up and then down, removes crossings.
    for side in (-1, 1) * _SWEEPS:
        for depth in range(len(layers))[::side]:
            layers[depth].sort(key=partial(pull, side=side))
            place(depth)
    return places, routes
