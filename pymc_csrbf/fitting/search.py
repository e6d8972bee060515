"""The incremental loop over the number of components, shared by every fitting method."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning

from pymc_csrbf._messages import warn
from pymc_csrbf.fitting.method import CRITERIA, Candidate, FittingMethod, criterion_value
from pymc_csrbf.tables import Pieces

#: The paper's rule: stop after this many sizes in a row that do not improve the criterion.
_MISSES = 2
#: The rows needed for each component; with fewer, a spike on every row would win.
_LEAST_ROWS = 4


def run_all(method: FittingMethod, task: Callable, arguments: list[tuple]) -> list:
    """Call `task` on each tuple of arguments, through joblib where that can help."""
    if len(arguments) == 1 or not method.parallel:
        return [task(*values) for values in arguments]
    return Parallel(method.settings["n_jobs"])(delayed(task)(*values) for values in arguments)


def search(method: FittingMethod, seed: int) -> list[Candidate]:
    """Fit more and more components; return the best candidate of each size and shape."""
    settings = method.settings
    fixed = settings["n_components"] != "auto"
    distinct = len(method.problem.rows)
    most = min(settings["max_components"], distinct, max(int(method.problem.n / _LEAST_ROWS), 1))
    last = settings["n_components"] if fixed else most
    if last > distinct:
        raise ValueError(
            f"Too few rows for n_components={last}: there are only {distinct} distinct ones."
        )
    sizes = range(last if fixed and not method.grows else 1, last + 1)
    # An ensemble also needs the larger candidates that AIC prefers.
    criteria = {settings["criterion"], *(["aic"] if settings["ensemble"] else [])}
    best = dict.fromkeys(criteria, np.inf)
    margins = {name: criterion_value(name, -method.least_gain, 0, 1) for name in criteria}
    candidates: list[Candidate] = []
    previous, misses = None, 0
    with _progress(settings["verbose"], len(sizes)) as advance:
        for k in sizes:
            fitted = _fit_size(method, k, seed, previous)
            previous = min(fitted, key=method.score)
            candidates = fitted if fixed else candidates + fitted
            scores = {name: min(method.score(one, name) for one in fitted) for name in criteria}
            gains = [best[name] - scores[name] > margins[name] for name in criteria]
            misses = 0 if any(gains) else misses + 1
            best = {name: min(best[name], scores[name]) for name in criteria}
            advance(f"K = {k}, best {settings['criterion']} {best[settings['criterion']]:.1f}")
            if misses >= _MISSES and not fixed:
                break
    if method.grows and not fixed:
        candidates = _stepped_back(method, candidates, seed)
    if not fixed and min(candidates, key=method.score).n_components == settings["max_components"]:
        warn(
            f"The best candidate has max_components={last} components, so more may fit better. "
            "Raise max_components, or set n_components.",
            ConvergenceWarning,
        )
    return candidates


def _stepped_back(method: FittingMethod, candidates: list[Candidate], seed: int) -> list[Candidate]:
    """Fit the size below the best again from above, if it seems to have been stuck."""
    best = min(candidates, key=method.score)
    k = best.n_components
    if k < 3:
        return candidates
    before, last = (
        min(method.score(one) for one in candidates if one.n_components == size)
        for size in (k - 2, k - 1)
    )
    if last - method.score(best) <= before - last:
        return candidates
    again = {(k - 1, one.covariance_type): one for one in _fit_size(method, k - 1, seed, best)}
    return [
        min(one, again.get((one.n_components, one.covariance_type), one), key=method.score)
        for one in candidates
    ]


def _fit_size(
    method: FittingMethod, k: int, seed: int, previous: Candidate | None
) -> list[Candidate]:
    # A stream for each start makes the result the same however the starts are shared out.
    starts = [
        (k, np.random.default_rng([seed, k, start]), previous)
        for start in range(method.settings["n_init"])
    ]
    best: dict[str, Candidate] = {}
    for results in run_all(method, method.fit, starts):
        for candidate in results:
            rival = best.setdefault(candidate.covariance_type, candidate)
            best[candidate.covariance_type] = min(rival, candidate, key=method.score)
    return list(best.values())


def select(candidates: list[Candidate], pieces: Pieces) -> int:
    """Refine the best candidate in place, and the next if that overtakes it; return its index."""
    refined = set()
    while (best := int(np.argmin([one.method.score(one) for one in candidates]))) not in refined:
        candidates[best] = candidates[best].method.refine(candidates[best], pieces)
        refined.add(best)
    return best


def selection_table(
    candidates: list[Candidate], selected: int, weights: np.ndarray
) -> pd.DataFrame:
    """Describe the candidates, one a row."""
    fields = ("n_components", "covariance_type", "n_parameters", "log_likelihood")
    return pd.DataFrame(
        {name: [getattr(one, name) for one in candidates] for name in fields}
        | {name: [one.method.score(one, name) for one in candidates] for name in CRITERIA}
        | {"selected": np.arange(len(candidates)) == selected, "weight": weights}
    )


@contextmanager
def _progress(verbose: int, total: int) -> Iterator[Callable[[str], None]]:
    if not verbose:
        yield lambda description: None
        return
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    with Progress("{task.description}", BarColumn(), TimeElapsedColumn()) as bar:
        task = bar.add_task("Fitting", total=total)
        yield lambda description: bar.update(task, advance=1, description=description)
        bar.update(task, completed=total)
