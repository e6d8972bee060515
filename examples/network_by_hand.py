"""Write a network of ConditionalWendland nodes in PyMC, and infer its parameters.

Rain drives soil moisture, and both drive a crop's yield. All three are bounded. The rows are
simulated from the same model, so the posterior can be set beside the true values.
"""

import argparse

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import pymc_csrbf as csrbf

#: How far each child's component reaches along a parent, as a standard deviation. It is wide, so
#: that the child's spread hardly changes with its parents.
REACH = 5.0
TRUTH = {
    "rain_center": 0.6,
    "rain_sigma": 0.5,
    "moisture_level": 0.3,
    "moisture_slopes": [0.4],
    "moisture_sigma": 0.15,
    "crop_level": 0.2,
    "crop_slopes": [-0.3, 2.0],
    "crop_sigma": 0.4,
}


def linear_node(name, parents, size, **bounds):
    """Add a node centred on ``level + slopes @ parents``, and its three priors."""
    p = len(parents)
    level = pm.Normal(f"{name}_level", 0, 1)
    slopes = pm.Normal(f"{name}_slopes", 0, 2, shape=p)
    sigma = pm.LogNormal(f"{name}_sigma", -1, 1)
    # The joint covariance of (child, parents) under that regression; the child comes first.
    loadings = pt.concatenate([slopes[None], np.eye(p)])
    cov = REACH**2 * loadings @ loadings.T + sigma**2 * np.diag([1.0] + [0.0] * p)
    center = pt.concatenate([level[None], np.zeros(p)])
    given = pt.stack(parents, axis=-1)
    return csrbf.ConditionalWendland(name, given, center, cov=cov, shape=size, **bounds)


def build(size):
    with pm.Model() as model:
        center, sigma = pm.Normal("rain_center", 1, 1), pm.LogNormal("rain_sigma", -1, 1)
        rain = csrbf.TruncatedWendlandC2("rain", center, sigma=sigma, lower=0, shape=size)
        moisture = linear_node("moisture", [rain], size, lower=0, upper=1)
        linear_node("crop", [rain, moisture], size, lower=0)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few draws, as a smoke run")
    size, sampling = 300, {"draws": 1000, "chains": 2, "cores": 1}
    if parser.parse_args().quick:
        pytensor.config.mode = "FAST_COMPILE"
        size, sampling = 40, {"draws": 5, "tune": 5, "chains": 1, "nuts_sampler": "pymc"}

    model, nodes = build(size), ["rain", "moisture", "crop"]
    true_model = pm.do(model, {name: np.array(value) for name, value in TRUTH.items()})
    simulated = pm.draw([true_model[name] for name in nodes], random_seed=0)
    observed = pm.observe(model, dict(zip(nodes, simulated, strict=True)))
    idata = csrbf.sample(**sampling, model=observed, random_seed=0)

    rows = {}
    for name, truth in TRUTH.items():
        values = idata.posterior[name].to_numpy().reshape(-1, np.size(truth))
        for j, true in enumerate(np.atleast_1d(truth)):
            label = f"{name}[{j}]" if np.ndim(truth) else name
            rows[label] = [true, *np.quantile(values[:, j], [0.025, 0.5, 0.975])]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["true", "2.5%", "50%", "97.5%"])
    print(table.round(2).to_string())
    print("Divergent draws:", int(idata.sample_stats["diverging"].sum()))


if __name__ == "__main__":
    main()
