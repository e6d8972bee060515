"""Learning the graph: hill climbing on a decomposable score, with every node fit cached."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np

from pymc_csrbf.estimators.method import criterion_value
from pymc_csrbf.network.fitting import NodeFitter
from pymc_csrbf.network.graph import Constraints, Edge
from pymc_csrbf.network.screen import promising_parents
from pymc_csrbf.network.workers import Workers

#: What the search fits: one shape, and enough components to tell graphs apart.
SEARCH_SETTINGS = {"covariance_type": "full", "max_components": 12}
#: How many of a node's promising parents are tried at each step.
_SHORTLIST = 3
#: A change must lower the criterion by more than rounding does.
_LEAST_GAIN = 1e-6

#: A node and its parents.
Family = tuple[int, frozenset[int]]
#: Every node's parents.
Parents = tuple[frozenset[int], ...]


@dataclass(frozen=True)
class _Assessment:
    score: float
    promising: list[int]


def _assess(fitter: NodeFitter, rows: np.ndarray, family: Family, criterion: str) -> _Assessment:
    node = fitter.fit(rows, *family)
    score = criterion_value(criterion, node.logpdf(rows).sum(), node.n_parameters, len(rows))
    if fitter.columns[node.column].categories is not None:
        return _Assessment(score, list(range(rows.shape[1])))
    return _Assessment(score, promising_parents(node, rows, fitter.columns))


def _edges(parents: Parents) -> list[Edge]:
    return [(parent, child) for child, own in enumerate(parents) for parent in sorted(own)]


def _graph(parents: Parents) -> nx.DiGraph:
    graph = nx.empty_graph(len(parents), nx.DiGraph)
    graph.add_edges_from(_edges(parents))
    return graph


def _toggled(parents: Parents, *edges: Edge) -> Parents:
    """Return the graph with each of `edges` added if it is absent, and removed if it is there."""
    changed = list(parents)
    for parent, child in edges:
        changed[child] ^= {parent}
    return tuple(changed)


class GraphSearch:
    """A search for the graph with the lowest sum of its nodes' criteria."""

    def __init__(
        self,
        rows: np.ndarray,
        fitter: NodeFitter,
        constraints: Constraints,
        criterion: str,
        workers: Workers,
    ) -> None:
        self.rows = rows
        self.fitter = fitter
        self.constraints = constraints
        self.criterion = criterion
        self.workers = workers
        self.cache: dict[Family, _Assessment] = {}

    def run(self) -> list[Edge]:
        """Climb from the required edges, and then try to leave that summit by turning edges."""
        empty: Parents = (frozenset(),) * self.rows.shape[1]
        best = self._climb(_toggled(empty, *self.constraints.required))
        tried: set[tuple[Edge, frozenset[int], frozenset[int]]] = set()
        # An edge that points the wrong way collects others that make up for it. No single change
        # undoes that, but a climb with the edge held the other way does.
        while untried := [
            key
            for u, v in _edges(best)
            if (key := ((u, v), best[u], best[v])) not in tried and self._may_turn(u, v)
        ]:
            tried.add(untried[0])
            u, v = untried[0][0]
            turned = self._turned(best, u, v)
            if turned is not None:
                rival = self._climb(turned, held=(v, u))
                if self._score(rival) < self._score(best) - _LEAST_GAIN:
                    best = self._climb(rival)
        return _edges(best)

    def _climb(self, parents: Parents, held: Edge | None = None) -> Parents:
        self._assess_all([parents])
        while neighbours := list(self._neighbours(parents, held)):
            self._assess_all(neighbours)
            best = min(neighbours, key=self._score)
            if self._score(best) >= self._score(parents) - _LEAST_GAIN:
                break
            parents = best
        return parents

    def _neighbours(self, parents: Parents, held: Edge | None) -> Iterator[Parents]:
        """Yield the graphs with one edge added, removed or reversed."""
        graph, rules = _graph(parents), self.constraints
        for child, own in enumerate(parents):
            if len(own) >= rules.max_parents:
                continue
            barred = own | nx.descendants(graph, child)
            promising = self.cache[child, own].promising
            options = [j for j in promising if (j, child) in rules.allowed and j not in barred]
            is_cheap = self.fitter.columns[child].categories is not None
            for parent in options if is_cheap else options[:_SHORTLIST]:
                yield _toggled(parents, (parent, child))
        for u, v in _edges(parents):
            if (u, v) == held or (u, v) in rules.required:
                continue
            yield _toggled(parents, (u, v))
            if (
                self._may_turn(u, v)
                and len(parents[u]) < rules.max_parents
                and v in self.cache[u, parents[u]].promising
                and nx.descendants(graph, u).isdisjoint(parents[v])
            ):
                yield _toggled(parents, (u, v), (v, u))

    def _may_turn(self, u: int, v: int) -> bool:
        return (v, u) in self.constraints.allowed and (u, v) not in self.constraints.required

    def _turned(self, parents: Parents, u: int, v: int) -> Parents | None:
        """Return the graph with u -> v reversed, less the edges that stand in the way of that."""
        below = nx.descendants(_graph(parents), u)
        dropped = [(j, v) for j in parents[v] & below] + [(j, u) for j in parents[u]]
        dropped = [edge for edge in dropped if edge not in self.constraints.required]
        turned = _toggled(parents, (u, v), (v, u), *dropped)
        fits = len(turned[u]) <= self.constraints.max_parents
        return turned if fits and nx.is_directed_acyclic_graph(_graph(turned)) else None

    def _score(self, parents: Parents) -> float:
        return sum(self.cache[family].score for family in enumerate(parents))

    def _assess_all(self, graphs: Iterable[Parents]) -> None:
        families = dict.fromkeys(family for parents in graphs for family in enumerate(parents))
        new = [family for family in families if family not in self.cache]
        arguments = [(self.fitter, self.rows, family, self.criterion) for family in new]
        description = f"Learning the graph ({len(self.cache)} nodes tried)"
        # The final fit repeats those warnings that concern the chosen graph.
        results = self.workers.map(_assess, arguments, description)
        self.cache.update(zip(new, (assessment for assessment, _ in results), strict=True))
