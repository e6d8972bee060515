"""Fit a positive measurement that is skewed and has outliers, and save a plot.

The data are Wolberg, Street and Mangasarian's 569 breast masses, which scikit-learn bundles. The
measurement is how much the cell nuclei of one mass vary in area, as a standard error.
"""

import warnings
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from scipy import stats
from sklearn.datasets import load_breast_cancer

import pymc_csrbf as csrbf

# PyMC 5 from pip says this of every model. It concerns matrix products, and there are none here.
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")


def sample_wendland(y):
    with pm.Model():
        mu, sigma = pm.Normal("mu", 3, 2), pm.HalfNormal("sigma", 1)  # on the log scale
        skew = pm.TruncatedNormal("skew", 0, 0.35, lower=-1, upper=1)
        tail = pm.Beta("tail", 1.5, 8)
        csrbf.WarpedWendland("y", mu, sigma, skew=skew, tail=tail, lower=0, observed=y)
        return pm.sample(chains=4, cores=1, random_seed=0, progressbar=False)


def plot(densities, scores, y):
    """Show each density as the masses that it expects in a bin, with both axes logarithmic."""
    figure, axes = plt.subplots(1, 3, figsize=(10, 2.9), sharey=True, layout="constrained")
    edges, x = np.geomspace(1.5, 900, 33), np.geomspace(1.5, 900, 400)
    for ax, (name, pdf) in zip(axes, densities.items(), strict=True):
        ax.hist(y, edges, color="0.85")
        ax.plot(x, len(y) * np.log(edges[1] / edges[0]) * x * pdf(x), linewidth=2)
        behind = max(scores.values()) - scores[name]
        verdict = f"Log-likelihood {behind:.0f} lower" if behind else "Best fit"
        color = "tab:red" if behind else "tab:blue"
        ax.text(0.5, 0.9, verdict, color=color, fontsize=12, ha="center", transform=ax.transAxes)
        ax.set(title=name, xlabel="Variation in area", xscale="log", yscale="log", ylim=(0.1, 400))
        ax.spines[["right", "top"]].set_visible(False)
        ax.minorticks_off()
        ax.xaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel("Masses")
    return figure


def main():
    y = load_breast_cancer(as_frame=True).data["area error"].to_numpy()

    idata = sample_wendland(y)
    print(az.summary(idata, round_to=3).to_string())

    # The Wendland density at the posterior mean, and the other two by maximum likelihood.
    mean = {name: float(idata.posterior[name].mean()) for name in ("mu", "sigma", "skew", "tail")}
    wendland, log_t = csrbf.stats.Warped(**mean, lower=0), stats.t(*stats.t.fit(np.log(y)))
    densities = {
        "Gamma": stats.gamma(*stats.gamma.fit(y, floc=0)).pdf,
        "Student's t of the log": lambda x: log_t.pdf(np.log(x)) / x,
        "WarpedWendland": wendland.pdf,
    }
    scores = {name: np.log(pdf(y)).sum() for name, pdf in densities.items()}
    print(f"\n{'':24}log-likelihood")
    for name, score in scores.items():
        print(f"{name:24}{score:14.1f}")
    print(f"\nWarpedWendland's mean is {wendland.mean():.1f}, and the data's {y.mean():.1f}.")

    picture = Path("output/quickstart.png")
    picture.parent.mkdir(exist_ok=True)
    plot(densities, scores, y).savefig(picture, dpi=110)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main()
