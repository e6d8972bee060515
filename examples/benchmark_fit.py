"""Compare held-out log-likelihood with Gaussian mixtures and a kernel density estimate.

The first column is the Gaussian mixture's mean log-likelihood a row. The others are differences
from it on the same splits, with standard errors in brackets; higher is better.
"""

import numpy as np
from _density import report
from _density.peers import Gaussian, ReflectedKde, TransformedGaussian, Wendland
from _density.setups import FREE, other_setups, paper_setups, wide_setups

CONVERGED = {"tol": 1e-5, "max_iter": 2000}
METHODS = {
    "Gaussian": lambda *run: Gaussian(*run, **CONVERGED),
    "Log Gaussian": lambda *run: TransformedGaussian(*run, **CONVERGED),
    "KDE": ReflectedKde,
    "Default": Wendland,
    "Ensemble": lambda *run: Wendland(*run, ensemble=True),
}


def compare(setup, splits):
    """Return each method's held-out scores and numbers of components; both (methods, splits)."""
    results = np.empty((2, len(METHODS), splits))
    for seed in range(splits):
        train, test = setup.split(np.random.default_rng(seed))
        for row, (name, method) in enumerate(METHODS.items()):
            if name == "Log Gaussian" and setup.bounds == FREE:
                results[:, row, seed] = results[:, 0, seed]
            else:
                fit = method(setup, train, seed)
                results[:, row, seed] = fit.logpdf(test).mean(), fit.k
    return results


def run_group(out, title, setups, splits):
    out.table(f"{title}, {splits} splits", "Set-up", *METHODS, "K: Gaussian, default")
    means = []
    for setup in setups:
        scores, sizes = compare(setup, splits)
        gains = [
            f"{gain.mean():+.3f} ({gain.std(ddof=1) / np.sqrt(splits):.3f})" if gain.any() else ""
            for gain in scores[1:] - scores[0]
        ]
        counts = f"{sizes[0].mean():.1f}, {sizes[3].mean():.1f}"
        out.row(setup.name, f"{scores[0].mean():.3f}", *gains, counts)
        means.append(scores.mean(axis=1))
    *peers, default, ensemble = np.transpose(means)
    out.line()
    for name, ours in (("default", default), ("ensemble", ensemble)):
        out.line(
            f"The {name} beats the Gaussian mixture on {(ours > peers[0]).sum()} of {len(setups)}, "
            f"and all three peers on {(ours > np.max(peers, axis=0)).sum()}."
        )


def main():
    parser = report.parser(__doc__)
    parser.add_argument("--splits", type=int, default=10, help="splits of each set-up")
    parser.add_argument("--group", choices=["paper", "other", "wide"], help="run only one table")
    options = parser.parse_args()
    out = report.Report(
        options.output / f"benchmark_fit{'_' + options.group if options.group else ''}.md"
    )
    if options.quick:
        run_group(out, "Smoke run", other_setups()[:8:4] + other_setups()[8:9], 2)
        return
    groups = {
        "paper": ("The paper's set-ups", paper_setups(options.data), options.splits),
        "other": ("Other set-ups", other_setups(), options.splits),
        "wide": ("10 and 20 columns", wide_setups(), max(options.splits // 3, 2)),
    }
    for name in [options.group] if options.group else groups:
        run_group(out, *groups[name])


if __name__ == "__main__":
    main()
