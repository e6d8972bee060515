"""Time the estimators beside scikit-learn's default GaussianMixture, with K chosen by BIC.

Times are CPU seconds on one thread, after a warm-up; each is the median over several data sets.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from _density import report
from _density.peers import BEST, Gaussian, Wendland
from _density.setups import (
    FREE,
    POSITIVE,
    UNIT,
    BetaMixture,
    Setup,
    gaussian_clusters,
    paper_setups,
)
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import pymc_csrbf as csrbf

FIRST_FIT = """
import numpy as np, pymc_csrbf as csrbf
X = np.random.default_rng(0).gamma(2, size=(500, 4))
fit = csrbf.{}
rows = fit.density_.at(X[:, 1:]) if hasattr(fit.density_, 'at') else fit.density_
rows.cdf(1.0), rows.ppf(0.5)
"""


def seconds(function, *arguments, **keywords):
    start = time.process_time()
    result = function(*arguments, **keywords)
    return time.process_time() - start, result


def beta_mixture(rng, n):
    return BetaMixture().rvs(n, rng)[:, None]


def gamma_regression(rng, n):
    X = rng.normal(size=(n, 3))
    return np.column_stack([X, rng.gamma(3, np.exp(0.5 * X[:, 0] - 0.3 * X[:, 1]))])


def drawn(name, draw, n, bounds=FREE, conditional=False):
    return Setup(f"{name}, {n:,} rows", lambda rng: (draw(rng, n), None), bounds, conditional)


def fit_times(out, setups, repeats):
    out.table("Fit", "Data", "Wendland, s", "K", "Gaussian, s", "K", "Gaussian / Wendland")
    for setup in setups:
        records = []
        Wendland(setup, setup.split(np.random.default_rng(0))[0][:200], 0)
        for seed in range(repeats):
            train = setup.split(np.random.default_rng(seed))[0]
            ours, fit = seconds(Wendland, setup, train, seed)
            theirs, peer = seconds(Gaussian, setup, train, seed, standardise=False)
            records.append([ours, fit.k, theirs, peer.k, theirs / ours])
        out.row(setup.name, *(f"{value:.3g}" for value in np.median(records, axis=0)))


def scoring_times(out, n):
    out.table(
        f"score_samples, {n:,} rows, K = 8", "Columns", "Wendland, ms", "Gaussian, ms", "Ratio"
    )
    for d in (1, 2, 4, 10, 20):
        X = gaussian_clusters(8, d)(np.random.default_rng(d), n)
        models = csrbf.WendlandDensity(n_components=8), GaussianMixture(8)
        for model in models:
            model.set_params(random_state=0).fit(X[:2000]).score_samples(X)
        times = [[seconds(model.score_samples, X)[0] for model in models] for _ in range(5)]
        ours, theirs = 1000 * np.median(times, axis=0)
        out.row(d, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.3g}")


def prediction_times(out, n):
    out.table(
        "Prediction from 1,000 training rows and 3 inputs, µs a row",
        *(
            "Estimator",
            "`score_samples`",
            "`predict`",
            "One quantile",
            "`sample`",
            "`crps`",
            "Peak memory, MB",
        ),
    )
    rows = gamma_regression(np.random.default_rng(0), 1000 + n)
    kinds = {"Default": ({}, n), "K = 4": ({"n_components": 4}, n), "Ensemble": (BEST, n // 10)}
    for name, (settings, size) in kinds.items():
        fit = Wendland(Setup("", None, POSITIVE, True), rows[:1000], 0, **settings).estimator
        X, y = rows[-size:, :-1], rows[-size:, -1]
        calls = [
            (fit.score_samples, X, y),
            (fit.predict, X),
            (fit.predict_quantiles, X, [0.9]),
            (fit.sample, X),
        ]
        tracemalloc.start()
        for call in calls:
            seconds(*call)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        calls.append((fit.crps, X[: size // 10], y[: size // 10]))
        times = np.median([[seconds(*x)[0] / len(x[1]) for x in calls] for _ in range(7)], axis=0)
        out.row(name, *(f"{1e6 * one:.3g}" for one in times), f"{peak / 1e6:.0f}")


def first_fits(out, folder):
    title = "A whole process that imports the package and finds a fit, a CDF and a quantile"
    out.table(title, "Call", "With nothing compiled, s", "Later, s", "Ratio")
    calls = (
        "WendlandDensity(bounds=(0, None)).fit(X[:, :1])",
        "ConditionalWendlandDensity(bounds=(0, None)).fit(X[:, 1:], X[:, 0])",
    )
    for index, call in enumerate(calls):
        times = np.empty((3, 2))
        for repeat, run in np.ndindex(times.shape):
            environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / f"cache{index}{repeat}")}
            command, start = [sys.executable, "-c", FIRST_FIT.format(call)], time.perf_counter()
            subprocess.run(command, env=environment, capture_output=True, check=True)
            times[repeat, run] = time.perf_counter() - start
        first, later = np.median(times, axis=0)
        out.row(f"`{call}`", f"{first:.1f}", f"{later:.1f}", f"{first / later:.1f}")


def main():
    options = report.parser(__doc__).parse_args()
    out = report.Report(options.output / "estimator_speed.md")
    n = 3000 if options.quick else 100_000
    setups = [
        drawn("Beta mixture", beta_mixture, n, UNIT),
        drawn("3 Gaussians", gaussian_clusters(3, 1), n),
        drawn("Conditional gamma regression, 4 columns", gamma_regression, 500, POSITIVE, True),
        drawn("Conditional, 3 Gaussians, 4 columns", gaussian_clusters(3, 4), 500, FREE, True),
    ]
    if not options.quick:
        setups += [setup for setup in paper_setups(options.data) if setup.conditional]
        setups += [
            drawn(f"3 Gaussians, {d} columns", gaussian_clusters(3, d), 5000) for d in (2, 10, 20)
        ]
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        fit_times(out, setups, 1 if options.quick else 7)
        scoring_times(out, n)
        prediction_times(out, n)
        if not options.quick:
            first_fits(out, Path(folder))


if __name__ == "__main__":
    main()
