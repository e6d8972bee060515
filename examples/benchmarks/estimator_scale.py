"""Time fits of long tables: in memory, on two threads, and from Parquet files on Dask's workers.

Times are seconds on the clock, after a warm-up. The rows are three clusters in two columns.
"""

import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from _density import report
from dask import compute, delayed
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

import pymc_csrbf as csrbf

CENTERS = np.array([[0.0, 0.0], [4.0, 1.0], [1.0, 5.0]])


def clusters(n, seed=0):
    rng = np.random.default_rng(seed)
    return CENTERS[rng.integers(3, size=n)] + rng.normal(size=(n, 2)) @ [[1.0, 0.5], [0.0, 0.8]]


def timed(estimator, *arguments):
    start = time.perf_counter()
    estimator.fit(*arguments)
    return time.perf_counter() - start


def on_threads(out, n, repeats):
    out.table(f"One fit of {n:,} rows", "Fit", "One thread, s", "Two, s", "Ratio", "Same result")
    rows = clusters(n)
    fits = {
        "Joint": (csrbf.WendlandDensity, rows),
        "Conditional": (csrbf.ConditionalWendlandDensity, rows[:, :1], rows[:, 1]),
        "One column": (csrbf.WendlandDensity, rows[:, :1]),
    }
    for name, (kind, *arguments) in fits.items():
        pair = [kind(n_jobs=n_jobs, random_state=0) for n_jobs in (1, 2)]
        times = [[timed(one, *arguments) for one in pair] for _ in range(1 + repeats)]
        one, two = np.median(times[1:], axis=0)
        same = np.array_equal(*(fit.score_samples(*arguments) for fit in pair))
        out.row(name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", same)


def two_cores(out, repeats):
    """Say how much a second thread can give at best, which is less if the two share a core."""
    rows = clusters(10**6)
    density, ratios = csrbf.WendlandDensity(n_components=8).fit(rows[:2000]).density_, []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(repeats):
            times = []
            for each in map, pool.map:
                start = time.perf_counter()
                list(each(density.logpdf, [rows] * 8))
                times.append(time.perf_counter() - start)
            ratios.append(times[0] / times[1])
    out.line(f"\nTwo threads score separate tables {np.median(ratios):.2f} times as fast as one.")


def write_part(folder, n, seed):
    frame = pd.DataFrame(clusters(n, seed), columns=["x", "y"])
    frame.to_parquet(folder / f"{seed:04}.parquet", use_dictionary=False, compression=None)


def peak_memory():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def on_workers(out, n_in_memory, n_parts, part_rows, folder):
    out.table(
        "Long tables", "Table", "Rows", "Seconds", "ns a row", "Memory", "K", "Held-out score"
    )
    fit, new = (
        csrbf.WendlandDensity(random_state=0),
        pd.DataFrame(clusters(10**6, 999), columns=["x", "y"]),
    )

    def record(name, n, seconds, memory):
        score = f"{fit.score(new):.4f}"
        out.row(
            name,
            f"{n:,}",
            f"{seconds:.1f}",
            f"{1e9 * seconds / n:.0f}",
            memory,
            fit.n_components_,
            score,
        )

    frame = pd.DataFrame(clusters(n_in_memory), columns=["x", "y"])
    tracemalloc.start()
    fit.fit(frame)
    extra = tracemalloc.get_traced_memory()[1] / frame.memory_usage().sum()
    tracemalloc.stop()
    record("In memory, one thread", n_in_memory, timed(fit, frame), f"{extra:.2f} of the data more")
    options = {"threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None, **options) as cluster,
        Client(cluster) as client,
    ):
        compute(*(delayed(write_part)(folder, part_rows, seed) for seed in range(n_parts)))
        table = dd.read_parquet(folder)
        seconds = timed(fit, table)
        peak = max(client.run(peak_memory).values())
        record("Parquet, two workers", n_parts * part_rows, seconds, f"{peak:.2f} GB a worker")
        start = time.perf_counter()
        fit.score(table)
        each = 1e9 * (time.perf_counter() - start) / (n_parts * part_rows)
        out.line(f"\nScoring on the workers takes {each:.0f} ns a row.")


def main():
    parser = report.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=["threads", "workers"], help="tables to run")
    options = parser.parse_args()
    out, parts = report.Report(options.output / "estimator_scale.md"), options.parts or []
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        if parts != ["workers"]:
            on_threads(out, *((2000, 1) if options.quick else (10**6, 5)))
            two_cores(out, 1 if options.quick else 9)
        if parts != ["threads"]:
            sizes = (2000, 2, 1000) if options.quick else (10**7, 100, 2 * 10**6)
            on_workers(out, *sizes, Path(folder))


if __name__ == "__main__":
    main()
