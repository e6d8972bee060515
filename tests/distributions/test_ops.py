"""Each compiled op against its portable graph, and on the Numba back end."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph

from pymc_csrbf import ConditionalWendlandMixture
from pymc_csrbf.kernel import BELOW, C2, C4, TAIL_WIDTHS
from pymc_csrbf.ops import Draw, Profile, Quantile
from pymc_csrbf.ops.single import SingleDensity
from pymc_csrbf.ops.slice_mass import SliceMass
from pymc_csrbf.ops.sums import KernelSum, RowGradient, SliceSum
from pymc_csrbf.ops.whitening import Whitening
from tests.distributions.cases import PLAIN

N = 40
RNG = np.random.default_rng(0)
TWO_COPIES, TAILED = Profile(C2, (1.0, 1.5)), Profile(C4, tuple(TAIL_WIDTHS.tolist()))
COMPONENTS = [
    RNG.uniform(0.5, 2, (3, 2)),
    RNG.normal(size=(3, 2)),
    np.tril(RNG.uniform(0.2, 0.6, (3, 2, 2))),
]
DEPTH = RNG.choice([1.0, 0.999, 0.7, 0.2, 1e-3, -0.5], N)
ENDS = np.sort(RNG.uniform(-1.2, 1.2, (2, N)), axis=0) * np.sqrt(np.abs(DEPTH))
POINTS = [RNG.normal(0, 1.5, (N, 2)), *COMPONENTS]
SLICES = [RNG.normal(0, 1.5, (N, 1)), [-np.inf], RNG.normal(size=N), *COMPONENTS]
SINGLE = [
    3 * RNG.standard_cauchy(N),
    [-9.0],
    RNG.choice([-8.5, 4, np.inf], N),
    RNG.normal(size=N),
    [0.3],
    RNG.choice([0, 0.1, 0.7], N),
]
SINGLE[0][SINGLE[2] < 0] = -8.7
WITH_A_GAP = [[[1.0, 0.5, 0.5]], [[-5.0, 5, 5]], [[1.0, 1, 1]], [[1.0, 1, 1]], [-np.inf], [np.inf]]


EXAMPLES = {
    "mass": (SliceMass(C2), [*ENDS, ENDS[1] - ENDS[0], DEPTH]),
    "kernel sum": (KernelSum(TWO_COPIES), POINTS),
    "slice sum": (SliceSum(TWO_COPIES), SLICES),
    "divisor": (SliceSum(TWO_COPIES, as_divisor=True), SLICES),
    **{
        f"whitening{' of a conditional' * moves}{', backwards' * (count - 1)}": (
            Whitening(moves),
            [np.tril(0.3 * np.sin(np.arange(32.0)).reshape(2, 4, 4)) + np.eye(4)] * count,
        )
        for moves in (False, True)
        for count in (1, 2)
    },
    "single": (SingleDensity(TAILED), SINGLE),
    **{
        f"{type(op).__name__} in {'rows' if rows else 'components'}": (
            RowGradient(op, rows),
            [RNG.normal(size=N), *inputs],
        )
        for op, inputs in (
            (KernelSum(TWO_COPIES), POINTS),
            (SliceSum(TWO_COPIES, as_divisor=True), SLICES),
            (SingleDensity(TAILED), SINGLE),
        )
        for rows in (True, False)
    },
}
SOLVERS = {
    "quantile": (Quantile(C2), [[0, 1e-20, 0.2, 0.5, 0.7, 1], *WITH_A_GAP]),
    "draw": (Draw(C2), [[0.1, 0.9], *WITH_A_GAP]),
}
every_op = pytest.mark.parametrize(("op", "arrays"), EXAMPLES.values(), ids=EXAMPLES)


def run(build, arrays, mode):
    inputs = [pt.tensor(shape=np.shape(array)) for array in arrays]
    results = pytensor.function(inputs, build(*inputs), mode=mode, on_unused_input="ignore")
    # The loops never read above a whitening matrix's diagonal.
    return [np.tril(x) if np.ndim(x) == 3 else x for x in results(*map(np.asarray, arrays))]


def assert_same(op, arrays, build, mode):
    expected = run(lambda *x: op(*x, return_list=True), arrays, PLAIN)
    for ours, loop in zip(run(build, arrays, mode), expected, strict=True):
        assert_allclose(ours, loop, rtol=1e-8, atol=1e-13 * (op != SliceMass(C2)), equal_nan=False)
    assert np.any(np.isfinite(expected[0]) & (expected[0] != 0))


@every_op
def test_portable_graph_equals_the_loop(op, arrays):
    assert_same(op, arrays, op.portable, PLAIN)


@pytest.mark.slow
@pytest.mark.parametrize(("op", "arrays"), (EXAMPLES | SOLVERS).values(), ids=EXAMPLES | SOLVERS)
def test_numba_calls_the_loop(op, arrays):
    assert_same(op, arrays, lambda *x: op(*x, return_list=True), "NUMBA")


def sums_in(function):
    kinds = [type(node.op) for node in function.maker.fgraph.apply_nodes]
    return [kinds.count(kind) for kind in (KernelSum, SliceSum, RowGradient)]


@pytest.mark.parametrize("squared", [False, True])
def test_a_value_and_its_gradient_share_one_pass_where_they_can(squared):
    center, given = pt.matrix(shape=(3, 2)), pt.matrix()
    node = ConditionalWendlandMixture.dist(given, [0.2, 0.3, 0.5], center, radius=6.0, lower=-3.0)
    # Squaring makes the cotangent depend on the sums.
    total = (pm.logp(node, POINTS[0][:, 0].clip(-2, 2)) ** (1 + squared)).sum()
    optimised, plain = (
        pytensor.function([center, given], [total, pt.grad(total, center)], mode=mode)
        for mode in (Mode("py", "fast_run"), PLAIN)
    )
    assert sums_in(optimised) == [squared, squared, 2]
    values = COMPONENTS[1], SLICES[0].clip(-2, 2)
    for ours, expected in zip(optimised(*values), plain(*values), strict=True):
        assert np.isfinite(ours).all()
        assert_allclose(ours, expected, rtol=1e-10)
    unreached = optimised(values[0], values[1] + 100 * np.eye(N, 1))
    assert unreached[0] == (np.inf if squared else -np.inf)


def test_numba_passes_on_the_loops_errors():
    with pytest.raises(ValueError, match="number of components"):
        run(KernelSum(TWO_COPIES), [POINTS[0], np.ones((5, 2)), *COMPONENTS[1:]], "NUMBA")


@pytest.mark.parametrize(
    "mode", [PLAIN, pytest.param("JAX", marks=pytest.mark.slow)], ids=["Python", "JAX"]
)
def test_ops_can_be_vectorised(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    heights, many = pt.matrix(shape=(3, 2)), pt.tensor3(shape=(2, 3, 2))
    total = vectorize_graph(
        KernelSum(TWO_COPIES)(POINTS[0], heights, *COMPONENTS[1:]).exp(), {heights: many}
    )
    result = total.eval({many: np.multiply.outer([1, 2], COMPONENTS[0])}, mode=mode)
    assert_allclose(
        result, np.outer([1, 2], KernelSum(TWO_COPIES)(*POINTS).exp().eval(mode=PLAIN)), atol=1e-14
    )


@pytest.mark.slow
def test_jax_finds_quantiles_and_their_gradients():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_graph

    op, (p, heights, mid, *rest) = SOLVERS["quantile"]
    center = pt.matrix(shape=(1, 3))
    quantiles = get_jaxified_graph([center], [op(p, heights, center, *rest)])
    found, slopes = jax.jit(lambda x: jax.jvp(quantiles, (x,), (x**0,)))(np.array(mid))
    assert_allclose(found[0], op.loop(C2, p, heights, mid, *rest, BELOW), rtol=1e-12)
    # Moving all three components at once moves every quantile by as much, those at edges too.
    assert_allclose(slopes[0], 1, rtol=1e-6)
