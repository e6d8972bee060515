"""Time a whole model's log-density and gradient, each Wendland node beside its twin in PyMC.

Set OMP_NUM_THREADS=1. `--part compiling` starts from an empty PyTensor cache.
Times are the least CPU time over rounds that alternate between the twins.
"""

import os
import tempfile
import time
import tracemalloc
from itertools import product
from multiprocessing import get_context

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from _common import options

import pymc_csrbf as csrbf

D = 3


def centers(k):
    """Return overlapping clusters (K, 3): a row lies inside most of the components."""
    return 1.0 + np.linspace(0, 1, k)[:, None] * [4.0, 3.0, -3.0]


def simulate(n, k):
    joint = csrbf.stats.Joint(centers(k), cov=np.eye(D), w=np.full(k, 1 / k))
    rows = joint.rvs(2 * n, random_state=0)
    return rows[rows[:, 0] > 0][:n]


def priors(k, d):
    w = pm.Dirichlet("w", np.full(k, 2.0))
    if d == 1:
        return (
            w,
            pm.Normal("center", centers(k)[:, 0], 0.5),
            pm.LogNormal("sigma", 0.3, 0.3, shape=k),
        )
    scale = pm.LogNormal("scale", 0.3, 0.3, shape=(k, d))
    chol = pt.zeros((k, d, d))[:, *np.tril_indices(d, -1)].set(
        pm.Normal("tilt", 0, 0.3, shape=(k, 3))
    )
    return w, pm.Normal("center", centers(k), 0.5), chol + scale[..., None] * np.eye(d)


def mixture(data, k, wendland):
    w, center, sigma = priors(k, 1)
    if wendland:
        csrbf.WendlandMixture("y", w, center, sigma=sigma, lower=0, observed=data["y"])
    else:
        pm.NormalMixture("y", w, center, sigma, observed=data["y"])


def joint_mixture(data, k, wendland):
    w, center, chol = priors(k, D)
    if wendland:
        csrbf.MvWendlandMixture("y", w, center, chol=chol, observed=data["rows"])
    else:
        parts = [pm.MvNormal.dist(center[i], chol=chol[i]) for i in range(k)]
        pm.Mixture("y", w, parts, observed=data["rows"])


def conditional_mixture(data, k, wendland, tailed=False):
    """Build the node, or a joint Gaussian mixture with the same parameters, sliced alike."""
    x, y = data["x"], data["y"]
    w, center, chol = priors(k, D)
    if wendland:
        tail = pm.Beta("tail", 1.5, 8) if tailed else 0
        csrbf.ConditionalWendlandMixture(
            "y", x, w, center, chol=chol, tail=tail, lower=0, observed=y
        )
        return
    # Written out for two inputs, so that the twin needs no matrix algebra.
    z0 = (x[:, 0, None] - center[:, 1]) / chol[:, 0, 0]
    z1 = (x[:, 1, None] - center[:, 2] - chol[:, 1, 0] * z0) / chol[:, 1, 1]
    gates = pt.log(w / (chol[:, 0, 0] * chol[:, 1, 1])) - 0.5 * (z0**2 + z1**2)
    mean = center[:, 0] + chol[:, 2, 0] * z0 + chol[:, 2, 1] * z1
    pm.NormalMixture("y", pt.special.softmax(gates, axis=-1), mean, chol[:, 2, 2], observed=y)


def tailed_conditional(data, k, wendland):
    conditional_mixture(data, k, wendland, tailed=True)


def linear_gates(data, k, wendland):
    """Build the node, whose gates are quadratic, or the cheapest gated Gaussian mixture."""
    if wendland:
        conditional_mixture(data, k, wendland)
        return
    x, (w, center, sigma) = data["x"], priors(k, 1)
    gate, slope = (pm.Normal(name, 0, 1, shape=(D - 1, k)) for name in ("gate", "slope"))
    shares = pt.special.softmax(pt.log(w) + x @ gate, axis=-1)
    pm.NormalMixture("y", shares, center + x @ slope, sigma, observed=data["y"])


def single(data, k, wendland, by_group=False):
    center = (
        pm.Normal("center", 3, 1, shape=k)[data["group"]] if by_group else pm.Normal("center", 3)
    )
    family = csrbf.TruncatedWendland if wendland else pm.TruncatedNormal
    family("y", center, sigma=pm.LogNormal("sigma", 1, 0.3), lower=0, observed=data["y"])


def single_by_group(data, k, wendland):
    single(data, k, wendland, by_group=True)


def regression(data, k, wendland, tailed=False):
    center = pm.Normal("intercept", 3) + pm.Normal("slope") * data["input"]
    family = csrbf.TruncatedWendland if wendland else pm.TruncatedNormal
    shape = {"tail": pm.Beta("tail", 1.5, 8)} if wendland and tailed else {}
    family("y", center, sigma=pm.LogNormal("sigma", 1, 0.3), lower=0, observed=data["y"], **shape)


def tailed_regression(data, k, wendland):
    regression(data, k, wendland, tailed=True)


def warped(data, k, wendland, counts=False):
    """Build a regression with fitted skew and tail, or its twin: log-t, or negative binomial."""
    mu = pm.Normal("intercept", 1) + pm.Normal("slope") * data["input"]
    sigma, y = pm.LogNormal("sigma", 0, 0.3), data["y"].round() if counts else data["y"]
    if wendland:
        skew = pm.TruncatedNormal("skew", 0, 0.35, lower=-1, upper=1)
        shape = {"skew": skew, "tail": pm.Beta("tail", 1.5, 8), "step": 1 if counts else None}
        csrbf.WarpedWendland("y", mu, sigma, **shape, lower=0, observed=y)
    elif counts:
        pm.NegativeBinomial("y", pt.exp(mu), sigma**-2, observed=y)
    else:
        pm.StudentT("y", nu=pm.Gamma("nu", 2, 0.1), mu=mu, sigma=sigma, observed=np.log(y))


def warped_counts(data, k, wendland):
    warped(data, k, wendland, counts=True)


def unit_mixture(data, k, wendland):
    """Build a mixture on [0, 1], of uniform rows."""
    w, center = pm.Dirichlet("w", np.ones(k)), pm.Normal("center", np.linspace(0.05, 0.95, k), 0.1)
    sigma = pm.LogNormal("sigma", np.log(0.1), 0.3, shape=k)
    if wendland:
        csrbf.WendlandMixture("y", w, center, sigma=sigma, lower=0, upper=1, observed=data["unit"])
    else:
        pm.NormalMixture("y", w, center, sigma, observed=data["unit"])


def single_conditional(data, k, wendland):
    center, sigma = pm.Normal("center", centers(3)[1], 1), pm.LogNormal("sigma", 1, 0.3)
    if wendland:
        csrbf.ConditionalWendland(
            "y", data["x"], center, radius=4 * sigma, lower=0, observed=data["y"]
        )
    else:
        mean = center[0] + data["x"] @ center[1:]
        pm.TruncatedNormal("y", mean, sigma, lower=0, observed=data["y"])


def columns(n, k):
    rows = simulate(n, k)
    return {
        "rows": rows,
        "y": rows[:, 0].copy(),
        "x": rows[:, 1:].copy(),
        "input": rows[:, 1].copy(),
        "unit": np.random.default_rng(0).uniform(size=n),
        "group": np.arange(n) % k,
    }


def build(node, data, k, wendland):
    with pm.Model() as model:
        node(data, k, wendland)
    return model


class Timed:
    def __init__(self, model):
        point = model.initial_point()
        self.values = [np.concatenate([np.ravel(point[value.name]) for value in model.value_vars])]
        start = sum(os.times()[:4])  # With the C compiler's.
        # The very function that PyMC's NUTS calls.
        wrapper = model.logp_dlogp_function(ravel_inputs=True, initial_point=point)
        self.function = wrapper._pytensor_function
        self.function.trust_input = True
        self.function(*self.values)
        self.first_call = sum(os.times()[:4]) - start
        tracemalloc.start()
        logp, _ = self.function(*self.values)
        self.peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if not np.isfinite(logp):
            raise RuntimeError("The timed point must cover every row.")

    def seconds(self, calls):
        start = time.process_time()
        for _ in range(calls):
            self.function(*self.values)
        return (time.process_time() - start) / calls


def speed_table(nodes, sizes, k=8):
    rows = []
    for node in nodes:
        for n in sizes:
            data, calls = columns(n, k), max(sizes) // n
            twins = [Timed(build(node, data, k, wendland)) for wendland in (True, False)]
            ours, theirs = np.min([[t.seconds(calls) for t in twins] for _ in range(15)], axis=0)
            memory, first = [t.peak_bytes / n for t in twins], [t.first_call for t in twins]
            rows.append(
                (node.__name__, n, 1e9 * ours / n, 1e9 * theirs / n, theirs / ours, *memory, *first)
            )
    names = [
        "node",
        "n",
        "ns a row",
        "twin",
        "times faster",
        "bytes a row",
        "twin",
        "first call, s",
        "twin",
    ]
    return pd.DataFrame(rows, columns=names).round(1)


def sampling_table(nodes, n, sampling, k=2):
    rows, data = [], columns(n, k)
    for node in nodes:
        for wendland in (True, False):
            model = build(node, data, k, wendland)
            sample = csrbf.sample if wendland and node is not tailed_conditional else pm.sample
            idata = sample(model=model, progressbar=False, **sampling | {"nuts_sampler": "pymc"})
            ess = min(np.min(x.values) for x in az.ess(idata).data_vars.values())
            report = idata.sample_stats
            seconds = float(report["process_time_diff"].sum())
            kind = "Wendland" if wendland else "Gaussian"
            rows.append(
                (node.__name__, kind, ess, seconds, ess / seconds, int(report["diverging"].sum()))
            )
    names = ["node", "kind", "least ESS", "CPU s", "ESS a second", "divergent"]
    return pd.DataFrame(rows, columns=names).round(1)


def first_call(node, wendland):
    return Timed(build(node, columns(2000, 2), 2, wendland)).first_call


def compiling_table(nodes):
    """Compile each twin in a process of its own, so that neither finds the other's ops cached."""
    rows = []
    for node, wendland in product(nodes, (True, False)):
        with tempfile.TemporaryDirectory() as folder:
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder}"
            with get_context("spawn").Pool(1) as pool:
                rows.append((node.__name__, wendland, pool.apply(first_call, (node, wendland))))
    return pd.DataFrame(rows, columns=["node", "Wendland", "first gradient, s"]).round(1)


def main():
    args = options(
        __doc__,
        part={"choices": ["speed", "sampling", "compiling"], "help": "run only this table"},
        nodes={"nargs": "+", "help": "time only the models of these names"},
    )
    chosen = [globals()[name] for name in args.nodes or ()]
    mixtures = [mixture, joint_mixture, conditional_mixture]
    print(f"PyMC {pm.__version__}")
    if args.part == "compiling":
        print(compiling_table(chosen or [tailed_conditional]).to_string(index=False))
        return
    if args.part != "sampling":
        nodes = [warped, regression, tailed_regression, warped_counts]
        nodes += [single, single_by_group, single_conditional]
        nodes = chosen or [*nodes, unit_mixture, *mixtures, tailed_conditional, linear_gates]
        nodes, sizes = (nodes[:2], [100]) if args.quick else (nodes, [1000, 100_000])
        print(speed_table(nodes, sizes, 2 if args.quick else 8).to_string(index=False), flush=True)
    if args.part != "speed":
        nodes, n = (mixtures[:1], 50) if args.quick else ([*mixtures, tailed_conditional], 2000)
        sampling = args.sampling | ({} if args.quick else {"draws": 400, "tune": 400})
        print(sampling_table(chosen or nodes, n, sampling).to_string(index=False))


if __name__ == "__main__":
    main()
