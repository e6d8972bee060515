"""Rows that are visited a piece at a time, whether they lie in memory or on Dask's workers."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from pymc_csrbf.tables.observations import Observations

T = TypeVar("T")
#: What tells one piece from the others, in every pass.
Key = tuple[int, ...]


def added(parts: list) -> Any:
    """Add up numbers or arrays, or tuples of them entry by entry."""
    if isinstance(parts[0], tuple):
        return tuple(added(list(own)) for own in zip(*parts, strict=True))
    return sum(parts[1:], parts[0])


def listed(parts: list[list]) -> list:
    """Join lists."""
    return [item for part in parts for item in part]


def _prepared(steps: Sequence[Callable], rows: Observations, key: Key) -> Observations:
    for step in steps:
        rows = step(rows, key) if len(rows) else rows
    return rows


@dataclass(frozen=True)
class Pieces:
    """A table's rows. Each use is one *pass* over them, and its functions may be pickled.

    Attributes
    ----------
    run : callable
        ``run(visit, merge)`` calls ``visit(rows, key)`` on every piece. It returns the results,
        merged in order by one or more calls of `merge` on lists of them.
    steps : tuple of callable
        What is first done to each piece, as ``step(rows, key)``.
    """

    run: Callable[[Callable, Callable], Any]
    steps: tuple[Callable[[Observations, Key], Observations], ...] = ()

    def mapped(self, step: Callable[[Observations], Observations]) -> "Pieces":
        """Return the pieces as `step` changes them, which it does again in every pass."""
        return replace(self, steps=(*self.steps, lambda rows, key: step(rows)))

    def total(self, function: Callable[[Observations], T]) -> T:
        """Return the sum of `function` over the pieces; see `added`."""
        return self.reduce(lambda rows, key: function(rows), added)

    def reduce(self, function: Callable[[Observations, Key], T], merge: Callable[[list], T]) -> T:
        """Merge the results of `function` on the pieces that have rows, of which there are some."""
        return self._found(function, merge)[0]

    def _found(self, function: Callable, merge: Callable) -> list:
        steps = self.steps

        def visit(rows: Observations, key: Key) -> list:
            return [function(rows, key)] if len(rows := _prepared(steps, rows, key)) else []

        return self.run(visit, lambda parts: [merge(found)] if (found := listed(parts)) else [])

    def filled(
        self, draw: Callable[[Observations, np.random.Generator], Observations], seed: int
    ) -> "Pieces":
        """Return the pieces with what `draw` makes of the rows that have holes.

        Those rows are drawn once and kept where they lie, which only Dask's partitions can do.
        """
        steps = self.steps

        def drawn(rows: Observations, key: Key) -> Observations:
            rows = _prepared(steps, rows, key)
            rows = rows[np.isnan(rows.values).any(axis=1)]
            return draw(rows, np.random.default_rng([seed, *key])) if len(rows) else rows

        def complete(rows: Observations, key: Key) -> Observations:
            rows = _prepared(steps, rows, key)
            return rows[~np.isnan(rows.values).any(axis=1)]

        return Pieces(self.run.beside(complete, drawn))  # type: ignore[attr-defined]

    def together(self, tasks: Sequence[Callable[["Pieces"], T]]) -> list[T]:
        """Call each task on these pieces, so that one pass serves all that are still running.

        The tasks take turns, each in a thread that sleeps until the pass that it asked for is done.
        """
        if len(tasks) == 1:
            return [tasks[0](self)]
        requests: SimpleQueue = SimpleQueue()

        def ask(visit: Callable, merge: Callable) -> Any:
            requests.put((visit, merge, answer := Future()))  # type: ignore[var-annotated]
            return answer.result()

        def ended(future: Future) -> None:
            requests.put(future.exception())

        with ThreadPoolExecutor(len(tasks), "pymc_csrbf") as pool:
            futures, failure = [], None

            def start(task: Callable) -> None:
                futures.append(pool.submit(copy_context().run, task, Pieces(ask)))
                futures[-1].add_done_callback(ended)

            turns: list[Callable] = [partial(start, task) for task in tasks]
            waiting: list[tuple] = []
            try:
                while turns:
                    for turn in turns:
                        turn()
                        if isinstance(request := requests.get(), BaseException):
                            raise request
                        waiting += [request] if request else []
                    turns = self._served(waiting)
            except BaseException as error:
                failure = error
            while failure and not all(future.done() for future in futures):
                # Wake each task that is asleep, or falls asleep, with the error.
                for *_, answer in waiting:
                    if not answer.done():
                        answer.set_exception(failure)
                waiting = [x] if isinstance(x := requests.get(), tuple) else []
        if failure:
            raise failure
        return [future.result() for future in futures]

    def _served(self, waiting: list[tuple]) -> list[Callable]:
        """Make one pass for the requests that have no answer yet; return what answers each."""
        waiting[:] = [request for request in waiting if not request[2].done()]
        if not waiting:
            return []
        visits, merges, answers = zip(*waiting, strict=True)
        results = self._found(
            lambda rows, key: [visit(rows, key) for visit in visits],
            lambda parts: [merge([x[j] for x in parts]) for j, merge in enumerate(merges)],
        )[0]
        return [partial(one.set_result, x) for one, x in zip(answers, results, strict=True)]
