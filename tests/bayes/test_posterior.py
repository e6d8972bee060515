import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import pymc_csrbf as csrbf
from pymc_csrbf._compat import groups_of
from pymc_csrbf.bayes.draws import Draws
from pymc_csrbf.bayes.posterior import _relabelled
from pymc_csrbf.bayes.target import OFFSET, Target
from pymc_csrbf.kernel import C2
from pymc_csrbf.tables import Observations
from tests.bayes.shared import NUTS, clusters_posterior, short_posterior, two_clusters


def fitted(d, conditional, **settings):
    rows = two_clusters(d)[::2]
    data = (rows[:, :-1], rows[:, -1]) if conditional else (rows,)
    kind = csrbf.ConditionalWendlandDensity if conditional else csrbf.WendlandDensity
    return kind(random_state=0, **settings).fit(*data), data, rows


def scores(draws, rows):
    return draws.density((0, 0)).scores(Observations.of(rows))


def test_two_clear_clusters_give_a_healthy_posterior_in_the_datas_units():
    _, X, idata = clusters_posterior()
    assert max(float(x.max()) for x in az.rhat(idata).data_vars.values()) < 1.01
    assert float(idata.sample_stats["diverging"].mean()) < 0.01
    mean, std = idata.posterior.mean(("chain", "draw")), idata.posterior.std(("chain", "draw"))
    order = np.argsort(mean["center"].values)
    np.testing.assert_allclose(mean["center"][order], [X[:180].mean(), X[180:].mean()], atol=1)
    np.testing.assert_allclose(std["center"][order], [10 / 180**0.5, 15 / 120**0.5], rtol=0.2)
    np.testing.assert_allclose(mean["w"][order], [0.6, 0.4], atol=0.01)
    np.testing.assert_allclose(std["w"], np.sqrt(0.24 / 300), rtol=0.15)
    np.testing.assert_array_equal(idata.observed_data["x"], X[:, 0])
    predicted = idata.posterior_predictive["x"]
    assert predicted.dims == idata.log_likelihood["x"].dims == ("chain", "draw", "row")
    assert stats.ks_2samp(X[:, 0], predicted.values[:, ::50].ravel()).pvalue > 0.05


@pytest.mark.slow
def test_one_truncated_component_matches_quadrature_under_the_documented_priors():
    x = np.random.default_rng(0).exponential(30.0, size=25)
    settings = {"bounds": (0, None), "n_components": 1, "cover": False, "random_state": 0}
    estimator = csrbf.WendlandDensity(**settings).fit(x[:, None])
    wishes = {"log_likelihood": False, "posterior_predictive": False}
    idata = estimator.sample_posterior(x, tune=400, draws=1200, **wishes, **NUTS)
    assert set(groups_of(idata)) == {"posterior", "sample_stats", "observed_data", "constant_data"}
    (shift,), (scale,) = estimator.shift_, estimator.scale_
    z, u = np.meshgrid(np.linspace(-12, 2, 300), np.linspace(-2, 4, 300))
    center, floor = shift + scale * z, np.median(np.diff(np.sort(x))) / 12**0.5
    radius = 14**0.5 * (floor + scale * np.exp(u)) + np.maximum(-center, 0)
    t = np.maximum(1 - np.abs(x[:, None, None] - center) / radius, 0)
    cut = np.maximum(1 - np.abs(center) / radius, 0)
    tail = cut**5 * (1 - 2 * cut / 3)
    mass = radius * np.where(center < 0, tail, 2 / 3 - tail)
    with np.errstate(divide="ignore"):
        log_posterior = np.log(t**4 * (5 - 4 * t) / mass).sum(axis=0)
    weights = softmax(
        log_posterior + stats.norm(0, 2.5).logpdf(z) + stats.norm(np.log(0.5), 1.5).logpdf(u)
    )
    for name, values in (("center", center), ("radius", radius)):
        mean = (weights * values).sum()
        std = np.sqrt((weights * (values - mean) ** 2).sum())
        assert float(idata.posterior[name].mean()) == pytest.approx(mean, abs=0.2 * std)
        assert float(idata.posterior[name].std()) == pytest.approx(std, rel=0.2)


@pytest.mark.parametrize(
    ("d", "conditional", "settings"),
    [
        (1, False, {"bounds": (400, 800)}),
        (3, False, {"covariance_type": "full"}),
        (2, False, {"method": "sgd", "n_components": 2}),
        (3, True, {"covariance_type": "full", "n_components": 2, "bounds": (0, None)}),
        (2, True, {"covariance_type": "diag", "n_components": 1}),
    ],
)
def test_the_model_starts_at_the_fit_and_agrees_with_the_reported_draws(d, conditional, settings):
    estimator, data, rows = fitted(d, conditional, **settings)
    target = Target(estimator, Observations.of(rows))
    at_start = scores(target.draws(target.start[None, None]), rows)
    np.testing.assert_allclose(at_start, estimator.score_samples(*data), rtol=1e-6)
    logp, differences = target.model().compile_logp(mode="FAST_COMPILE"), []
    for offset in np.random.default_rng(0).normal(size=(3, target.start.size)):
        theta = target.parameters(offset)
        expected = scores(target.draws(theta[None, None]), rows).sum()
        differences.append(
            logp({OFFSET: offset}) - expected - stats.norm(*target.prior).logpdf(theta).sum()
        )
    np.testing.assert_allclose(differences, differences[0], atol=1e-6)


@pytest.mark.parametrize("conditional", [False, True])
def test_an_ensemble_is_sampled_as_its_best_member(conditional):
    estimator, _, rows = fitted(2, conditional, ensemble=True)
    members = estimator.selection_.query("weight > 0")
    best = members.loc[members["bic"].idxmin()]
    target = Target(estimator, Observations.of(rows))
    assert len(target.space.anchors) == best["n_components"] < estimator.n_components_
    at_start = scores(target.draws(target.start[None, None]), rows)
    assert at_start.mean() == pytest.approx(best["log_likelihood"] / len(rows), abs=0.01)


def test_of_members_on_several_scales_the_best_candidate_is_sampled():
    rows = np.random.default_rng(0).gamma(6.0, size=(200, 2))
    estimator = csrbf.WendlandDensity(ensemble=True, warp="auto", random_state=0).fit(rows)
    best = estimator.selection_.query("weight > 0").sort_values("bic").iloc[0]
    target = Target(estimator, Observations.of(rows))
    assert len(target.space.anchors) == best["n_components"] < estimator.n_components_
    at_start = target.scores(target.start, target.observed)
    assert at_start.sum() == pytest.approx(best["log_likelihood"], abs=0.1)


def test_a_member_from_the_log_scale_is_not_the_one_sampled():
    rows = np.random.default_rng(0).lognormal(size=(500, 1))
    estimator = csrbf.WendlandDensity(bounds=(0, None), ensemble=True, random_state=0).fit(rows)
    members = estimator.selection_.query("weight > 0").sort_values("bic")
    assert members["covariance_type"].iloc[0] == "log scale"
    at_start = scores(
        (target := Target(estimator, Observations.of(rows))).draws(target.start[None, None]), rows
    )
    assert at_start.sum() == pytest.approx(members["log_likelihood"].iloc[1], abs=0.1)


def test_the_start_covers_new_rows_and_ties_cannot_make_a_spike():
    estimator, _, rows = fitted(1, False, method="sgd", n_components=2, cover=False)
    rows = np.r_[rows.round(), [[2000.0]]]
    assert estimator.score(rows) == -np.inf
    target = Target(estimator, Observations.of(rows))
    assert np.isfinite(scores(target.draws(target.start[None, None]), rows)).all()
    shrunk = target.start - np.tile([0, 0, 100], 2)
    np.testing.assert_allclose(
        target.draws(shrunk[None, None]).mixture.fitted.to_public(C2, False)[1], 12**-0.5
    )


@pytest.mark.parametrize("case", ["collinear", "no cover"])
def test_a_samplers_jitter_stays_near_the_fit(case):
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    if case == "collinear":
        rows = np.column_stack([x, 2 * x + 1])
        estimator = csrbf.WendlandDensity(n_components=1).fit(rows)
    else:
        rows = np.column_stack([x, np.sin(2 * x) + 0.2 * noise])
        estimator = csrbf.ConditionalWendlandDensity(n_components=3, cover=False, random_state=0)
        estimator.fit(rows[:, :1], rows[:, 1])
    target = Target(estimator, Observations.of(rows))
    offsets = np.random.default_rng(1).uniform(-1, 1, (21, target.start.size))
    offsets[0] = 0
    totals = [scores(target.draws(x[None, None]), rows).sum() for x in target.parameters(offsets)]
    assert np.mean(totals[0] - np.array(totals[1:]) < 2 * target.start.size) >= 0.8


def test_swapped_draws_get_the_fits_labels_back(monkeypatch):
    estimator, _, rows = fitted(2, False, n_components=2)
    target = Target(estimator, Observations.of(rows))
    theta = target.parameters(np.random.default_rng(0).normal(size=(2, 50, target.start.size)))
    theta = target.split(theta)[0]
    expected = theta[..., 1:].copy()
    theta[1] = theta[1, :, ::-1]
    monkeypatch.setattr(target, "parameters", lambda offsets: theta.reshape(2, 50, -1))
    np.testing.assert_array_equal(target.split(_relabelled(target, None))[0][..., 1:], expected)


@pytest.mark.parametrize("conditional", [False, True])
def test_several_columns_have_named_dimensions_and_a_matching_log_likelihood(conditional):
    _, data, idata = short_posterior(conditional)
    names, name = list(data[0].columns), "y" if conditional else "x"
    posterior, groups = idata.posterior, groups_of(idata)
    assert list(posterior["coordinate"].values) == ([data[1].name] if conditional else []) + names
    assert posterior["corr"].dims == ("chain", "draw", "component", "pair")
    assert set(groups["warmup_posterior"]) == set(groups["posterior"])
    assert idata.posterior_predictive[name].shape == (2, 6, *data[-1].shape)
    np.testing.assert_array_equal(idata.observed_data[name], data[-1])
    rebuilt = Draws.from_groups(groups).density((1, 3))
    rebuilt = rebuilt.at(idata.constant_data["given"]) if conditional else rebuilt
    np.testing.assert_allclose(idata.log_likelihood[name][1, 3], rebuilt.logpdf(data[-1]))


def test_bad_input_is_named_before_sampling():
    estimator, (X,), _ = fitted(1, False, bounds=(0, None))
    with pytest.raises(ValueError, match=r"column 0 is outside bounds.* row 1"):
        estimator.sample_posterior([500.0, -1.0])
    with pytest.raises(ValueError, match="NaN or missing in row 0"):
        estimator.sample_posterior([np.nan, 500.0])
    for option in ({"initvals": {}}, {"return_inferencedata": False}):
        with pytest.raises(ValueError, match=f"takes no {next(iter(option))}"):
            estimator.sample_posterior(X, **option)
