"""Write the files of the current format version, with the results that they must always give.

Run it once for each new version. The files of a released version never change.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_csrbf as csrbf
from pymc_csrbf.persistence.migrations import MIGRATIONS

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


def scores(obj, rows):
    x, y = rows[["x"]], rows["y"]
    if isinstance(obj, csrbf.stats.Univariate):
        return obj.logpdf(x["x"] / 8)
    if isinstance(obj, csrbf.stats.Conditional):
        return obj.at(x / 8).logpdf(y / 8)
    if isinstance(obj, csrbf.stats.Joint):
        return obj.logpdf(rows[["x", "y"]] / 8)
    if isinstance(obj, csrbf.ConditionalWendlandDensity):
        return obj.score_samples(x, y)
    return obj.score_samples(rows[obj.feature_names_in_])


def main():
    folder, rows = FILES / f"version_{len(MIGRATIONS) + 1}", table().groupby("kind").head(2)
    folder.mkdir(parents=True, exist_ok=True)
    advi = csrbf.WendlandDensity(
        method="advi", n_components=2, advi_steps=40, advi_draws=5, random_state=0
    )
    objects = frozen() | fitted() | {"advi": advi.fit(table()[["x"]])}
    for name, obj in objects.items():
        csrbf.save(obj, folder / f"{name}.json")
    expected = {
        "rows": rows.to_dict("list"),
        "scores": {name: scores(obj, rows).tolist() for name, obj in objects.items()},
        "posterior_mean_of_w": advi.idata_.posterior["w"].mean(["chain", "draw"]).values.tolist(),
    }
    (folder / "expected.json").write_text(json.dumps(expected, allow_nan=False, indent=1) + "\n")


if __name__ == "__main__":
    main()
