import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_csrbf as csrbf
from pymc_csrbf.diagnostics import KFoldResult, kfold
from tests.bayes.shared import NUTS, uncompiled

QUICK = {**NUTS, "chains": 1, "compute_convergence_checks": False, "random_seed": 0}


def regression(frame):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("slope") * frame["x"].to_numpy(), 1.0, observed=frame["y"])
    return model


def test_a_conjugate_model_gets_its_exact_held_out_densities():
    x, y = np.array([[0.5, -1, 1.5, 1, -0.5, 0.8], [0.2, -2, 1, 2.5, 0.5, 1]])
    frame = pd.DataFrame({"x": x, "y": y}, index=list("fedcba"))
    with uncompiled():
        result = kfold(regression, frame, folds=2, draws=700, tune=100, **QUICK)
    expected = np.empty(6)
    for test in (result.fold == 0, result.fold == 1):
        variance = 1 / (1 + x[~test] @ x[~test])
        predictive = stats.norm(variance * (x[~test] @ y[~test]) * x, np.sqrt(1 + variance * x**2))
        expected[test] = predictive.logpdf(y)[test]
    np.testing.assert_allclose(result.pointwise, expected, atol=0.12)
    assert result.elpd == result.pointwise.sum()
    assert result.se == pytest.approx(np.sqrt(6 * expected.var()), rel=0.2)


def test_a_row_that_holds_the_edge_is_impossible_once_held_out():
    def build(y):
        with pm.Model() as model:
            radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(2), 0.0, y)
            csrbf.WendlandC2("y", 0.0, radius=radius, observed=y)
        return model

    y = np.r_[csrbf.stats.Univariate(0, radius=1).rvs(29, random_state=0), 8.0]
    halves = [(range(15), range(15, 30)), (range(15, 30), range(15))]
    with uncompiled(), pytest.warns(UserWarning, match="held out, row 29 lay outside"):
        result = kfold(build, y, folds=halves, draws=30, tune=30, max_treedepth=3, **QUICK)
    assert (result.elpd, result.se, result.beyond[29]) == (-np.inf, np.inf, 1.0)
    assert np.isfinite(result.pointwise[:29]).all()


def test_a_difference_is_paired():
    def result(*pointwise):
        return KFoldResult(sum(pointwise), 0.0, np.array(pointwise), None, None, 0)

    assert result(-1.0, -9.0).difference(result(-2.0, -12.0)) == (4.0, pytest.approx(2**0.5))
    assert result(-1.0, -np.inf).difference(result(-2.0, -3.0)) == (-np.inf, np.inf)
    with pytest.raises(ValueError, match="neither"):
        result(-np.inf).difference(result(-np.inf))
    with pytest.raises(ValueError, match="same rows"):
        result(-1.0).difference(result(-1.0, -1.0))


def test_bad_input_is_named_before_sampling():
    frame = pd.DataFrame({"x": np.ones(6), "y": np.arange(6.0)})
    with pytest.raises(ValueError, match="Pass the data"):
        kfold(regression)
    with pytest.raises(ValueError, match="every row exactly once"):
        kfold(regression, frame, folds=[([0, 1, 2], [3, 4, 5])])
    with pytest.raises(TypeError, match=r"must return a pm\.Model"):
        kfold(lambda rows: None, frame, folds=2)
    with pytest.raises(ValueError, match="one entry a row, 6"):
        kfold(lambda rows: regression(rows[:2]), frame, folds=2)
