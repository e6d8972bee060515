"""Drawing from a network given evidence, by adaptive importance sampling.

Only the hidden nodes, those from which a path of free nodes leads to evidence, need weights. They
are resampled by their weights, and every other node is then drawn exactly.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_csrbf.network.nodes import Node
from pymc_csrbf.network.proposal import Proposal, effective_size
from pymc_csrbf.tables import Column

#: The least and most weighted draws in one round.
_ROUND = (5_000, 100_000)
#: The network itself proposes every draw while it keeps this share of them effective.
_EFFICIENT = 0.25
#: Otherwise it still proposes this share, so that no mode is lost to the adapted proposal.
_DEFENSIVE = 0.3
#: The proposal adapts for at most this many rounds.
_ADAPTING_ROUNDS = 8


@dataclass(frozen=True)
class Sampler:
    """A network with some columns fixed.

    Attributes
    ----------
    nodes : sequence of Node
        Parents come before their children.
    columns : sequence of Column
    evidence, do : mapping
        Encoded values, by column.
    rng : Generator
    """

    nodes: Sequence[Node]
    columns: Sequence[Column]
    evidence: Mapping[int, float]
    do: Mapping[int, float]
    rng: np.random.Generator

    def run(self, n: int, most: int) -> tuple[np.ndarray, float, float]:
        """Return `n` equally weighted rows, their effective number, and the log-evidence.

        At most `most` weighted draws are spent.
        """
        hidden = self._hidden()
        if hidden:
            rows, log_weights, spent = self._weighted_rows(hidden, n, most)
        else:
            rows, spent = self._blank(1), 1
            log_weights = _log_density(self._observed(), rows)
        if not (log_weights > -np.inf).any():
            raise ValueError(self._impossible(spent))
        ess = 1.0 / (1.0 / n + 1.0 / effective_size(log_weights)) if hidden else float(n)
        rows = rows[self._resample(log_weights, n)]
        done = {*self.evidence, *self.do, *(node.column for node in hidden)}
        self._draw([node for node in self.nodes if node.column not in done], rows)
        return rows, ess, float(logsumexp(log_weights) - np.log(spent))

    def _observed(self) -> list[Node]:
        return [node for node in self.nodes if node.column in self.evidence]

    def _hidden(self) -> list[Node]:
        fixed, needed = {*self.evidence, *self.do}, set(self.evidence)
        for node in reversed(self.nodes):
            if node.column in needed:
                needed |= set(node.parents) - fixed
        return [node for node in self.nodes if node.column in needed - fixed]

    def _blank(self, n: int) -> np.ndarray:
        rows = np.zeros((n, len(self.columns)))
        for column, value in {**self.evidence, **self.do}.items():
            rows[:, column] = value
        return rows

    def _draw(self, nodes: Iterable[Node], rows: np.ndarray) -> None:
        for node in nodes:
            try:
                node.draw(rows, self.rng)
            except ValueError as error:
                raise ValueError(self._undefined(node)) from error

    def _weighted_rows(
        self, hidden: list[Node], target: int, most: int
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """Return rows, their log-weights, and how many draws they stand for."""
        size = min(int(np.clip(target, *_ROUND)), most)
        kept: list[tuple[np.ndarray, np.ndarray]] = []
        proposal, adapting, efficiency, spent, count = None, _ADAPTING_ROUNDS, 0.0, 0, 0
        while True:
            batch = min(size, most - spent)
            rows, log_weights = self._round(hidden, proposal, batch)
            spent, count = spent + batch, count + batch
            kept.append((rows[log_weights > -np.inf], log_weights[log_weights > -np.inf]))
            pooled = np.concatenate([weights for _, weights in kept])
            if spent >= most or effective_size(pooled) >= target:
                return np.concatenate([rows for rows, _ in kept]), pooled, count
            before, efficiency = efficiency, effective_size(log_weights) / batch
            stalled = efficiency < 1.2 * before and efficiency * batch > 100
            if efficiency >= _EFFICIENT or stalled or spent + 2 * size > most:
                adapting = 0
            if adapting and len(pooled):
                # A poor proposal's few heavy weights would swamp all the later rounds.
                proposal = Proposal(*kept[-1], [node.column for node in hidden], self.columns)
                kept, count, adapting = [], 0, adapting - 1

    def _round(
        self, hidden: list[Node], proposal: Proposal | None, n: int
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = self._blank(n)
        own = n if proposal is None else int(np.ceil(_DEFENSIVE * n))
        self._draw(hidden, rows[:own])
        if proposal is None or own == n:
            return rows, _log_density(self._observed(), rows)
        proposal.draw(rows[own:], self.rng)
        prior = _log_density(hidden, rows)
        mixed = np.logaddexp(np.log(own / n) + prior, np.log1p(-own / n) + proposal.logpdf(rows))
        return rows, _log_density(self._observed(), rows) + prior - mixed

    def _resample(self, log_weights: np.ndarray, n: int) -> np.ndarray:
        """Return `n` positions by systematic resampling, in random order."""
        cumulative = np.cumsum(softmax(log_weights))
        levels = (self.rng.random() + np.arange(n)) / n * cumulative[-1]
        return self.rng.permutation(np.searchsorted(cumulative[:-1], levels, side="right"))

    def _impossible(self, spent: int) -> str:
        names = ", ".join(repr(self.columns[j].name) for j in self.evidence)
        tried = f" in each of {spent:,} draws of the other nodes" if spent > 1 else ""
        return f"The evidence on {names} is impossible: the network gives it density 0{tried}."

    def _undefined(self, node: Node) -> str:
        parents = ", ".join(repr(self.columns[j].name) for j in node.given)
        return (
            f"Cannot draw {self.columns[node.column].label}: its parents ({parents}) take values "
            "outside all of its components. Either a fixed value is far beyond the training rows, "
            "or the network was fitted with cover=False."
        )


def _log_density(nodes: Iterable[Node], rows: np.ndarray) -> np.ndarray:
    return sum((node.logpdf(rows) for node in nodes), np.zeros(len(rows)))
