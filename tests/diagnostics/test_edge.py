import numpy as np
import pymc as pm
import pytest
from xarray import Dataset

import pymc_csrbf as csrbf
from pymc_csrbf._compat import from_groups, groups_of
from pymc_csrbf.bayes.draws import Draws
from pymc_csrbf.diagnostics import edge_report
from tests.bayes.shared import clusters_posterior, short_posterior
from tests.diagnostics.shared import Y, user_posterior, wendland_model

RADII = from_groups({"posterior": Dataset({"radius": (("chain", "draw"), [[1.0, 2.0]])})})


def test_the_row_that_holds_the_edge_comes_first():
    model, idata = user_posterior()
    center, radius = (idata.posterior[name].values.reshape(-1, 1) for name in ("center", "radius"))
    distance, report = np.abs(Y - center) / radius, edge_report(idata, model, near=0.7)
    assert report.index[0] == 39 and report["near"].iloc[0] > 0.5
    np.testing.assert_allclose(report.sort_index()["distance"], distance.mean(axis=0))
    np.testing.assert_allclose(report.sort_index()["near"], (distance >= 0.7).mean(axis=0))
    assert not report["beyond"].any()


def test_new_rows_beyond_the_edge_are_named_and_kept():
    idata, new = user_posterior()[1], np.array([0.0, 1.65, 50.0])
    with wendland_model(new), pytest.warns(UserWarning, match="-inf in rows 1, 2,"):
        report = edge_report(idata)
    ends = (idata.posterior["center"] + idata.posterior["radius"]).values
    assert list(report.index) == [2, 1, 0]
    np.testing.assert_allclose(report["beyond"], [1.0, (ends <= 1.65).mean(), 0.0])


def test_a_minus_infinity_in_the_log_likelihood_is_named_and_left_alone():
    groups = groups_of(user_posterior()[1])
    scores = groups["log_likelihood"].copy(deep=True)
    scores["y"][0, :10, 7] = -np.inf
    with pytest.warns(UserWarning, match=r"-inf in row 7, in up to 5\.0%"):
        report = edge_report(from_groups({**groups, "log_likelihood": scores}))
    assert len(report) == 40 and report.loc[7, "impossible"] == 0.05
    assert np.isneginf(scores["y"]).sum() == 10


@pytest.mark.parametrize("wrapper", ["custom", "truncated", "mixture", "joint", "conditional"])
def test_wrapped_and_multivariate_likelihoods(wrapper):
    y = np.array([0.2, -0.9, 0.5])
    with pm.Model() as model:
        size = {"radius": pm.HalfNormal("radius")}
        if wrapper == "custom":
            csrbf.WendlandC2.custom_dist("y", 0.0, **size, observed=y)
        elif wrapper == "truncated":
            pm.Truncated("y", csrbf.WendlandC2.dist(0.0, **size), upper=0.7, observed=y)
        elif wrapper == "mixture":
            pm.Mixture("y", [0.5, 0.5], csrbf.WendlandC2.dist([0.0, 9.0], **size), observed=y)
        elif wrapper == "joint":
            csrbf.MvWendlandC2("y", np.zeros(2), **size, observed=y[:, None] * [0.6, 0.8])
        else:
            csrbf.ConditionalWendland("y", 0.6 * y[:, None], np.zeros(2), **size, observed=0.8 * y)
    report = edge_report(RADII, model).sort_index()
    np.testing.assert_allclose(report["distance"], 0.75 * np.abs(y))
    np.testing.assert_allclose(report["near"], [0, 0.5, 0])


def test_an_estimators_cover_holds_rows_beyond_the_edge():
    _, X, idata = clusters_posterior()
    assert len(edge_report(idata)) == len(X)
    with pytest.warns(UserWarning, match="-inf in row 2,"):
        report = edge_report(idata, X=[500.0, 1000.0, -1.0]).sort_index()
    assert report[["beyond", "impossible"]].to_numpy().tolist() == [[0, 0], [1, 0], [1, 1]]


def test_beyond_means_that_no_component_of_a_conditional_has_density():
    _, (X, y), idata = short_posterior(True)
    moved, draws = y + np.linspace(0, 90, len(y)), Draws.from_groups(groups_of(idata))
    own = len(draws.mixture.copy_widths) * 2
    missed = [
        ~draws.density(i).at(X).responsibilities(moved)[:, :own].any(axis=1)
        for i in draws.indices()
    ]
    assert 0.1 < np.mean(missed) < 0.9
    report = edge_report(idata, X=X, y=moved).sort_index()
    np.testing.assert_allclose(report["beyond"], np.mean(missed, axis=0))
    assert edge_report(idata).equals(edge_report(idata, X=X, y=y))
    with pytest.raises(ValueError, match="columns must be"):
        edge_report(idata, X=X.iloc[:, ::-1], y=y)


def test_bad_input_is_named():
    with pm.Model() as normal:
        pm.Normal("y", 0, pm.HalfNormal("radius"), observed=Y)
    for arguments, options, message in [
        ((normal,), {}, "not a Wendland one"),
        ((normal,), {"var_name": "z"}, r"one of the observed variables, \['y'\]"),
        ((wendland_model(Y),), {}, r"lacks \['center'\]"),
        ((), {}, "Pass the PyMC model"),
        ((), {"near": 1.5}, "near must"),
        ((), {"X": Y}, "pm.set_data"),
    ]:
        with pytest.raises(ValueError, match=message):
            edge_report(RADII, *arguments, **options)
    with pytest.raises(TypeError, match="InferenceData or a DataTree"):
        edge_report(normal)
