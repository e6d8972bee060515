"""Learning the graph by a search over the orders of its nodes.

In an order, each node takes its best parents among those before it, so no graph has a cycle. Moving
one node to its best place turns several edges at once, which a climb over single edges cannot do.
"""

from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np

from pymc_csrbf.network.graph import Constraints, Edge
from pymc_csrbf.network.learning.scores import Scorer
from pymc_csrbf.tables import Column

#: The search sees a random sample of a longer table.
_MOST_ROWS = 20_000
#: How many of a node's promising parents are tried at each step.
_SHORTLIST = 3
#: The search starts from about this many orders divided by the number of columns.
_STARTS = 60
#: A change must raise the score by more than rounding does.
_LEAST_GAIN = 1e-6

Parents = frozenset[int]


def learn_edges(
    rows: np.ndarray,
    weights: np.ndarray,
    known: np.ndarray,
    columns: Sequence[Column],
    constraints: Constraints,
    criterion: str,
    rng: np.random.Generator,
    show: Callable[[str, int, int], None] = lambda *progress: None,
) -> list[Edge]:
    """Return the best edges found for complete `rows` (n, d), of which `known` were observed."""
    if len(rows) > _MOST_ROWS:
        chosen = rng.choice(len(rows), _MOST_ROWS, replace=False)
        rows, weights, known = rows[chosen], weights[chosen], known[chosen]
    search = _OrderSearch(Scorer(rows, weights, known, columns, criterion, rng), constraints)
    required = nx.empty_graph(len(columns), nx.DiGraph)
    required.add_edges_from(constraints.required)
    results, starts = [], int(np.clip(_STARTS // len(columns), 1, 8))
    for start in range(starts):
        show("Learning the graph", start, starts)
        # Where both directions fit alike, the first start keeps categorical columns on top.
        keys = rng.random(len(columns)) + [not start and x.categories is None for x in columns]
        order = list(nx.lexicographical_topological_sort(required, keys.__getitem__))
        results.append(search.climb(order))
    top = max(score for score, _ in results)
    return next(edges for score, edges in results if score >= top - _LEAST_GAIN)


class _OrderSearch:
    def __init__(self, scorer: Scorer, constraints: Constraints) -> None:
        self.scorer, self.constraints = scorer, constraints
        nodes = range(len(scorer.columns))
        self.required = [frozenset(u for u, v in constraints.required if v == j) for j in nodes]

    def climb(self, order: list[int]) -> tuple[float, list[Edge]]:
        """Move each node to its best place until none moves; return the score and the edges."""
        moved = True
        while moved:
            moved = False
            for node in list(order):
                moved |= self._move(order, node)
        best = {node: self._best(node, set(order[:i])) for i, node in enumerate(order)}
        edges = sorted((u, v) for v, (_, parents) in best.items() for u in parents)
        return sum(score for score, _ in best.values()), edges

    def _move(self, order: list[int], node: int) -> bool:
        here = order.index(node)
        order.remove(node)
        before: set[int] = set()
        scores, passed = [], 0.0
        for other in [*order, None]:
            is_ready = self.required[node] <= before
            scores.append(passed + self._best(node, before)[0] if is_ready else -np.inf)
            if other is None or node in self.required[other]:
                break
            passed += self._best(other, before)[0] - self._best(other, before | {node})[0]
            before.add(other)
        place = int(np.argmax(scores))
        moves = scores[place] > scores[here] + _LEAST_GAIN
        order.insert(place if moves else here, node)
        return moves

    def _best(self, node: int, before: set[int]) -> tuple[float, Parents]:
        """Add and drop parents among those `before` the node, one at a time, while that pays."""
        parents, rules = self.required[node], self.constraints
        family = self.scorer(node, parents)
        while True:
            rivals = [parents - {j} for j in parents - self.required[node]]
            if len(parents) < rules.max_parents:
                options = [
                    j for j in family.promising if j in before and (j, node) not in rules.forbidden
                ]
                rivals += [parents | {j} for j in options[:_SHORTLIST]]
            best = max(rivals, key=lambda own: self.scorer(node, own).score, default=parents)
            if self.scorer(node, best).score <= family.score + _LEAST_GAIN:
                return family.score, parents
            parents, family = best, self.scorer(node, best)
