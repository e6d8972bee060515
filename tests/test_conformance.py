"""What every scalar distribution must obey, checked against sums of its own scores."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from scipy.stats import norm

import pymc_csrbf as csrbf
from tests import compositions
from tests.compositions import BUILT, FITS

compose = cache(compositions.compose)
VALUES = np.array([-1.0, 0.0, 0.3, 1.0, 2.0, 2.5, 4.0, 12.0, 13.0])[:, None]
everywhere = pytest.mark.parametrize("name", [*BUILT, *FITS])


@cache
def enumerated(name):
    """Return the rows' distributions, and ordered values (m, 1) with their probabilities (m, 3)."""
    rows = compose(name).density.at_rows(compose(name).given)
    outcome, top = rows.outcome, np.max(rows.isf(1e-13))
    if outcome.step:
        x = np.arange(0, top + outcome.step / 2, outcome.step).round(6)[:, None]
        return rows, x, rows.pdf(x)
    edges = np.sinh(np.linspace(0, np.arcsinh(top), 1200))
    edges = np.unique(np.r_[edges, outcome.atoms, VALUES.clip(0, top).ravel()])
    nodes = edges[:-1] + np.outer(0.5 + np.array([-0.5, 0.5]) / 3**0.5, np.diff(edges))
    x = np.r_[nodes.ravel(), outcome.atoms][:, None]
    lengths = np.r_[np.tile(np.diff(edges) / 2, 2), np.ones(len(outcome.atoms))][:, None]
    order = np.argsort(x[:, 0])
    return rows, x[order], (rows.pdf(x) * lengths)[order]


@everywhere
def test_probabilities_sum_to_one_and_to_the_cdf(name):
    rows, x, shares = enumerated(name)
    assert_allclose(shares.sum(axis=0), 1, atol=1e-7)
    assert_allclose(rows.cdf(VALUES), (x.T <= VALUES) @ shares, atol=2e-7)
    assert_allclose(rows.sf(VALUES), (x.T > VALUES) @ shares, atol=2e-7)
    assert_allclose(rows.pmf(VALUES), (x.T == VALUES) @ shares, atol=1e-12)
    assert_array_equal(rows.pdf(-1.0), 0)


@everywhere
def test_censored_values_and_ranges_include_their_ends(name):
    rows, x, shares = enumerated(name)
    for found, is_inside in (
        (rows.log_probability(VALUES, -1), x.T <= VALUES),
        (rows.log_probability(VALUES, 1), x.T >= VALUES),
        (rows.log_between(VALUES, 4), (x.T >= VALUES) & (x.T <= 4)),
    ):
        assert_allclose(np.exp(found), is_inside @ shares, atol=2e-7)


@everywhere
def test_a_quantile_is_the_least_value_that_reaches_its_level(name):
    rows, q = enumerated(name)[0], np.r_[1e-9, np.linspace(0.01, 0.99, 20), 1 - 1e-9][:, None]
    x = rows.ppf(q)
    assert (rows.cdf(x) >= q * (1 - 1e-6)).all()
    assert (rows.cdf(x) - rows.pmf(x) <= q * (1 + 1e-6)).all()
    assert_allclose(rows.isf(1 - q), x, rtol=1e-5)
    assert_allclose(rows.ppf(rows.cdf(x[1:-1])), x[1:-1], rtol=1e-8)
    # Beside a bound, neighbouring floats are about 1e-16 of probability apart.
    far = rows.isf(1e-13)
    assert (rows.sf(far) <= 1.01e-13).all() and (rows.sf(far) + rows.pmf(far) >= 0.99e-13).all()


@everywhere
def test_moments(name):
    rows, x, shares = enumerated(name)
    for order in (0, 1, 2) if name in FITS else (0, 1, 2, 4):
        assert_allclose(rows.moment(order), (shares * x**order).sum(axis=0), rtol=3e-5)
    assert_allclose(rows.var(), (shares * (x - rows.mean()) ** 2).sum(axis=0), rtol=3e-5)


@everywhere
def test_shortfall_is_the_mean_above_a_quantile(name):
    rows, x, shares = enumerated(name)
    for level in np.ravel(rows.cdf(2.0))[:1], np.ravel(rows.cdf(4.0))[:1]:
        above = shares[:, 0] * (x[:, 0] > np.ravel(rows.ppf(level))[0] + 1e-6)
        assert_allclose(np.ravel(rows.shortfall(level))[0], above @ x / above.sum(), rtol=3e-5)
    assert_array_equal(rows.shortfall(1.0), rows.support()[1])


@everywhere
def test_crps_is_the_expected_error_less_half_the_spread(name):
    rows, x, shares = enumerated(name)
    spread = (shares * x * (2 * shares.cumsum(axis=0) - shares - 1)).sum(axis=0)
    values = np.array([[-1.0], [0.0], [2.5], [3.14159], [40.0]])
    assert_allclose(rows.crps(values), abs(x.T - values) @ shares - spread, rtol=3e-4)


def assert_drawn_from(draws, rows):
    for x in VALUES[1:7, 0]:
        assert_allclose((draws <= x).mean(axis=0), rows.cdf(x), atol=2 / np.sqrt(len(draws)))
        assert_allclose((draws == x).mean(axis=0), rows.pmf(x), atol=2 / np.sqrt(len(draws)))
    assert np.isfinite(rows.logpdf(draws[:100])).all()


@everywhere
def test_draws(name):
    rows = enumerated(name)[0]
    assert_drawn_from(rows.rvs((4000, 3), random_state=0), rows)


@everywhere
def test_saving_and_pickling_change_nothing(name, tmp_path):
    density, given, estimator, *_ = compose(name)
    csrbf.save(estimator or density, tmp_path / "file")
    loaded, original = csrbf.load(tmp_path / "file"), density.at_rows(given)
    for copy in (loaded.density_ if estimator else loaded), pickle.loads(pickle.dumps(density)):
        assert_array_equal(copy.at_rows(given).logpdf(VALUES), original.logpdf(VALUES))
        assert_array_equal(copy.at_rows(given).rvs((9, 3), 0), original.rvs((9, 3), 0))
        for ours, theirs in zip(copy.members, density.members, strict=True):
            assert ours.density.structure == theirs.density.structure


@pytest.mark.pymc
@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", [*BUILT, *[x for x in FITS if "ensemble" not in x][:3]])
def test_pymc_agrees(name):
    import pymc as pm
    import pytensor

    from pymc_csrbf.bayes import as_node

    density, given, *_ = compose(name)
    rows, given = density.at_rows(given), given if density.is_conditional else None
    node = as_node(density, None, given)
    values = VALUES.round() if node.dtype == "int64" else VALUES
    graphs = pm.logp(node, values), pm.logcdf(node, values), pm.icdf(node, 0.4)
    logp, logcdf, quantile = pytensor.function([], graphs)()
    assert_allclose(logp, rows.logpdf(values), rtol=1e-9)
    assert_allclose(logcdf, rows.logcdf(values), rtol=1e-8, atol=1e-15)
    assert_allclose(quantile, rows.ppf(0.4))
    assert_drawn_from(pm.draw(as_node(density, None, given, size=(2000, 3)), random_seed=0), rows)


@pytest.mark.pymc
@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", list(FITS)[::2])
def test_the_posterior_scores_rows_as_numpy_does(name):
    from pymc_csrbf.bayes.target import OFFSET, Target

    _, _, estimator, data, options = compose(name)
    table = estimator._new_rows(*data, with_target=len(data) > 1, **options)
    target = Target(estimator, observed := table.take())
    if not estimator.ensemble:
        expected = estimator.score_samples(*data, **options)
        assert_allclose(target.scores(target.start, observed), expected, atol=1e-7)

    def in_numpy(offset):
        parameters = target.parameters(offset)
        prior = norm(*target.prior).logpdf(parameters).sum()
        return target.scores(parameters, observed).sum() + prior

    model = target.model()
    graph = model.compile_fn([model.logp(), model.dlogp()])
    first, second = 2 * expit(np.random.default_rng(0).normal(size=(2, target.start.size))) - 1
    (here, slope), (there, _) = graph({OFFSET: first}), graph({OFFSET: second})
    assert_allclose(here - there, in_numpy(first) - in_numpy(second), atol=1e-6)
    change = in_numpy(first + 1e-5 * second) - in_numpy(first - 1e-5 * second)
    assert_allclose(slope @ second, change / 2e-5, rtol=1e-4, atol=1e-5)
