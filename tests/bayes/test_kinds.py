"""Posteriors and nodes of estimators with kernels, scales and kinds of column."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_csrbf as csrbf
from pymc_csrbf._compat import groups_of
from pymc_csrbf.bayes.draws import Draws
from pymc_csrbf.bayes.posterior import _observations
from pymc_csrbf.bayes.target import Target
from tests.bayes.shared import NUTS

pytestmark = pytest.mark.usefixtures("uncompiled")
RNG, N = np.random.default_rng(0), 150
X = pd.DataFrame({"a": RNG.lognormal(size=N), "b": RNG.normal(size=N)})
KINDS = X.assign(soil=RNG.choice(["clay", "loam", "sand"], N), size=RNG.choice([10, 20], N))
Y = X["a"] ** 0.5 * RNG.lognormal(0.5 * X["b"] + (KINDS["soil"] == "clay"), 0.4)
RAIN = Y * (RNG.normal(X["b"]) > -0.7)
AT_LEAST = (Y > 4).to_numpy(int)
POSITIVE = {"bounds": (0, None)}
HOLES = {"missing": "marginalize"}
#: Settings, X, y and censoring.
CASES = {
    "kernel": ({"kernel": "C6"}, X, None, None),
    "warp": ({"warp": "auto", **POSITIVE}, X[["a"]], None, None),
    "joint ensemble": ({"warp": "auto", "ensemble": True}, X, None, None),
    "joint holes": (HOLES, X.mask(RNG.random(X.shape) < 0.15), None, None),
    "censored atom": ({"atoms": [0], **POSITIVE}, RAIN.clip(upper=4), None, (RAIN > 4).astype(int)),
    "conditional ensemble": ({"warp": "auto", "ensemble": True, **POSITIVE}, X, Y, None),
    "atoms": ({"atoms": [0], "kernel": "C4", **POSITIVE}, X, RAIN, None),
    "censored": (POSITIVE, X, Y.clip(upper=4), AT_LEAST),
    "categories": ({"categorical": ["size"], **POSITIVE}, KINDS, Y, None),
    "counts with holes": (
        {"step": 1, "atoms": [0], **HOLES, **POSITIVE},
        KINDS.iloc[:, :3].mask(RNG.random((N, 3)) < 0.1),
        RAIN.round(),
        None,
    ),
}


@cache
def fit(name):
    settings, rows, y, censoring = CASES[name]
    kind = csrbf.WendlandDensity if y is None else csrbf.ConditionalWendlandDensity
    data = (rows,) if y is None else (rows, y)
    estimator = kind(max_components=3, n_components=2, random_state=0, **settings)
    return estimator.fit(*data, censoring=censoring), data, censoring


@pytest.mark.parametrize(
    "name", ["kernel", "joint ensemble", "joint holes", "conditional ensemble"]
)
def test_the_model_starts_at_the_fit_and_has_its_likelihood(name):
    estimator, data, censoring = fit(name)
    observed = _observations(estimator, *[*data, None][:2], censoring=censoring)
    target = Target(estimator, observed)
    at_start, fitted = (
        target.scores(target.start, observed),
        estimator.score_samples(*data, censoring=censoring),
    )
    if estimator.ensemble:
        assert at_start.mean() == pytest.approx(fitted.mean(), abs=0.15)
    else:
        assert_allclose(at_start, fitted, rtol=1e-6, atol=1e-9)

    def log_posterior(offset):
        parameters = target.parameters(offset)
        return (
            target.scores(parameters, observed).sum()
            + stats.norm(*target.prior).logpdf(parameters).sum()
        )

    model = target.model()
    function = pytensor.function(model.value_vars, [model.logp(), model.dlogp()])
    first, second = np.random.default_rng(0).uniform(-1, 1, (2, target.start.size))
    (here, slope), (there, _) = function(first), function(second)
    assert here - there == pytest.approx(log_posterior(first) - log_posterior(second), abs=1e-6)
    change = log_posterior(first + 1e-5 * second) - log_posterior(first - 1e-5 * second)
    assert slope @ second == pytest.approx(change / 2e-5, rel=1e-4)


@pytest.mark.parametrize("name", [name for name in CASES if name != "joint holes"])
def test_to_pymc_equals_score_samples(name):
    estimator, data, _ = fit(name)
    with pm.Model() as model:
        estimator.to_pymc("y", *data[:-1], observed=np.squeeze(data[-1]))
    assert_allclose(model.compile_logp(sum=False)({})[0], estimator.score_samples(*data), rtol=1e-8)


def test_a_tensor_holds_categories_as_an_array_does():
    estimator, (rows, y), _ = fit("categories")
    expected = estimator.score_samples(rows.assign(soil="loam"), y)
    with pm.Model():
        columns = [pm.Data("a", rows["a"]), rows["b"], "loam", pm.Data("size", rows["size"])]
        table = pm.Data("table", rows.assign(soil=1))
        for name, given in (("from columns", columns), ("from a table", table)):
            assert_allclose(pm.logp(estimator.to_pymc(name, given), y).eval(), expected)
        pm.set_data({"table": rows.assign(soil=1, size=1)})
        with pytest.raises(ValueError, match="one of the fit's categories"):
            pm.logp(estimator.to_pymc("unseen", table), y).eval()


@cache
def short_posterior(name):
    estimator, data, censoring = fit(name)
    options = {"tune": 2, "draws": 3, "max_treedepth": 2, "censoring": censoring} | NUTS
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        return estimator.sample_posterior(*data, **options)


@pytest.mark.parametrize("name", ["warp", "censored atom", "counts with holes"])
def test_the_result_rebuilds_each_draw(name):
    (estimator, data, censoring), groups = fit(name), groups_of(short_posterior(name))
    density = Draws.from_groups(groups, estimator.density_).density((1, 2))
    rows = density.at(data[0]) if len(data) == 2 else density
    ((scores,), (predicted,)) = (
        groups[x].values() for x in ("log_likelihood", "posterior_predictive")
    )
    assert_allclose(scores[1, 2], rows.log_probability(np.ravel(data[-1]), censoring))
    assert np.isfinite(rows.logpdf(predicted.values)).all()


@pytest.mark.slow
@pytest.mark.one_stack
@pytest.mark.compiled
def test_an_atoms_probability_and_a_censored_centre_have_their_known_posteriors():
    rng = np.random.default_rng(1)
    latent = np.where(rng.random(400) < 0.3, 0.0, rng.normal(10, 1, 400))
    x, censoring = latent.clip(max=10.5), (latent > 10.5).astype(int)
    estimator = csrbf.WendlandDensity(atoms=[0], n_components=1, kernel="C6", random_state=0)
    estimator.fit(x[:, None], censoring=censoring)
    idata = estimator.sample_posterior(x, censoring=censoring, tune=300, draws=400, **NUTS)
    posterior = idata.posterior
    exact = stats.beta((x == 0).sum(), (x != 0).sum())
    assert float(posterior["atom_p"].mean()) == pytest.approx(exact.mean(), abs=0.005)
    assert float(posterior["atom_p"].std()) == pytest.approx(exact.std(), rel=0.15)
    tobit = stats.norm.fit(stats.CensoredData.right_censored(x[x > 0], censoring[x > 0] > 0))
    assert float(posterior["center"].mean()) == pytest.approx(tobit[0], abs=0.03)


def test_advi_takes_a_kernel():
    settings = {"n_components": 1, "advi_steps": 300, "advi_draws": 50, "random_state": 0}
    estimator = csrbf.WendlandDensity(method="advi", kernel="C6", **settings).fit(X[["b"]])
    drawn = Draws.from_groups(groups_of(estimator.idata_)).density((0, 0))
    assert drawn.kernel.name == estimator.kernel_ == "C6"
    assert estimator.density_.std() == pytest.approx(X["b"].std(), rel=0.15)
    assert drawn.std() == pytest.approx(X["b"].std(), rel=0.25)
