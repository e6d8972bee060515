"""Plots of univariate and joint densities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pymc_csrbf.diagnostics import drawing
from pymc_csrbf.diagnostics.inputs import as_density, columns_of, find_column, rows_for
from pymc_csrbf.stats import Joint, Marginal, Univariate, Warped

_CONTOUR_POINTS = 160
_DRAWS = 20_000


def _extent(joint: Any, rows: np.ndarray | None, column: int) -> tuple[float, float]:
    bulk = np.quantile(joint.rvs(_DRAWS, 0)[:, column], [0.005, 0.995])
    return drawing.span(bulk if rows is None else np.r_[bulk, _seen(rows[:, column])])


def _seen(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _draw_data(ax: Axes, values: np.ndarray, density: Any) -> None:
    """Draw a histogram in the curve's units: without the atoms' rows, or else by cells."""
    outcome, n = density.outcome, len(values)
    count = int(np.clip(1.5 * np.sqrt(n), 10, 80))
    if outcome.step is None:
        values = values[~np.isin(values, outcome.atoms)]
        edges, unit = np.histogram_bin_edges(values, count), 1.0
    else:
        unit = outcome.step
        cells = np.ceil((np.ptp(values) / unit + 1) / (2 * count))
        edges = np.arange(
            values.min() - unit / 2, values.max() + (cells + 0.25) * unit - unit / 2, cells * unit
        )
    weights = np.full(len(values), unit / (n * (edges[1] - edges[0])))
    ax.hist(values, list(edges), weights=weights, color="0.85", label="data")


def plot_density(
    model: Any,
    X: Any = None,
    *,
    column: int | str = 0,
    components: bool = True,
    idata: Any = None,
    ci_prob: float = 0.9,
    ax: Axes | None = None,
    **kwargs: Any,
) -> Axes:
    """Plot the density of one column, with its components, the data and a credible band.

    An atom is a stem whose height, as a share of the axes, is its probability.

    Parameters
    ----------
    model : WendlandDensity, stats.Univariate, stats.Warped or stats.Joint
    X : (n, d) array_like or data frame, optional
        Drawn as a histogram.
    column : int or str, default 0
        Of a joint density, the column whose marginal is drawn.
    components : bool, default True
        Draw the fitted components as dashed lines, unless the density is on a grid or averages
        several members.
    idata : InferenceData or DataTree, optional
        From ``sample_posterior``, or the estimator's ``idata_``: adds a pointwise credible band.
    ci_prob : float, default 0.9
    ax : matplotlib.axes.Axes, optional
    **kwargs
        The style of the density's line.

    Returns
    -------
    matplotlib.axes.Axes
    """
    density = as_density(model, Univariate, Warped, Joint)
    rows = None if X is None else rows_for(model, X)
    j, name = find_column(model, X, column, len(columns_of(density)))
    if density.is_joint:
        grid = np.linspace(*_extent(density, rows, j), 400)
    else:
        grid = drawing.line_grid(density, None if rows is None else _seen(rows[:, 0]))

    def terms(one: Any) -> np.ndarray:
        if one.is_joint:
            return Marginal(one, [j]).terms(grid[:, None])
        return drawing.line_terms(one, grid)

    ax = drawing.axes(ax)
    if rows is not None:
        _draw_data(ax, _seen(rows[:, j]), density)
    each = terms(density)
    parts = drawing.fitted_terms(density, each) if components else None
    color = drawing.draw_line(
        ax,
        density,
        grid,
        each,
        parts,
        {"label": "fit" if density.outcome.step else "density", **kwargs},
    )
    if idata is not None:
        drawing.draw_band(
            ax, grid, lambda one: terms(one).sum(axis=1), density, idata, ci_prob, color=color
        )
    ax.set(xlabel=drawing.literal(name), ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def plot_contours(
    model: Any,
    X: Any = None,
    *,
    columns: Sequence[int | str] = (0, 1),
    probabilities: Sequence[float] = (0.5, 0.8, 0.95),
    components: bool = True,
    ax: Axes | None = None,
    **kwargs: Any,
) -> Axes:
    """Plot the contours of two columns' joint density; any other columns are integrated out.

    Parameters
    ----------
    model : WendlandDensity or stats.Joint
    X : (n, d) array_like or data frame, optional
        Drawn as points.
    columns : pair of int or str, default (0, 1)
    probabilities : list of float, default (0.5, 0.8, 0.95)
        The probability inside each contour.
    components : bool, default True
        Mark the fitted components' centres; of several members, the first's.
    ax : matplotlib.axes.Axes, optional
    **kwargs
        Passed to ``ax.contour``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    joint = as_density(model, Joint)
    rows = None if X is None else rows_for(model, X)
    found = dict(find_column(model, X, one, len(columns_of(joint))) for one in columns)
    if len(found) != 2:
        raise ValueError(f"columns must be two different columns; got {columns!r}.")
    pair, ordered = list(found), sorted(set(probabilities), reverse=True)
    labels, marginal = list(map(drawing.percent, ordered)), Marginal(joint, pair)
    # A contour holds probability p if a share p of draws have a higher density than it.
    heights = marginal.terms(joint.rvs(_DRAWS, 0)[:, pair]).sum(axis=1)
    levels = np.quantile(heights, 1.0 - np.array(ordered))
    mesh = np.meshgrid(*(np.linspace(*_extent(joint, rows, j), _CONTOUR_POINTS) for j in pair))
    surface = marginal.terms(np.stack(mesh, axis=-1).reshape(-1, 2)).sum(axis=1)

    ax = drawing.axes(ax)
    if rows is not None:
        ax.scatter(rows[:, pair[0]], rows[:, pair[1]], s=6, color="0.65", linewidths=0)
    style = kwargs if "cmap" in kwargs else {"colors": "C0", **kwargs}
    contours = ax.contour(*mesh, surface.reshape(mesh[0].shape), levels=levels, **style)
    ax.clabel(contours, fmt=dict(zip(levels, labels, strict=True)), fontsize="x-small")
    if components:
        _, plain, warps = joint.members[0]
        centers = plain.center[: plain.structure.n_fitted]
        ax.plot(*(warps[j].inverse(centers[:, j]) for j in pair), "+", color="C1")
    ax.set(xlabel=drawing.literal(found[pair[0]]), ylabel=drawing.literal(found[pair[1]]))
    return ax
