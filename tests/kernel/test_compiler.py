"""Translated loops against the same functions run by Python, which also checks every index."""

import gc
import math
import tracemalloc

import numpy as np
import pytest
from numba import njit, types
from numpy.testing import assert_allclose, assert_array_equal

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity
from pymc_csrbf.kernel import C2, Copies, Loop, floats, log_sums, loop, outputs, strict
from pymc_csrbf.kernel.arithmetic import simd_exp
from pymc_csrbf.kernel.compiler import loops


@strict
def first_above(values, limit):
    for i in range(len(values)):
        if values[i] > limit:
            return i, values[i]
    return -1, 0


def statements(x, n):
    result, pairs = np.zeros((3, len(x))), (x, x[1:])
    for i in range(len(x) - 1, -1, -2):
        if x[i] < 0 and not n & 1:
            continue
        result[0, i] = x[i] ** 3 if 0 < x[i] <= 1 or n > 4 else -abs(x[i]) / n
    count = 0
    while True:
        count += 1
        if count * count > n:
            break
    for own in pairs:
        result[1, len(own) % 2] += own[-1] + pairs[n // 4][0]
    result[2][1:][0], result[2, -1] = first_above(x, 0.5 * n - 1)
    return result, min(count, max(x[0], 2), math.sqrt(n)) + (n >> 1) + math.isnan(x[0])


def test_statements_mean_what_they_do_in_python():
    compiled = loop(floats(1), types.int64, returns=outputs(2, 0))(statements)
    for n in range(1, 8):
        x = np.random.default_rng(n).normal(size=6 + n)
        x[0] = np.nan if n == 5 else x[0]
        for ours, python in zip(compiled(x, n), statements(x, n), strict=True):
            assert_allclose(ours, python, rtol=1e-15)


def changes_type(x):
    total = 0
    for i in range(len(x)):
        total += x[i]
    return total


def allocates_in_a_loop(x):
    for _ in range(2):
        np.empty(len(x))


def has_a_list(x):
    return [x[0]][0]


def branches_unmarked(x):
    return sorted((x[0], x[1]))[0]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (changes_type, "keep the type"),
        (allocates_in_a_loop, "inside a loop"),
        (has_a_list, r"cannot hold '\[x\[0\]\]'"),
        (branches_unmarked, "marked as a helper"),
    ],
)
def test_what_cannot_be_translated_is_refused_with_its_line(function, message):
    with pytest.raises(TypeError, match=message) as caught:
        loop(floats(1), returns=outputs(0))(function)([1.0, 2.0])
    assert "In line" in str(caught.value.__notes__)


def test_every_loop_of_a_fit_equals_its_python(monkeypatch):
    calls = {}

    def recording(function, *values):
        calls[function.__name__.rsplit("_", 1)[0]] = (
            function,
            [np.copy(x) if np.ndim(x) else x for x in values],
        )
        return function(*values)

    everything = {one.__name__: one for one in gc.get_objects() if type(one) is Loop}
    for one in everything.values():
        one.bound.cache_clear()
    monkeypatch.setattr(loops, "_interruptibly", recording)
    rows = np.random.default_rng(0).gamma(2, size=(60, 5))
    WendlandDensity(missing="marginalize", n_components=2).fit(np.where(rows > 4, np.nan, rows))
    fit = ConditionalWendlandDensity(bounds=(0, None), ensemble=True, warp="auto", max_components=3)
    at = fit.set_params(random_state=0).fit(rows[:, 1:], rows[:, 0] ** 2).density_.at(rows[:2, 1:])
    at.var(), at.ppf(1e-12), at.crps(1.0)
    monkeypatch.undo()
    assert len(calls) > 12
    for one in everything.values():
        one.bound.cache_clear()
    for name, (function, values) in calls.items():
        copies = [np.copy(x) if np.ndim(x) else x for x in values]
        with np.errstate(all="ignore"):
            results = function(*values), everything[name].function(*copies)
        results = [x if isinstance(x, tuple) else (x,) for x in results]
        for ours, python in zip((*results[0], *values), (*results[1], *copies), strict=True):
            if isinstance(ours, np.ndarray | float):
                assert_allclose(ours, python, rtol=1e-7, atol=1e-9, err_msg=name)


def exponentials(x):
    result = np.empty(len(x))
    for i in range(len(x)):
        result[i] = simd_exp(x[i])
    return result


def test_the_vectorised_exponential():
    compiled, x = loop(floats(1), returns=outputs(1))(exponentials), np.linspace(-700, 709, 5001)
    assert_allclose(compiled(x), np.exp(x), rtol=5e-10)
    assert_array_equal(compiled([-np.inf, -800, 800, np.inf]), [0, 0, np.inf, np.inf])


def test_a_loop_frees_its_arrays():

    mixture, rows = Copies([1.0], [[1.0]], np.zeros((1, 2)), np.eye(2)[None]), np.zeros((9000, 2))
    log_sums(C2, rows, mixture)
    tracemalloc.start()
    for _ in range(50):
        log_sums(C2, rows, mixture)
    left, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert left < 20_000 < peak


def added(x):
    return x[0] + x[1]


def test_the_notice_says_whether_a_loop_is_kept(monkeypatch, capsys, tmp_path):
    def without_a_cache_folder(*signatures, cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function: no locator available")
        return njit(*signatures, **options)

    def notice():
        loops._announce.cache_clear()
        assert loop(floats(1), returns=outputs(0))(added)([1, 2]) == 3
        return capsys.readouterr().err

    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    assert "Each is kept" in notice()
    assert not notice()
    monkeypatch.setattr(loops, "njit", without_a_cache_folder)
    assert "cannot be kept" in notice()
