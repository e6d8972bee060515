"""`stats.Warped`: against its node, its own draws, files and the diagnostics."""

import pickle

import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.moments import mean
from scipy import integrate

import pymc_csrbf as csrbf
from pymc_csrbf.stats import Warped
from tests.distributions.cases import evaluate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHAPE = {"mu": 0.4, "sigma": 0.7, "skew": -0.35, "tail": 0.03}
CASES = {
    "costs": SHAPE | {"lower": 0, "atoms": {0: 0.3}},
    "counts": SHAPE | {"mu": 2, "lower": 0, "step": 1, "atoms": {0: 0.1}},
    "marks": SHAPE | {"lower": 0, "upper": 10, "step": 0.5, "tail": 0},
    "rows": SHAPE
    | {"mu": [[0], [1]], "tail": [0, 0.02, 0.04], "upper": 3, "atoms": {2: [0, 0.2, 1]}},
}
every_case = pytest.mark.parametrize("keywords", CASES.values(), ids=CASES)


@every_case
def test_it_agrees_with_its_node_and_its_draws(keywords):
    frozen = Warped(**keywords)
    rv, draws = (
        csrbf.WarpedWendland.dist(**frozen.parameters),
        frozen.rvs((20_000, *frozen.shape), 0),
    )
    x, q = draws[:20], np.random.default_rng(0).random(draws[:20].shape)
    theirs = evaluate(
        [pm.logp(rv, x), pm.logcdf(rv, x), pm.logccdf(rv, x), pm.icdf(rv, q), mean(rv)]
    )
    ours = frozen.logpdf(x), frozen.logcdf(x), frozen.logsf(x), frozen.ppf(q), frozen.mean()
    for a, b in zip(ours, theirs, strict=True):
        assert_allclose(a, b, rtol=1e-7, atol=1e-12)
    assert_allclose(frozen.isf(1 - q), frozen.ppf(q), rtol=1e-7)
    assert np.all(np.abs(draws.mean(axis=0) - frozen.mean()) <= 4 * frozen.std() / 20_000**0.5)
    assert_allclose(draws.std(axis=0), frozen.std(), rtol=0.06, atol=1e-9)
    # The CRPS is twice the pinball loss, averaged over all quantiles.
    levels = np.expand_dims((np.arange(4000) + 0.5) / 4000, tuple(range(1, draws.ndim)))
    errors = x[0] - frozen.ppf(levels)
    crps = 2 * np.mean(errors * (levels - (errors < 0)), axis=0)
    assert_allclose(frozen.crps(x[0]), crps, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_moments_and_shortfall_equal_quadrature(order):
    frozen, g = Warped(1, 1.2, skew=0.5, tail=0.05, lower=0), np.linspace(-30, 30, 60_001)
    x = np.exp(g)
    exact = integrate.simpson(order * x**order * frozen.sf(x), x=g)
    assert_allclose(frozen.moment(order), exact, rtol=1e-8)
    above = 10.0**order + x
    excess = integrate.simpson(x * frozen.sf(above), x=g) / frozen.sf(10.0**order)
    assert_allclose(frozen.shortfall(frozen.cdf(10.0**order)), 10.0**order + excess, rtol=1e-7)


@every_case
def test_files_and_pickles_change_nothing(keywords, tmp_path):
    frozen = Warped(**keywords)
    csrbf.save(frozen, tmp_path / "warped.json")
    for copy in (csrbf.load(tmp_path / "warped.json"), pickle.loads(pickle.dumps(frozen))):
        assert repr(copy) == repr(frozen)
        assert_array_equal(copy.logpdf(2), frozen.logpdf(2))


@pytest.mark.parametrize("name", ["costs", "counts"])
def test_in_the_diagnostics(name):
    frozen = Warped(**CASES[name])
    y = frozen.rvs(1000, 1)  # With the plot's own seed, it would reuse these uniform numbers.
    assert csrbf.diagnostics.boundary_leak(frozen) == 0
    assert_allclose(csrbf.diagnostics.boundary_leak(frozen, (0, 3)), frozen.sf(3))
    curve = csrbf.diagnostics.plot_density(frozen, y).lines[0]
    assert_allclose(curve.get_ydata(), frozen.pdf(curve.get_xdata()))
    assert curve.get_ydata().max() < 1
    assert np.abs(csrbf.diagnostics.plot_calibration(frozen, y).lines[0].get_ydata()).max() < 0.06
    plt.close("all")


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"skew": 1}, "skew must lie strictly between"),
        ({"sigma": [1, 0]}, "sigma must be positive"),
        ({"mu": np.nan}, "mu is NaN"),
        ({"atoms": {0: 0.6, 1: 0.6}}, "sum to at most 1"),
        ({"atoms": [0]}, "must be a dict"),
        ({"lower": 0, "upper": 1.5, "step": 1}, "on the grid"),
    ],
)
def test_bad_input_is_named(wrong, message):
    with pytest.raises(ValueError, match=message):
        Warped(**SHAPE | wrong)
