"""The frozen distributions against 50-digit quadrature and the paper's closed forms."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_csrbf.stats import Conditional, Univariate
from tests.reference import Slice, paper_f, paper_h0, paper_h2

INF = np.inf
FRACTIONS = [1e-9, 1e-3, 0.3, 0.5, 0.9, 1 - 1e-6]


def assert_logs_match(frozen, exact, fractions=FRACTIONS, atol=1e-9):
    inside = {float(exact.low + (exact.high - exact.low) * share) for share in fractions}
    inside = [x for x in inside if exact.low < x < exact.high]
    assert inside
    for x in inside:
        ours = [frozen.logpdf(x), frozen.logcdf(x), frozen.logsf(x)]
        assert_allclose(ours, exact.logs(x), rtol=0, atol=atol, err_msg=f"x={x!r}")


@pytest.mark.parametrize(
    ("center", "epsilon", "lower", "upper"),
    [
        (0, 1, -INF, INF),
        (0.1, 0.7, -INF, INF),
        (0, 1, 0.9999, 1),
        (0, 1, -1, -0.9999),
        (0, 1, 0.3, 0.3 + 1e-12),
        (0, 1, -1e-13, 1e-12),
        (-2, 0.3, 0, INF),
        (1e6, 3, -INF, 1e6 + 0.1),
        (0, 1e-8, 0, 1),
        (0.1, 1 / 3, 3.1 - 1e-9, INF),
    ],
)
def test_univariate_logs(center, epsilon, lower, upper):
    frozen = Univariate(center, epsilon, lower=lower, upper=upper)
    assert_logs_match(frozen, Slice(center, epsilon, 0, lower, upper))


@pytest.mark.parametrize("q", [0, 1e-70, 1e-8, 1e-3, 0.3, 0.55, 0.9, 0.9999, 1 - 1e-12])
@pytest.mark.parametrize(
    "share", [(-INF, INF), (0.2, INF), (0.999, 2), (-1e-4, 1e-3), (-0.5, -0.5 + 1e-9)]
)
def test_conditional_logs(q, share):
    epsilon = 0.7
    lower, upper = np.array(share) * np.sqrt((1 - q) * (1 + q)) / epsilon
    frozen = Conditional([0, 0], epsilon, lower=lower, upper=upper).at([q / epsilon])
    assert_logs_match(frozen, Slice(0, epsilon, q / epsilon, lower, upper), [1e-6, 0.4, 0.999])


@pytest.mark.parametrize("kernel", ["C4", "C6"])
@pytest.mark.parametrize("q", [0, 1e-3, 0.3, 0.6, 0.9, 0.9999])
@pytest.mark.parametrize("share", [(-INF, INF), (0.2, INF), (0.999, 2)])
def test_smoother_kernels_keep_their_digits(kernel, q, share):
    lower, upper = np.array(share) * np.sqrt((1 - q) * (1 + q)) * 2
    frozen = Conditional([0, 0], 0.5, lower=lower, upper=upper, kernel=kernel).at([2 * q])
    exact = Slice(0, 0.5, 2 * q, lower, upper, kernel)
    assert_logs_match(frozen, exact, [1e-4, 0.15, 0.4, 0.9], atol=1e-10)
    second = exact.integral(weight=lambda x: x**2) / exact.integral()
    assert_allclose(frozen.moment(2), float(second), rtol=1e-10)


@pytest.mark.parametrize("kernel", ["C2", "C6"])
@pytest.mark.parametrize("given", [None, 1.5])
def test_a_tail_is_copies_of_doubling_width(kernel, given):
    tail, shape = 0.3, {"lower": -1, "kernel": kernel}
    copies = [Slice(0.2, 2.0**-j, given or 0, **shape) for j in range(8)]
    if given is None:
        frozen, d = Univariate(0.2, 1, tail=tail, **shape), 1
    else:
        frozen, d = Conditional([0.2, 0], 1, tail=tail, **shape).at([given]), 2
    heights = (tail / 2**d) ** np.arange(8)
    total = heights @ [one.integral() for one in copies]
    for x in (-0.9, 0.5, 7.0, 127.0):
        terms = heights @ np.array([[one.kernel(x), one.integral(a=x)] for one in copies]) / total
        assert_allclose([frozen.pdf(x), frozen.sf(x)], terms.astype(float), rtol=1e-10)
        assert_allclose(frozen.isf(float(terms[1])), x, rtol=1e-9)
    mean = heights @ [one.integral(weight=lambda x: x) for one in copies] / total
    assert_allclose(frozen.mean(), float(mean), rtol=1e-10)


@pytest.mark.parametrize("seed", range(25))
def test_random_slices(seed):
    rng = np.random.default_rng(seed)
    center, epsilon = rng.normal(size=3), np.exp(rng.normal())
    q = rng.choice([rng.random(), 10 ** rng.uniform(-6, 0), 1 - 10 ** rng.uniform(-9, 0)])
    given = center[1:] + q / epsilon * np.array([0.6, -0.8])
    rho = mp.hypot(*(mp.mpf(g) - mp.mpf(c) for g, c in zip(given, center[1:], strict=True)))
    lower, upper = center[0] + np.sort(rng.uniform(-1, 1, 2)) * np.sqrt(1 - q * q) / epsilon
    frozen = Conditional(center, epsilon, lower=lower, upper=upper).at(given)
    exact = Slice(center[0], epsilon, rho, lower, upper)
    assert_logs_match(frozen, exact, [1e-5, rng.random()])
    third = exact.integral(weight=lambda x: x**3) / exact.integral()
    assert_allclose(frozen.moment(3), float(third), rtol=1e-10)


def test_mixture_logs_in_tails_and_beside_a_gap():
    center, epsilon, heights = [-5, 5, 5.5], [1, 1, 4], [1, 1e-12, 3]
    parts = [Slice(c, e, upper=5.9) for c, e in zip(center, epsilon, strict=True)]
    frozen = Univariate(center, epsilon, heights=heights, upper=5.9)
    for x in [-6 + 1e-9, -4 - 1e-7, 4 + 1e-9, 5.25 + 1e-6, 5.75 - 1e-5, 5.9 - 1e-12]:
        terms = np.array([[p.kernel(x), p.integral(b=x), p.integral(a=x)] for p in parts])
        sums = np.dot(heights, terms)
        exact = [float(mp.log(value / (sums[1] + sums[2]))) for value in sums]
        ours = [frozen.logpdf(x), frozen.logcdf(x), frozen.logsf(x)]
        assert_allclose(ours, exact, rtol=0, atol=1e-9)


@pytest.mark.parametrize("order", [0, 1, 2, 3, 4, 7, 20])
@pytest.mark.parametrize("center", [-0.4, 0.3, 1.2])
def test_moments_equal_the_papers_f_k(order, center):
    c, epsilon, a, b = mp.mpf(center), mp.mpf(1.25), 0, 1

    def primitive(j, x):
        return mp.sign(x - c) ** (j + 1) * paper_f(j, epsilon * abs(x - c)) / epsilon ** (j + 1)

    shifted = [primitive(j, b) - primitive(j, a) for j in range(order + 1)]
    exact = sum(mp.binomial(order, j) * c ** (order - j) * m for j, m in enumerate(shifted))
    frozen = Univariate(center, 1.25, lower=a, upper=b)
    assert_allclose(frozen.moment(order), float(exact / shifted[0]), rtol=1e-12)
    cdf = (primitive(0, 0.5) - primitive(0, a)) / shifted[0]
    assert_allclose(frozen.cdf(0.5), float(cdf), rtol=1e-12)


@pytest.mark.parametrize("rho", [1e-5, 0.2, 1.0, 1.9, 1.9998])
def test_conditional_equals_the_papers_h_0_and_h_2(rho):
    epsilon, exact_rho = mp.mpf(0.5), mp.mpf(rho)
    half_width = mp.sqrt(4 - exact_rho**2)
    lower, x = -0.3 * float(half_width), 0.4 * float(half_width)

    def between(primitive, a, b):
        ends = [primitive(mp.asinh(u / exact_rho), epsilon, exact_rho) for u in (a, b)]
        return ends[1] - ends[0]

    frozen = Conditional([0, 0], 0.5, lower=lower).at([rho])
    mass = between(paper_h0, lower, half_width)
    assert_allclose(frozen.cdf(x), float(between(paper_h0, lower, x) / mass), rtol=1e-11)
    second = between(paper_h2, lower, half_width) / mass
    assert_allclose(frozen.moment(2), float(second), rtol=1e-11)


@pytest.mark.parametrize("q", [0, 0.4, 0.85, 0.95, 0.9999])
@pytest.mark.parametrize("p", [1e-30, 1e-9, 0.2, 0.5])
def test_quantiles_invert_both_tails(q, p):
    frozen, exact = Conditional([0, 0], 1).at([q]), Slice(0, 1, q)
    x, total = frozen.ppf(p), exact.integral()
    step = 1e-12 * float(exact.high)
    assert exact.integral(b=x - step) / total < p < exact.integral(b=x + step) / total
    assert_allclose(frozen.isf(p), -x, rtol=0, atol=step)


def test_variance_far_from_zero_and_on_a_narrow_interval():
    assert_allclose(Univariate(1e6, radius=1).var(), 1 / 14, rtol=1e-13)
    width = (0.3 + 1e-12) - 0.3
    assert_allclose(Univariate(0, 1, lower=0.3, upper=0.3 + 1e-12).var(), width**2 / 12, rtol=1e-9)
