"""The compiled loops against plain NumPy and finite differences."""

import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from pymc_csrbf.kernel import C2, C6, WITH_PARTS, WRT_ROWS, Copies, log_sums
from pymc_csrbf.kernel.arithmetic import log_quotient
from pymc_csrbf.kernel.blocks import BLOCK
from pymc_csrbf.kernel.compiler import loops
from pymc_csrbf.kernel.profile import edge_primitives
from tests.reference import finite_difference

WIDTHS = np.array([1.0, 1.7])


def components(rng, d, k=3):
    whitening = np.tril(rng.normal(0, 0.05, (k, d, d)), -1) + rng.uniform(0.15, 0.4, d) * np.eye(d)
    return rng.uniform(0.5, 2, (k, 2)), rng.normal(size=(k, d)), whitening


def assert_gradients(kernel, rng, rows, lower, upper, *mixture):
    def run(rows, lower, upper, *mixture, **options):
        intervals = list(zip(lower, upper, strict=True))
        return log_sums(kernel, rows, Copies(WIDTHS, *mixture), intervals, **options)

    inputs = [rows, np.array(lower), np.array(upper), *mixture]
    logs = run(*inputs).logs
    covered, cotangent = logs > -12, rng.normal(size=logs.shape)
    full = run(*inputs, cotangent=cotangent * covered, flags=WRT_ROWS)
    lean = run(*inputs, cotangent=cotangent * covered)
    assert_allclose(full.logs, logs, rtol=1e-10, atol=1e-10)
    for one, other in zip(lean[4:7], full[4:7], strict=True):
        assert_allclose(one, other, rtol=1e-9, atol=1e-9)
    for index, gradient in enumerate([*full[1:4], full.d_heights.sum(axis=0), *full[5:7]]):

        def objective(value, index=index):
            changed = [*inputs[:index], value, *inputs[index + 1 :]]
            return cotangent[covered] @ run(*changed).logs[covered]

        if gradient.size:
            expected = finite_difference(objective, inputs[index], step=3e-6)
            assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("d", [1, 2, 4, 8])
@pytest.mark.parametrize("n", [0, 1, BLOCK, BLOCK + 3])
def test_values_and_parts_equal_numpy(d, n):
    rng = np.random.default_rng(d)
    points, (heights, centers, whitening) = rng.normal(0, 2, (n, d)), components(rng, d)
    r = np.linalg.norm(np.einsum("kij,nkj->nki", whitening, points[:, None] - centers), axis=-1)
    r = r[..., None] / WIDTHS
    parts = (np.maximum(1 - r, 0) ** 4 * (4 * r + 1) * heights).sum(axis=2).T
    mixture = Copies(WIDTHS, heights, centers, whitening)
    assert_allclose(np.exp(log_sums(C2, points, mixture).logs[0]), parts.sum(axis=0), rtol=1e-10)
    shared = log_sums(C2, points, mixture, (), parts.sum(axis=0)[None], WITH_PARTS).parts
    assert_allclose(shared, parts, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("height", [5e-324, 1e-310, 1e-200, 0.7, 1.0, 1.5, 1e300])
def test_the_vectorised_logarithm_covers_every_float(height):
    log_total = log_sums(
        C2, np.zeros((1, 1)), Copies([1], [[height]], np.zeros((1, 1)), [[[1]]])
    ).logs
    assert_allclose(log_total, np.log(height), rtol=1e-15)


def test_the_logarithm_of_a_quotient():
    pairs = np.exp(np.random.default_rng(0).normal(size=(3, 500, 2)) * [[[0.3]], [[3]], [[40]]])
    a, b = pairs.reshape(-1, 2).T
    logs = [log_quotient(*pair) for pair in zip(a, b, strict=True)]
    assert_allclose(logs, np.log(a / b), rtol=1e-15, atol=3e-16)


def test_a_whole_slice_against_quadrature():
    def integral(q2, profile):
        half = quad(lambda u: profile(np.sqrt(q2 + u * u)), 0, np.sqrt(1 - q2), epsabs=1e-14)
        return 2 * half[0]

    profiles = (lambda r: (1 - r) ** 4 * (4 * r + 1), lambda r: 10 * (1 - r) ** 3)
    for q2 in (0.0, 0.01, 0.3, 0.9, 1.0):
        u = np.sqrt(1 - q2)
        halves = edge_primitives(C2, u, q2, np.arctanh(min(u, 1 - 1e-16)))
        assert_allclose(2 * np.array(halves), [integral(q2, one) for one in profiles], atol=1e-12)


@pytest.mark.parametrize("kernel", [C2, C6], ids=["C2", "C6"])
@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("sums", ["points", "points and domain", "one-sided", "two a row", "tail"])
def test_gradients(kernel, d, sums):
    rng, n = np.random.default_rng(d), BLOCK + 3
    lower, upper = {
        "points": ([], []),
        "points and domain": ([[-1.0]], [[2.0]]),
        "one-sided": ([[0.0]], [[np.inf]]),
        "two a row": (rng.uniform(-2, 0, (2, n)), rng.uniform(0.1, 2, (2, n))),
        "tail": ([np.linspace(2, 6, n)], [[np.inf]]),
    }[sums]
    rows = rng.normal(size=(n, d - 1 + sums.startswith("points")))
    assert_gradients(kernel, rng, rows, lower, upper, *components(rng, d))


def test_shapes_that_do_not_match_are_refused():
    mixture = Copies(WIDTHS, *components(np.random.default_rng(0), 3))
    with pytest.raises(ValueError, match="number of coordinates"):
        log_sums(C2, np.zeros((5, 4)), mixture)
    with pytest.raises(ValueError, match="number of components"):
        log_sums(C2, np.zeros((5, 2)), mixture._replace(heights=mixture.heights[:2]), [(0, 1)])
    with pytest.raises(ValueError, match="number of rows"):
        log_sums(C2, np.zeros((5, 2)), mixture, [([0, 0], 1)])


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_ctrl_c_in_a_loop_is_a_keyboard_interrupt():
    rng = np.random.default_rng(0)
    rows, mixture = rng.normal(size=(50_000, 3)), Copies(WIDTHS, *components(rng, 3))
    log_sums(C2, rows[:1], mixture)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in rng.uniform(0.001, 0.02, 10):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay)
                while True:
                    log_sums(C2, rows, mixture)
    finally:
        signal.signal(signal.SIGALRM, before)


@pytest.mark.filterwarnings("error")
def test_a_broadcast_array_is_read_without_a_warning():
    # NumPy marks what `broadcast_arrays` returns, and warns whoever asks if it can be written.
    marked = np.broadcast_arrays(np.arange(3.0), np.zeros((1, 3)))[0]
    assert not loops._as_input(marked, loops.floats(2)).flags.writeable
