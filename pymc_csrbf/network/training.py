"""From a network's settings and training rows to its fitted nodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from pymc_csrbf.estimators import WendlandDensity
from pymc_csrbf.network.fitting import NodeFitter
from pymc_csrbf.network.graph import Constraints, build_graph, complete_edges, read_edges
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.network.search import SEARCH_SETTINGS, GraphSearch
from pymc_csrbf.network.workers import Notice, Workers, open_workers
from pymc_csrbf.tables import Column

_NETWORK_SETTINGS = ("bounds", "n_jobs", "random_state", "verbose")


def train(
    rows: np.ndarray, columns: Sequence[Column], settings: Mapping[str, Any]
) -> tuple[list[Node], list[Notice]]:
    """Return the fitted nodes, parents before children, and the warnings of their fits."""
    estimator_params = _checked_estimator_params(settings["estimator_params"] or {})
    seed = int(np.random.default_rng(settings["random_state"]).integers(2**63))
    with open_workers(settings["n_jobs"], settings["verbose"]) as workers:
        graph = _graph(rows, columns, settings, seed, workers)
        order = list(nx.lexicographical_topological_sort(graph))
        fitter = NodeFitter(columns, estimator_params, seed)
        arguments = [(fitter, rows, j, list(graph.predecessors(j))) for j in order]
        results = workers.map(_fit, arguments, "Fitting the nodes")
    return [node for node, _ in results], [
        (f"Node {columns[node.column].name!r}: {message}", category)
        for node, notices in results
        for message, category in notices
    ]


def _checked_estimator_params(params: Mapping[str, Any]) -> dict[str, Any]:
    for name in _NETWORK_SETTINGS:
        if name in params:
            raise ValueError(f"Pass {name} to the network itself, not in estimator_params.")
    # Now, rather than after a long search.
    WendlandDensity().set_params(**params)._validate_params()
    return dict(params)


def _graph(
    rows: np.ndarray,
    columns: Sequence[Column],
    settings: Mapping[str, Any],
    seed: int,
    workers: Workers,
) -> nx.DiGraph:
    edges, required, forbidden = (settings[f"{x}edges"] for x in ("", "required_", "forbidden_"))
    keyword = edges if isinstance(edges, str) else None
    if keyword not in (None, "learn", "complete"):
        raise ValueError(f'edges must be pairs, a DiGraph, "learn" or "complete"; got {edges!r}.')
    if keyword == "learn":
        constraints = Constraints.read(columns, required, forbidden, settings["max_parents"])
        fitter = NodeFitter(columns, SEARCH_SETTINGS, seed, for_new_rows=False)
        pairs = GraphSearch(rows, fitter, constraints, settings["criterion"], workers).run()
    elif any(read_edges(own, columns, "A constraint") for own in (required, forbidden)):
        raise ValueError('required_edges and forbidden_edges need edges="learn".')
    else:
        pairs = complete_edges(columns) if keyword else read_edges(edges, columns, "edges")
    return build_graph(pairs, columns, "edges")


def _fit(fitter: NodeFitter, rows: np.ndarray, column: int, parents: list[int]) -> Node:
    try:
        return fitter.fit(rows, column, parents)
    except ValueError as error:
        raise ValueError(f"Cannot fit {fitter.columns[column].label}: {error}") from error
