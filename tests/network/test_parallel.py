import warnings

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import pymc_csrbf as csrbf


def fit_all(frame, n_jobs):
    """Return the results of a network's search and of both estimators."""
    settings = {"n_jobs": n_jobs, "random_state": 0}
    X, y = frame[["x"]], frame["y"]
    net = csrbf.WendlandNetwork(bounds={"y": (0, None)}, **settings).fit(frame)
    joint = csrbf.WendlandDensity(n_init=2, **settings).fit(frame[["x", "y"]])
    conditional = csrbf.ConditionalWendlandDensity(n_init=2, **settings).fit(X, y)
    return (
        list(net.graph_.edges),
        net.score_samples(frame),
        joint.score_samples(frame[["x", "y"]]),
        conditional.score_samples(X, y),
    )


def test_a_dask_cluster_gives_the_serial_results_and_warnings(mixed_frame):
    distributed = pytest.importorskip("distributed")
    frame = mixed_frame[:200]
    serial = fit_all(frame, None)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    # One worker process is enough to send everything over a socket, and it starts quickly.
    with (
        distributed.LocalCluster(n_workers=1, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        spread = fit_all(frame, 2)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        with pytest.warns(UserWarning, match="Node 'x'.*hurdle"):
            csrbf.WendlandNetwork([], n_jobs=2).fit({"x": np.maximum(frame["x"], 2)})
    assert sum(done.values()) > 5
    np.testing.assert_equal(spread, serial)


def test_threads_give_the_serial_results_and_leave_the_warning_filters(mixed, mixed_frame):
    filters = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        net = clone(mixed).set_params(n_jobs=3).fit(mixed_frame)
    np.testing.assert_equal(net.score_samples(mixed_frame), mixed.score_samples(mixed_frame))
    assert warnings.filters == filters
