"""ADVI beside NUTS: on a model of your own, and through the estimators.

The data are the petal lengths of Anderson's irises (Fisher, 1936), as scikit-learn bundles them.
"""

import argparse
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import pymc as pm
import pytensor
from sklearn.datasets import load_iris

import pymc_csrbf as csrbf
from pymc_csrbf import diagnostics


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plot")
    parser.add_argument("--quick", action="store_true", help="few steps, as a smoke run")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    steps, draws = (40, 20) if args.quick else (3000, 1000)
    nuts = {"draws": draws, "tune": draws, "chains": 2, "random_seed": 0, "progressbar": False}
    if args.quick:
        pytensor.config.mode = "FAST_COMPILE"
        nuts |= {"cores": 1, "nuts_sampler": "pymc", "max_treedepth": 2}
    iris = load_iris(as_frame=True)
    petals = iris.data[["petal length (cm)"]]
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")

    # One model by both methods. The covering radius keeps ADVI's loss finite.
    setosa = petals[iris.target == 0].to_numpy().ravel()
    with pm.Model():
        center = pm.Normal("center", 3, 2)
        radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(2), center, setosa)
        csrbf.WendlandC2("length", center, radius=radius, observed=setosa)
        rate = pytensor.shared(0.05)
        approximation = pm.fit(
            steps,
            start=csrbf.find_start(),
            obj_optimizer=pm.adam(learning_rate=rate, beta2=0.99),
            callbacks=[lambda approximation, losses, i: rate.set_value(0.05 * (1 - i / steps))],
            random_seed=0,
            progressbar=False,
        )
        results = {
            "ADVI": approximation.sample(2 * draws, random_seed=0),
            "NUTS": pm.sample(**nuts),
        }
    for name, idata in results.items():
        print(name, az.summary(idata, kind="stats"), sep="\n")
        radii = idata.posterior["radius"].values.ravel()
        axes[0].hist(radii, 30, density=True, histtype="step", label=name)
    axes[0].set(title="Own model of setosa", xlabel="radius (cm)", ylabel="posterior density")
    axes[0].legend(frameon=False)

    # All three species. ADVI keeps the paper's fixed centres and tight priors; NUTS frees them.
    estimator = csrbf.WendlandDensity(
        bounds=(0, None), method="advi", n_components=2, advi_steps=steps, random_state=0
    ).fit(petals)
    posteriors = {
        "idata_": estimator.idata_,
        "sample_posterior": estimator.sample_posterior(petals, **nuts),
    }
    for ax, (name, idata) in zip(axes[1:], posteriors.items(), strict=True):
        diagnostics.plot_density(estimator, petals, idata=idata, components=False, ax=ax)
        ax.set(title=f"Band from {name}", ylim=(0, 1.0))
    figure.savefig(args.output / "advi_and_nuts.png", dpi=90)


if __name__ == "__main__":
    main()
