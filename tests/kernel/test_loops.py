"""The compiled loops against plain NumPy and finite differences."""

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose
from scipy.integrate import quad

from pymc_csrbf.kernel import jit
from pymc_csrbf.kernel.arithmetic import log_quotient
from pymc_csrbf.kernel.blocks import BLOCK
from pymc_csrbf.kernel.masses import whole_slice
from pymc_csrbf.kernel.point_sums import kernel_sum_gradient, log_kernel_sum
from pymc_csrbf.kernel.slice_sums import log_slice_sum, slice_sum_gradient
from tests.reference import finite_difference


def components(rng, d, k=3):
    whitening = np.tril(rng.normal(0, 0.05, (k, d, d)), -1) + rng.uniform(0.15, 0.4, d) * np.eye(d)
    return rng.uniform(0.5, 2, k), rng.normal(size=(k, d)), whitening


def assert_gradients(forward, backward, inputs, rng, *flags):
    log_total, total = forward(*inputs, *flags)
    covered = total > 0
    cotangent = rng.normal(size=len(total))
    *gradients, again = backward(cotangent, *inputs, *flags, True)
    assert_allclose(again, log_total, rtol=1e-10, atol=1e-10)
    for lean, full in zip(
        backward(cotangent, *inputs, *flags, False)[-4:], [*gradients[-3:], again], strict=True
    ):
        assert_allclose(lean, full, rtol=1e-9, atol=1e-9)
    for index, gradient in enumerate(gradients):

        def objective(value, index=index):
            changed = [*inputs[:index], value, *inputs[index + 1 :]]
            return cotangent[covered] @ forward(*changed, *flags)[0][covered]

        expected = finite_difference(objective, inputs[index], step=3e-6)
        assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("d", [1, 2, 4, 8])
@pytest.mark.parametrize("n", [0, 1, BLOCK, BLOCK + 3])
def test_kernel_sum_equals_numpy(d, n):
    rng = np.random.default_rng(d)
    points, (heights, centers, whitening) = rng.normal(0, 2, (n, d)), components(rng, d)
    r = np.linalg.norm(np.einsum("kij,nkj->nki", whitening, points[:, None] - centers), axis=-1)
    expected = (np.maximum(1 - r, 0) ** 4 * (4 * r + 1)) @ heights
    log_total, total = log_kernel_sum(points, heights, centers, whitening)
    assert_allclose(total, expected, rtol=1e-10)
    assert_allclose(np.exp(log_total), expected, rtol=1e-10)


@pytest.mark.parametrize("height", [5e-324, 1e-310, 1e-200, 0.7, 1.0, 1.5, 1e300])
def test_the_vectorised_logarithm_covers_every_float(height):
    log_total, _ = log_kernel_sum([[0.0]], [height], [[0.0]], [[[1.0]]])
    assert_allclose(log_total, np.log(height), rtol=1e-15)


def test_the_logarithm_of_a_quotient():
    pairs = np.exp(np.random.default_rng(0).normal(size=(3, 500, 2)) * [[[0.3]], [[3]], [[40]]])
    a, b = pairs.reshape(-1, 2).T
    logs = njit(lambda a, b: [log_quotient(a[i], b[i]) for i in range(len(a))])(a, b)
    assert_allclose(logs, np.log(a / b), rtol=1e-15, atol=3e-16)


def test_a_whole_slice_against_quadrature():
    def integral(q2, profile):
        half = quad(lambda u: profile(np.sqrt(q2 + u * u)), 0, np.sqrt(1 - q2), epsabs=1e-14)
        return 2 * half[0]

    compiled = njit(lambda q2: whole_slice(q2))
    profiles = (lambda r: (1 - r) ** 4 * (4 * r + 1), lambda r: 10 * (1 - r) ** 3)
    for q2 in (0.0, 0.01, 0.3, 0.9, 1.0):
        assert_allclose(compiled(q2), [integral(q2, one) for one in profiles], atol=1e-12)


@pytest.mark.parametrize("d", [1, 3])
def test_kernel_sum_gradient(d):
    rng = np.random.default_rng(d)
    inputs = [rng.normal(0, 1.5, (BLOCK + 3, d)), *components(rng, d)]
    assert_gradients(log_kernel_sum, kernel_sum_gradient, inputs, rng)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("bounds", ["shared", "one-sided", "per row", "tail"])
def test_slice_sum_gradient(d, bounds):
    rng, n = np.random.default_rng(d), BLOCK + 3
    lower, upper = {
        "shared": ([-1.0], [2.0]),
        "one-sided": ([0.0], [np.inf]),
        "per row": (rng.uniform(-2, 0, n), rng.uniform(0.1, 2, n)),
        "tail": (np.linspace(2, 4, n), [np.inf]),
    }[bounds]
    inputs = [rng.normal(size=(n, d - 1)), lower, upper, *components(rng, d)]
    assert_gradients(log_slice_sum, slice_sum_gradient, inputs, rng, bounds == "tail")


def test_a_loop_runs_where_no_cache_can_be_written(monkeypatch):
    def without_a_cache_folder(*signatures, cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function: no locator available")
        return njit(*signatures, **options)

    monkeypatch.setattr(jit, "njit", without_a_cache_folder)
    assert jit.loop(jit.floats(1))(lambda x: x[0] + x[1])([1, 2]) == 3


def test_shapes_that_do_not_match_are_refused():
    heights, centers, whitening = components(np.random.default_rng(0), 3)
    with pytest.raises(ValueError, match="number of coordinates"):
        log_kernel_sum(np.zeros((5, 4)), heights, centers, whitening)
    with pytest.raises(ValueError, match="number of components"):
        log_slice_sum(np.zeros((5, 2)), [0], [1], heights[:2], centers, whitening, False)
    with pytest.raises(ValueError, match="number of rows"):
        log_slice_sum(np.zeros((5, 2)), [0, 0], [1], heights, centers, whitening, False)
