"""`step` and `atoms` on every scalar family, alone and inside PyMC's wrappers."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.moments import mean
from pymc.logprob.utils import ParameterValueError
from scipy import stats
from xarray import Dataset

import pymc_csrbf as csrbf
from pymc_csrbf._compat import from_groups, groups_of
from pymc_csrbf.diagnostics import edge_report
from pymc_csrbf.stats import Univariate
from tests.distributions.cases import CASES, GIVEN, evaluate, function, initial_point, model_logp
from tests.reference import finite_difference

pytestmark = pytest.mark.usefixtures("uncompiled")
SLOW, ONE_STACK = pytest.mark.slow, pytest.mark.one_stack
TW = csrbf.TruncatedWendland
CURVE = {"center": 3.0, "sigma": 1.5, "lower": 0, "upper": 8, "tail": 0.1}
KINDS = {
    "counts": {"step": 1},
    "halves and an atom": {"step": 0.5, "atoms": {3: 0.2}},
    "atoms": {"atoms": {0: 0.2, 5: 0.3}},
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


class Exact:
    """The distribution by its definition, from the frozen curve."""

    def __init__(self, step=None, atoms=None, given=None, **curve):
        self.half, self.atoms = (step or 0) / 2, atoms or {}
        self.rest, self.origin = 1 - sum(self.atoms.values()), curve.get("lower", 0)
        curve["lower"] = curve.get("lower", -np.inf) - self.half
        curve["upper"] = curve.get("upper", np.inf) + self.half
        self.curve = (
            Univariate(**curve) if given is None else csrbf.stats.Conditional(**curve).at(given)
        )

    def cdf(self, x):
        end, step = x, 2 * self.half
        if step:
            end = self.origin + step * np.floor((x - self.origin) / step + 1e-9) + self.half
        return self.rest * self.curve.cdf(end) + sum(p * (x >= a) for a, p in self.atoms.items())

    def pmf(self, x):
        return (self.cdf(x) - self.cdf(x - 1e-6)) * (bool(self.half) | np.isin(x, [*self.atoms]))

    def score(self, x):
        is_jump = bool(self.half) | np.isin(x, [*self.atoms])
        return np.where(is_jump, self.pmf(x), self.rest * self.curve.pdf(x))


def assert_follows(draws, cdf):
    """Spread each draw over its jump, which makes the CDF's values uniform."""
    low, high = cdf(draws - 1e-6), cdf(draws)
    uniform = np.random.default_rng(0).uniform(low, high)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("plain", {"step": 1, "atoms": {-1: 0.1}}),
        ("truncated", {"step": 0.1, "atoms": {0: 0.1, 2: 0.25}}),
        ("truncated", {"atoms": {2: np.array([0, 0.1, 0.5, 0.9]), 0: 0.1}}),
        pytest.param("mixture", {"step": 0.25}, marks=[SLOW, ONE_STACK]),
        ("conditional", {"step": 0.2, "atoms": {0.4: 0.3}}),
        pytest.param("conditional mixture", {"step": 1}, marks=[SLOW, ONE_STACK]),
    ],
)
def test_agrees_with_the_definition(name, kind):
    parameters = CASES[name].parameters | kind
    rv, exact = CASES[name].family.dist(**parameters, size=(1500, 4)), Exact(**parameters)
    one = CASES[name].family.dist(**parameters)
    x = (exact.origin + kind.get("step", 0.5) * np.arange(-4, 12)).round(9)[:, None]
    x, p = np.vstack([x, x + 0.03]), np.linspace(0.01, 0.99, 9)[:, None]
    # PyMC would cast an array to the variable's type.
    graphs = [f(one, pt.constant(x)) for f in (pm.logp, pm.logcdf, pm.logccdf)]
    logp, logcdf, logsf, quantiles, draws = evaluate([*graphs, pm.icdf(one, p), rv])
    assert_allclose(np.exp(logp), exact.score(x), atol=1e-12 if "step" in kind else 1e-5)
    assert_allclose(np.exp(logcdf), exact.cdf(x), atol=1e-12)
    assert_allclose(np.exp(logsf), 1 - exact.cdf(x), atol=1e-12)
    assert (exact.cdf(quantiles) >= p - 1e-9).all()
    assert (exact.cdf(quantiles - 1e-6) < p).all()
    assert draws.dtype == rv.dtype == ("int64" if kind.get("step") == 1 else "float64")
    assert_follows(draws, exact.cdf)
    expected = exact.rest * exact.curve.mean() + sum(a * p for a, p in exact.atoms.items())
    if "step" in kind:
        points = (exact.origin + kind["step"] * np.arange(-30, 700)).round(9)[:, None]
        expected = (points * exact.pmf(points)).sum(axis=0)
    assert_allclose(evaluate(mean(one)), expected, rtol=1e-8)


@pytest.mark.parametrize("sigma", [0.2, 30, 900])
def test_the_mean_of_many_cells(sigma):
    parameters = {"center": 0.3 * sigma + 0.3, "sigma": sigma, "lower": 0, "step": 1, "tail": 0.3}
    points = np.arange(500 * sigma)
    expected = points @ Exact(**parameters).pmf(points)
    assert_allclose(evaluate(mean(TW.dist(**parameters))), expected, rtol=1e-8)


def scores(vector, kind):
    """Return what has a gradient, at a bound, an atom and a plain value, and in the wrappers."""
    center, sigma, tail, p, q = vector
    options = kind | {"atoms": {0: p, 5: q * np.array([1, 0.5, 1, 0.2])}}
    rv, x = TW.dist(center, sigma=sigma, tail=tail, lower=0, upper=8, **options), [0, 5, 2, 8]
    wrapped = pm.Censored.dist(rv, 0, 8), pm.Truncated.dist(rv, 0, 8), pm.Truncated.dist(rv, 2)
    parts = pm.logp(rv, x), pm.logcdf(rv, x), pm.logccdf(rv, [-1, 5, 2, 0])
    last = pm.logp(wrapped[0], [0, 5, 2, 8 if kind else 7]), pm.logp(wrapped[1], x)
    return pt.stack([*parts, *last, pm.logp(wrapped[2], [2, 5, 3, 8])])


@ONE_STACK
@pytest.mark.parametrize("kind", [{"step": 1}, {}], ids=["grid", "continuous"])
def test_gradients_equal_finite_differences(kind):
    vector, at = pt.vector(shape=(5,)), np.array([3.0, 1.5, 0.1, 0.2, 0.3])
    results = scores(vector, kind)
    total = (results * np.random.default_rng(0).normal(size=(6, 4))).sum()
    run = function([vector], [total, pt.grad(total, vector)])
    assert_allclose(run(at)[1], finite_difference(lambda x: run(x)[0], at), rtol=1e-6)


@SLOW
@pytest.mark.compiled
@pytest.mark.parametrize("mode", [None, pytest.param("JAX", marks=ONE_STACK)])
def test_back_ends_and_routes_agree(mode):
    vector, at = pt.vector(shape=(3,)), np.array([3.0, 1.5, 0.2])
    center, sigma, p = vector
    parameters = {"center": center, "sigma": sigma, "lower": 0, "step": 1, "atoms": {0: p}}
    with pm.Model():
        rv = TW.custom_dist("y", **parameters, size=2000)
    x, exact = np.arange(6), Exact(center=3, sigma=1.5, lower=0, step=1, atoms={0: 0.2})
    logp = pm.logp(TW.dist(**parameters), x)
    outputs = [logp, pt.grad(logp.sum(), vector), pm.logp(rv, np.resize(x, 2000))[:6]]
    *results, quantiles, draws = function([vector], [*outputs, pm.icdf(rv, 0.5), rv], mode)(at)
    for ours, plain in zip(results, function([vector], outputs)(at), strict=True):
        assert_allclose(ours, plain, rtol=1e-9)
    assert_allclose(np.exp(results[2]), exact.pmf(x))
    assert np.all(np.asarray(quantiles) == np.argmax(exact.cdf(x) >= 0.5))
    assert draws.dtype == "int64"
    assert_follows(np.asarray(draws), exact.cdf)


@pytest.mark.parametrize(
    ("name", "lower", "upper"),
    [("counts", 0.7, None), ("halves and an atom", 3, 4.5), ("atoms", 0, 5)],
)
def test_censored_and_truncated(name, lower, upper):
    kind = KINDS[name]
    rv, exact = TW.dist(**CURVE, **kind), Exact(**CURVE, **kind)
    a, b = -np.inf if lower is None else lower, np.inf if upper is None else upper
    x = np.arange(-1.0, 10)
    before, upto = exact.cdf(np.maximum(a, -1) - 1e-8), exact.cdf(np.minimum(b, 9))
    inside = np.where((x >= a) & (x <= b), exact.score(x), 0)

    def truncated_cdf(x):
        return np.clip((exact.cdf(x) - before) / (upto - before), 0, 1)

    censored, truncated = (f.dist(rv, lower, upper) for f in (pm.Censored, pm.Truncated))
    graphs = [pm.logp(censored, x), *(f(truncated, x) for f in (pm.logp, pm.logcdf, pm.logccdf))]
    *logs, draws = evaluate([*graphs, pm.Truncated.dist(rv, lower, upper, size=2000)])
    at_bounds = np.select([x == a, x == b], [exact.cdf(x), 1 - exact.cdf(x - 1e-8)], inside)
    expected = at_bounds, inside / (upto - before), truncated_cdf(x), 1 - truncated_cdf(x)
    assert_allclose(np.exp(logs), expected, atol=1e-6)
    assert draws.dtype == rv.dtype
    assert_follows(draws, truncated_cdf)


@every_kind
def test_mixtures(kind):
    curves = CURVE, CURVE | {"center": 6}
    parts, x = [TW.dist(**curve, **kind) for curve in curves], np.arange(6.0)
    mixture, exact = pm.Mixture.dist([0.3, 0.7], parts), [Exact(**c, **kind) for c in curves]
    expected = np.dot([0.3, 0.7], [one.score(x) for one in exact])
    assert_allclose(np.exp(evaluate(pm.logp(mixture, x))), expected, atol=1e-6)
    expected[-1] = np.dot([0.3, 0.7], [1 - one.cdf(5 - 1e-8) for one in exact])
    censored = pm.Censored.dist(mixture, upper=5)
    assert_allclose(np.exp(evaluate(pm.logp(censored, x))), expected, atol=1e-6)
    with pytest.raises((NotImplementedError, ValueError), match=r"same atoms|discrete or cont"):
        pm.logp(pm.Mixture.dist([0.3, 0.7], [parts[0], pm.Normal.dist()]), x)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("observed", [None, np.array([3, np.nan])])
def test_a_wrapper_that_no_sampler_could_move_is_refused(observed):
    rv = TW.dist(**CURVE, atoms={3: 0.2})
    for wrapper, *arguments in [
        (pm.Censored, rv, 1, 5),
        (pm.Mixture, [0.5, 0.5], [rv, rv]),
        *[(pm.Truncated, rv, 1, 5)] * (observed is None),
    ]:
        with pm.Model() as model:
            wrapper("y", *arguments, observed=observed)
        with pytest.raises(NotImplementedError, match="latent or have missing values"):
            model.logp()


@pytest.mark.parametrize(
    ("kind", "route"),
    [({"step": 1}, TW.custom_dist), ({"step": 0.5}, TW), ({"atoms": {0: 0.2}}, TW.custom_dist)],
)
def test_imputation_leaves_the_likelihood_of_the_other_rows(kind, route):
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        curve = CURVE | {"center": pm.Flat("center")}
        route("y", **curve, **kind, observed=pd.Series([0, None, 3, 0.3 / 0.1, 4], dtype="Float64"))
    if route is TW:
        model = cloudpickle.loads(cloudpickle.dumps(model))
    point, value = initial_point(model) | {"center": 3.0}, model.value_vars[-1]
    exact, missing = Exact(**CURVE, **kind), model.replace_rvs_by_values([model["y"]])[0][1]
    seen = np.log(exact.score(np.array([0, 3, 3, 4]))).sum()
    run = function(model.value_vars, [model.logp(), missing])
    for score in (0, 1, 2):
        logp, x = run(**point | {value.name: np.array([score], value.dtype)})
        if kind.get("step") == 1:
            assert_allclose(logp, seen + np.log(exact.pmf(x)))
        else:
            assert_allclose(logp, seen + stats.norm.logpdf(score), atol=1e-5)
            assert exact.cdf(x - 1e-6) < stats.norm.cdf(score) <= exact.cdf(x) + 1e-9


@SLOW
@pytest.mark.compiled
@ONE_STACK
def test_latent_variables_have_the_right_posterior():
    curve = CURVE | {"tail": 0}
    with pm.Model():
        for name, kind in KINDS.items():
            pm.Normal(f"seen {name}", TW(name, **curve, **kind), 1.5, observed=1.0)
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        posterior = groups_of(pm.sample(4000, tune=500, random_seed=0, **options))["posterior"]
    edges = np.linspace(0, 8, 801)
    for name, kind in KINDS.items():
        mass = np.diff(Exact(**curve, **kind).cdf(edges), prepend=0) * stats.norm(1, 1.5).pdf(edges)
        expected = (mass.cumsum() / mass.sum())[::100]
        drawn = (posterior[name].values.reshape(-1, 1) <= edges[::100]).mean(axis=0)
        assert_allclose(drawn, expected, atol=0.05)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("step", [None, 1])
def test_the_helpers_pass_over_atoms_and_take_whole_cells(step):
    y = np.array([0, 0, 100, 101, 100] + [np.nan] * bool(step))
    with pm.Model() as model:
        center, p = pm.Normal("center", 5, 100), pm.Beta("p", 1, 3)
        # With a step, only the cells' nearer ends can lie within this radius.
        TW("y", center, radius=0.3 if step else 1, step=step, atoms={0: p}, observed=y)
    start = csrbf.find_start(model)
    assert abs(start["center"] - 100.5) < (0.3 if step else 0.5)
    assert not step or start["y_unobserved"] in (100, 101)
    draws = {
        name: (("chain", "draw", "i")[: 2 + x.ndim], x[None, None]) for name, x in start.items()
    }
    idata = from_groups({"posterior": Dataset(draws, {"chain": [0], "draw": [0]})})
    report = edge_report(idata, model, var_name="y").sort_index()
    assert_allclose(report["distance"][:2], 0, atol=1e-6)
    assert not report["impossible"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0.5, "observed": [1, 2.25, 3]}, r"off the grid of step=0.5 in row 1.*2\.25"),
        ({"step": 1, "observed": pytensor.shared(np.array([2.5]))}, r"off the grid.*2\.5"),
        ({"atoms": {0: 0.6, 8: [0.3, 0.5]}}, "atoms at 0, 8 must sum to at most 1.*row 1"),
        ({"atoms": {0: -0.1}}, "atom at 0 must not be negative"),
        ({"atoms": {9: 0.1}}, "atom at 9 must lie from lower to upper"),
        ({"atoms": {0.5: 0.1}, "step": 1}, "atom at 0.5 must lie on the grid"),
        ({"atoms": [0]}, "atoms must be a dict"),
        ({"step": 3}, "a whole number of step=3 apart"),
        ({"step": 0}, "step must be a positive number"),
        ({"step": 2, "transform": pm.distributions.transforms.log}, "transform of your own"),
    ],
)
def test_errors_name_their_cause(options, message):
    for route in (TW, TW.custom_dist):
        with pm.Model(), pytest.raises(ValueError, match=message):
            route("y", **CURVE, **options)


def test_what_changes_later_is_checked_later():
    p = pt.scalar()
    with pytest.raises(ParameterValueError, match="sum to at most 1"):
        pm.logp(TW.dist(**CURVE, atoms={0: p, 1: p}), 0).eval({p: 0.6})
    with pm.Model() as model:
        TW("y", **CURVE, step=1, observed=pm.Data("counts", [0.3 / 0.1]))
        assert_allclose(np.exp(model_logp(model)[0]), Exact(**CURVE, step=1).pmf(np.array(3)))
        pm.set_data({"counts": [2.5]})
    with pytest.raises(ParameterValueError, match="off the grid"):
        model_logp(model)


def test_counts_are_whole_under_a_random_bound_and_may_be_large():
    with pm.Model() as model:
        csrbf.Wendland("large", 5e9, sigma=1, step=1, observed=[5_000_000_000])
        with pytest.raises(ValueError, match="off the grid"):
            TW("y", 3, sigma=1, upper=pm.Poisson.dist(9), step=1, observed=[2.5])
    assert_allclose(np.exp(model_logp(model)[0]), Exact(center=0, sigma=1, step=1).pmf(np.array(0)))


def test_a_covering_radius_is_refused():
    with pm.Model() as model:
        radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(5), 3, [0, 3])
        csrbf.Wendland("y", 3, radius=radius, atoms={0: 0.1}, observed=[0, 3])
    with pytest.raises(ValueError, match="With step or atoms"):
        model.logp()


@pytest.mark.parametrize("step", [None, 0.1])
def test_single_precision(step):
    parameters = CURVE | {"lower": 0.1, "upper": 7.9, "step": step, "atoms": {0.1: 0.2, 7.9: 0.1}}
    x = np.array([0.1, 0.3, 7.9])
    with pytensor.config.change_flags(floatX="float32"):
        rv = TW.dist(**parameters)
        logp, draws = evaluate([pm.logp(rv, x.astype("float32")), TW.dist(**parameters, size=200)])
        assert logp.dtype == draws.dtype == "float32"
        assert np.isfinite(evaluate(pm.logp(rv, draws))).all()
    assert_allclose(np.exp(logp), Exact(**parameters).score(x), rtol=1e-4)


def test_a_mask_or_a_null_is_a_missing_value():
    parameters = CASES["conditional"].parameters
    frame = pd.DataFrame(GIVEN).astype("Float64")
    for given in (frame, np.ma.MaskedArray(GIVEN, False)):
        rv = csrbf.ConditionalWendland.dist(**parameters | {"given": given})
        assert_array_equal(evaluate(rv), evaluate(CASES["conditional"].dist()))
    for given in (frame.mask(frame > 0.8), np.ma.masked_greater(GIVEN, 0.8)):
        rv = csrbf.ConditionalWendland.dist(**parameters | {"given": given})
        with pytest.raises(ParameterValueError, match="given must not be NaN"):
            pm.logp(rv, 0.5).eval()
    for observed in ([1, None, np.nan], np.ma.masked_equal([1, 2, np.nan], 2)):
        with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
            TW("y", **CURVE, observed=observed)
        assert evaluate(model["y_unobserved"]).shape == (2,)
