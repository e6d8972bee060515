"""Build a Wendland likelihood through `pm.CustomDist`, ready-made and by hand."""

import arviz as az
import pymc as pm
from _common import options, tumours

import pymc_csrbf as csrbf

family = csrbf.TruncatedWendlandC2


def ready_made(center, radius, y):
    family.custom_dist("y", center, radius=radius, lower=0, observed=y)


def by_hand(center, radius, y):
    pm.CustomDist(
        "y",
        *family.parameters(center, radius=radius, lower=0),
        logp=family.logp,
        logcdf=family.logcdf,
        random=family.random,
        support_point=family.support_point,
        signature=family.signature,
        observed=y,
    )


def main():
    args, data = options(__doc__), tumours()
    y = data.loc[data["size"] == 6, "concavity"].to_numpy()
    for add_likelihood in (ready_made, by_hand):
        with pm.Model():
            add_likelihood(pm.Normal("center", 0, 1), pm.HalfNormal("radius", 1), y)
            idata = csrbf.sample(**args.sampling)
        print(add_likelihood.__name__, az.summary(idata).to_string(), sep="\n")


if __name__ == "__main__":
    main()
