"""Running fits through joblib, with their warnings and a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from joblib import Parallel, delayed

from pymc_csrbf._messages import collected

#: A warning's text and category.
Notice = tuple[str, type[Warning]]


def recording(task: Callable, arguments: tuple) -> tuple[Any, list[Notice]]:
    """Return a task's warnings with its result, since another process cannot show them."""
    with collected() as notices:
        result = task(*arguments)
    return result, list(dict.fromkeys(notices))


@dataclass(frozen=True)
class Workers:
    """One pool for all the fits of a network."""

    parallel: Parallel
    show: Callable[[str, int, int], None]

    def map(
        self, task: Callable, arguments: Sequence[tuple], description: str
    ) -> list[tuple[Any, list[Notice]]]:
        """Call `task` on each tuple of arguments; return each result and its warnings, in order."""
        results: list[tuple[Any, list[Notice]]] = []
        if not arguments:
            return results
        self.show(description, 0, len(arguments))
        for result in self.parallel(delayed(recording)(task, values) for values in arguments):
            results.append(result)
            self.show(description, len(results), len(arguments))
        return results


@contextmanager
def open_workers(n_jobs: int | None, verbose: int) -> Iterator[Workers]:
    """Start the pool of joblib's active back end, and the progress bar."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # This back end cannot stream its results, so the bar moves a batch at a time.
        parallel = Parallel(n_jobs)
    if not verbose:
        with parallel:
            yield Workers(parallel, lambda description, done, total: None)
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    layout = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with parallel, Progress(*layout) as bar:
        task = bar.add_task("")

        def show(description: str, done: int, total: int) -> None:
            bar.update(task, description=description, completed=done, total=total)

        yield Workers(parallel, show)
