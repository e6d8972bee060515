"""The Bayesian bootstrap: the same rows again and again, under Dirichlet weights."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymc_csrbf._messages import warn
from pymc_csrbf.network.graph import Constraints, Edge
from pymc_csrbf.network.learning import first_completion, learn_edges
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.network.training import train
from pymc_csrbf.network.workers import open_workers
from pymc_csrbf.tables import Column


def bootstrap_nodes(
    rows: np.ndarray,
    weights: np.ndarray,
    columns: Sequence[Column],
    settings: Mapping[str, Any],
    seeds: Sequence[int],
) -> list[list[Node]]:
    """Return a whole network's nodes for each seed."""
    with open_workers(settings["n_jobs"], settings["verbose"]) as workers:
        arguments = [(rows, weights, columns, settings, seed) for seed in seeds]
        results = workers.map(_nodes, arguments, "Fitting the networks")
    counts = Counter(notice for _, notices in results for notice in notices)
    for (message, category), count in counts.items():
        warn(f"In {count} of {len(seeds)} bootstrap fits: {message}", category)
    return [nodes for nodes, _ in results]


def edge_shares(
    rows: np.ndarray,
    weights: np.ndarray,
    columns: Sequence[Column],
    settings: Mapping[str, Any],
    seeds: Sequence[int],
) -> np.ndarray:
    """Return the share (d, d) of the seeds' graphs with each edge; no node is fitted."""
    rules = (settings[name] for name in ("required_edges", "forbidden_edges", "max_parents"))
    shared = rows, weights, columns, Constraints.read(columns, *rules), settings["criterion"]
    with open_workers(settings["n_jobs"], settings["verbose"]) as workers:
        results = workers.map(_edges, [(*shared, seed) for seed in seeds], "Learning the graphs")
    counts = np.zeros((len(columns), len(columns)))
    for edge in (edge for edges, _ in results for edge in edges):
        counts[edge] += 1
    return counts / len(seeds)


def _dirichlet(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    drawn = np.maximum(rng.gamma(weights), 1e-9)
    return drawn * weights.sum() / drawn.sum()


def _nodes(
    rows: np.ndarray,
    weights: np.ndarray,
    columns: Sequence[Column],
    settings: Mapping[str, Any],
    seed: int,
) -> list[Node]:
    rng = np.random.default_rng(seed)
    own = {**settings, "n_jobs": 1, "verbose": 0, "random_state": rng}
    return train(rows, _dirichlet(weights, rng), columns, own)


def _edges(
    rows: np.ndarray,
    weights: np.ndarray,
    columns: Sequence[Column],
    constraints: Constraints,
    criterion: str,
    seed: int,
) -> list[Edge]:
    rng, known = np.random.default_rng(seed), ~np.isnan(rows)
    weights = _dirichlet(weights, rng)
    # Holes drawn from the fitted network would only confirm its graph.
    filled = rows if known.all() else first_completion(rows, weights, columns, rng)
    return learn_edges(filled, weights, known, columns, constraints, criterion, rng)
