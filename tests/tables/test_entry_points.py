"""Every public call that takes rows gives the same answer from every container."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_csrbf as csrbf
from pymc_csrbf import diagnostics
from pymc_csrbf.tables import Source

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")
RNG = np.random.default_rng(0)
TRAIN = pd.DataFrame(RNG.normal(size=(150, 2)) @ [[1, 2], [0, 1]] + [0, 9], columns=["x", "z"])
Y = (TRAIN @ [3, -1] + RNG.normal(size=150)).to_numpy()
WHOLE = TRAIN[:3]
HOLED = WHOLE.assign(x=[np.nan, *WHOLE.x[1:]])


def with_nan_unmasked(frame):
    """Arrow's NaN, unlike its null, is a value to pandas."""
    return pd.DataFrame(
        {x: pd.arrays.ArrowExtensionArray(pa.array(frame[x].values)) for x in frame}
    )


def swapped(frame):
    return frame[frame.columns[::-1]]


FRAMES = {
    "nullable": lambda f: f.astype("Float64"),
    "arrow-backed": lambda f: f.astype("float64[pyarrow]"),
    "arrow NaN": with_nan_unmasked,
    "sparse": lambda f: f.astype("Sparse[float]"),
    "objects": lambda f: f.astype(object),
    "text": lambda f: f.map(repr, na_action="ignore").astype("string"),
    "polars": pl.from_pandas,
    "lazy": lambda f: pl.from_pandas(f).lazy(),
    "arrow": pa.Table.from_pandas,
    "records": lambda f: f.to_records(index=False),
    "dict": lambda f: swapped(f).to_dict("list"),
    "dicts": lambda f: swapped(f).to_dict("records"),
    "series": lambda f: [row for _, row in swapped(f).iterrows()],
}
ARRAYS = {
    "numpy": pd.DataFrame.to_numpy,
    "lists": lambda f: f.to_numpy().tolist(),
    "masked": lambda f: np.ma.masked_equal(f.fillna(99).to_numpy(), 99),
}
ROWS = {
    "Series row": lambda f: swapped(f).iloc[0],
    "dict row": lambda f: swapped(f).iloc[0].to_dict(),
    "tuple row": lambda f: next(swapped(f).itertuples(index=False)),
}
CONTAINERS = FRAMES | ARRAYS | ROWS


@pytest.fixture(scope="module", params=["error", "marginalize"])
def fits(request):
    settings = {"missing": request.param, "random_state": 0}
    joint = csrbf.WendlandDensity(n_components=2, **settings).fit(TRAIN)
    conditional = csrbf.ConditionalWendlandDensity(**settings).fit(TRAIN, Y)
    return joint, conditional, csrbf.WendlandNetwork([("x", "z")], **settings).fit(TRAIN)


def filled(table):
    source = Source.of(table, names=["x", "z"])
    return (source.data[["x", "z"]] if source.is_frame else pd.DataFrame(source.data)).astype(float)


def drawn(plot, *args):
    lines = [line.get_xydata() for line in plot(*args).lines]
    plt.close("all")
    return np.concatenate(lines)


def node_score(conditional, X, y):
    with pm.Model():
        return pm.logp(conditional.to_pymc("y", X), y).eval(mode="FAST_COMPILE")


def calls(joint, conditional, net, y, *, named, slow):
    yield from (joint.score_samples, joint.score, joint.bic, joint.aic, joint.predict_proba)
    yield from (joint.predict, conditional.predict, conditional.predict_interval)
    yield lambda X: filled(joint.impute(X))
    yield lambda X: filled(joint.impute(X, draw=True))
    for method in ("score_samples", "score", "bic", "aic", "crps"):
        yield lambda X, method=method: getattr(conditional, method)(X, y)
    yield lambda X: conditional.predict_quantiles(X, [0.2])
    yield lambda X: conditional.sample(X, 2)
    yield lambda X: conditional.density_.at(X).mean()
    yield lambda X: csrbf.crps_scorer(conditional, X, y)
    if named:
        yield from (net.score_samples, net.score_nodes, net.score)
        yield lambda X: net.predict(X, "z")
        yield lambda X: filled(net.impute(X))
    if slow:
        yield lambda X: node_score(conditional, X, y)
        yield lambda X: drawn(diagnostics.plot_slice, conditional, X)
        yield lambda X: drawn(diagnostics.plot_quantiles, conditional, X, y)
        yield lambda X: drawn(diagnostics.plot_calibration, conditional, X, y)
        yield lambda X: drawn(diagnostics.plot_calibration, joint, X)


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_call_agrees_with_a_plain_frame(fits, name):
    count, takes_holes = 1 if name in ROWS else 3, fits[0].missing == "marginalize"
    frame = (HOLED if takes_holes and name not in ROWS else WHOLE)[:count]
    given, slow = CONTAINERS[name](frame), name in ("masked", "lazy", "dict", "Series row")
    for call in calls(*fits, Y[:count], named=name not in ARRAYS, slow=slow):
        assert_allclose(np.ravel(call(given)), np.ravel(call(frame)), rtol=1e-12)


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_joint_density_reads_by_name(fits, name):
    density, frame = fits[0].density_, WHOLE[: 1 if name in ROWS else 3]
    for call in (density.logpdf, density.pdf, density.responsibilities):
        assert_allclose(np.ravel(call(CONTAINERS[name](frame))), np.ravel(call(frame.to_numpy())))


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_hole_is_never_taken_for_a_value(name):
    joint = csrbf.WendlandDensity(n_components=1).fit(TRAIN)
    conditional = csrbf.ConditionalWendlandDensity(n_components=1).fit(TRAIN, Y)
    given = CONTAINERS[name](HOLED)
    for call in (joint.score, joint.density_.logpdf, conditional.predict, conditional.density_.at):
        with pytest.raises(ValueError, match="NaN"):
            call(given)


@pytest.mark.parametrize("name", FRAMES | ARRAYS)
def test_every_container_gives_the_same_fit(name):
    frame = TRAIN.assign(x=TRAIN.x.mask(TRAIN.index < 9))
    given = CONTAINERS[name](swapped(frame) if name in ("dict", "dicts", "series") else frame)
    model = csrbf.WendlandDensity(n_components=1, missing="marginalize", random_state=0)
    assert_allclose(model.fit(given).density_.cov(), model.fit(frame).density_.cov())
