"""Divergences and effective draws in hierarchical models of real data, by how they are sampled."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from _common import options, tumours
from sklearn.datasets import load_wine

import pymc_csrbf as csrbf


def hierarchy(y, group, remedy):
    y, count = y / y.std(), int(group.max()) + 1
    with pm.Model() as model:
        # As data, so that both tables share the compiled code.
        y, group = pm.Data("data", y), pm.Data("group", group.astype("int64"))
        prior = pm.LogNormal if remedy == "positive" else pm.Normal
        center = prior("center", pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 2), shape=count)
        if remedy == "covering":
            radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(5), center, y, group)
        else:
            radius = pm.HalfNormal("radius", 5, shape=count)
        shape = {
            "radius": radius[group],
            "tail": pm.Beta("tail", 1.5, 8) if remedy in ("tail", "positive") else 0,
        }
        csrbf.TruncatedWendland("y", center[group], **shape, lower=0, observed=y)
    return model


def main():
    args, masses, wines = options(__doc__), tumours(), load_wine(as_frame=True)
    tables = {
        "tumours": (masses["concavity"].to_numpy(), masses["size"].cat.codes.to_numpy()),
        "wines": (wines.data["malic_acid"].to_numpy(), wines.target.to_numpy()),
    }
    ways = {
        "csrbf.sample, target_accept=0.8": (None, csrbf.sample, {"target_accept": 0.8}),
        "csrbf.sample": (None, csrbf.sample, {}),
        "covering_radius, pm.sample": ("covering", pm.sample, {}),
        "a tail, pm.sample": ("tail", pm.sample, {}),
        "a tail and positive centres, pm.sample": ("positive", pm.sample, {}),
    }
    if args.quick:
        tables = {"wines": [column[::12] for column in tables["wines"]]}
    rows = []
    for table, data in tables.items():
        for way, (remedy, sample, settings) in ways.items():
            settings |= args.sampling | {"nuts_sampler": "pymc", "progressbar": False}
            idata = sample(model=hierarchy(*data, remedy), **settings)
            ess = min(np.min(x.values) for x in az.ess(idata).data_vars.values())
            report = idata.sample_stats
            radius = float(idata.posterior["radius"].mean())
            per_step = 1000 * ess / float(report["n_steps"].sum())
            rows.append((table, way, 100 * float(report["diverging"].mean()), per_step, radius))
    columns = ["data", "way", "divergent, %", "least ESS per 1,000 gradients", "mean radius"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
