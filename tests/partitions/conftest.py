import dask
import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def small_samples(monkeypatch):
    """Make a few thousand rows a long table, in this process."""
    monkeypatch.setattr("pymc_csrbf.fitting.sampling.MOST_ROWS", 1500)
    monkeypatch.setattr("pymc_csrbf.fitting.sampling._ROWS_A_LEVEL", 100)
    monkeypatch.setattr("pymc_csrbf.tables.survey.SURVEY_ROWS", 500)
    monkeypatch.setattr("pymc_csrbf.tables.table.CHUNK_VALUES", 9000)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="session")
def claims():
    """Return a function that draws insurance claims. The last `rare` rows are of a rare kind."""

    def draw(n, seed=0, rare=40):
        rng = np.random.default_rng(seed)
        age, kind = rng.uniform(20, 70, n), rng.choice(["car", "van", "bike"], n)
        kind = np.where(np.arange(n) < n - rare, kind, "truck")
        power = rng.normal(age / 10, 1)
        level = 0.2 * power + (kind == "van") * 0.5 + (kind == "truck") * 1.5
        cost = rng.gamma(8, np.exp(level) / 8)
        is_paid = rng.logistic(size=n) < (age - 45) / 15 + (kind == "car")
        columns = {"age": age, "kind": kind, "power": power, "cost": cost, "paid": cost * is_paid}
        return pd.DataFrame(columns | {"count": rng.poisson(np.exp(level)) * is_paid})

    return draw
