"""Compare learned Wendland networks with linear-Gaussian and kernel networks.

    python examples/benchmarks/network_learning.py --data FOLDER

Peers that are not installed (pgmpy, pybnesian) are left out, and so are the data sets that FOLDER
lacks. PyBNesian needs an OpenCL driver. Every method searches with at most three parents a node.
Times are CPU seconds.
"""

import argparse
import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from _common import options
from scipy.stats import multivariate_normal
from sklearn.model_selection import KFold

import pymc_csrbf as csrbf

MAX_PARENTS = 3
#: A learner takes training rows and bounds; it returns edges, and each new row's log-density.
Learner = Callable[[pd.DataFrame, dict], tuple[set, Callable[[pd.DataFrame], np.ndarray]]]

LINKS = [
    lambda x: x,
    lambda x: np.tanh(2 * x),
    lambda x: np.sin(2 * x),
    lambda x: np.minimum(np.abs(x), 3),
    lambda x: np.log1p(np.exp(3 * x)),
]
NOISES = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.uniform(-1, 1, size=n) * np.sqrt(3),
    lambda rng, n: (rng.gamma(4, size=n) - 4) / 2,
]


def simulate(seed: int, d: int, n: int, linear: bool) -> tuple[pd.DataFrame, set]:
    """Return rows from a random network with 1.2 edges a node, columns shuffled, and its edges."""
    rng = np.random.default_rng(seed)
    parents: dict[int, list[int]] = {child: [] for child in range(d)}
    for u, v in rng.permutation(list(combinations(range(d), 2))):
        if sum(map(len, parents.values())) < round(1.2 * d) and len(parents[v]) < MAX_PARENTS:
            parents[v].append(u)
    links, noises = (LINKS[:1], NOISES[:1]) if linear else (LINKS, NOISES)
    names, columns = [f"x{j}" for j in rng.permutation(d)], {}
    for child, own in parents.items():
        effects = [links[rng.integers(len(links))](columns[names[u]]) for u in own]
        values = noises[rng.integers(len(noises))](rng, n) * rng.uniform(0.5, 0.9)
        if own and not linear and rng.random() < 0.3:
            values *= 1 + 0.5 * np.tanh(columns[names[own[0]]])
        for effect in effects:
            values += rng.choice([-1, 1]) * rng.uniform(0.5, 1) * effect / effect.std()
        columns[names[child]] = (values - values.mean()) / values.std()
    edges = {(names[u], names[v]) for v, own in parents.items() for u in own}
    return pd.DataFrame(columns).sort_index(axis=1), edges


def wendland(train: pd.DataFrame, bounds: dict, **settings):
    net = csrbf.WendlandNetwork(bounds=bounds, max_parents=MAX_PARENTS, random_state=0, **settings)
    net.fit(train)
    return set(net.graph_.edges), net.score_samples


def linear_gaussian(train: pd.DataFrame, bounds: dict):
    from pgmpy.causal_discovery import HillClimbSearch
    from pgmpy.models import LinearGaussianBayesianNetwork

    logging.getLogger("pgmpy").setLevel(logging.ERROR)
    search = HillClimbSearch(
        "bic-g", max_indegree=MAX_PARENTS, return_type="dag", show_progress=False
    )
    model = LinearGaussianBayesianNetwork(search.fit(train).causal_graph_.edges())
    model.add_nodes_from(train.columns)
    model.fit(train)

    def score(rows: pd.DataFrame) -> np.ndarray:
        total = np.zeros(len(rows))
        for cpd in model.get_cpds():
            mean = cpd.beta[0] + rows[list(cpd.evidence)].to_numpy() @ cpd.beta[1:]
            total += multivariate_normal(0, cpd.std**2).logpdf(rows[cpd.variable] - mean)
        return total

    return set(model.edges()), score


def kernel(train: pd.DataFrame, bounds: dict, semiparametric: bool):
    import pybnesian as pbn

    model = pbn.hc(
        train,
        bn_type=pbn.SemiparametricBNType() if semiparametric else pbn.KDENetworkType(),
        score="validated-lik",
        operators=["arcs", "node_type"] if semiparametric else ["arcs"],
        max_indegree=MAX_PARENTS,
        patience=5,
        seed=0,
    )
    model.fit(train)
    return set(model.arcs()), model.logl


def learners(chosen: list[str] | None) -> dict[str, Learner]:
    found: dict[str, Learner] = {
        "wendland": wendland,
        "wendland-ensemble": partial(wendland, estimator_params={"ensemble": True}),
    }
    if find_spec("pgmpy"):
        found["pgmpy"] = linear_gaussian
    if find_spec("pybnesian"):
        found["pybnesian-kde"] = partial(kernel, semiparametric=False)
        found["pybnesian-semiparametric"] = partial(kernel, semiparametric=True)
    return {name: learner for name, learner in found.items() if not chosen or name in chosen}


def real_tables(folder: Path | None) -> Iterator[tuple[str, pd.DataFrame, dict]]:
    """Yield each data set's continuous columns, and their bounds."""
    # Body density is left out because fat is computed from it.
    for name, dropped in (("abalone", "sex"), ("bodyfat", "density")):
        if folder is None or not (folder / f"{name}.csv").exists():
            print(f"{name}.csv is left out: pass --data FOLDER.")
            continue
        frame = pd.read_csv(folder / f"{name}.csv").drop(columns=dropped).astype(float)
        if name == "abalone":
            # Spread over its unit, so that no method gains by putting spikes on whole numbers.
            frame["rings"] += np.random.default_rng(0).uniform(-0.5, 0.5, len(frame))
        yield name, frame, dict.fromkeys(frame.columns, (0, None))


def measure(learner: Learner, train, test, bounds: dict, truth: set | None = None) -> dict:
    start = time.process_time()
    edges, score = learner(train, bounds)
    result = {"seconds": time.process_time() - start, "edges": len(edges)}
    scores = score(test)
    result |= {"mean score": scores.mean(), "median score": np.median(scores)}
    if truth is not None:
        found, true = ({frozenset(edge) for edge in own} for own in (edges, truth))
        result["precision"] = len(found & true) / max(len(found), 1)
        result["recall"] = len(found & true) / len(true)
        result["right way"] = len(edges & truth) / max(len(found & true), 1)
        result["SHD"] = len(found | true) - len(edges & truth)
    return result


def tasks(args: argparse.Namespace) -> Iterator[tuple[str, tuple]]:
    """Yield each task's name, and the arguments of `measure` after the learner."""
    designs = [(10, 500, True), (10, 500, False), (10, 5000, False), (10, 20_000, False)]
    designs += [(25, 2000, False), (50, 2000, False)]
    for d, n, linear in [(4, 200, False)] if args.quick else designs:
        name = f"{'linear' if linear else 'nonlinear'}-{d}x{n}"
        for seed in range(1 if args.quick else args.repeats):
            frame, truth = simulate(seed, d, n + 2000, linear)
            yield name, (frame[:n], frame[n:], {}, truth)
    if not args.quick and args.data and (args.data / "sachs.csv").exists():
        frame, edges = (pd.read_csv(args.data / f"sachs{end}.csv") for end in ("", "_edges"))
        truth = set(edges.itertuples(index=False, name=None))
        yield "sachs", (frame, frame, dict.fromkeys(frame, (0, None)), truth)
    for name, frame, bounds in () if args.quick else real_tables(args.data):
        for train, test in KFold(5, shuffle=True, random_state=0).split(frame):
            yield name, (frame.iloc[train], frame.iloc[test], bounds)
            if name == "abalone":
                # Trained on one fold alone, which the kernel networks can afford on a CPU.
                yield "abalone-fifth", (frame.iloc[test], frame.iloc[train], bounds)


def main() -> None:
    args = options(
        __doc__,
        data={"type": Path, "default": os.environ.get("CSRBF_DATA")},
        repeats={"type": int, "default": 5, "help": "simulated networks of each kind"},
        methods={"nargs": "+", "help": "only these methods"},
        tasks={"nargs": "+", "help": "only these tasks, such as nonlinear-10x500"},
    )
    warnings.simplefilter("ignore", FutureWarning)
    methods = learners(args.methods)
    for learner in methods.values():
        learner(simulate(0, 3, 100, False)[0], {})  # Imports and compiling are not timed.
    records = []
    for task, arguments in tasks(args):
        for method, learner in methods.items() if task in (args.tasks or [task]) else ():
            records.append({"task": task, "method": method, **measure(learner, *arguments)})
            pd.DataFrame(records).to_csv(args.output / "network_learning.csv", index=False)
    groups = pd.DataFrame(records).groupby(["task", "method"], sort=False)
    table = groups.mean()
    table.insert(3, "its s.e.", groups["mean score"].sem())
    print(table.round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
