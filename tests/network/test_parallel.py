import warnings

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import pymc_csrbf as csrbf


def fits(frame, n_jobs):
    """Yield the training scores of a learned network and of both estimators."""
    settings = {"n_jobs": n_jobs, "random_state": 0}
    X, y, both = frame[["x"]], frame["y"], frame[["x", "y"]]
    yield csrbf.WendlandNetwork(bounds={"y": (0, None)}, **settings).fit(frame).score_nodes(frame)
    yield csrbf.WendlandDensity(n_init=2, **settings).fit(both).score_samples(both)
    yield csrbf.ConditionalWendlandDensity(n_init=2, **settings).fit(X, y).score_samples(X, y)


@pytest.mark.slow
@pytest.mark.one_stack
def test_a_dask_cluster_gives_the_serial_results_and_warnings(mixed_frame):
    distributed = pytest.importorskip("distributed")
    frame = mixed_frame[:200]
    serial, done = list(fits(frame, None)), 0
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    # One worker process is enough to send everything over a socket, and it starts quickly.
    with (
        distributed.LocalCluster(n_workers=1, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        for spread, expected in zip(fits(frame, 2), serial, strict=True):
            np.testing.assert_array_equal(spread, expected)
            counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
            assert sum(counts.values()) > done
            done = sum(counts.values())
        with pytest.warns(UserWarning, match="Node 'x'.*hurdle"):
            csrbf.WendlandNetwork([], n_jobs=2).fit({"x": np.maximum(frame["x"], 2)})


def test_threads_give_the_serial_results_and_leave_the_warning_filters(mixed, mixed_frame):
    filters = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        net = clone(mixed).set_params(n_jobs=3).fit(mixed_frame)
    np.testing.assert_equal(net.score_samples(mixed_frame), mixed.score_samples(mixed_frame))
    assert warnings.filters == filters
