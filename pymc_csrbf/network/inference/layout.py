"""Which of each row's holes matter to its evidence, and which of those depend on each other."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pymc_csrbf.network.nodes import Node


@dataclass(frozen=True)
class Layout:
    """The groups of holes in some rows.

    A hole is *hidden* if a path of holes leads from it to evidence. Any other is *barren*: it adds
    nothing to the row's density, and can be drawn from its parents. Hidden holes that share a
    node's family form a group, and groups are independent given the evidence.

    Attributes
    ----------
    holes, hidden : (n, d) ndarray of bool
    group : (n, d) ndarray of int
        The group on which each node's density depends, or -1 if none or if it is barren. A
        hidden hole is in the group of its own node.
    """

    holes: np.ndarray
    hidden: np.ndarray
    group: np.ndarray

    @classmethod
    def of(cls, nodes: Sequence[Node], holes: np.ndarray, regions: Collection[int]) -> "Layout":
        """Find the groups. The holes of the columns in `regions` have evidence of their own."""
        needed = ~holes
        needed[:, list(regions)] = True
        for node in reversed(nodes):
            needed[:, node.parents] |= needed[:, [node.column]]
        hidden, (n, d) = needed & holes, holes.shape
        links = [np.empty((2, 0), dtype=int)]
        linked = np.zeros_like(holes)
        for node in nodes:
            for j in node.family:
                rows = np.flatnonzero(needed[:, node.column] & hidden[:, j])
                links.append(rows * d + np.array([[node.column], [j]]))
                linked[rows, node.column] = True
        ends = np.hstack(links)
        graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n * d, n * d))
        labels = connected_components(graph, directed=False)[1].reshape(n, d)
        return cls(holes, hidden, _renumbered(np.where(linked, labels, -1)))

    @property
    def n_groups(self) -> int:
        """The number of groups in all the rows."""
        return int(self.group.max(initial=-1)) + 1

    @property
    def rows(self) -> np.ndarray:
        """The row of each group; shape (G,)."""
        rows, result = np.nonzero(self.group >= 0), np.empty(self.n_groups, dtype=int)
        result[self.group[rows]] = rows[0]
        return result

    @property
    def barren(self) -> np.ndarray:
        """Which holes are barren; shape (n, d). It holds only before `only` drops any group."""
        return self.holes & ~self.hidden

    @property
    def sizes(self) -> np.ndarray:
        """The number of holes in each group; shape (G,)."""
        return np.bincount(self.group[self.hidden], minlength=self.n_groups)

    @property
    def alone(self) -> np.ndarray:
        """Which holes are the only one in their group; shape (n, d)."""
        return self.hidden & (np.append(self.sizes, 0)[self.group] == 1)

    def __getitem__(self, rows: np.ndarray) -> "Layout":
        return Layout(self.holes[rows], self.hidden[rows], self.group[rows])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of the columns' `values` (d,) over each group's holes; shape (G,)."""
        rows, columns = np.nonzero(self.hidden)
        return np.bincount(self.group[rows, columns], values[columns], self.n_groups)

    def above(self, cells: np.ndarray, nodes: Sequence[Node]) -> np.ndarray:
        """Return the holes (n, d) that must be drawn before the barren ones among `cells`."""
        result, barren = np.zeros_like(cells), self.barren
        for node in reversed(nodes):
            passes = (cells[:, node.column] | result[:, node.column]) & barren[:, node.column]
            result[:, node.parents] |= passes[:, None] & self.holes[:, node.parents]
        return result

    def only(self, groups: np.ndarray) -> "Layout":
        """Keep the groups in a mask (G,), in their order."""
        kept = np.append(groups, False)[self.group]
        group = _renumbered(np.where(kept, self.group, -1))
        return replace(self, hidden=self.hidden & kept, group=group)

    def touching(self, cells: np.ndarray) -> np.ndarray:
        """Return a mask (G,) of the groups that hold any of `cells` (n, d)."""
        return np.bincount(self.group[cells & self.hidden], minlength=self.n_groups) > 0


def _renumbered(labels: np.ndarray) -> np.ndarray:
    result = np.full(labels.shape, -1)
    result[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)[1]
    return result
