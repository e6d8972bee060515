"""Compare a hierarchical truncated Wendland likelihood with `pm.TruncatedNormal` by LOO."""

import arviz as az
import pymc as pm
from _common import options, tumours

import pymc_csrbf as csrbf


def hierarchy(data, wendland):
    y, size = data["concavity"].to_numpy(), data["size"].cat.codes.to_numpy()
    with pm.Model(coords={"size": data["size"].cat.categories}) as model:
        typical, spread = pm.Normal("typical", 0.05, 0.1), pm.HalfNormal("spread", 0.1)
        center = pm.Normal("center", typical, spread, dims="size")
        # `sigma` means the same in both families, so they can share a prior.
        sigma = pm.HalfNormal("sigma", 0.05, dims="size")
        family = csrbf.TruncatedWendlandC2 if wendland else pm.TruncatedNormal
        family("y", center[size], sigma=sigma[size], lower=0, observed=y)
    return model


def main():
    args, data = options(__doc__), tumours()
    models = {"Wendland": hierarchy(data, True), "normal": hierarchy(data, False)}
    fits = {name: csrbf.sample(model=model, **args.sampling) for name, model in models.items()}
    print(az.compare(fits).to_string())
    print("\nLOO is optimistic for the rows that hold the support's edge in place:")
    report = csrbf.diagnostics.edge_report(fits["Wendland"], models["Wendland"])
    print(report.head().to_string())


if __name__ == "__main__":
    main()
