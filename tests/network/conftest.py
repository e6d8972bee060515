import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import pymc_csrbf as csrbf


@pytest.fixture(scope="session")
def chain_frame():
    """a -> b -> c and a -> c: bounded on both sides, on one, and on none."""
    rng = np.random.default_rng(0)
    a = rng.beta(2, 2, 600)
    b = rng.gamma(8, (0.5 + 2 * a) / 8)
    return pd.DataFrame({"a": a, "b": b, "c": np.sin(b) - a + 0.3 * rng.normal(size=600)})


@pytest.fixture(scope="session")
def chain(chain_frame):
    bounds = {"a": (0, 1), "b": (0, None)}
    return csrbf.WendlandNetwork("complete", bounds=bounds, random_state=0).fit(chain_frame)


@pytest.fixture(scope="session")
def mixed_frame():
    """Two categorical columns, one with a rare category, above two continuous ones."""
    rng = np.random.default_rng(1)
    soil = rng.choice(["clay", "sand"], 500, p=[0.4, 0.6]).astype(object)
    wet = rng.random(500) < np.where(soil == "clay", 0.7, 0.3)
    soil[np.flatnonzero(wet)[:4]] = "peat"
    x = rng.normal(2.0 * wet + (soil == "clay"), 1.0)
    y = rng.gamma(10, np.exp(0.3 * x + 0.5 * wet) / 10)
    return pd.DataFrame({"y": y, "soil": soil, "wet": wet, "x": x})


@pytest.fixture(scope="session")
def mixed(mixed_frame):
    edges = [("soil", "wet"), ("soil", "x"), ("wet", "x"), ("wet", "y"), ("x", "y")]
    return csrbf.WendlandNetwork(edges, bounds={"y": (0, None)}, random_state=0).fit(mixed_frame)


@pytest.fixture(scope="session")
def clinic_frame():
    """A diagnosis that depends on a category and on a measurement."""
    rng = np.random.default_rng(2)
    male = rng.random(800) < 0.5
    weight = rng.normal(male, 1.0)
    ill = rng.logistic(size=800) < 2 * weight - male
    return pd.DataFrame({"ill": ill, "weight": weight, "sex": np.where(male, "m", "f")})


@pytest.fixture(scope="session")
def clinic(clinic_frame):
    edges = [("sex", "weight"), ("weight", "ill"), ("sex", "ill")]
    return csrbf.WendlandNetwork(edges, random_state=0).fit(clinic_frame)


@pytest.fixture(scope="session")
def separate(mixed, mixed_frame):
    """`mixed`, with a fit for each combination of categories whether or not that is better."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pymc_csrbf.network.fitting._LEAST_GAIN", np.inf)
        return clone(mixed).fit(mixed_frame)
