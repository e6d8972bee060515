"""Fitted densities against sums and integrals of their own scores, and against their definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import simpson

from pymc_csrbf import stats
from tests import fitted
from tests.fitted import CONDITIONAL, GIVEN, LOG, PLAIN, UNIVARIATE


@pytest.fixture(
    scope="module",
    params=[*UNIVARIATE, *(f"given, {name}" for name in CONDITIONAL)],
)
def case(request):
    """A distribution, and values (m, 1) with probabilities (m, rows) that add up its scores."""
    if request.param in UNIVARIATE:
        rows = UNIVARIATE[request.param]()
    else:
        given = fitted.HOLED if "holes" in request.param else GIVEN
        rows = CONDITIONAL[request.param.removeprefix("given, ")]().at(given)
    outcome, top = rows.outcome, rows.support()[1].max()
    if outcome.step:
        x = np.arange(0, top + outcome.step / 2, outcome.step)[:, None]
        return rows, x, rows.pdf(x).reshape(len(x), -1)
    edges = np.union1d(np.sinh(np.linspace(0, np.arcsinh(top), 20_000)), outcome.atoms)
    x = np.r_[(edges[1:] + edges[:-1]) / 2, outcome.atoms][:, None]
    shares = rows.pdf(x) * np.r_[np.diff(edges), np.ones(len(outcome.atoms))][:, None]
    order = np.argsort(x[:, 0])
    return rows, x[order], shares[order]


def test_probabilities_and_density_sum_to_one_and_to_the_cdf(case):
    rows, x, shares = case
    assert_allclose(shares.sum(axis=0), 1, atol=1e-7)
    jumps = rows.pmf(x[::7]).reshape(shares[::7].shape)
    expected = shares.cumsum(axis=0)[::7] - np.where(jumps > 0, 0, shares[::7] / 2)
    assert_allclose(rows.cdf(x[::7]), expected, atol=2e-7)
    assert_allclose(rows.sf(x[::7]), 1 - expected, atol=2e-7)
    assert_allclose(rows.pdf(-1.0), 0)


def test_censored_values_and_ranges_include_their_ends(case):
    rows = case[0]
    for x in (0.0, 0.3, 2.0, 2.5):
        assert_allclose(rows.log_probability(x, -1), rows.logcdf(x), atol=1e-12)
        assert_allclose(np.exp(rows.log_probability(x, 1)), rows.sf(x) + rows.pmf(x))
        assert_allclose(np.exp(rows.log_between(x, 4)), rows.cdf(4) - rows.cdf(x) + rows.pmf(x))
    assert_array_equal(rows.log_between(3, 2), -np.inf)


def test_a_quantile_is_the_least_value_that_reaches_its_level(case):
    rows = case[0]
    q = np.r_[1e-9, np.linspace(0.01, 0.99, 50), 1 - 1e-9][:, None]
    x = rows.ppf(q)
    assert (rows.cdf(x) >= q * (1 - 1e-6)).all()
    assert (rows.cdf(x) - rows.pmf(x) <= q * (1 + 1e-6)).all()
    assert_allclose(rows.isf(1 - q), x, rtol=1e-5)
    assert_allclose(rows.ppf(rows.cdf(x[1:-1])), x[1:-1], rtol=1e-8)
    # Beside a bound, neighbouring floats are about 1e-17 of probability apart.
    far = rows.isf(1e-13)
    assert (rows.sf(far) <= 1.01e-13).all() and (rows.sf(far) + rows.pmf(far) >= 0.99e-13).all()


def test_moments(case):
    rows, x, shares = case
    for order in (0, 1, 2, 4):
        assert_allclose(rows.moment(order), (shares * x**order).sum(axis=0), rtol=3e-5)
    assert_allclose(rows.var(), (shares * (x - rows.mean()) ** 2).sum(axis=0), rtol=3e-5)
    assert (rows.moment(199) > 0).all()


def test_crps_is_the_expected_error_less_half_the_spread(case):
    rows, x, shares = case
    spread = (shares * x * (2 * shares.cumsum(axis=0) - shares - 1)).sum(axis=0)
    for value in (-1.0, 0.0, 2.0, 2.5, 3.14159, 40.0):
        assert_allclose(rows.crps(value), (shares * abs(x - value)).sum(axis=0) - spread, rtol=3e-4)


def test_draws(case):
    rows, n = case[0], 20_000
    draws = rows.rvs((n, *rows.shape), random_state=0).reshape(n, -1)
    assert np.isfinite(rows.logpdf(draws[:500])).all()
    for x in (0.0, 0.3, 1.0, 2.0, 2.5, 5.0):
        assert_allclose((draws <= x).mean(axis=0), rows.cdf(x), atol=2 / np.sqrt(n))
        assert_allclose((draws == x).mean(axis=0), rows.pmf(x), atol=2 / np.sqrt(n))


def test_members_are_normalised_separately_and_averaged():
    density, y = fitted.conditional(fitted.POSITIVE), np.array([0.5, 2.0, 6.0])
    parts = []
    for weight, plain, warps in density.members:
        given = np.column_stack([warps[1].forward(GIVEN[:, 0]), GIVEN[:, 1]])
        slope = (warps[0].forward(y + 1e-6) - warps[0].forward(y - 1e-6)) / 2e-6
        parts.append(weight * plain.at(given).pdf(warps[0].forward(y)) * slope)
    rows = density.at(GIVEN)
    assert_allclose(rows.pdf(y), sum(parts), rtol=1e-7)
    assert_allclose(rows.responsibilities(y)[:, :2].sum(axis=1), parts[0] / sum(parts), rtol=1e-7)
    assert_allclose(rows.w[:, :2].sum(axis=1), 0.6)


def test_a_member_that_misses_a_row_leaves_it_to_the_others():
    near, far = (stats.Conditional([c, c], radius=1.0) for c in (0.0, 5.0))
    members = [(0.9, near, (PLAIN, PLAIN)), (0.1, far, (PLAIN, PLAIN))]
    density = stats.FittedConditional(members, stats.Outcome())
    rows, expected = density.at([[5.2]]), far.at([[5.2]])
    for method, x in (("logpdf", 5.1), ("cdf", 5.1), ("ppf", 0.2), ("moment", 2)):
        assert_allclose(getattr(rows, method)(x), getattr(expected, method)(x))
    assert_allclose(rows.rvs((4000, 1), 0).std(), expected.std(), rtol=0.05)
    lost = density.at([[0.0], [2.5]])
    assert lost.logpdf(0.0)[1] == -np.inf
    for call in (lost.mean, lost.rvs, lost.median, lambda: lost.cdf(0)):
        with pytest.raises(ValueError, match="outside every component in row 1"):
            call()


@pytest.mark.parametrize("name", CONDITIONAL)
def test_shapes_of_rows(name):
    density = CONDITIONAL[name]()
    for given in (GIVEN[0], GIVEN[:0], np.stack([GIVEN, GIVEN])):
        rows = density.at(given)
        results = rows.mean(), rows.median(), rows.rvs(), rows.cdf(1), rows.pdf(1), rows.crps(1)
        assert {np.shape(result) for result in results} == {given.shape[:-1]}


def test_many_rows_give_what_few_do():
    density, given = CONDITIONAL["atoms"](), np.tile(GIVEN, (25_000, 1))
    many, few = density.at(given), density.at(GIVEN)
    assert_allclose(many.logpdf(1.0)[-3:], few.logpdf(1.0))
    assert_allclose(many.mean()[-3:], few.mean())


def test_a_joint_agrees_with_its_draws_and_its_conditionals():
    density = fitted.joint()
    draws = density.rvs(400_000, 0)
    assert_allclose(density.mean(), draws.mean(axis=0), atol=0.01)
    assert_allclose(density.cov(), np.cov(draws.T), rtol=0.02, atol=0.01)
    y = np.linspace(0, 60, 30_001)
    line = density.pdf(np.column_stack([y, np.tile([0.4, 0.8], (len(y), 1))]))
    assert_allclose(
        density.condition(0, 0).at([0.4, 0.8]).pdf(y), line / simpson(line, x=y), atol=1e-6
    )
    assert_allclose(density.responsibilities(draws[:50_000]).mean(axis=0), density.w, atol=0.01)


def test_plain_members_give_the_exact_moments():
    plain = fitted.joint().members[0].density
    same = stats.FittedJoint([(1.0, plain, (PLAIN,) * 3)])
    assert_allclose(same.cov(), plain.cov(), rtol=1e-6)


def test_a_frame_is_matched_by_name():
    density = stats.Conditional([0, 0, 1], radius=5.0)
    density.given_names = ("a", "b")
    frame = pd.DataFrame(GIVEN, columns=["a", "b"])
    assert_array_equal(density.at(frame[["b", "a"]]).pdf(1), density.at(GIVEN).pdf(1))
    with pytest.raises(ValueError, match="lacks the column"):
        density.at(frame.rename(columns={"a": "c"}))
    with pytest.raises(ValueError, match="masked"):
        density.at(np.ma.masked_less(GIVEN, 0))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: stats.Outcome(step=0), "positive step"),
        (lambda: stats.Outcome(atoms=[0]), "one class for each atom"),
        (lambda: fitted.with_atoms((-1,), bounds=(0, 1)), "within the bounds"),
        (lambda: fitted.with_atoms((0.5,), step=1), "on the grid"),
        (lambda: stats.FittedJoint(fitted.joint().members[:1]), "sum to 1"),
        (
            lambda: stats.FittedUnivariate([(1, stats.Univariate(0, 1), (LOG,))], fitted.POSITIVE),
            "domain",
        ),
    ],
)
def test_inconsistent_parts_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
