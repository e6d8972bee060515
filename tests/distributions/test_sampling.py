"""Starts, and posteriors against quadrature."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.initial_point import make_initial_point_fn
from scipy import stats

import pymc_csrbf as csrbf
from pymc_csrbf.stats import Joint, Univariate
from tests.reference import finite_difference

SHORT = {"draws": 300, "tune": 200, "chains": 2, "cores": 1, "progressbar": False}
SHORT |= {"random_seed": 0, "compute_convergence_checks": False}


def data(mean, sd, n=60):
    return Univariate(mean, sigma=sd).rvs(n, random_state=0)


def grid_posterior(y, radius_prior):
    """Return the means and deviations of the centre and radius, under a flat centre prior."""
    center = y.mean() + y.std() * np.linspace(-2, 2, 200)[:, None, None]
    radius = y.std() * np.linspace(1, 12, 400)[:, None]
    r = np.minimum(np.abs(y - center) / radius, 1)
    weight = np.prod((1 - r) ** 4 * (4 * r + 1) * y.std() / radius, axis=-1)
    weight *= radius_prior.pdf(radius[:, 0])
    weight /= weight.sum()
    means = [(weight * x[..., 0]).sum() for x in (center, radius)]
    return {
        name: (mean, np.sqrt((weight * (x[..., 0] - mean) ** 2).sum()))
        for name, x, mean in zip(("center", "radius"), (center, radius), means, strict=True)
    }


def assert_posterior(idata, expected):
    for name, (mean, sd) in expected.items():
        draws = idata.posterior[name].values
        # Four standard errors at an effective sample size of 150.
        assert abs(draws.mean() - mean) < 0.33 * sd
        assert_allclose(draws.std(), sd, rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_each_sampler_finds_the_posterior_from_an_uncovered_start(sampler):
    pytest.importorskip(sampler)
    y = data(500, 0.02)
    with pm.Model():
        center, radius = pm.Normal("center", 0, 1000), pm.HalfNormal("radius", 1)
        csrbf.TruncatedWendlandC2("y", center, radius=radius, lower=0, observed=y)
        idata = csrbf.sample(nuts_sampler=sampler, **SHORT)
    assert_posterior(idata, grid_posterior(y, stats.halfnorm()))
    assert np.isfinite(idata.log_likelihood["y"]).all()


@pytest.mark.usefixtures("uncompiled")
class TestStarts:
    @pytest.mark.parametrize(
        ("mean", "sd", "size"),
        [
            (500, 20, "epsilon"),
            (0.08, 0.01, "radius"),
            (-3e6, 1, "radius"),
            (1e-5, 1e-7, "epsilon"),
        ],
    )
    def test_rows_lie_well_inside(self, mean, sd, size):
        y = data(mean, sd)
        with pm.Model():
            center = pm.Normal("center", -1, 1000 * max(1, abs(mean)))
            csrbf.WendlandC2("y", center, **{size: pm.LogNormal("size", 0, 5)}, observed=y)
            start = csrbf.find_start()
        radius = start["size"] if size == "radius" else 1 / start["size"]
        assert np.abs(y - start["center"]).max() < 0.9 * radius

    def test_a_fixed_radius_that_barely_covers(self):
        with pm.Model():
            csrbf.WendlandC2("y", pm.Normal("c", 0, 100), radius=1, observed=[9.01] + [10.99] * 50)
            assert 9.99 < csrbf.find_start()["c"] < 10.01

    def test_a_hierarchy_does_not_collapse(self):
        y, group = data(50, 2), np.arange(60) % 6
        with pm.Model():
            centers = pm.Normal(
                "centers", pm.Normal("mu", 0, 100), pm.HalfNormal("tau", 5), shape=6
            )
            csrbf.WendlandC2("y", centers[group], radius=pm.HalfNormal("radius", 9), observed=y)
            assert csrbf.find_start()["tau"] > 1

    @pytest.mark.slow
    @pytest.mark.parametrize("kind", ["bounds", "censored", "mixture", "joint", "conditional"])
    def test_any_likelihood(self, kind):
        y, rows = data(50, 2), Joint([50, 40], radius=5).rvs(30, random_state=0)
        with pm.Model() as model:
            center, radius = pm.Normal("center", 0, 100, shape=2), pm.HalfNormal("radius", 5)
            one = csrbf.WendlandC2.dist(center[0], radius=radius)
            size = {"radius": radius}
            {
                "bounds": lambda: csrbf.TruncatedWendlandC2(
                    "y", center[0], **size, upper=center[1], observed=y
                ),
                "censored": lambda: pm.Censored("y", one, 49, 51, observed=y.clip(49, 51)),
                "mixture": lambda: csrbf.WendlandMixture(
                    "y", heights=[1, 1], center=center, **size, lower=30, observed=y
                ),
                "joint": lambda: csrbf.MvWendlandC2("y", center, **size, observed=rows),
                "conditional": lambda: csrbf.ConditionalWendland(
                    "y", rows[:, 1:], center, **size, lower=0, observed=rows[:, 0]
                ),
            }[kind]()
        start = make_initial_point_fn(model=model, overrides=csrbf.find_start(model))(0)
        assert np.isfinite(model.compile_logp()(start))

    @pytest.mark.parametrize("call", [csrbf.find_start, csrbf.sample])
    def test_data_that_cannot_be_covered_are_named(self, call):
        with pm.Model():
            center, radius = pm.Uniform("center", -1, 1), pm.Uniform("radius", 0, 1)
            csrbf.WendlandC2("height", center, radius=radius, observed=[0.5, 0.6, 7.0, 0.4])
            with pytest.raises(ValueError, match=r"'height' in row 2\b"):
                call()

    @pytest.mark.slow
    def test_a_latent_with_a_narrow_support(self):
        with pm.Model():
            center, radius = pm.Normal("center", 100, 5), pm.LogNormal("radius", -5, 0.3)
            csrbf.WendlandC2("fixed", 100, radius=0.01, shape=13)
            csrbf.WendlandC2("moving", center, radius=radius, shape=13)
            draws = pm.sample(**SHORT | {"chains": 1}).posterior
        assert np.all(abs(draws["moving"] - draws["center"]) < draws["radius"])
        assert_allclose(draws["fixed"].std(), 0.01 / np.sqrt(14), rtol=0.1)

    @pytest.mark.slow
    def test_imputation(self):
        with pm.Model(), pytest.warns(pm.exceptions.ImputationWarning):
            csrbf.WendlandC2("y", 5, radius=0.1, observed=[5, np.nan, 5.02])
            draws = csrbf.sample(**SHORT).posterior["y_unobserved"].values
        assert np.all(abs(draws - 5) < 0.1)
        assert_allclose(draws.std(), 0.1 / np.sqrt(14), rtol=0.25)


@pytest.mark.usefixtures("uncompiled")
class TestCoveringRadius:
    @pytest.mark.slow
    @pytest.mark.parametrize("bounded", [False, True])
    def test_the_posterior_is_the_plain_models(self, bounded):
        y = data(500, 20, n=15)
        prior = pm.Uniform.dist(50, 90) if bounded else pm.HalfNormal.dist(50)
        with pm.Model():
            center = pm.Normal("center", 400, 1e4)
            radius = csrbf.covering_radius("radius", prior, center, y)
            csrbf.WendlandC2("y", center, radius=radius, observed=y)
            # A bounded radius cannot reach the data from every centre, so it needs a start.
            idata = (csrbf.sample if bounded else pm.sample)(**SHORT)
        exact = stats.uniform(50, 40) if bounded else stats.halfnorm(scale=50)
        assert_posterior(idata, grid_posterior(y, exact))

    @pytest.mark.parametrize("by_row", [False, True])
    def test_groups_have_their_own_radii(self, by_row):
        y, group = np.array([1.0, -3, np.nan, 20, 11]), np.array([0, 0, 0, 1, 1])
        with pm.Model(coords={"group": list("abc")}) as model:
            centers = pm.Normal("centers", shape=3)
            center = centers[group] if by_row else centers
            prior = pm.HalfNormal.dist(5)
            radius = csrbf.covering_radius("radius", prior, center, y, group, dims="group")
        radii = model.compile_fn(model.replace_rvs_by_values([radius])[0], inputs=model.value_vars)
        least = radii({"centers": [0, 10, 0], "radius_covering__": np.full(3, -50.0)})
        assert_allclose(least, [3, 10, 0], atol=1e-12)
        with pm.Model() as plain:
            (
                pm.Normal("centers", shape=3),
                pm.HalfNormal("radius", 5, shape=3, default_transform=None),
            )
        point = {"centers": np.array([0.0, 10, 0]), "radius_covering__": np.array([1.0, 2, 0])}
        slopes = finite_difference(lambda u: radii(point | {"radius_covering__": u}), [1, 2, 0])
        expected = plain.compile_logp()({"centers": point["centers"], "radius": radii(point)})
        assert_allclose(model.compile_logp()(point), expected + np.linalg.slogdet(slopes)[1])

    @pytest.mark.parametrize("dims", ["group", ("group",)])
    @pytest.mark.parametrize("coords", [{"group": ["a", "b"]}, None])
    def test_dims_name_one_dimension(self, dims, coords):
        with pm.Model(coords=coords) as model:
            csrbf.covering_radius("r", pm.HalfNormal.dist(), 0.0, [1.0, 2.0], [0, 1], dims=dims)
        assert model.named_vars_to_dims == {"r": ("group",)}
        assert {name: size.eval() for name, size in model.dim_lengths.items()} == {"group": 2}

    def test_groups_may_fill_a_narrow_integer_type(self):
        with pm.Model():
            groups = np.arange(128).astype("int8")
            radius = csrbf.covering_radius("r", pm.HalfNormal.dist(), 0.0, np.ones(128), groups)
        assert pm.draw(radius).shape == (128,)

    @pytest.mark.parametrize("groups", [None, [0, 0, 0, 1]])
    def test_the_gradient_is_right_when_the_farthest_rows_tie(self, groups):
        with pm.Model() as model:
            prior, center = pm.HalfNormal.dist(2), pm.Normal("center")
            csrbf.covering_radius("radius", prior, center, [3.0, 3.0, 0.5, 1.0], groups)
        point, logp = model.initial_point(), model.compile_logp()
        slope = finite_difference(lambda center: logp(point | {"center": center}), 0.0)
        assert_allclose(model.compile_dlogp()(point)[0], slope)

    @pytest.mark.slow
    def test_prediction(self):
        with pm.Model():
            x, y = pm.Data("x", np.linspace(0, 1, 20)), pm.Data("y", data(0, 0.1, n=20))
            center = pm.Normal("slope") * x
            radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(50), center, y)
            csrbf.WendlandC2("out", center, radius=radius, observed=y, shape=x.shape)
            prior = pm.sample_prior_predictive(500, random_seed=0).prior["radius"].values
            idata = pm.sample(**SHORT | {"draws": 50, "chains": 1})
            pm.set_data({"x": [100.0, 200.0, 300.0], "y": np.zeros(3)})
            new = pm.sample_posterior_predictive(idata, predictions=True, progressbar=False)
        assert stats.kstest(prior.ravel(), stats.halfnorm(scale=50).cdf).pvalue > 1e-4
        offsets = new.predictions["out"].values - idata.posterior["slope"].values[..., None] * [
            100,
            200,
            300,
        ]
        assert np.all(abs(offsets) < idata.posterior["radius"].values[..., None])

    @pytest.mark.parametrize(
        ("shape", "groups", "message"),
        [
            (2, None, "prior must be scalar"),
            (2, [0, 2], "2 radii"),
            (3, [0, 1], "'group' has length 2"),
            ((), [0.5, 1], "integer"),
            ((), ["a", "b"], "integer"),
        ],
    )
    def test_bad_input(self, shape, groups, message):
        prior = pm.HalfNormal.dist(shape=shape)
        with pm.Model(coords={"group": ["a", "b"]}), pytest.raises(ValueError, match=message):
            csrbf.covering_radius("r", prior, 0, [1.0, 2.0], groups, dims="group")
