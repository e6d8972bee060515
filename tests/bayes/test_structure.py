"""A fit knows what its components are, and its nodes have the probabilities that it has."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity
from pymc_csrbf.bayes import as_node
from pymc_csrbf.bayes.target import Target
from tests.bayes.shared import NUTS

pytestmark = pytest.mark.usefixtures("uncompiled")
POSITIVE = {"bounds": (0, None), "random_state": 0}
GAMMA = np.random.default_rng(0).gamma(4, size=(200, 1))
SHORT = {"tune": 4, "draws": 4, "max_treedepth": 2, **NUTS}


def test_the_cover_is_found_at_any_offset():
    z = stats.norm.ppf((np.arange(200)[:, None] + 0.5) / 200)
    shares = []
    for X in 50 + 5 * z, 1000 + z:
        idata = WendlandDensity(random_state=0).fit(X).sample_posterior(X, **SHORT)
        shares.append(float(idata.constant_data["cover_w"].sum()))
    assert_allclose(shares, shares[0], rtol=1e-6)
    assert shares[0] < 0.01


def test_later_settings_do_not_change_which_member_is_sampled():
    X = np.random.default_rng(0).lognormal(size=(300, 1))
    fit = WendlandDensity(ensemble=True, **POSITIVE).fit(X)
    starts = [
        Target(fit.set_params(criterion=criterion), fit._new_rows(X).take()).start
        for criterion in ("bic", "nll")
    ]
    assert_array_equal(*starts)


@pytest.mark.parametrize(
    ("wrap", "lower", "upper"), [(pm.Censored, None, 4), (pm.Truncated, 3, 5)], ids=str
)
def test_a_wrapped_grid_sums_to_one_and_matches_its_draws(wrap, lower, upper):
    density = WendlandDensity(step=0.5, **POSITIVE).fit((2 * GAMMA).round() / 2).density_
    node, x = wrap.dist(as_node(density, None), lower=lower, upper=upper), np.arange(0, 30, 0.5)
    shares, draws = np.exp(pm.logp(node, x).eval()), pm.draw(node, 1000, random_seed=0)
    assert_allclose(shares.sum(), 1)
    assert_allclose((draws[:, None] == x).mean(axis=0), shares, atol=0.05)


def test_an_atom_on_the_end_of_a_truncation_is_kept():
    density = WendlandDensity(atoms=[0], **POSITIVE).fit(GAMMA * (GAMMA > 3)).density_
    node, share = pm.Truncated.dist(as_node(density, None), 0, 6), density.pmf(0) / density.cdf(6)
    assert_allclose(np.exp(pm.logp(node, 0.0).eval()), share)
    assert_allclose(np.mean(pm.draw(node, 1000, random_seed=0) == 0), share, atol=0.05)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_observed_values_are_read_as_score_samples_reads_them():
    fit = WendlandDensity(step=1, **POSITIVE).fit(GAMMA.round())
    with pm.Model() as model:
        fit.to_pymc("x", observed=np.ma.masked_equal([[0.3 / 0.1], [9], [5]], 9))
    assert len(model.free_RVs) == 1
    found = model.compile_logp(model.observed_RVs)(model.initial_point())
    assert_allclose(found, fit.score_samples([[3], [5]]).sum())


def test_a_posterior_keeps_counts_whole_and_above_their_entry():
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(80, 1)), rng.uniform(1, 3, 80)
    y = rng.poisson(3 * exposure)
    rows = {"exposure": exposure, "entry": np.where(y > 4, 4, np.nan), "event": y < 10}
    fit = ConditionalWendlandDensity(step=1, n_components=1, **POSITIVE).fit(X, y, **rows)
    idata = fit.sample_posterior(X, y, **rows, **SHORT)
    drawn = idata.posterior_predictive["y"].values
    assert drawn.dtype.kind == idata.observed_data["y"].dtype.kind == "i"
    assert (drawn[..., y > 4] > 4).all()
    scores = idata.log_likelihood["y"].mean(("chain", "draw"))
    assert_allclose(scores.mean(), fit.score(X, y, **rows), atol=0.15)
