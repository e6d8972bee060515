"""Conditional density regression: intervals that bend, widen and respect a bound.

The data are the Wisconsin breast cancer measurements of Wolberg, Street and Mangasarian (UCI
Machine Learning Repository), as scikit-learn bundles them. A nucleus's concavity is at least 0.
"""

import matplotlib.pyplot as plt
import numpy as np
from _density.report import parser
from scipy import stats
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split

import pymc_csrbf as csrbf
from pymc_csrbf import diagnostics


def main() -> None:
    args = parser(__doc__, data=False).parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    cells = load_breast_cancer(as_frame=True).data
    X, X_new, y, y_new = train_test_split(
        cells[["mean radius"]], cells["mean concavity"], test_size=0.3, random_state=0
    )
    estimator = csrbf.ConditionalWendlandDensity(
        bounds=(0, None), ensemble=not args.quick, random_state=0
    ).fit(X, y)
    line = LinearRegression().fit(X, y)
    baseline = stats.norm(line.predict(X_new), np.std(y - line.predict(X), ddof=2))

    print(f"{'Held out':18}{'log-density':>12}{'90% cover':>11}{'width':>8}{'below 0':>9}")
    ours = estimator.density_.at(X_new)
    for name, predictive in {"Wendland mixture": ours, "Least squares": baseline}.items():
        low, high = predictive.interval(0.9)
        print(
            f"{name:18}{predictive.logpdf(y_new).mean():12.3f}"
            f"{y_new.between(low, high).mean():11.1%}{np.mean(high - low):8.3f}"
            f"{diagnostics.boundary_leak(predictive, (0, None)):9.1%}"
        )

    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    diagnostics.plot_quantiles(estimator, X, y, ax=axes[0])
    diagnostics.plot_slice(estimator, [11, 15, 20], components=False, ax=axes[1]).set_xlabel(y.name)
    diagnostics.plot_calibration(estimator, X_new, y_new, ax=axes[2])
    figure.savefig(args.output / "conditional_regression.png", dpi=90)


if __name__ == "__main__":
    main()
