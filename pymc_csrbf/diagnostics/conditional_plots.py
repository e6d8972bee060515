"""Plots of conditional densities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_csrbf.diagnostics import drawing
from pymc_csrbf.diagnostics.inputs import (
    as_density,
    as_targets,
    columns_of,
    find_column,
    names_of,
    rows_for,
)
from pymc_csrbf.stats import Conditional
from pymc_csrbf.tables import Column, Source


def _given_rows(model: Any, given: Any, width: int) -> np.ndarray:
    """Return `given` as rows (m, p); with several columns, a vector is one row."""
    source = Source.of(
        [given] if pd.api.types.is_scalar(given) or getattr(given, "ndim", 1) == 0 else given,
        flat_is_column=True,
        names=names_of(model),
    )
    if width > 1 and source.data.shape == (width, 1):
        return rows_for(model, np.asarray(source.data).T)
    return rows_for(model, source)


def _shown(column: Column, x: float) -> str:
    if np.isnan(x):
        return "?"
    if column.categories is not None:
        return "(new)" if x < 0 else str(column.categories[int(x)])
    return column.show(x) if column.is_temporal else f"{x:.4g}"


def _typical(column: Column, values: np.ndarray) -> float:
    """Return a column's median or commonest category."""
    seen = values[~np.isnan(values) if column.categories is None else values >= 0]
    if not len(seen):
        return np.nan
    return float(
        np.median(seen) if column.categories is None else np.bincount(seen.astype(int)).argmax()
    )


def plot_slice(
    model: Any,
    given: Any,
    *,
    components: bool = True,
    idata: Any = None,
    ci_prob: float = 0.9,
    ax: Axes | None = None,
    **kwargs: Any,
) -> Axes:
    """Plot the target's density at each row of `given`, with the components active there.

    An atom is a stem whose height, as a share of the axes, is its probability.

    Parameters
    ----------
    model : ConditionalWendlandDensity or stats.Conditional
    given : (p,) or (m, p) array_like or data frame
    components : bool, default True
        Draw the fitted components that reach each row as dashed lines, unless the density is on a
        grid or averages several members.
    idata : InferenceData or DataTree, optional
        From ``sample_posterior``, or the estimator's ``idata_``: adds pointwise credible bands.
    ci_prob : float, default 0.9
    ax : matplotlib.axes.Axes, optional
    **kwargs
        The style of the densities' lines.

    Returns
    -------
    matplotlib.axes.Axes
    """
    density = as_density(model, Conditional)
    columns = columns_of(density)
    width = len(columns)
    rows = _given_rows(model, given, width)
    names = [find_column(model, None, j, width)[1] for j in range(width)]
    ends = np.ravel(density.at_rows(rows).interval(0.995))
    ax = drawing.axes(ax)
    for row in rows:
        line = density.at_rows(row)
        grid = drawing.line_grid(line, ends)
        terms = drawing.line_terms(line, grid)
        parts = drawing.fitted_terms(density, terms) if components else None
        label = ", ".join(f"{names[j]} = {_shown(columns[j], row[j])}" for j in density.inputs.used)
        color = drawing.draw_line(
            ax, line, grid, terms, parts, {"label": drawing.literal(label), **kwargs}
        )
        if idata is not None:

            def curve(one: Any, row: np.ndarray = row, grid: np.ndarray = grid) -> Any:
                return one.at_rows(row).pdf(grid)

            drawing.draw_band(ax, grid, curve, density, idata, ci_prob, color=color, label=None)
    ax.set(xlabel="y", ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def plot_quantiles(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    column: int | str = 0,
    probabilities: Sequence[float] = (0.5, 0.9),
    ax: Axes | None = None,
    **kwargs: Any,
) -> Axes:
    """Plot the target's median and central intervals against one column.

    The other columns are held at their medians or commonest categories, so with several columns
    the points scatter more than the bands. The bands have gaps where no component reaches.

    Parameters
    ----------
    model : ConditionalWendlandDensity or stats.Conditional
    X : (n, p) array_like or data frame
        Sets the column's range, and the other columns' medians.
    y : (n,) array_like, optional
        Drawn as points.
    column : int or str, default 0
    probabilities : list of float, default (0.5, 0.9)
        The probability inside each band.
    ax : matplotlib.axes.Axes, optional
    **kwargs
        The style of the median's line.

    Returns
    -------
    matplotlib.axes.Axes
    """
    density, rows = as_density(model, Conditional), rows_for(model, X)
    j, name = find_column(model, X, column, rows.shape[1])
    labels = {p: f"{drawing.percent(p)} interval" for p in sorted(probabilities, reverse=True)}
    targets = None if y is None else as_targets(y, len(rows))
    columns = columns_of(density)
    path, categories = (
        np.tile(list(map(_typical, columns, rows.T)), (300, 1)),
        columns[j].categories,
    )
    if categories is None:
        path[:, j] = across = np.linspace(np.nanmin(rows[:, j]), np.nanmax(rows[:, j]), len(path))
    else:
        across = np.linspace(-0.499, len(categories) - 0.501, len(path))
        path[:, j] = across.round() + 0.0
    reached = density.at_rows(path).log_between(-np.inf, np.inf) > -np.inf
    if not reached.any():
        raise ValueError(f"No component reaches {name!r} with the other columns at their medians.")
    lines = density.at_rows(path[reached])

    def quantile(level: float) -> np.ndarray:
        values = np.full(len(path), np.nan)
        values[reached] = lines.ppf(level)
        return values

    ax = drawing.axes(ax)
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(rows)) * (categories is not None)
    if categories is not None:
        ax.set_xticks(range(len(categories)), list(map(drawing.literal, categories)))
    if targets is not None:
        ax.scatter(rows[:, j] + jitter, targets, s=6, color="0.55", linewidths=0)
    (median,) = ax.plot(across, quantile(0.5), **{"label": "median", **kwargs})
    for depth, (p, label) in enumerate(labels.items(), 1):
        style: dict[str, Any] = {
            "color": median.get_color(),
            "alpha": 0.05 + 0.25 * depth / len(labels),
            "lw": 0,
        }
        low, high = quantile((1 - p) / 2), quantile((1 + p) / 2)
        ax.fill_between(across, low, high, label=label, **style)
    ax.set(xlabel=drawing.literal(name), ylabel=drawing.literal(getattr(y, "name", None) or "y"))
    ax.legend()
    return ax
