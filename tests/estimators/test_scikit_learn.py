"""The estimators among scikit-learn's and joblib's tools."""

import os
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.ensemble import StackingRegressor
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from pymc_csrbf import ConditionalWendlandDensity, StackedDensity, WendlandDensity, crps_scorer

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 2))
Y = np.abs(X[:, 0]) + RNG.gamma(2, 0.1, 200)


def cannot_apply(estimator):
    if isinstance(estimator, WendlandDensity):
        return {}
    checks = "check_methods_sample_order_invariance", "check_methods_subset_invariance"
    return dict.fromkeys(checks, "it calls score_samples(X), and a conditional density needs y")


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        WendlandDensity(),
        WendlandDensity(method="sgd", n_epochs=5, max_components=2),
        ConditionalWendlandDensity(),
        StackedDensity(Ridge(), ConditionalWendlandDensity(n_components=1), cv=2),
    ],
    expected_failed_checks=cannot_apply,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_conditional_rows_do_not_depend_on_each_other():
    estimator, some = ConditionalWendlandDensity(random_state=0).fit(X, Y), [17, 3, 150]
    assert_allclose(estimator.score_samples(X[some], Y[some]), estimator.score_samples(X, Y)[some])
    assert_allclose(estimator.predict(X[some]), estimator.predict(X)[some])


def test_pipeline_grid_search_clone_and_pickle():
    estimator = ConditionalWendlandDensity(bounds=(0, None), random_state=0)
    grid = {"conditionalwendlanddensity__n_components": [1, 2]}
    search = GridSearchCV(make_pipeline(StandardScaler(), estimator), grid, cv=2).fit(X, Y)
    best = clone(search.best_estimator_[-1]).fit(X, Y)
    assert best.n_components_ == 2
    assert_allclose(search.predict(X), best.predict(X), atol=1e-3)
    assert_array_equal(pickle.loads(pickle.dumps(best)).predict(X), best.predict(X))


def test_inspection_and_stacking_take_the_conditional_estimator():
    estimator = ConditionalWendlandDensity(bounds=(0, None), random_state=0).fit(X, Y)
    curve = partial_dependence(estimator, X, [0], grid_resolution=5)
    assert_allclose(curve["average"][0], np.abs(curve["grid_values"][0]) + 0.2, atol=0.15)
    for scoring in (None, crps_scorer):
        loss = permutation_importance(estimator, X, Y, scoring=scoring, n_repeats=2, random_state=0)
        assert loss.importances_mean[0] > 5 * abs(loss.importances_mean[1])
    stack = StackingRegressor([("wendland", estimator), ("ridge", Ridge())], cv=2).fit(X, Y)
    assert stack.score(X, Y) > 0.85


def test_cross_validation_routes_the_censoring_to_the_score():
    y, codes, folds = Y.clip(max=1.0), Y > 1.0, [(np.arange(150), np.arange(150, 200))]
    estimator = ConditionalWendlandDensity(random_state=0)
    estimator.fit(X[:150], y[:150], censoring=codes[:150])
    with sklearn.config_context(enable_metadata_routing=True):
        estimator.set_fit_request(censoring=True).set_score_request(censoring=True)
        (score,) = cross_val_score(estimator, X, y, cv=folds, params={"censoring": codes})
    assert score == estimator.score(X[150:], y[150:], censoring=codes[150:])


def test_crps_matches_its_definition_by_draws_and_scores_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), ConditionalWendlandDensity(random_state=0)).fit(X, Y)
    estimator, given = pipeline[-1], pipeline[0].transform(X[:4])
    draws = estimator.sample(given, 40_000)
    spread = np.abs(draws[:, ::2] - draws[:, 1::2]).mean(axis=1)
    expected = np.abs(draws - Y[:4, None]).mean(axis=1) - spread / 2
    assert_allclose(estimator.crps(given, Y[:4]), expected, atol=2e-3)
    assert crps_scorer(pipeline, X[:4], Y[:4]) == -estimator.crps(given, Y[:4]).mean()
    assert_allclose(
        estimator.predict_interval(given), estimator.predict_quantiles(given, [0.05, 0.95])
    )


def test_a_pickle_without_the_newer_settings_gets_their_defaults():
    estimator = ConditionalWendlandDensity(random_state=0).fit(X, Y)
    expected = estimator.predict(X)
    del estimator.missing, estimator.categorical, estimator.warp
    assert_array_equal(pickle.loads(pickle.dumps(estimator)).predict(X), expected)


@pytest.fixture(scope="module")
def dask_client():
    distributed = pytest.importorskip("dask.distributed")
    with distributed.Client(
        processes=False, n_workers=1, dashboard_address=None, protocol="tcp://", host="127.0.0.1"
    ) as client:
        yield client


@pytest.mark.parametrize(
    "backend",
    ["threading", pytest.param("loky", marks=[pytest.mark.slow, pytest.mark.one_stack]), "dask"],
)
def test_parallel_starts_equal_serial_ones(backend, request):
    if backend == "dask":
        request.getfixturevalue("dask_client")
    for method in ("lbfgs", "sgd"):
        settings = {"n_init": 3, "n_epochs": 10, "method": method, "random_state": 0}
        serial = ConditionalWendlandDensity(**settings).fit(X, Y)
        with joblib.parallel_config(backend):
            parallel = ConditionalWendlandDensity(n_jobs=2, **settings).fit(X, Y)
        assert_frame_equal(parallel.selection_, serial.selection_, check_exact=True)
        assert_array_equal(parallel.score_samples(X, Y), serial.score_samples(X, Y))


@pytest.mark.slow
@pytest.mark.one_stack
def test_freshly_compiled_loops_give_the_same_digits_as_cached_ones(tmp_path):
    code = (
        "import numpy as np, pymc_csrbf as c; X = np.random.default_rng(0).gamma(2, size=(500, 2));"
        "print(c.WendlandDensity(random_state=0).fit(X).selection_['bic'].tolist())"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "check": True}
    fresh, cached = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, **options).stdout
        for _ in range(2)
    )
    assert fresh == cached != b""


def test_verbose_shows_progress(capsys):
    WendlandDensity(random_state=0).fit(X)
    assert capsys.readouterr().out == ""
    WendlandDensity(random_state=0, verbose=1).fit(X)
    assert "K = 3, best bic" in capsys.readouterr().out


def test_estimators_do_not_import_pymc():
    code = (
        "import sys, pymc_csrbf.estimators; print({'pymc', 'arviz', 'matplotlib'} & {*sys.modules})"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "set()"
