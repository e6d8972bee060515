"""What the plots share: axes, labels, and a curve with its components and credible band."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from pymc_csrbf.bayes import Draws

#: A band is drawn from this many of the posterior's draws.
_DRAWS_IN_BAND = 300
#: Without data, a curve leaves out this much probability in each tail.
_TAIL = 0.002
_POINTS = 400


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or those of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def literal(text: Any) -> str:
    """Keep Matplotlib from reading a column's name as mathematics, or as one to leave out."""
    # A legend skips the labels that start with an underscore; the zero-width space is not drawn.
    return "\u200b" * str(text).startswith("_") + str(text).replace("$", r"\$")


def percent(probability: float) -> str:
    """Name the probability of an interval, once it is checked."""
    if not 0.0 < probability < 1.0:
        raise ValueError(
            f"An interval's probability must lie between 0 and 1; got {probability!r}."
        )
    return f"{100 * probability:g}%"


def span(values: np.ndarray, margin: float = 0.1) -> tuple[float, float]:
    """Return the values' range with a margin."""
    low, high = float(np.min(values)), float(np.max(values))
    return low - margin * (high - low), high + margin * (high - low)


def line_grid(line: Any, data: np.ndarray | None = None) -> np.ndarray:
    """Return points across a distribution's bulk and the data, dense where it has its mass."""
    quantiles = line.ppf(np.linspace(_TAIL, 1.0 - _TAIL, 201))
    low, high = span(quantiles if data is None else np.r_[quantiles[[5, -6]], data], 0.05)
    outcome = line.outcome
    if outcome.step is not None:
        points = np.r_[np.linspace(low, high, _POINTS), quantiles, outcome.atoms]
        beside = np.add.outer(outcome.atoms, [-outcome.step, outcome.step]).ravel()
        return np.unique(
            outcome.column.nearest_on_grid(np.r_[points, beside]).clip(*outcome.bounds)
        )
    # Both sides of a bound, so that the curve drops straight down there.
    bounds = np.array([line.lower, line.upper])
    sides = np.r_[bounds, np.nextafter(bounds, [-np.inf, np.inf])]
    grid = np.unique(np.r_[np.linspace(low, high, _POINTS), quantiles, sides])
    # At an atom the score is a probability, so the curve passes beside it. Not too close:
    # a tail on the log scale has a pole at the bound.
    inwards = grid + np.where(grid < line.upper, 0.5, -0.5) * (high - low) / _POINTS
    grid = np.sort(np.where(np.isin(grid, outcome.atoms), inwards, grid))
    return grid[(grid >= low) & (grid <= high)]


def line_terms(line: Any, grid: np.ndarray) -> np.ndarray:
    """Return each component's part of a univariate or sliced density; shape (n, K)."""
    if line.outcome.step is not None:
        return line.pmf(grid)[:, None]
    density, terms = line.pdf(grid), np.zeros((len(grid), len(line.w)))
    inside = density > 0
    terms[inside] = density[inside, None] * line.responsibilities(grid[inside])
    return terms


def fitted_terms(density: Any, terms: np.ndarray) -> np.ndarray | None:
    """Leave out the cover, and add each copy to its component; shape (n, K).

    A grid's components are not drawn, nor the many of several members.
    """
    if len(density.members) > 1 or density.outcome.grid:
        return None
    structure = density.members[0].density.structure
    return terms @ (structure.owners[:, None] == np.arange(structure.n_fitted))


def draw_line(
    ax: Axes, line: Any, grid: np.ndarray, terms: np.ndarray, parts: np.ndarray | None, style: dict
) -> Any:
    """Draw a density with its atoms, or the probabilities on a grid; return the colour."""
    outcome = line.outcome
    ax.set_ylabel("density" if outcome.step is None else "probability")
    if outcome.step is not None:
        return draw_curve(ax, grid, terms, parts, {"drawstyle": "steps-mid", **style})
    color = draw_curve(ax, grid, terms, parts, style)
    # A stem's height is its probability as a share of the axes, whatever the density's units.
    for atom in outcome.atoms:
        p, frame = float(line.pmf(atom)), ax.get_xaxis_transform()
        ax.plot([atom, atom], [0, p], "-o", markevery=[1], color=color, transform=frame)
        ax.annotate(
            f"{p:.0%}" if p > 0.01 else f"{p:.1g}",
            (atom, p),
            (5, 3),
            frame,
            "offset points",
            color=color,
        )
    return color


def draw_curve(
    ax: Axes, grid: np.ndarray, terms: np.ndarray, parts: np.ndarray | None, style: dict[str, Any]
) -> Any:
    """Draw the sum of `terms` (n, K), and those `parts` that are not 0; return the colour."""
    (curve,) = ax.plot(grid, terms.sum(axis=1), **style)
    for part in () if parts is None else parts.T[parts.any(axis=0)]:
        ax.plot(
            grid, np.where(part > 0, part, np.nan), "--", color=curve.get_color(), linewidth=0.8
        )
    return curve.get_color()


def draw_band(
    ax: Axes,
    grid: np.ndarray,
    curve: Callable[[Any], np.ndarray],
    like: Any,
    idata: Any,
    ci_prob: float,
    **style: Any,
) -> None:
    """Shade the pointwise credible band of `curve`, a function of a distribution such as `like`."""
    from pymc_csrbf._compat import groups_of

    style = {"label": f"{percent(ci_prob)} credible band", "alpha": 0.25, "linewidth": 0, **style}
    draws = Draws.from_groups(groups_of(idata), like)
    densities = [draws.density(index) for index in draws.indices(_DRAWS_IN_BAND)]
    if like.outcome.grid:
        style["step"] = "mid"
    levels = [(1.0 - ci_prob) / 2.0, (1.0 + ci_prob) / 2.0]
    ax.fill_between(grid, *np.quantile([curve(one) for one in densities], levels, axis=0), **style)
