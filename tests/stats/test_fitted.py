"""Fitted densities against their definition; test_conformance.py has what all must obey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import simpson

from pymc_csrbf import stats
from tests import fitted
from tests.fitted import CONDITIONAL, GIVEN, LOG, PLAIN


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
