"""Reference answers, by summing a network's scores over a grid."""

import numpy as np
import pandas as pd
import pytest


def cells(lower, upper, n):
    return lower + (upper - lower) * (np.arange(n) + 0.5) / n


def exact(net, axes, do=()):
    """Return every combination of the axes' values, its posterior share, and their sum's log."""
    grid = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    density = np.exp(net.score_nodes(grid).drop(columns=list(do)).to_numpy().sum(axis=1))
    return grid, density / density.sum(), np.log(density.sum())


def assert_mean(estimate, values, shares, ess):
    mean = shares @ values
    assert estimate == pytest.approx(mean, abs=4.5 * np.sqrt(shares @ (values - mean) ** 2 / ess))


def encoded(net, frame):
    codes = {name: frame[name].map(own.index).astype(int) for name, own in net.categories_.items()}
    return {net.pymc_names_[name]: np.asarray(codes.get(name, frame[name])) for name in frame}
