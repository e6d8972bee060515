"""Rerun every experiment of the paper, and draw its figures.

Each table sets the printed figures beside the paper's estimator (SGD), scikit-learn's default
Gaussian mixture and this package's default estimator. Without --data, only the two synthetic
experiments run.
"""

import sys
import time
from pathlib import Path

import _figures as figures
import numpy as np
import pandas as pd
from _printed import PRINTED

# The set-ups and the peers are those of the benchmarks.
sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from _density import report
from _density.peers import Gaussian, Wendland
from _density.setups import from_file, paper_setups

#: A test row that a fit does not reach counts with this density. The tables say how many did.
FLOOR = 1e-10
METHODS = {
    "SGD": lambda *run: Wendland(*run, method="sgd", cover=False),
    "Gaussian": lambda *run: Gaussian(*run, standardise=False),
    "Default": Wendland,
}


def leak(setup, fit, test):
    """Return the mass outside the domain; for a conditional, its mean over the test rows."""
    rows = test[np.isfinite(fit.logpdf(test))] if setup.conditional else test[:1]
    below, above = rows.copy(), rows.copy()
    below[:, -1], above[:, -1] = setup.bounds
    return np.mean(fit.cdf(below) + (1.0 - fit.cdf(above)))


def errors_against_truth(setup, fit):
    grid, truth = figures.extended_grid(*setup.bounds), setup.truth
    return {
        "MSE": np.mean((np.exp(fit.logpdf(grid[:, None])) - truth.pdf(grid)) ** 2),
        "CDF MSE": np.mean((fit.cdf(grid[:, None]) - truth.cdf(grid)) ** 2),
        **{
            f"Moment {order} error, %": 100 * abs(fit.moment(order) / truth.moment(order) - 1)
            for order in range(1, 5)
        },
    }


def measure(setup, fit, test):
    scores = fit.logpdf(test)
    total = np.where(np.isfinite(scores), scores, np.log(FLOOR)).sum()
    is_joint = test.shape[1] > 1 and not setup.conditional
    return {
        **({"Log-likelihood a row": total / len(test)} if is_joint else {"Log-likelihood": total}),
        "BIC": fit.n_parameters * np.log(len(test)) - 2 * total,
        **(errors_against_truth(setup, fit) if setup.truth else {}),
        **({} if is_joint else {"Leak": leak(setup, fit, test)}),
        "K": fit.k,
        "Rows floored, all runs": np.isinf(scores).sum(),
    }


def experiment(setup, methods, runs, output):
    records = []
    for seed in range(runs):
        train, test = setup.split(np.random.default_rng(seed))
        fits = {}
        for name, method in methods.items():
            start = time.process_time()
            fits[name] = method(setup, train, seed)
            seconds = time.process_time() - start
            records.append({"method": name, **measure(setup, fits[name], test), "Seconds": seconds})
        if seed == 0:
            figures.draw(setup, train, fits, output)
    return pd.DataFrame(records)


def summary(metric, values):
    if metric == "K":
        return f"{values.mean():.1f} ± {values.std(ddof=0):.1f}"
    if metric.startswith("Rows"):
        return str(values.sum())
    if metric.startswith("Log") or metric == "BIC":
        digits = 3 if metric.endswith("row") else 1
        return f"{values.mean():.{digits}f} ({values.std(ddof=0) / len(values) ** 0.5:.{digits}f})"
    # The median time leaves out the first run's compiling.
    value = values.median() if metric == "Seconds" else values.mean()
    return f"{value:.3g}"


def main():
    parser = report.parser(__doc__)
    parser.add_argument("--advi", action="store_true", help="add method='advi'; much slower")
    options = parser.parse_args()
    methods = dict(METHODS)
    if options.advi:
        methods["ADVI"] = lambda *run: Wendland(*run, method="advi")
    setups = paper_setups(options.data)
    if options.data:
        setups.insert(4, from_file(options.data, "Abalone diameter", "abalone", ["diameter"]))
    else:
        print("No --data folder: running the synthetic experiments only.")
    out = report.Report(options.output / "paper.md")
    out.line("Means over the runs, with standard errors in brackets.")
    for setup in setups:
        runs = 1 if options.quick else 50 if setup.truth else 10
        results = experiment(setup, methods, runs, options.output).groupby("method", sort=False)
        out.table(f"{setup.name}, {runs} runs", "", "Paper: CS-RBF", "Paper: Gaussian", *methods)
        for metric in results.obj.columns.drop("method"):
            printed = PRINTED[setup.name].get(metric, ("", ""))
            out.row(metric, *printed, *(summary(metric, values) for _, values in results[metric]))


if __name__ == "__main__":
    main()
