# %% [markdown]
# # A robust, bounded hierarchical model
#
# Do larger benign breast masses have more concave cell nuclei? Concavity cannot be negative, many
# masses lie close to zero, and a few lie very far from the rest. We answer the question with three
# likelihoods, and check each of them with ArviZ.
#
# The data are from Wolberg, Street and Mangasarian's Wisconsin study, which scikit-learn bundles.
# We split the 357 benign masses into six classes by their size.

# %%
import logging
import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from sklearn.datasets import load_breast_cancer

import pymc_csrbf as csrbf

logging.getLogger("pymc").setLevel("WARNING")
warnings.filterwarnings("ignore", "Numba will use object mode to run truncated_normal")

masses = load_breast_cancer(as_frame=True)
benign = masses.data[masses.target == 1]
y = benign["mean concavity"].to_numpy()
size = pd.qcut(benign["mean radius"], 6, labels=False).to_numpy()

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.plot(size + np.random.default_rng(0).uniform(-0.2, 0.2, len(y)), y, ".", alpha=0.5)
ax.set(xlabel="Size class, smallest first", ylabel="Concavity")
plt.show()

# %% [markdown]
# The bulk of each class drifts upwards with size, but most of the outliers are among the smallest
# masses. A likelihood that follows the outliers will miss the drift.
#
# ## The model
#
# Each class has its own centre, and the centres share a prior. That prior is on the log scale, so
# the centres stay inside the bound. The three models differ only in their likelihood:
#
# - A truncated normal respects the bound, but is not robust to outliers.
# - Student's t is robust, but ignores the bound.
# - A truncated Wendland distribution is a bell that ends at a finite radius, cut at the bound. Its
#   `tail` moves part of the probability into wider copies of the bell, which reach the outliers.
#   The tail plays the part that `nu` plays in Student's t, and we let the data choose it.


# %%
def build(likelihood):
    with pm.Model(coords={"size": range(6)}) as model:
        typical = pm.Normal("typical", np.log(0.03), 0.5)
        spread = pm.HalfNormal("spread", 0.5)
        offset = pm.Normal("offset", dims="size")
        center = pm.Deterministic("center", pm.math.exp(typical + spread * offset), dims="size")
        sigma = pm.HalfNormal("sigma", 0.05)
        if likelihood == "Truncated normal":
            pm.TruncatedNormal("y", center[size], sigma=sigma, lower=0, observed=y)
        elif likelihood == "Student's t":
            pm.StudentT("y", pm.Gamma("nu", 2, 0.1), mu=center[size], sigma=sigma, observed=y)
        else:
            tail = pm.Beta("tail", 1.5, 8)
            csrbf.TruncatedWendland("y", center[size], sigma=sigma, tail=tail, lower=0, observed=y)
    return model


quiet = {"random_seed": 0, "progressbar": False}
fits = {}
for name in ("Truncated normal", "Student's t", "Wendland"):
    with build(name):
        fits[name] = pm.sample(chains=4, cores=1, target_accept=0.9, **quiet)
        pm.compute_log_likelihood(fits[name], progressbar=False)
        pm.sample_posterior_predictive(fits[name], extend_inferencedata=True, **quiet)

# %% [markdown]
# ## Did the sampler work?
#
# We want no divergent draws, an `r_hat` of at most 1.01 and an effective sample size of several
# hundred. A Wendland likelihood with a tail needs no special start and no special sampler.

# %%
print("Divergent draws:", int(fits["Wendland"].sample_stats["diverging"].sum()))
summary = az.summary(fits["Wendland"], var_names=["center", "sigma", "tail"], round_to=3)
summary[["mean", "sd", "ess_bulk", "r_hat"]]

# %%
az.plot_trace(fits["Wendland"], var_names=["sigma", "tail"])
plt.gcf().set_size_inches(9, 2.6)
plt.show()

# %% [markdown]
# All three conditions hold, and the four chains wander over the same values. The posterior of
# `tail` stays well clear of zero, so the data do ask for a tail.
#
# ## Which likelihood predicts best?
#
# Leave-one-out cross-validation estimates the log-density that each model would give to new masses.
# Higher is better, and a difference matters when it is a few times its standard error, `dse`.
# A Pareto k above 0.7 marks a row that sways the posterior, and makes the estimate unreliable.

# %%
with warnings.catch_warnings(action="ignore"):  # The last column says what ArviZ would warn of.
    loos = {name: az.loo(idata, pointwise=True) for name, idata in fits.items()}
    comparison = az.compare(loos).filter(regex="^elpd|^dse").round(1)
comparison["largest Pareto k"] = {name: float(loo.pareto_k.max()) for name, loo in loos.items()}
comparison.round(2)

# %% [markdown]
# The Wendland model is ahead of both by some 50. Its lead over the truncated normal is the less
# certain, because a single outlier sways that model, as its Pareto k shows. To see where the others
# fail, we let each model simulate the study, and compare its simulations with the data on a log
# scale, where single masses can be seen.

# %%
edges = np.arange(-6, 23) / 50
_, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
for ax, (name, idata) in zip(axes, fits.items(), strict=True):
    simulated = idata.posterior_predictive["y"].to_numpy().ravel()
    expected = np.histogram(simulated, edges)[0] * len(y) / len(simulated)
    ax.hist(y, edges, color="0.8", label="Data")
    ax.stairs(expected, edges, linewidth=2, label="Model")
    ax.set(title=f"{name}\n{np.mean(simulated < 0):.0%} below zero", xlabel="Concavity")
axes[0].set(yscale="log", ylim=(0.03, 200), ylabel="Masses")
axes[0].legend()
plt.show()

# %% [markdown]
# The truncated normal widens to reach the outliers, and still finds the largest of them all but
# impossible. Student's t reaches them, and pays by predicting negative concavities. The Wendland
# model stops at zero and keeps a thin tail on the right.
#
# ## The answer
#
# `center` is where a class's density peaks. We plot its posterior median and 90% interval.

# %%
_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
for shift, name in [(-0.08, "Truncated normal"), (0.08, "Wendland")]:
    center = fits[name].posterior["center"]
    low, middle, high = center.quantile([0.05, 0.5, 0.95], ("chain", "draw"))
    ax.errorbar(np.arange(6) + shift, middle, [middle - low, high - middle], fmt="o", label=name)
    rises = float((center.sel(size=5) > center.sel(size=0)).mean())
    print(f"{name}: P(the largest class peaks above the smallest) = {rises:.2f}")
ax.set(xlabel="Size class, smallest first", ylabel="Likeliest concavity")
ax.legend()
plt.show()

# %% [markdown]
# Yes, larger masses have more concave nuclei. Under the Wendland likelihood the peak rises about
# fourfold from the smallest class to the largest, and the rise is all but certain. The truncated
# normal has spent its width on the outliers, so it can barely tell the classes apart.
#
# [Sampling](../sampling.md) explains why the centres are kept inside the bound, and covers models
# without a tail.
