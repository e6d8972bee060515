"""Plots that judge a fit: its calibration, and its choice of K."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.stats import kstwo
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf.diagnostics import drawing
from pymc_csrbf.diagnostics.inputs import as_density, as_targets, find_column, rows_for
from pymc_csrbf.diagnostics.marginals import Marginal
from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.estimators.method import CRITERIA
from pymc_csrbf.stats import Conditional, Joint


def _transforms(model: Any, X: Any, y: Any) -> dict[str, np.ndarray]:
    """Return the CDF at every row, for each modelled column by its name."""
    density, rows = as_density(model), rows_for(model, X)
    if isinstance(density, Conditional):
        name = getattr(y, "name", None) or "y"
        return {name: density.at(rows).cdf(as_targets(y, len(rows)))}
    d = rows.shape[1]
    lines = [Marginal(density, [j]) for j in range(d)] if isinstance(density, Joint) else [density]
    return {find_column(model, X, j, d)[1]: line.cdf(rows[:, j]) for j, line in enumerate(lines)}


def plot_calibration(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    ci_prob: float = 0.95,
    ax: Axes | None = None,
    **kwargs: Any,
) -> Axes:
    """Plot calibration by the probability integral transform (PIT): the model's CDF at each row.

    The curve is the PIT values' empirical CDF less the uniform one. For a right model and rows
    that it has not seen, it stays wholly inside the Kolmogorov-Smirnov band with probability
    `ci_prob`. High on the left and low on the right means that the density is too narrow. A joint
    density gets a curve for each column's marginal.

    Parameters
    ----------
    model : estimator or frozen distribution
    X : (n, d) array_like or data frame
    y : (n,) array_like, optional
        The target of a conditional density.
    ci_prob : float, default 0.95
    ax : matplotlib.axes.Axes, optional
    **kwargs
        The style of the curves.

    Returns
    -------
    matplotlib.axes.Axes
    """
    label, transforms = f"{drawing.percent(ci_prob)} band", _transforms(model, X, y)
    ax = drawing.axes(ax)
    for name, values in transforms.items():
        n = len(values)
        # Each value twice, for the two ends of the empirical CDF's jump there.
        levels = np.r_[0.0, np.repeat(np.sort(values), 2), 1.0]
        empirical = np.repeat(np.arange(n + 1) / n, 2)
        ax.plot(levels, empirical - levels, **{"label": drawing.literal(name), **kwargs})
    limit = kstwo.ppf(ci_prob, n)
    ax.axhspan(-limit, limit, color="0.92", zorder=0, label=label)
    ax.axhline(0.0, color="0.5", linewidth=0.8)
    ax.set(xlim=(0, 1), xlabel="probability integral transform", ylabel="empirical CDF − uniform")
    ax.legend()
    return ax


def plot_selection(
    estimator: Any, *, criterion: str | None = None, ax: Axes | None = None, **kwargs: Any
) -> Axes:
    """Plot the criterion of every candidate in ``selection_`` against its number of components.

    There is a line for each covariance type. Rings mark the candidates that make up ``density_``.

    Parameters
    ----------
    estimator : WendlandDensity or ConditionalWendlandDensity
    criterion : {"bic", "aic", "nll"}, optional
        By default, the estimator's own.
    ax : matplotlib.axes.Axes, optional
    **kwargs
        The style of the lines.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(estimator, BaseWendlandDensity):
        raise TypeError(f"estimator must be a Wendland estimator; got {type(estimator).__name__}.")
    check_is_fitted(estimator)
    criterion, table = criterion or estimator.criterion, estimator.selection_
    if criterion not in CRITERIA:
        raise ValueError(f"criterion must be one of {CRITERIA}; got {criterion!r}.")
    ax = drawing.axes(ax)
    for shape, rows in table.sort_values("n_components").groupby("covariance_type"):
        ax.plot(rows["n_components"], rows[criterion], **{"marker": ".", "label": shape, **kwargs})
    kept = table[table["weight"] > 0]
    label = "selected" if len(kept) == 1 else "averaged"
    ax.scatter(
        kept["n_components"], kept[criterion], s=120, facecolor="none", edgecolor="k", label=label
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="components", ylabel=f"{criterion.upper()} (lower is better)")
    ax.legend(frameon=False)
    return ax
