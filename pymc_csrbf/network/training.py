"""From a network's settings and training rows to its fitted nodes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pymc_csrbf._messages import collected, list_some, warn
from pymc_csrbf._seeds import as_generator
from pymc_csrbf._threads import threads
from pymc_csrbf.estimators import WendlandDensity
from pymc_csrbf.fitting import counted as counting_rows
from pymc_csrbf.fitting import sample
from pymc_csrbf.network.fitting import NodeFitter
from pymc_csrbf.network.graph import Constraints, build_graph, complete_edges, read_edges
from pymc_csrbf.network.inference import Effort, Engine
from pymc_csrbf.network.learning import first_completion, learn_edges, linear_features
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.network.workers import Notice, Workers, open_workers, recording
from pymc_csrbf.tables import Column, ColumnWarning, Observations, Pieces, Table

_NETWORK_SETTINGS = (
    *("bounds", "atoms", "step", "missing", "categorical", "unseen"),
    *("n_jobs", "random_state", "verbose"),
)
_EFFORT = Effort(draws=1, ess=20, batch=100, most=1_000)
_MOST_ITERATIONS = 20
#: EM goes on while a column's mean, variance or shares move by this many standard errors, and
#: by this many standard deviations.
_DRIFT_ERRORS, _DRIFT_SIZE = 3.0, 0.03


def train_on(table: Table, settings: Mapping[str, Any]) -> list[Node]:
    """Return the nodes of a table's rows. A partitioned one gets its graph from a sample."""
    if table.whole is None:
        weights = counted(table.weights, len(table.X))
        return train(table.X[weights > 0], weights[weights > 0], table.kinds, settings)
    whole, columns = counting_rows(table).pieces, table.kinds
    rng = as_generator(settings["random_state"])
    rows, seed = sample(whole, rng)[0], int(rng.integers(2**63))
    params = _checked_estimator_params(settings["estimator_params"] or {})
    # This fit only gives each node its form, and fills holes. So it is plain, and has a cover.
    plain = {name: params[name] for name in ("warp", "method") if name in params}
    with collected() as notices:
        own = {**settings, "random_state": rng, "estimator_params": plain}
        nodes = train(rows.values, rows.weights, columns, own)
    if settings["missing"] == "marginalize":
        whole = whole.filled(partial(_filled, nodes, columns), seed)
    fitter = NodeFitter(columns, params, seed)
    with threads(settings["n_jobs"], len(rows)):
        results = whole.together([partial(_refitted, fitter, node) for node in nodes])
    # The nodes' own warnings come from their last fits.
    notices = [notice for notice in notices if not notice[0].startswith("Node ")]
    for message, category in notices + _of_nodes(results, columns):
        warn(message, category)
    return [node for node, _ in results]


def _refitted(fitter: NodeFitter, node: Node, whole: Pieces) -> tuple[Node, list[Notice]]:
    return recording(fitter.refit, (node, whole))


def _filled(
    nodes: list[Node], columns: Sequence[Column], rows: Observations, rng: np.random.Generator
) -> Observations:
    """Return rows with their holes drawn from a fit. A far draw gives way to the nearest value."""
    drawn = Engine(nodes, columns, rng, _EFFORT).draws(rows.values)[0][:, 0]
    ends = np.transpose([column.observed for column in columns])
    return replace(rows, values=np.where(_is_near(drawn, columns), drawn, drawn.clip(*ends)))


def _is_near(drawn: np.ndarray, columns: Sequence[Column]) -> np.ndarray:
    """Tell which draws to keep: a fit would take a far one, from a cover, for an outlier."""
    least, greatest = np.transpose([column.observed for column in columns])
    margin = (greatest - least) / 2
    return (drawn >= least - margin) & (drawn <= greatest + margin)


def train(
    rows: np.ndarray, weights: np.ndarray, columns: Sequence[Column], settings: Mapping[str, Any]
) -> list[Node]:
    """Return the fitted nodes, parents before children.

    With holes this is stochastic EM: fill them, learn and fit, and draw them again from that fit.
    Every graph is thus scored on the same complete table.
    """
    params = _checked_estimator_params(settings["estimator_params"] or {})
    seed = int(as_generator(settings["random_state"]).integers(2**63))
    rng, holes = np.random.default_rng(seed), np.isnan(rows)
    with open_workers(settings["n_jobs"], settings["verbose"]) as workers:
        find_graph = _graph_finder(columns, weights, ~holes, settings, rng, workers)

        def fit(params: Mapping[str, Any], filled: np.ndarray) -> tuple[list[Node], list[Notice]]:
            fitter = NodeFitter(columns, params, seed)
            return _fit_all(fitter, filled, weights, holes, find_graph(filled), workers)

        if holes.any():
            # These fits only fill holes, so they are plain and quick, and always have a cover.
            plain = partial(fit, {"warp": params.get("warp")})
            rows = _stochastic_em(rows, weights, columns, lambda filled: plain(filled)[0], rng)
        nodes, notices = fit(params, rows)
    for message, category in notices:
        warn(message, category)
    return nodes


def counted(weights: np.ndarray | None, n_rows: int) -> np.ndarray:
    """Return weights that count rows: scaled up if they add up to less than their ESS."""
    if weights is None:
        return np.ones(n_rows)
    relative = weights / weights.max()
    return weights * max(relative.sum() ** 2 / (relative @ relative) / weights.sum(), 1.0)


def _stochastic_em(
    rows: np.ndarray,
    weights: np.ndarray,
    columns: Sequence[Column],
    fit: Callable[[np.ndarray], list[Node]],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return `rows` with their holes filled, once the fillings have stopped drifting."""
    some = np.isnan(rows).any(axis=1)
    history = [first_completion(rows, weights, columns, rng)]
    for iteration in range(1, _MOST_ITERATIONS + 1):
        filled = history[-1].copy()
        drawn = Engine(fit(filled), columns, rng, _EFFORT).draws(rows[some])[0][:, 0]
        filled[some] = np.where(_is_near(drawn, columns), drawn, filled[some])
        history.append(filled)
        # A slow drift is lost in the noise of one iteration, but not of half of them.
        pairs = zip(columns, history[iteration // 2].T, history[-1].T, strict=True)
        drifting = [one.name for one, old, new in pairs if _drifts(one, old, new, weights)]
        if iteration > 1 and not drifting:
            return history[-1]
    warn(
        f"The fit with holes did not converge in {_MOST_ITERATIONS} iterations: the values drawn "
        f"for {list_some(drifting)} still drift. The known cells say little about those holes.",
        ConvergenceWarning,
    )
    return history[-1]


def _drifts(column: Column, old: np.ndarray, new: np.ndarray, weights: np.ndarray) -> bool:
    """Tell whether two fillings of a column differ by more than chance, and by enough to matter."""
    features = linear_features(np.r_[old, new], column)
    if column.categories is None:
        features = np.vstack([features, features**2])
    changes = (features[:, len(old) :] - features[:, : len(old)]) * weights
    least = _DRIFT_SIZE * features.std(axis=1) * weights.sum()
    least = np.maximum(least, _DRIFT_ERRORS * np.linalg.norm(changes, axis=1))
    return bool((np.abs(changes.sum(axis=1)) > least).any())


def _checked_estimator_params(params: Mapping[str, Any]) -> dict[str, Any]:
    for name in _NETWORK_SETTINGS:
        if name in params:
            raise ValueError(f"Pass {name} to the network itself, not in estimator_params.")
    # Now, rather than after a long search.
    WendlandDensity().set_params(**params)._validate_params()
    return dict(params)


def _graph_finder(
    columns: Sequence[Column],
    weights: np.ndarray,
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
        arguments = weights, known, columns, constraints, settings["criterion"], rng, workers.show
        return lambda rows: build_graph(learn_edges(rows, *arguments), columns, "edges")
    if any(read_edges(own, columns, "A constraint") for own in (required, forbidden)):
        raise ValueError('required_edges and forbidden_edges need edges="learn".')
    pairs = complete_edges(columns) if keyword else read_edges(edges, columns, "edges")
    graph = build_graph(pairs, columns, "edges")
    return lambda rows: graph


def _fit_all(
    fitter: NodeFitter,
    rows: np.ndarray,
    weights: np.ndarray,
    holes: np.ndarray,
    graph: nx.DiGraph,
    workers: Workers,
) -> tuple[list[Node], list[Notice]]:
    order = list(nx.lexicographical_topological_sort(graph))
    # A hole with nothing observed below it says nothing about its node.
    informs = ~holes
    for j in reversed(order):
        fitter.check(j, list(graph.predecessors(j)))
        informs[:, list(graph.predecessors(j))] |= informs[:, [j]]
    arguments = [(rows, weights * informs[:, j], j, list(graph.predecessors(j))) for j in order]
    results = workers.map(fitter.fit, arguments, "Fitting the nodes")
    return [node for node, _ in results], _of_nodes(results, fitter.columns)


def _of_nodes(results: list[tuple[Node, list[Notice]]], columns: Sequence[Column]) -> list[Notice]:
    return [
        (f"Node {columns[node.column].name!r}: {message}", category)
        for node, notices in results
        for message, category in notices
        # The network has looked at each whole column already, and named its own settings.
        if category is not ColumnWarning
    ]
