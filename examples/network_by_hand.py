"""Write a network of bounded variables in PyMC, and infer its parameters.

Rain drives soil moisture, and both drive a crop's yield. Each node is a `WarpedWendland` regression
on its parents. The rows are simulated, so the posterior can be set beside the true values.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

import pymc_csrbf as csrbf

# PyMC 5 from pip says this of every model. It concerns matrix products, and there are none here.
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")

TRUTH = {
    "rain_level": -0.5,
    "rain_sigma": 0.6,
    "moisture_level": -1.0,
    "moisture_on_rain": 1.2,
    "moisture_sigma": 0.4,
    "crop_level": 0.2,
    "crop_on_rain": -0.3,
    "crop_on_moisture": 2.0,
    "crop_sigma": 0.25,
}


def node(name, parents, size, **bounds):
    """Add a node whose log, or logit between two bounds, is linear in its parents."""
    mu = pm.Normal(f"{name}_level", 0, 1)
    for parent in parents:
        mu += pm.Normal(f"{name}_on_{parent.name}", 0, 2) * parent
    sigma = pm.LogNormal(f"{name}_sigma", -1, 0.5)
    return csrbf.WarpedWendland(name, mu, sigma, tail=0.1, **bounds, shape=size)


def build(size):
    with pm.Model() as model:
        rain = node("rain", [], size, lower=0)
        moisture = node("moisture", [rain], size, lower=0, upper=1)
        node("crop", [rain, moisture], size, lower=0)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few draws, as a smoke run")
    size, sampling = 300, {"chains": 4, "cores": 1}
    if parser.parse_args().quick:
        pytensor.config.mode = "FAST_COMPILE"
        size, sampling = 40, {"draws": 5, "tune": 5, "chains": 1, "nuts_sampler": "pymc"}

    model, nodes = build(size), ["rain", "moisture", "crop"]
    true_model = pm.do(model, TRUTH)
    simulated = pm.draw([true_model[name] for name in nodes], random_seed=0)
    observed = pm.observe(model, dict(zip(nodes, simulated, strict=True)))
    idata = pm.sample(**sampling, model=observed, random_seed=0)

    rows = {
        name: [true, *np.quantile(idata.posterior[name], [0.025, 0.5, 0.975])]
        for name, true in TRUTH.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["true", "2.5%", "50%", "97.5%"])
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
