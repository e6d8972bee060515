"""Fit Wendland mixtures to a variable that cannot be negative, then a hierarchical PyMC model."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from _common import options, tumours
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import train_test_split

import pymc_csrbf as csrbf

BOUNDS = (0, None)


def fit_densities(train):
    gaussians = [GaussianMixture(k, tol=1e-5, max_iter=1000, random_state=0) for k in range(1, 7)]
    return {
        "Wendland, default": csrbf.WendlandDensity(bounds=BOUNDS, random_state=0).fit(train),
        "Wendland, paper's": csrbf.WendlandDensity(method="sgd", bounds=BOUNDS, random_state=0).fit(
            train
        ),
        "Gaussian mixture": min((g.fit(train) for g in gaussians), key=lambda g: g.bic(train)),
    }


def sample_hierarchy(data, sampling):
    y, size = data["concavity"].to_numpy(), data["size"].cat.codes.to_numpy()
    with pm.Model(coords={"size": data["size"].cat.categories}):
        typical = pm.Normal("typical", 0.05, 0.1)
        spread = pm.HalfNormal("spread", 0.1)
        center = pm.Normal("center", typical, spread, dims="size")
        # A half-normal radius, sampled on a scale on which it always reaches its group's rows.
        prior = pm.HalfNormal.dist(0.2)
        radius = csrbf.covering_radius("radius", prior, center, y, size, dims="size")
        csrbf.TruncatedWendlandC2("y", center[size], radius=radius[size], lower=0, observed=y)
        return csrbf.sample(**sampling)


def plot(fits, data, idata):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    x = np.linspace(-0.02, 0.21, 1000)
    left.hist(data["concavity"], np.arange(0, 0.21, 0.005), density=True, color="0.85")
    for (name, fit), style in zip(fits.items(), ("-", "-", "--"), strict=True):
        left.plot(x, np.exp(fit.score_samples(pd.DataFrame({"concavity": x}))), style, label=name)
    left.axvspan(x[0], 0, color="tab:red", alpha=0.08, linewidth=0, label="Impossible")
    left.set(title="Mixtures", ylabel="Density")
    center, radius = (
        idata.posterior[name].mean(("chain", "draw")) for name in ("center", "radius")
    )
    for size, color in zip(
        center["size"].values, plt.cm.viridis(np.linspace(0, 0.9, 6)), strict=True
    ):
        group = csrbf.stats.Univariate(center.sel(size=size), radius=radius.sel(size=size), lower=0)
        right.plot(x, group.pdf(x), color=color, label=f"Size class {size}")
    right.set(title="Hierarchical model, at the posterior mean")
    for ax in (left, right):
        ax.set(xlabel="Concavity of cell nuclei", xlim=(x[0], x[-1]), ylim=(0, None))
        ax.legend(frameon=False)
    return figure


def main():
    args, data = options(__doc__), tumours()
    train, test = train_test_split(data[["concavity"]], test_size=0.3, random_state=0)
    fits = fit_densities(train)
    print(f"{'':20}{'held-out log-likelihood':>25}{'probability below 0':>22}")
    for name, fit in fits.items():
        leak = csrbf.diagnostics.boundary_leak(fit, BOUNDS)
        print(f"{name:20}{fit.score_samples(test).sum():25.1f}{leak:22.2%}")

    idata = sample_hierarchy(data, args.sampling)
    print(az.summary(idata, round_to=3).to_string())
    print(f"Divergent draws: {float(idata.sample_stats['diverging'].mean()):.1%}")

    plot(fits, data, idata).savefig(args.output / "quickstart.png", dpi=100)
    print(f"Saved {args.output / 'quickstart.png'}")


if __name__ == "__main__":
    main()
