"""Fit a measurement that cannot be negative and has outliers, and save a plot.

The data are Wolberg, Street and Mangasarian's breast masses, which scikit-learn bundles. The
measurement is how concave the cell nuclei of the 357 benign masses are.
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
        center = pm.Gamma("center", mu=0.05, sigma=0.03)
        sigma = pm.HalfNormal("sigma", 0.05)
        tail = pm.Beta("tail", 1.5, 8)
        csrbf.TruncatedWendland("y", center, sigma=sigma, tail=tail, lower=0, observed=y)
        return pm.sample(2000, chains=4, cores=1, random_seed=0, progressbar=False)


def plot(fits, y):
    figure, axes = plt.subplots(1, 3, figsize=(10, 2.7), sharey=True, layout="constrained")
    x = np.arange(-900, 4300) / 10_000
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        ax.hist(y, np.arange(0, 0.43, 0.0125), density=True, color="0.85")
        ax.plot(y, np.full(len(y), 0.45), "|", color="0.3", markeredgewidth=0.6)
        ax.plot(x, fit.pdf(x), color="tab:blue", linewidth=2)
        ax.fill_between(x, fit.pdf(x), where=x < 0, color="tab:red", linewidth=0)
        leak = fit.cdf(0)
        verdict = f"{leak:.0%} of its probability\nis below zero" if leak else "Nothing below zero"
        ax.text(0.11, 9, verdict, color="tab:red" if leak else "tab:blue", fontsize=12)
        ax.set(title=name, xlabel="Concavity", xlim=(x[0], x[-1]), yticks=[])
        ax.spines[["left", "right", "top"]].set_visible(False)
    axes[-1].annotate(
        "Outliers", (0.305, 0.9), (0.305, 3.5), ha="center", arrowprops={"arrowstyle": "->"}
    )
    return figure


def main():
    masses = load_breast_cancer(as_frame=True)
    y = masses.data.loc[masses.target == 1, "mean concavity"].to_numpy()

    idata = sample_wendland(y)
    print(az.summary(idata, round_to=3).to_string())

    # The Wendland density at the posterior mean, and the other two by maximum likelihood.
    mean = {name: float(idata.posterior[name].mean()) for name in ("center", "sigma", "tail")}
    fits = {
        "Normal": stats.norm(*stats.norm.fit(y)),
        "Student's t": stats.t(*stats.t.fit(y)),
        "Truncated Wendland with a tail": csrbf.stats.Univariate(**mean, lower=0),
    }
    print(f"\n{'':32}{'log-likelihood':>15}{'probability below 0':>22}")
    for name, fit in fits.items():
        print(f"{name:32}{fit.logpdf(y).sum():15.1f}{fit.cdf(0):22.1%}")

    picture = Path("output/quickstart.png")
    picture.parent.mkdir(exist_ok=True)
    plot(fits, y).savefig(picture, dpi=110)
    print(f"\nSaved {picture}")


if __name__ == "__main__":
    main()
