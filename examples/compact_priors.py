"""Priors with hard limits: a regression whose measuring instruments have known tolerances.

The data are Anderson's and Fisher's irises, as scikit-learn bundles them. Lengths were recorded
to 0.1 cm; the tolerance of 0.15 cm is an assumption of this example.
"""

import arviz as az
import pymc as pm
from _common import options
from sklearn.datasets import load_iris

import pymc_csrbf as csrbf


def main():
    args = options(__doc__)
    length, width = load_iris().data[50:100, 2:].T
    with pm.Model():
        # Each true length is within the tolerance of its reading, and likeliest close to it.
        true_length = csrbf.WendlandC2("true_length", length, radius=0.15)
        # A longer petal is not narrower, nor does it gain more in width than in length.
        slope = csrbf.TruncatedWendlandC2("slope", 0.3, radius=0.7, lower=0)
        typical = csrbf.WendlandC2("typical_width", 1.5, radius=1.5)
        mean = typical + slope * (true_length - length.mean())
        pm.Normal("width", mean, pm.HalfNormal("noise", 0.5), observed=width)
        # Each prior has a transform onto its support, so no start is needed.
        idata = pm.sample(**args.sampling)
    print(az.summary(idata, var_names=["slope", "typical_width", "noise"]).to_string())
    shift = float(abs(idata.posterior["true_length"] - length).max())
    print(f"The largest correction of a length in any draw is {shift:.3f} cm.")


if __name__ == "__main__":
    main()
