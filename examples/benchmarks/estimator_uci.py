"""Score the conditional ensemble on the standard UCI regression benchmark, and time NGBoost.

The data folder needs ``uci/NAME.csv`` with a header row and the target last. Times are CPU seconds
a fit, on one thread. NGBoost runs its default 500 rounds, and is skipped if absent.
"""

import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from _density import report
from _density.peers import BEST, Wendland
from _density.setups import POSITIVE, Setup
from threadpoolctl import threadpool_limits

#: Each set's number of standard splits, and its published negative log-likelihoods: NGBoost's
#: (Duan et al., 2020), and the best of deep ensembles (Lakshminarayanan et al., 2017), CARD (Han
#: et al., 2022), Wasserstein boosting (Matsubara, 2024) and TabResFlow (arXiv:2508.17056).
SETS = {
    "yacht": (20, 0.20, 0.16),
    "energy": (20, 0.60, 0.53),
    "concrete": (20, 3.04, 2.83),
    "kin8nm": (20, -0.49, -1.31),
    "power": (20, 2.79, 2.60),
    "protein": (5, 2.81, 1.95),
}
SETUP = Setup("UCI", None, POSITIVE, True)


def standard_splits(rows, count):
    """Yield the splits of Hernández-Lobato and Adams (2015)."""
    rng = np.random.RandomState(1)
    for _ in range(count):
        yield np.split(rows[rng.permutation(len(rows))], [round(0.9 * len(rows))])


def boosting_seconds(train):
    if not find_spec("ngboost"):
        return np.nan
    from ngboost import NGBRegressor

    start = time.process_time()
    NGBRegressor(verbose=False, random_state=0).fit(train[:, :-1], train[:, -1])
    return time.process_time() - start


def measure(train, test, seed):
    """Return the negative log-likelihood, also off the bound; CRPS, RMSE, coverage and seconds."""
    start = time.process_time()
    fit = Wendland(SETUP, train, seed, **BEST)
    seconds, scores = time.process_time() - start, fit.logpdf(test)
    X, y = test[:1000, :-1], test[:1000, -1]
    rmse = np.sqrt(np.mean((fit.estimator.predict(test[:, :-1]) - test[:, -1]) ** 2))
    low, high = fit.estimator.predict_interval(X).T
    crps, covered = fit.estimator.crps(X, y).mean(), np.mean((low <= y) & (y <= high))
    return -scores.mean(), -scores[test[:, -1] > 0].mean(), crps, rmse, covered, seconds


def main():
    parser = report.parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--splits", type=int, default=20, help="at most this many of the splits")
    options = parser.parse_args()
    if options.data is None:
        print("No --data folder, so there is nothing to run.")
        return
    out = report.Report(options.output / "estimator_uci.md")
    out.table(
        "UCI regressions",
        *("Data", "Splits", "NGBoost", "Best published", "Ensemble", "Without y = 0", "CRPS"),
        *("RMSE", "Covered", "Seconds", "NGBoost's seconds"),
    )
    for name in ["yacht"] if options.quick else options.sets:
        rows = np.loadtxt(Path(options.data, "uci", f"{name}.csv"), delimiter=",", skiprows=1)
        count, *published = SETS[name]
        splits = list(standard_splits(rows, min(count, 2 if options.quick else options.splits)))
        Wendland(SETUP, splits[0][0][:100], 0, **BEST)
        *scores, seconds = np.transpose([measure(*one, j) for j, one in enumerate(splits)])
        theirs = np.nan if options.quick else boosting_seconds(splits[0][0])
        out.row(
            *(name, len(splits), *(f"{one:.2f}" for one in published)),
            *(*map(report.with_error, scores), f"{seconds.mean():.3g}", f"{theirs:.3g}"),
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
