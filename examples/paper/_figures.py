"""The paper's five figures, each from the first run of its experiment."""

import matplotlib.pyplot as plt
import numpy as np

COLOURS = {"SGD": "#0072B2", "Gaussian": "#D55E00", "Default": "#009E73", "ADVI": "#CC79A7"}
_BARS = {"density": True, "color": "0.85"}


def extended_grid(lower, upper):
    """Return 1,000 points that reach a tenth of the interval's length past both its ends."""
    margin = 0.1 * (upper - lower)
    return np.linspace(lower - margin, upper + margin, 1000)


def _curves(axes, grid, fits, function):
    for name, fit in fits.items():
        axes.plot(grid, function(fit), color=COLOURS[name], label=f"{name}, K = {fit.k}")


def univariate(setup, train, fits):
    with_cdf = setup.name == "Pareto"
    figure, panels = plt.subplots(1, 1 + with_cdf, figsize=(9 if with_cdf else 6.5, 3.4))
    panels = np.atleast_1d(panels)
    ends = setup.bounds if setup.truth else (0.0, train.max())
    grid = extended_grid(*ends)
    panels[0].hist(train[:, 0], np.linspace(*ends, 41), **_BARS)
    _curves(panels[0], grid, fits, lambda fit: np.exp(fit.logpdf(grid[:, None])))
    if with_cdf:
        _curves(panels[1], grid, fits, lambda fit: fit.cdf(grid[:, None]))
    for axes, name, label in zip(panels, ("pdf", "cdf"), ("Density", "CDF"), strict=False):
        if setup.truth:
            axes.plot(grid, getattr(setup.truth, name)(grid), "k:", label="True")
        axes.set(xlabel=setup.name, ylabel=label)
    panels[0].legend(frameon=False)
    return figure


def joint(setup, train, fits):
    figure, panels = plt.subplots(1, len(fits), figsize=(9, 3.2), sharex=True, sharey=True)
    x, y = np.meshgrid(*(extended_grid(column.min(), column.max())[::8] for column in train.T))
    points = np.column_stack([x.ravel(), y.ravel()])
    densities = {name: np.exp(fit.logpdf(points)).reshape(x.shape) for name, fit in fits.items()}
    levels = densities["Gaussian"].max() * np.array([0.01, 0.05, 0.2, 0.4, 0.6, 0.8])
    for axes, (name, fit) in zip(panels, fits.items(), strict=True):
        axes.scatter(*train.T, s=5, color="0.6")
        axes.contour(x, y, densities[name], levels, colors=COLOURS[name], linewidths=1)
        axes.set(title=f"{name}, K = {fit.k}", xlabel="Body fat, %")
    panels[0].set_ylabel("Chest, cm")
    return figure


def conditional(setup, train, fits):
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True)
    given, target = train[:, :-1], train[:, -1]
    for axes, level in zip(panels, (25, 50, 75), strict=True):
        point = np.percentile(given, level, axis=0)
        nearby = target[np.argsort(np.linalg.norm((given - point) / given.std(0), axis=1))[:25]]
        grid = np.linspace(nearby.mean() - 18, nearby.mean() + 18, 300)
        rows = np.column_stack([np.tile(point, (len(grid), 1)), grid])
        axes.hist(nearby, 7, **_BARS)
        _curves(axes, grid, fits, lambda fit, rows=rows: np.exp(fit.logpdf(rows)))
        shares = fits["SGD"].estimator.density_.at(point).w
        active = ", ".join(map(str, np.flatnonzero(shares) + 1))
        axes.set_title(f"{level}th percentiles\nactive in SGD: {active}", fontsize=10)
        axes.set_xlabel("Abdomen, cm")
    panels[0].set_ylabel("Conditional density")
    panels[0].legend(frameon=False, fontsize=8, loc="upper right")
    return figure


_FIGURES = {
    "Beta mixture": ("beta", univariate),
    "Pareto": ("pareto", univariate),
    "Abalone whole weight": ("abalone", univariate),
    "Fat, chest": ("joint", joint),
    "Body fat": ("conditional", conditional),
}


def draw(setup, train, fits, folder):
    """Save the set-up's figure, if the paper has one."""
    if setup.name in _FIGURES:
        name, function = _FIGURES[setup.name]
        figure = function(setup, train, fits)
        figure.tight_layout()
        figure.savefig(folder / f"paper-{name}.png", dpi=90)
        plt.close(figure)
