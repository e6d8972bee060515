"""Fits on worker processes, which get everything pickled, and may be lost."""

import os
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from pymc_csrbf import ConditionalWendlandDensity, WendlandNetwork

pytestmark = pytest.mark.slow
INPUTS = ["age", "kind", "power"]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, silence_logs=50, **options) as cluster, Client(cluster) as own:
        yield own


@pytest.fixture(scope="module")
def frame(claims):
    frame = claims(60_000)[[*INPUTS, "paid"]]
    frame.loc[::200, "power"] = np.nan
    return frame


def test_a_lost_worker_costs_only_time(client, frame, tmp_path):
    def read(part, kills):
        with open(tmp_path / "reads", "a") as log:
            log.write(".")
        # By now the holes have been drawn, and are kept on the workers.
        if kills and (tmp_path / "reads").stat().st_size > 30 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            os._exit(1)
        return part

    scores = []
    for kills in (True, False):
        parts = dd.from_pandas(frame, 3)
        parts = parts.map_partitions(read, kills, meta=parts._meta)
        fit = ConditionalWendlandDensity(
            bounds=(0, None), atoms=[0], missing="marginalize", n_components=2, random_state=0
        ).fit(parts[INPUTS], parts["paid"])
        scores.append(fit.score_samples(parts[INPUTS], parts["paid"]).compute())
    assert (tmp_path / "lost").exists()
    assert_array_equal(*scores)
    assert_allclose(scores[0], fit.score_samples(frame[INPUTS], frame["paid"]), rtol=1e-9)


def test_a_network_is_fitted_and_asked_on_the_workers(client, frame):
    parts = dd.from_pandas(frame[INPUTS], 3)
    edges, settings = [("age", "power"), ("power", "kind")], {"n_components": 2}
    network = WendlandNetwork(edges, missing="marginalize", estimator_params=settings).fit(parts)
    filled = network.impute(parts).compute()
    # The power's mean is a tenth of the age.
    assert (filled["power"] - filled["age"] / 10)[::200].abs().mean() < 0.1
    with pytest.raises(ValueError, match=r"In partition 0: column 'power' is NaN"):
        network.set_params(missing="error").score_samples(parts).partitions[0].compute()


def test_dask_is_not_imported_without_its_tables():
    code = "import sys, pymc_csrbf as c; c.WendlandDensity().fit([1, 2, 4, 3]).score([2]); "
    subprocess.run([sys.executable, "-c", code + "assert 'dask' not in sys.modules"], check=True)
