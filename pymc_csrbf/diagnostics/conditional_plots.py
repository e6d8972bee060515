"""Plots of conditional densities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pymc_csrbf.diagnostics import drawing
from pymc_csrbf.diagnostics.inputs import as_density, as_targets, find_column, rows_for
from pymc_csrbf.stats import Conditional


def _given_rows(model: Any, given: Any, width: int) -> np.ndarray:
    """Return `given` as rows (m, p); with several columns, a vector is one row."""
    if hasattr(given, "index") and hasattr(given, "to_frame") and width > 1:
        return rows_for(model, given.to_frame().T)
    return rows_for(
        model,
        np.reshape(given, (-1, 1) if width == 1 else (1, -1)) if np.ndim(given) < 2 else given,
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

    Parameters
    ----------
    model : ConditionalWendlandDensity or stats.Conditional
    given : (p,) or (m, p) array_like or data frame
    components : bool, default True
        Draw the fitted components that reach each row as dashed lines.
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
    width = density.center.shape[1] - 1
    rows = _given_rows(model, given, width)
    names = [find_column(model, None, j, width)[1] for j in range(width)]
    ends = np.ravel(density.at(rows).interval(0.995))
    ax = drawing.axes(ax)
    for row in rows:
        line = density.at(row)
        grid = drawing.line_grid(line, ends)
        terms = drawing.line_terms(line, grid)
        parts = drawing.fitted_terms(model, terms) if components else None
        label = ", ".join(f"{name} = {x:.4g}" for name, x in zip(names, row, strict=True))
        color = drawing.draw_curve(
            ax, grid, terms, parts, {"label": drawing.literal(label), **kwargs}
        )
        if idata is not None:

            def curve(one: Conditional, row: np.ndarray = row, grid: np.ndarray = grid) -> Any:
                return one.at(row).pdf(grid)

            drawing.draw_band(ax, grid, curve, density, idata, ci_prob, color=color, label=None)
    ax.set(xlabel="y", ylabel="density")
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

    The other columns are held at their medians, so with several columns the points scatter more
    than the bands. The bands have gaps where no component reaches.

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
    path = np.tile(np.median(rows, axis=0), (300, 1))
    path[:, j] = np.linspace(rows[:, j].min(), rows[:, j].max(), len(path))
    reached = density.at(path)._log_normaliser > -np.inf
    if not reached.any():
        raise ValueError(f"No component reaches {name!r} with the other columns at their medians.")
    lines = density.at(path[reached])

    def quantile(level: float) -> np.ndarray:
        values = np.full(len(path), np.nan)
        values[reached] = lines.ppf(level)
        return values

    ax = drawing.axes(ax)
    if targets is not None:
        ax.scatter(rows[:, j], targets, s=6, color="0.55", linewidths=0)
    (median,) = ax.plot(path[:, j], quantile(0.5), **{"label": "median", **kwargs})
    for depth, (p, label) in enumerate(labels.items(), 1):
        style: dict[str, Any] = {
            "color": median.get_color(),
            "alpha": 0.05 + 0.25 * depth / len(labels),
            "lw": 0,
        }
        low, high = quantile((1 - p) / 2), quantile((1 + p) / 2)
        ax.fill_between(path[:, j], low, high, label=label, **style)
    ax.set(xlabel=drawing.literal(name), ylabel=drawing.literal(getattr(y, "name", None) or "y"))
    ax.legend()
    return ax
