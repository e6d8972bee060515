# %% [markdown]
# # A network, from learning to `do`
#
# What does a wine's chemistry say about its grape, and what would happen if we changed that
# chemistry? A Bayesian network answers both. It is a graph with a node for each column, and a
# distribution for each node given its parents, the nodes that point to it.
#
# The data are Forina and colleagues' 178 Italian wines of three cultivars, which scikit-learn
# bundles.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.datasets import load_wine
from sklearn.model_selection import train_test_split

import pymc_csrbf as csrbf

measures = ["alcohol", "total_phenols", "flavanoids", "color_intensity", "hue"]
data = load_wine(as_frame=True)
wines = data.data[measures].assign(cultivar=data.target.map({0: "A", 1: "B", 2: "C"}))
train, test = train_test_split(wines, test_size=0.25, stratify=wines["cultivar"], random_state=0)
train.head()

# %% [markdown]
# ## Learning the graph
#
# Data alone seldom tell which way an edge points, so we give the search what we know. The
# measurements cannot be negative, and the grape comes before the wine, so nothing may point to
# `cultivar`.

# %%
bounds = dict.fromkeys(measures, (0, None))
net = csrbf.WendlandNetwork(
    "learn",
    bounds=bounds,
    forbidden_edges=[(measure, "cultivar") for measure in measures],
    random_state=0,
).fit(train)
net.plot()
plt.show()

# %% [markdown]
# The cultivar points straight to most of the measurements, and some measurements also depend on
# each other. Flavanoids are one kind of phenol, so it is no surprise that the search links those
# two.
#
# To see whether the edges are worth having, we score the held-out wines beside a network that has
# none. Higher is better, and a gain of 3 makes a wine about twenty times as likely.

# %%
unlinked = csrbf.WendlandNetwork([], bounds=bounds, random_state=0).fit(train)
print(f"Mean held-out log-density: {net.score(test):.2f}")
print(f"The same with no edges:    {unlinked.score(test):.2f}")

# %% [markdown]
# ## Asking questions
#
# One network predicts any column from any others. Here it names the cultivar of each held-out
# wine, first from all five measurements and then from only the two that describe its colour.

# %%
for known in (measures, ["color_intensity", "hue"]):
    is_right = net.predict(test[known], "cultivar") == test["cultivar"]
    print(f"From {len(known)} measurements: {is_right.sum()} of {len(test)} right")

# %% [markdown]
# Colour alone names most of the wines. The network averages over the columns that it is not given,
# so the second question needed no new fit.
#
# `query` gives the distribution of every node given some evidence, which may be a value, a range or
# a list of categories. What do we know of a wine with over 13% alcohol and a hue below 0.8?

# %%
answer = net.query({"alcohol": (13, None), "hue": (None, 0.8)})
print(answer.probabilities("cultivar").round(2).to_dict())
answer.quantile([0.05, 0.5, 0.95]).round(2)

# %% [markdown]
# It is almost surely of cultivar C, and so it probably has few flavanoids and an intense colour.
#
# ## Seeing is not doing
#
# Wines with a low hue have few flavanoids. Would dyeing a wine take its flavanoids away? Evidence
# selects the wines that happen to have a value. An intervention, `do`, forces the value on every
# wine: it cuts the node from its parents, and so changes only the node's descendants.

# %%
answers = {
    "Any wine": net.query(),
    "Seeing hue = 0.6": net.query({"hue": 0.6}),
    "Setting hue = 0.6": net.query(do={"hue": 0.6}),
}
_, axes = plt.subplots(1, 3, figsize=(9, 2.6), sharey=True, layout="constrained")
for ax, (name, answer) in zip(axes, answers.items(), strict=True):
    ax.hist(answer.draws["flavanoids"], np.linspace(0, 5, 41), density=True)
    ax.set(title=name, xlabel="Flavanoids")
axes[0].set_ylabel("Density")
plt.show()
pd.DataFrame({name: one.probabilities("cultivar") for name, one in answers.items()}).round(2)

# %% [markdown]
# Seeing a low hue points to cultivar C, whose wines have few flavanoids. Setting the hue says
# nothing about the grape, so the cultivars and the flavanoids stay as they were. Dye would not take
# the flavanoids away.
#
# An answer to `do` is only as good as the graph. It assumes that the edges point from cause to
# effect, and that no common cause is missing from the table. The search cannot check either, so
# state what you know with `required_edges` and `forbidden_edges`.
#
# [Bayesian networks](../networks.md) goes on to tables with holes, to saving a network, and to
# turning it into a PyMC model.
