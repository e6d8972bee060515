"""Write the files of the current format version, with the results that they must always give.

Run it once for each new version. The files of a released version never change.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_csrbf as csrbf
from pymc_csrbf.kernel import Kernel
from pymc_csrbf.persistence.migrations import MIGRATIONS
from tests.fitted import joint

FILES = Path(__file__).parent / "files"


def table(n=120):
    rng = np.random.default_rng(0)
    kind = rng.choice(["café", "tea/chai", "rare"], n, p=[0.5, 0.45, 0.05])
    x = rng.gamma(4 + 4 * (kind == "café"))
    return pd.DataFrame({"kind": kind, "hot": rng.random(n) < 0.5, "x": x, "y": rng.normal(x)})


def frozen():
    center, cov = [[0, 0], [1, 2]], [[[1, 0.5], [0.5, 2]], [[2, 0], [0, 1]]]
    return {
        "univariate": csrbf.stats.Univariate([0, 3], sigma=[1, 0.1 + 0.2], heights=[2, 1], lower=0),
        "conditional": csrbf.stats.Conditional(center, cov=cov, w=[0.3, 0.7], upper=4),
        "joint": csrbf.stats.Joint([1, 2], radius=5),
    }


def fitted():
    frame, edges = table(), [("kind", "hot"), ("kind", "x"), ("hot", "y"), ("x", "y")]
    density, conditional = csrbf.WendlandDensity, csrbf.ConditionalWendlandDensity
    return {
        "density": density(bounds=(0, np.inf), random_state=0).fit(frame[["x"]]),
        "bounded_ensemble": density(bounds=(0, None), ensemble=True, random_state=0).fit(
            frame[["x"]]
        ),
        "joint_density": density(ensemble=True, random_state=0).fit(frame[["x", "y"]]),
        "conditional_density": conditional(method="sgd", random_state=0).fit(frame.x, frame.y),
        "network": csrbf.WendlandNetwork(edges, bounds={"x": (0, None)}, random_state=0).fit(frame),
    }


def untidy(n=240):
    """Return `table` with a skewed column, zeros, counts, a class that follows x, and holes."""
    frame, rng = table(n), np.random.default_rng(1)
    frame["size"] = rng.lognormal(frame.x / 5)
    frame["rain"] = rng.gamma(2, frame.x) * (rng.normal(frame.y) > 4)
    frame["count"] = rng.poisson(frame.x) * (rng.random(n) < 0.8)
    frame["class"] = np.where(rng.normal(frame.x) > 6, "high", "low")
    frame["site"] = rng.integers(8, size=n) + 2**60
    frame["crop"] = rng.normal(frame.x + 2 * (frame.site % 8))
    frame["gappy"], frame["sort"] = (frame[j].mask(rng.random(n) < 0.2) for j in ("y", "kind"))
    return frame


def dates(frame):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.y.round(), unit="D")


def featured():
    """Return objects that between them use every entry which version 1 lacks."""
    frame, stats, wu = untidy(), csrbf.stats, Kernel("Wu", 4, (4, 16, 12, 3))
    density, conditional = csrbf.WendlandDensity, csrbf.ConditionalWendlandDensity
    small, positive = {"max_components": 3, "random_state": 0}, {"bounds": (0, None)}
    holes, best = {"missing": "marginalize"}, {"ensemble": True, "warp": "auto"}
    edges = [("site", "crop"), ("x", "crop"), ("x", "class"), ("x", "count"), ("gappy", "rain")]
    network = csrbf.WendlandNetwork(
        [*edges, ("class", "sort")],
        bounds=dict.fromkeys(["rain", "count"], (0, None)),
        atoms={"rain": [0]},
        step={"count": 1},
        categorical=["site"],
        estimator_params={"kernel": "C4", "warp": "auto"},
        random_state=0,
        **holes,
    )
    return {
        "tail": stats.Univariate([0, 1], sigma=0.1, w=[0.5, 0.5], kernel="C6", tail=[0, 0.2]),
        "own_kernel": stats.Joint([1, 2], radius=1, kernel=wu, tail=0.1),
        "skewed": stats.Warped(-1, 0.5, skew=0.3, tail=0.1, lower=0, atoms={0: 0.2}),
        "gated": joint().condition(0, lower=0),
        "warped": density(kernel="C4", **best, **positive, **small).fit(frame[["size"]]),
        "joint_with_holes": density(warp="auto", **holes, **small).fit(frame[["size", "gappy"]]),
        "censored_atom": density(atoms=[0], **positive, **small).fit(
            frame[["rain"]].clip(upper=20), censoring=frame.rain > 20
        ),
        "untidy_counts": conditional(step=1, atoms=[0], **holes, **positive, **small).fit(
            frame[["gappy", "sort", "x"]], frame["count"]
        ),
        "warped_conditional": conditional(n_components=1, **best, **positive, **small).fit(
            frame[["x"]], frame["size"]
        ),
        "typed_inputs": conditional(
            bounds=(None, pd.Timestamp("2030-01-01")), unseen="average", **small
        ).fit(frame[["x", "kind"]].assign(same=1), dates(frame)),
        "exposed_counts": conditional(step=1, **positive, **small).fit(
            frame[["x", "kind"]], frame["count"], exposure=frame["size"]
        ),
        "hybrid_network": network.fit(
            frame[["site", "x", "crop", "class", "count", "gappy", "rain", "sort"]]
        ),
    }


TARGETS = {"untidy_counts": "count", "warped_conditional": "size"}


def scores(obj, rows, name=None):
    x, y = rows[["x"]], rows[TARGETS.get(name, "y")]
    if name == "typed_inputs":
        return obj.score_samples(rows[["x"]].assign(kind="new", same=2), dates(rows))
    if name == "exposed_counts":
        return obj.score_samples(rows[["x", "kind"]], rows["count"], exposure=rows["size"])
    if isinstance(obj, csrbf.stats.FittedConditional):
        return obj.at(rows[["x", "y"]] / 8).logpdf(rows["x"] / 4)
    if isinstance(obj, csrbf.stats.Univariate | csrbf.stats.Warped):
        return obj.logpdf(x["x"] / 8)
    if isinstance(obj, csrbf.stats.Conditional):
        return obj.at(x / 8).logpdf(y / 8)
    if isinstance(obj, csrbf.stats.Joint):
        return obj.logpdf(rows[["x", "y"]] / 8)
    if isinstance(obj, csrbf.ConditionalWendlandDensity):
        return obj.score_samples(rows[obj.feature_names_in_], y)
    return obj.score_samples(rows[obj.feature_names_in_])


def main():
    folder, frame = FILES / f"version_{len(MIGRATIONS) + 1}", untidy()
    rows = frame.groupby([frame.gappy.isna(), frame["sort"].isna(), frame.rain == 0]).head(2)
    folder.mkdir(parents=True, exist_ok=True)
    advi = csrbf.WendlandDensity(
        method="advi", n_components=2, advi_steps=40, advi_draws=5, random_state=0
    )
    objects = frozen() | fitted() | featured() | {"advi": advi.fit(table()[["x"]])}
    for name, obj in objects.items():
        csrbf.save(obj, folder / f"{name}.json")
    expected = {
        "rows": rows.astype(object).where(rows.notna(), None).to_dict("list"),
        "scores": {name: scores(obj, rows, name).tolist() for name, obj in objects.items()},
        "posterior_mean_of_w": advi.idata_.posterior["w"].mean(["chain", "draw"]).values.tolist(),
    }
    (folder / "expected.json").write_text(json.dumps(expected, allow_nan=False, indent=1) + "\n")


if __name__ == "__main__":
    main()
