"""From a network's settings and training rows to its fitted nodes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from pymc_csrbf._seeds import as_generator
from pymc_csrbf.estimators import WendlandDensity
from pymc_csrbf.network.fitting import NodeFitter
from pymc_csrbf.network.graph import Constraints, build_graph, complete_edges, read_edges
from pymc_csrbf.network.inference import Effort, Engine
from pymc_csrbf.network.learning import first_completion, learn_edges
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.network.workers import Notice, Workers, open_workers
from pymc_csrbf.tables import Column, ColumnWarning

_NETWORK_SETTINGS = (
    *("bounds", "atoms", "step", "missing", "categorical"),
    *("n_jobs", "random_state", "verbose"),
)
#: With holes: how often they are drawn again from the fitted network, and with what effort.
_REFILLS = 2
_EFFORT = Effort(draws=1, worth=20, batch=96, most=960)


def train(
    rows: np.ndarray, columns: Sequence[Column], settings: Mapping[str, Any]
) -> tuple[list[Node], list[Notice]]:
    """Return the fitted nodes, parents before children, and the warnings of their fits.

    With holes this is stochastic EM: fill them, learn and fit, and draw them again from that fit.
    Every graph is thus scored on the same complete table.
    """
    params = _checked_estimator_params(settings["estimator_params"] or {})
    seed = int(as_generator(settings["random_state"]).integers(2**63))
    rng, holes = np.random.default_rng(seed), np.isnan(rows)
    with open_workers(settings["n_jobs"], settings["verbose"]) as workers:
        find_graph = _graph_finder(columns, ~holes, settings, rng, workers)
        filled = first_completion(rows, columns, rng) if holes.any() else rows
        for _ in range(_REFILLS if holes.any() else 0):
            # These fits only fill holes, so they are plain and quick, and always have a cover.
            fitter = NodeFitter(columns, {"warp": params["warp"]} if "warp" in params else {}, seed)
            nodes, _ = _fit_all(fitter, filled, holes, find_graph(filled), workers)
            drawn = Engine(nodes, columns, rng, _EFFORT).draws(rows)[0][:, 0]
            # A far draw from a cover would pass for an outlier of the data.
            least, greatest = np.transpose([column.observed for column in columns])
            margin = 0.25 * (greatest - least)
            filled = np.where(
                (drawn >= least - margin) & (drawn <= greatest + margin), drawn, filled
            )
        fitter = NodeFitter(columns, params, seed)
        return _fit_all(fitter, filled, holes, find_graph(filled), workers)


def _checked_estimator_params(params: Mapping[str, Any]) -> dict[str, Any]:
    for name in _NETWORK_SETTINGS:
        if name in params:
            raise ValueError(f"Pass {name} to the network itself, not in estimator_params.")
    # Now, rather than after a long search.
    WendlandDensity().set_params(**params)._validate_params()
    return dict(params)


def _graph_finder(
    columns: Sequence[Column],
    known: np.ndarray,
    settings: Mapping[str, Any],
    rng: np.random.Generator,
    workers: Workers,
) -> Callable[[np.ndarray], nx.DiGraph]:
    """Check the settings of the graph, and return a function from complete rows to it."""
    edges, required, forbidden = (settings[f"{x}edges"] for x in ("", "required_", "forbidden_"))
    keyword = edges if isinstance(edges, str) else None
    if keyword not in (None, "learn", "complete"):
        raise ValueError(f'edges must be pairs, a DiGraph, "learn" or "complete"; got {edges!r}.')
    if keyword == "learn":
        constraints = Constraints.read(columns, required, forbidden, settings["max_parents"])
        arguments = known, columns, constraints, settings["criterion"], rng, workers.show
        return lambda rows: build_graph(learn_edges(rows, *arguments), columns, "edges")
    if any(read_edges(own, columns, "A constraint") for own in (required, forbidden)):
        raise ValueError('required_edges and forbidden_edges need edges="learn".')
    pairs = complete_edges(columns) if keyword else read_edges(edges, columns, "edges")
    graph = build_graph(pairs, columns, "edges")
    return lambda rows: graph


def _fit_all(
    fitter: NodeFitter, rows: np.ndarray, holes: np.ndarray, graph: nx.DiGraph, workers: Workers
) -> tuple[list[Node], list[Notice]]:
    order = list(nx.lexicographical_topological_sort(graph))
    # A hole with nothing observed below it says nothing about its node.
    informs = ~holes
    for j in reversed(order):
        fitter.check(j, list(graph.predecessors(j)))
        informs[:, list(graph.predecessors(j))] |= informs[:, [j]]
    arguments = [(fitter, rows, informs[:, j], j, list(graph.predecessors(j))) for j in order]
    results = workers.map(_fit, arguments, "Fitting the nodes")
    return [node for node, _ in results], [
        (f"Node {fitter.columns[node.column].name!r}: {message}", category)
        for node, notices in results
        for message, category in notices
        # The network has looked at each whole column already, and named its own settings.
        if category is not ColumnWarning
    ]


def _fit(
    fitter: NodeFitter, rows: np.ndarray, used: np.ndarray, column: int, parents: list[int]
) -> Node:
    try:
        return fitter.fit(rows if used.all() else rows[used], column, parents)
    except ValueError as error:
        raise ValueError(f"Cannot fit {fitter.columns[column].label}: {error}") from error
