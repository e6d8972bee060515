"""Simulation-based calibration: true parameters should rank uniformly among posterior draws.

Each replicate draws parameters from the prior and 20 rows from the likelihood. The replicates are
independent, so they are sampled together, as the batch axis of one model.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_csrbf as csrbf

ROWS = 20
KEPT_DRAWS = 99


def plain(n):
    center, radius = pm.Normal("center", shape=n), pm.LogNormal("radius", 0.5, 0.3, shape=n)
    csrbf.Wendland("y", center, radius=radius, shape=(ROWS, n))


def truncated(n):
    center, radius = pm.Normal("center", 0.3, 0.3, shape=n), pm.LogNormal("radius", 1, 0.2, shape=n)
    domain = {"lower": 0, "upper": 2}
    csrbf.TruncatedWendland("y", center, radius=radius, **domain, kernel="C4", shape=(ROWS, n))


def regression(n):
    center = pm.LogNormal("slope", 0.5, 0.3, shape=n) * np.linspace(0.1, 1, ROWS)[:, None]
    sigma, tail = pm.LogNormal("sigma", -1, 0.3, shape=n), pm.Beta("tail", 1.5, 8, shape=n)
    csrbf.TruncatedWendland("y", center, sigma=sigma, tail=tail, lower=0)


def conditional(n):
    center = pm.Normal("center", 0.2, 0.2, shape=(n, 2))
    radius = pm.LogNormal("radius", 1, 0.15, shape=n)
    given = np.linspace(-0.6, 0.9, ROWS)[:, None, None]
    csrbf.ConditionalWendland("y", given, center, radius=radius, lower=0, kernel="C6")


def mixture(n):
    w = pm.Dirichlet("w", [4.0, 4.0], shape=(n, 2))
    center = pm.Normal("center", [0.5, 3.0], 0.3, shape=(n, 2))
    radius = pm.LogNormal("radius", 1, 0.15, shape=(n, 2))
    tail = pm.Beta("tail", 1.5, 8, shape=n)[:, None]
    csrbf.WendlandMixture("y", w, center, radius=radius, tail=tail, lower=0, shape=(ROWS, n))


def warped(n, **grid):
    mu = pm.Normal("slope", 1, 0.5, shape=n) * np.linspace(0.5, 2, ROWS)[:, None]
    sigma, tail = pm.LogNormal("sigma", -0.5, 0.3, shape=n), pm.Beta("tail", 1.5, 8, shape=n)
    skew = pm.TruncatedNormal("skew", 0, 0.35, lower=-1, upper=1, shape=n)
    csrbf.WarpedWendland("y", mu, sigma, skew=skew, tail=tail, lower=0, **grid)


def counts(n):
    warped(n, step=1, atoms={0: pm.Beta("zeros", 2, 8, shape=n)})


TITLES = {
    warped: "Warped, positive",
    counts: "Warped, counts with an atom",
    plain: "Plain, C²",
    truncated: "Truncated, C⁴",
    conditional: "Conditional, C⁶",
    regression: "Regression with a tail",
    mixture: "Mixture with a tail",
}


def ranks(add_variables, replicates, draws, seed=0, **sampling):
    """Return each true parameter's rank from 0 to 99, by name, and the share of divergent draws."""
    with pm.Model() as model:
        add_variables(replicates)
    names = [rv.name for rv in model.free_RVs]
    truth = dict(zip(names, pm.draw(model.free_RVs, random_seed=seed), strict=True))
    sample = pm.sample if "tail" in truth else csrbf.sample
    with pm.observe(model, {"y": truth.pop("y")}):
        idata = sample(
            draws,
            tune=min(draws, 500),
            chains=1,
            random_seed=seed + 1,
            compute_convergence_checks=False,
            progressbar=False,
            **sampling,
        )
    kept, found = np.linspace(0, draws - 1, KEPT_DRAWS).astype(int), {}
    for name, true in truth.items():
        below = (idata.posterior[name].values[0, kept] < true).sum(axis=0)
        columns = {f"{name}[{i}]": x for i, x in enumerate(below.T)} if below.ndim > 1 else None
        found |= columns or {name: below}
    found.pop("w[1]", None)  # It is 1 - w[0].
    return found, float(idata.sample_stats["diverging"].mean())


def uniformity(rank):
    """Return the p-value of a chi-squared test over ten bins."""
    return stats.chisquare(np.bincount(rank // 10, minlength=10)).pvalue


def main():
    from _common import options

    args = options(__doc__, models={"nargs": "+", "help": "run only the models of these names"})
    models = [model for model in TITLES if not args.models or model.__name__ in args.models]
    models = models[:1] if args.quick else models
    replicates, draws = (2, 10) if args.quick else (200, 500)
    sampling = {"max_treedepth": 1, "nuts_sampler": "pymc"} if args.quick else {}
    figure = plt.figure(figsize=(3.6 * len(models), 2.8), layout="constrained")
    axes = figure.subplots(1, len(models), sharey=True, squeeze=False)[0]
    grid, rows = np.arange(1, KEPT_DRAWS + 2) / (KEPT_DRAWS + 1), []
    for ax, family in zip(axes, models, strict=True):
        found, divergent = ranks(family, replicates, draws, **sampling)
        band = stats.kstwo.isf(0.05, replicates)
        ax.axhspan(-band, band, color="0.92")
        for name, rank in found.items():
            ax.plot(
                grid,
                np.bincount(rank, minlength=len(grid)).cumsum() / replicates - grid,
                label=name,
            )
            covered = np.mean((rank >= 5) & (rank <= 94))
            rows.append((family.__name__, name, uniformity(rank), covered, divergent))
        ax.set(
            title=TITLES[family], xlabel="Rank of the true value", ylim=(-1.2 * band, 2.2 * band)
        )
        ax.legend(frameon=False, fontsize=8, ncols=2, loc="upper center")
    axes[0].set_ylabel("ECDF less the uniform")
    figure.savefig(args.output / "calibration-ranks.png", dpi=90)
    columns = ["family", "parameter", "p-value", "in 90% interval", "divergent"]
    print(pd.DataFrame(rows, columns=columns).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
