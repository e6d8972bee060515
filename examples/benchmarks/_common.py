"""What the benchmarks share."""

import argparse
from pathlib import Path

import pandas as pd
from sklearn.datasets import load_breast_cancer


def options(description: str, **flags: dict) -> argparse.Namespace:
    """Parse `--output`, `--quick` and any `flags`. `sampling` holds keywords for the sampler."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for files")
    parser.add_argument("--quick", action="store_true", help="few draws, as a smoke run")
    for name, settings in flags.items():
        parser.add_argument(f"--{name}", **settings)
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    args.sampling = {"draws": 1000, "tune": 1000, "chains": 2, "cores": 1, "random_seed": 0}
    if args.quick:
        args.sampling |= {"draws": 20, "tune": 10, "max_treedepth": 2, "nuts_sampler": "pymc"}
    return args


def tumours() -> pd.DataFrame:
    """Return 569 breast masses: how concave their nuclei are, their texture, and a size class.

    The data are Wolberg, Street and Mangasarian's, from the UCI Machine Learning Repository, as
    scikit-learn bundles them. `concavity` is their "mean concave points", which cannot be negative.
    """
    table = load_breast_cancer(as_frame=True).data
    size = pd.qcut(table["mean radius"], 6, labels=range(1, 7))
    concavity, texture = table["mean concave points"], table["mean texture"]
    return pd.DataFrame({"concavity": concavity, "texture": texture, "size": size})
