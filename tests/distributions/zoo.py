"""Models of many kinds that all say one thing: the rows are Wendland about `center`.

The radius is known and the prior nearly flat, so every answer is an integral over one number.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model.transform import optimization
from pymc.model.transform.optimization import freeze_dims_and_data
from pymc.pytensorf import collect_default_updates
from pytensor.graph import Apply, Op

import pymc_csrbf as csrbf

RADIUS = 5.0
Y = csrbf.stats.Univariate(50, radius=RADIUS).rvs(12, random_state=0)
GRID = np.linspace(45, 55, 4001)


def densities(y):
    """Return the density of each row (n,) about each centre of `GRID`; shape (G, n)."""
    r = np.minimum(np.abs(y - GRID[:, None]) / RADIUS, 1)
    return 1.5 / RADIUS * (1 - r) ** 4 * (4 * r + 1)


def posterior(y):
    weights = densities(y).prod(axis=1)
    return weights / weights.sum()


def W(center, **options):
    return csrbf.WendlandC2.dist(center, radius=RADIUS, **options)


def prior(**options):
    return pm.Normal("center", 0, 1000, **options)


def likelihood(center, y, **options):
    return csrbf.WendlandC2("y", center, radius=RADIUS, observed=y, **options)


def plain(y):
    likelihood(prior(), y)


def initval(y):
    likelihood(prior(initval=3.0), y)


def censored(y):
    pm.Censored("y", W(prior()), 0, 100, observed=y)


def truncated(y):
    pm.Truncated("y", W(prior()), 0, 100, observed=y)


def mixed(y):
    center = prior()
    pm.Mixture("y", [0.3, 0.7], [W(center), W(center)], observed=y)


def custom(y):
    pm.CustomDist("y", prior() - 1, dist=lambda c, size: W(c, size=size) + 1, observed=y)


def imputed(y):
    with pytest.warns(pm.exceptions.ImputationWarning):
        likelihood(prior(), np.r_[y, np.nan])


def scanned(y):
    """An AR(1) whose innovations are the rows."""

    def series(center, size):
        def step(last, center):
            new = W(0.5 * last + center)
            return new, collect_default_updates([new])

        start = pt.zeros((), "float64")
        return pytensor.scan(step, None, [start], [center], n_steps=len(y), strict=True)[0]

    observed = np.array(y)
    for t in range(1, len(y)):
        observed[t] += 0.5 * observed[t - 1]
    pm.CustomDist("y", prior(), dist=series, observed=observed)


def ordered(y):
    csrbf.WendlandC2("pair", 0, 1, shape=2, transform=pm.distributions.transforms.ordered)
    plain(y)


def minibatch(y):
    likelihood(prior(), pm.Minibatch(y, batch_size=2), total_size=len(y))


def named_dims(y):
    dims = pytest.importorskip("pymc.dims")
    pm.modelcontext(None).add_coord("pair", [0, 1])
    other = dims.HalfNormal("other", 1, dims="pair")
    likelihood(dims.Normal("center", 0, 1000).values + 1e-9 * other.values[0], y)


class Opaque(Op):
    """The identity, without a gradient."""

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.array(inputs[0])


def gradient_free(y):
    likelihood(Opaque()(prior()), y)


def marginalised(y):
    extras = pytest.importorskip("pymc_extras")
    with pm.Model(model=None) as plain:
        pm.Normal("y", pm.Bernoulli("label", 0.5), observed=0.0)
    try:
        extras.marginalize(plain, ["label"]).logp()
    except AttributeError:
        pytest.skip("this pymc-extras is too old to marginalise even a Normal on this PyTensor")
    label = pm.Bernoulli("label", 0.5, shape=len(y))
    likelihood(prior() + 1e-9 * label, y)
    return extras.marginalize(pm.modelcontext(None), ["label"])


def intervened(y):
    likelihood(prior() + pm.Normal("shift", 9), y)
    return pm.do(pm.modelcontext(None), {"shift": 0.0})


def conditioned(y):
    likelihood(prior(), None, shape=len(y))
    return pm.observe(pm.modelcontext(None), {"y": y})


def frozen(y):
    pm.modelcontext(None).add_coord("row", range(len(y)))
    likelihood(prior(), pm.Data("rows", y, dims="row"), dims="row")
    return freeze_dims_and_data(pm.modelcontext(None))


def cached(y):
    if not hasattr(optimization, "freeze_model"):
        pytest.skip("PyMC 5 has no freeze_model.")
    plain(y)
    model = optimization.freeze_model(pm.modelcontext(None))
    model.logp(model.basic_RVs, sum=False)
    return model


KINDS = [
    *(plain, initval, censored, truncated, mixed, custom, imputed, scanned, ordered, minibatch),
    *(named_dims, gradient_free, marginalised, intervened, conditioned, frozen, cached),
]


def build(kind, y=Y):
    with pm.Model() as model:
        return kind(y) or model
