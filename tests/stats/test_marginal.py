"""Joint densities with unknown coordinates, against quadrature of the whole density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pymc_csrbf.kernel import C2, C6, Copies, Holes, gauss_legendre, log_sums
from pymc_csrbf.stats import Joint, Marginal, Member, Warp, imputed, log_marginals

NAN = np.nan


def mixture(kernel="C2", tail=0.0, d=3, seed=0):
    rng = np.random.default_rng(seed)
    chol = np.tril(rng.normal(0, 0.3, (2, d, d)), -1) + np.eye(d) * rng.uniform(0.5, 1, (2, d, 1))
    return Joint(rng.normal(0, 0.6, (2, d)), chol=chol, w=[0.3, 0.7], kernel=kernel, tail=tail)


def alone(joint):
    return [Member(1.0, joint, (Warp(),) * joint.center.shape[1])]


def line(reach, panels):
    nodes, weights = gauss_legendre(8)
    edges = np.sinh(np.linspace(-1, 1, panels + 1) * np.arcsinh(reach))
    lengths = np.diff(edges)[:, None]
    return (edges[:-1, None] + lengths * nodes).ravel(), (lengths * weights).ravel()


@pytest.mark.parametrize(("kernel", "tail"), [("C2", 0.0), ("C4", 0.2), ("C6", 0.0)])
def test_scores_and_means_match_quadrature(kernel, tail):
    joint = mixture(kernel, tail)
    x, w = line(2000 if tail else 12, 60)
    one = joint.pdf(np.column_stack([np.full_like(x, 0.3), x, np.full_like(x, -0.4)])) * w
    a, b = np.meshgrid(x, x, indexing="ij")
    two = joint.pdf(np.stack([a, np.full_like(a, 0.5), b], axis=-1)) * np.outer(w, w)
    rows = np.array([[0.3, NAN, -0.4], [NAN, 0.5, NAN], [0.1, 0.2, 0.3], [NAN] * 3])
    expected = [one.sum(), two.sum(), joint.pdf(rows[2]), 1.0]
    assert_allclose(np.exp(log_marginals(alone(joint), rows)), expected, rtol=1e-6)
    means = [
        [0.3, one @ x / one.sum(), -0.4],
        [(two * a).sum() / two.sum(), 0.5, (two * b).sum() / two.sum()],
        rows[2],
        joint.mean(),
    ]
    assert_allclose(imputed(alone(joint), rows), means, atol=1e-6)


def test_members_on_warped_scales():
    warp = Warp(0.0, 0.0, 1.0, -30.0, 30.0)
    members = [
        Member(0.4, mixture(d=2), (warp, warp)),
        Member(0.6, mixture("C4", d=2, seed=1), (Warp(), Warp())),
    ]
    x, w = line(200, 200)
    points = np.column_stack([np.full_like(x, 0.7), x])
    first = members[0].density.logpdf(warp.forward(points)) + warp.log_slope(points).sum(axis=1)
    mass = (0.4 * np.exp(first) + 0.6 * members[1].density.pdf(points)) * w
    row = np.array([[0.7, NAN]])
    assert_allclose(np.exp(log_marginals(members, row)), mass.sum(), rtol=1e-6)
    assert_allclose(imputed(members, row)[0, 1], mass @ x / mass.sum(), atol=2e-3)
    draws = imputed(members, np.repeat(row, 5000, axis=0), np.random.default_rng(0))[:, 1]
    cdf = (mass.cumsum() - mass / 2) / mass.sum()
    assert stats.kstest(draws, lambda v: np.interp(v, x, cdf)).pvalue > 0.01


def test_drawn_holes_restore_the_joint_distribution():
    joint, rng = mixture("C2", 0.1, d=4), np.random.default_rng(0)
    rows, fresh = joint.rvs(20000, rng), joint.rvs(20000, rng)
    filled = imputed(alone(joint), np.where(rng.random(rows.shape) < 0.5, NAN, rows), rng)
    assert stats.ks_2samp(joint.logpdf(filled), joint.logpdf(fresh)).pvalue > 0.01
    assert_allclose(Marginal(joint, [2]).cdf(0.4), (filled[:, 2] <= 0.4).mean(), atol=0.012)


def test_units_do_not_matter_and_a_row_outside_is_named():
    joint, units = mixture(), np.array([1e-90, 1e90, 1e80])
    scaled = Joint(joint.center * units, chol=joint.chol * units[:, None], w=joint.w)
    rows = np.array([[0.2, NAN, NAN], [50.0, NAN, 0.0]])
    expected = log_marginals(alone(joint), rows) - np.log(1e-90)
    assert_allclose(log_marginals(alone(scaled), rows * units), expected)
    with pytest.raises(ValueError, match="row 1 are outside"):
        imputed(alone(joint), rows)


@pytest.mark.parametrize("kernel", [C2, C6])
def test_gradients_match_finite_differences(kernel):
    rng, d = np.random.default_rng(1), 4
    rows = np.where(rng.random((600, d)) < 0.35, NAN, rng.normal(size=(600, d)))
    whitening = 0.3 * (np.eye(d) + np.tril(rng.normal(0, 0.2, (3, d, d))))
    arrays = [rng.uniform(0.5, 1, (3, 2)), rng.normal(size=(3, d)), whitening]
    widths, floor = np.array([1.0, 1.5]), np.full(600, 1e-3)
    holes = Holes(rows, rng.uniform(0.5, 2, 600), kernel)
    _, *gradients, parts = holes(Copies(widths, *arrays), floor)
    for j, gradient in enumerate(gradients):
        step = 1e-6 * rng.normal(size=gradient.shape) * (arrays[j] != 0)
        up, down = (
            holes(Copies(widths, *arrays[:j], arrays[j] + sign * step, *arrays[j + 1 :]), floor)[0]
            for sign in (1, -1)
        )
        assert_allclose((up - down) / 2, np.vdot(gradient, step), rtol=1e-5)
    logs, whole = holes.log_sums(Copies(widths, *arrays)), ~np.isnan(rows).any(axis=1)
    assert_allclose(
        parts.sum(axis=0), holes.weights / (1 + floor / np.maximum(np.exp(logs), 1e-99)), atol=1e-12
    )
    assert_allclose(
        logs[whole], log_sums(kernel, rows[whole], Copies(widths, *arrays)).logs[0], atol=1e-8
    )
