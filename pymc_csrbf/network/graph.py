"""Reading and checking the graphs that users give. Nodes here are the columns' positions."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import networkx as nx

from pymc_csrbf.network.nodes import Node
from pymc_csrbf.tables import Column, position_of

Edge = tuple[int, int]


def read_edges(edges: Any, columns: Sequence[Column], role: str) -> list[Edge]:
    """Return the pairs of names, or the DiGraph, of the argument `role` as pairs of positions."""
    names = [column.name for column in columns]
    if isinstance(edges, nx.Graph):
        if not edges.is_directed():
            raise ValueError(f"{role} must be a directed graph: pass a networkx.DiGraph.")
        for name in edges:
            position_of(name, names, role)
        edges = edges.edges()
    pairs = []
    for edge in () if edges is None else edges:
        pair = list(edge) if isinstance(edge, Iterable) and not isinstance(edge, str) else []
        if len(pair) != 2:
            raise ValueError(f"{role} must hold (parent, child) pairs; got {edge!r}.")
        pairs.append((position_of(pair[0], names, role), position_of(pair[1], names, role)))
    return pairs


def build_graph(edges: Iterable[Edge], columns: Sequence[Column], role: str) -> nx.DiGraph:
    """Return the graph on all the columns, refusing cycles."""
    graph = nx.empty_graph(len(columns), nx.DiGraph)
    graph.add_edges_from(edges)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [repr(columns[parent].name) for parent, _ in nx.find_cycle(graph)]
        raise ValueError(f"{role} has a cycle: {' -> '.join([*cycle, cycle[0]])}.")
    return graph


def complete_edges(columns: Sequence[Column]) -> list[Edge]:
    """Join every column to all later ones, with the categorical columns first."""
    order = sorted(range(len(columns)), key=lambda j: columns[j].categories is None)
    return list(combinations(order, 2))


def descendants(nodes: Sequence[Node], sources: Collection[int]) -> set[int]:
    """Return the columns below `sources`, without those. Parents come first in `nodes`."""
    reached = set(sources)
    for node in nodes:
        if reached.intersection(node.parents):
            reached.add(node.column)
    return reached - set(sources)


@dataclass(frozen=True)
class Constraints:
    """What a learned graph must respect."""

    required: frozenset[Edge]
    forbidden: frozenset[Edge]
    max_parents: int

    @classmethod
    def read(
        cls, columns: Sequence[Column], required: Any, forbidden: Any, max_parents: int | None
    ) -> "Constraints":
        """Check the network's settings against each other."""
        graph = build_graph(
            read_edges(required, columns, "required_edges"), columns, "required_edges"
        )
        banned = set(read_edges(forbidden, columns, "forbidden_edges"))
        for edge in graph.edges:
            if edge in banned:
                raise ValueError(f"{_arrow(edge, columns)} is both required and forbidden.")
        limit = len(columns) if max_parents is None else max_parents
        for child, count in graph.in_degree:
            if count > limit:
                raise ValueError(
                    f"required_edges gives {columns[child].label} {count} parent(s), "
                    f"but max_parents={limit}."
                )
        return cls(frozenset(graph.edges), frozenset(banned), limit)


def _arrow(edge: Edge, columns: Sequence[Column]) -> str:
    return " -> ".join(repr(columns[j].name) for j in edge)
