"""Sharing one fit's loops among threads. The work is cut the same way for any number of them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from joblib import cpu_count, effective_n_jobs

#: With fewer rows, waking a thread takes longer than its share of the work.
_LEAST_ROWS = 10_000
_POOL: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def threads(n_jobs: int | None, n_rows: int) -> Iterator[None]:
    """Let `thread_map` use `n_jobs` threads, counted as by joblib; None leaves it as it is."""
    count = 1 if n_jobs is None or n_rows < _LEAST_ROWS else effective_n_jobs(n_jobs)
    if count == 1 or (count := min(count, cpu_count())) == 1:
        yield
        return
    with ThreadPoolExecutor(count - 1, "pymc_csrbf") as pool:
        token = _POOL.set((pool, count))
        try:
            yield
        finally:
            _POOL.reset(token)


def thread_map(function: Callable, items: Sequence) -> list:
    """Return `function` of each item, in order. This thread takes its share."""
    if len(items) < 2 or (active := _POOL.get()) is None:
        return [*map(function, items)]
    pool, count = active
    results: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))

    def work() -> None:
        try:
            for j in waiting:
                results[j] = function(items[j])
        finally:
            # After an error or Ctrl-C, this leaves the other threads nothing more to start.
            list(waiting)

    others, token = [pool.submit(work) for _ in range(min(count, len(items)) - 1)], _POOL.set(None)
    try:
        work()
    finally:
        _POOL.reset(token)
    for other in others:
        other.result()
    return results
