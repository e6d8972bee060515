"""Plots that judge a fit: its calibration, and its choice of K."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.stats import kstwo
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf._seeds import as_generator
from pymc_csrbf.diagnostics import drawing
from pymc_csrbf.diagnostics.inputs import (
    as_density,
    as_targets,
    find_column,
    is_estimator,
    rows_for,
)
from pymc_csrbf.estimators import StackedDensity
from pymc_csrbf.fitting import CRITERIA
from pymc_csrbf.stats import Marginal
from pymc_csrbf.tables import Intervals, Table


def _transforms(
    model: Any, X: Any, y: Any, rng: np.random.Generator, exposure: Any = None, **intervals: Any
) -> dict[str, np.ndarray]:
    """Return the randomised CDF at every observed value, for each modelled column by its name."""
    if isinstance(model, StackedDensity):
        X, model = model.inputs(X), model.density_
    density, rows = as_density(model), rows_for(model, X)
    d, seen = rows.shape[1], ~np.isnan(rows)
    rows = density.inputs.exposed(rows, exposure, required=True)
    if density.is_joint:
        for name in (name for name, value in intervals.items() if value is not None):
            raise ValueError(f"{name} needs a single column, but X has {d}.")
        return {
            find_column(model, X, j, d)[1]: Marginal(density, [j]).cdf(rows[seen[:, j], j])
            for j in np.flatnonzero(seen.any(axis=0)).tolist()
        }
    if density.is_conditional:
        name, values = getattr(y, "name", None) or "y", as_targets(y, len(rows))
    else:
        name, values = find_column(model, X, 0, 1)[1], rows[:, 0]
    column = replace(density.outcome.column, name=name)
    table = Table(values[:, None], None, None, [column.label], [column])
    observed = Intervals.read(len(values), column.label, **intervals).added_to(table).take()
    line, observed = density.at_rows(rows), observed.informative()
    lower, upper = observed.intervals
    beyond = line.sf(upper) + rng.random(len(observed)) * np.exp(line.log_between(lower, upper))
    # A row that entered late is ranked among the values that it could have had.
    return {name: 1.0 - beyond / np.exp(line.log_between(*observed.eligible.intervals))}


def plot_calibration(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    censoring: Any = None,
    event: Any = None,
    interval_end: Any = None,
    entry: Any = None,
    exposure: Any = None,
    ci_prob: float = 0.95,
    random_state: Any = 0,
    ax: Axes | None = None,
    **kwargs: Any,
) -> Axes:
    """Plot calibration by the probability integral transform (PIT): the model's CDF at each row.

    The curve is the PIT values' empirical CDF less the uniform one. For a right model and rows
    that it has not seen, it stays wholly inside the Kolmogorov-Smirnov band with probability
    `ci_prob`. High on the left and low on the right means that the density is too narrow. A joint
    density gets a curve for each column's marginal.

    At an atom, on a grid or for a censored value, the CDF spans a range, and the PIT is drawn
    uniformly from it. For a right model it is then still uniform.

    Parameters
    ----------
    model : estimator or frozen distribution
    X : (n, d) array_like or data frame
    y : (n,) array_like, optional
        The target of a conditional density.
    censoring, event, interval_end, entry, exposure : (n,) array_like, optional
        As in the estimators' ``fit``.
    ci_prob : float, default 0.95
    random_state : int or Generator, default 0
        Seeds the transform where it is randomised.
    ax : matplotlib.axes.Axes, optional
    **kwargs
        The style of the curves.

    Returns
    -------
    matplotlib.axes.Axes
    """
    rows = {"censoring": censoring, "event": event, "interval_end": interval_end, "entry": entry}
    label = f"{drawing.percent(ci_prob)} band"
    # A stream of its own, since simulated rows may have been drawn with the same seed.
    rng = np.random.default_rng(as_generator(random_state).integers(2**63))
    transforms = _transforms(model, X, y, rng, exposure, **rows)
    ax = drawing.axes(ax)
    for name, values in transforms.items():
        n = len(values)
        # Each value twice, for the two ends of the empirical CDF's jump there.
        levels = np.r_[0.0, np.repeat(np.sort(values), 2), 1.0]
        empirical = np.repeat(np.arange(n + 1) / n, 2)
        ax.plot(levels, empirical - levels, **{"label": drawing.literal(name), **kwargs})
    limit = kstwo.ppf(ci_prob, min(map(len, transforms.values())))
    ax.axhspan(-limit, limit, color="0.92", zorder=0, label=label)
    ax.axhline(0.0, color="0.5", linewidth=0.8)
    ax.set(xlim=(0, 1), xlabel="probability integral transform", ylabel="empirical CDF − uniform")
    ax.legend()
    return ax


def plot_selection(
    estimator: Any, *, criterion: str | None = None, ax: Axes | None = None, **kwargs: Any
) -> Axes:
    """Plot the criterion of every candidate in ``selection_`` against its number of components.

    There is a line for each covariance type, and for each scale and kernel that was tried. Rings
    mark the candidates that make up ``density_``.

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
    if not is_estimator(estimator):
        raise TypeError(f"estimator must be a Wendland estimator; got {type(estimator).__name__}.")
    check_is_fitted(estimator)
    criterion, table = criterion or estimator.criterion, estimator.selection_
    if criterion not in CRITERIA:
        raise ValueError(f"criterion must be one of {CRITERIA}; got {criterion!r}.")
    ax = drawing.axes(ax)
    # The search starts again for each scale and kernel that it tries.
    searches = (table["n_components"].diff() < 0).cumsum()
    for j, (shape, own) in enumerate(table.groupby("covariance_type")):
        for i, (_, rows) in enumerate(own.groupby(searches)):
            style = {"marker": ".", "color": f"C{j}", "label": None if i else shape, **kwargs}
            ax.plot(rows["n_components"], rows[criterion], **style)
    kept = table[table["weight"] > 0]
    label = "selected" if len(kept) == 1 else "averaged"
    ax.scatter(
        kept["n_components"], kept[criterion], s=120, facecolor="none", edgecolor="k", label=label
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="components", ylabel=f"{criterion.upper()} (lower is better)")
    ax.legend(frameon=False)
    return ax
