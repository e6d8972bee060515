"""Compare counterfactuals with DoWhy's, in simulated networks whose noise is not additive.

    python examples/benchmarks/network_counterfactuals.py

DoWhy's `gcm` chooses its own models, and is left out if it is not installed. Both methods get the
true graph. An error is a root mean square over the changed nodes, in their standard deviations.
"""

import warnings
from collections.abc import Callable
from importlib.util import find_spec

import networkx as nx
import numpy as np
import pandas as pd
from _common import options
from scipy import stats
from scipy.special import expit, ndtr

import pymc_csrbf as csrbf

EDGES = [("z", "x"), ("z", "m"), ("x", "m"), ("x", "y"), ("m", "y")]
#: By kind: a node's bounds, and its value given its parents' signal and its own normal noise.
KINDS: dict[str, tuple[tuple, Callable]] = {
    "changing spread": ((None, None), lambda s, e: s + np.exp(0.5 * s) * 0.7 * e),
    "multiplied": ((0, None), lambda s, e: np.exp(0.6 * s + 0.5 * e)),
    "gamma": ((0, None), lambda s, e: stats.gamma.ppf(ndtr(e), 2) * np.logaddexp(0, 1.5 * s)),
    "share": ((0, 1), lambda s, e: expit(1.5 * s + e)),
}


def simulate(kind: str, seed: int, n: int) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Return rows, the same rows under ``do(x)``, and that value of x."""
    rng, node = np.random.default_rng(seed), KINDS[kind][1]
    z, own, noise_m, noise_y = rng.normal(size=(4, n))
    a, b, c, d = rng.uniform(0.5, 1, 4) * rng.choice([-1, 1], 4)
    value, frames, usual = float(rng.choice([-1, 1])), [], None
    for x in (0.6 * z + 0.8 * own, np.full(n, value)):
        m = node(a * x + 0.5 * b * z, noise_m)
        usual = usual or (m.mean(), m.std())
        y = node(c * x + d * np.tanh((m - usual[0]) / usual[1]), noise_y)
        frames.append(pd.DataFrame({"z": z, "x": x, "m": m, "y": y}))
    return frames[0], frames[1], value


def wendland(frame: pd.DataFrame, bounds: tuple, value: float, **settings) -> pd.DataFrame:
    net = csrbf.WendlandNetwork(
        EDGES, bounds=dict.fromkeys("my", bounds), estimator_params=settings, random_state=0
    )
    return net.fit(frame).counterfactual(frame, {"x": value})


def dowhy(frame: pd.DataFrame, bounds: tuple, value: float) -> pd.DataFrame:
    from dowhy import gcm

    gcm.config.disable_progress_bars()
    gcm.config.set_default_n_jobs(1)
    gcm.util.general.set_random_seed(0)
    model = gcm.InvertibleStructuralCausalModel(nx.DiGraph(EDGES))
    gcm.auto.assign_causal_mechanisms(model, frame)
    gcm.fit(model, frame)
    return gcm.counterfactual_samples(model, {"x": lambda _: value}, observed_data=frame)


def main() -> None:
    methods = {
        "wendland": wendland,
        "wendland-warp": lambda *task: wendland(*task, warp="auto"),
        "dowhy": dowhy,
    }
    args = options(
        __doc__,
        repeats={"type": int, "default": 5, "help": "networks of each kind"},
        methods={"nargs": "+", "choices": list(methods)},
    )
    chosen = args.methods or [name for name in methods if name != "dowhy" or find_spec(name)]
    warnings.simplefilter("ignore", UserWarning)
    records = []
    for kind, (bounds, _) in list(KINDS.items())[: 1 if args.quick else None]:
        lower, upper = np.where(np.equal(bounds, None), [-np.inf, np.inf], bounds)
        for seed in range(1 if args.quick else args.repeats):
            frame, truth, value = simulate(kind, seed, 100 if args.quick else 1000)
            for method in chosen[: 1 if args.quick else None]:
                guess = methods[method](frame, bounds, value)[["m", "y"]]
                errors = ((guess - truth[["m", "y"]]) / frame[["m", "y"]].std()).to_numpy()
                records.append(
                    {
                        "kind": kind,
                        "method": method,
                        "RMSE": np.sqrt(np.mean(errors**2)),
                        "MAE": np.abs(errors).mean(),
                        "out of bounds": ((guess < lower) | (guess > upper)).to_numpy().mean(),
                    }
                )
    table = pd.DataFrame(records).groupby(["kind", "method"], sort=False).mean()
    print(table.round(3).to_string(), table.groupby("method").mean().round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
