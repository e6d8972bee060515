import arviz as az
import numpy as np
import pytest
from xarray import Dataset

from pymc_csrbf._compat import from_groups
from pymc_csrbf.diagnostics import relabel

SAMPLE = ("chain", "draw")


def trace(centers, radii=(1.0, 1.0, 3.0), dims=("component", "component")):
    """Two chains around their own `centers` (2, 3) and `radii`."""
    noise = np.random.default_rng(0).normal(0, 0.05, (2, 2, 500, 3))
    center, radius = np.array(centers)[:, None] + noise[0], np.reshape(radii, (-1, 1, 3)) + noise[1]
    variables = {
        "center": ((*SAMPLE, dims[0]), 1e6 * center),
        "radius": ((*SAMPLE, dims[1]), radius),
    }
    return Dataset(variables)


def worst_rhat(idata):
    return max(float(values.max()) for values in az.rhat(idata).data_vars.values())


def test_swapped_chains_agree_once_relabelled():
    # Two components share a centre, so sorting by it would not do.
    posterior = trace([[0, 5, 5], [5, 0, 5]], [[1, 1, 3], [3, 1, 1]], dims=("a", "b"))
    idata = from_groups({"posterior": posterior.copy(deep=True)})
    assert worst_rhat(idata) > 1.5
    result = relabel(idata, ["center", "radius"])
    assert type(result) is type(idata) and worst_rhat(result) < 1.01
    assert idata.posterior["center"].equals(posterior["center"])
    np.testing.assert_array_equal(np.sort(result.posterior["radius"]), np.sort(posterior["radius"]))


def test_really_different_modes_are_still_flagged():
    assert worst_rhat(relabel(from_groups({"posterior": trace([[0, 2, 5], [5, 0, 3]])}))) > 1.5


def test_switches_within_a_chain_carry_other_variables_and_assignments():
    truth = trace([[0, 2, 5]] * 2)
    order = np.random.default_rng(1).permuted(np.tile(np.arange(3), (2, 500, 1)), axis=-1)
    order[0, -1] = 0, 1, 2
    mixed = truth.map(lambda values: values.copy(data=np.take_along_axis(values.values, order, -1)))
    mixed["wide"] = mixed["radius"].expand_dims(group=2, axis=2)
    mixed["z"] = (*SAMPLE, "row"), order.argsort(axis=-1)[..., [2, 0]]
    result = relabel(from_groups({"posterior": mixed}), "center", assignments="z").posterior
    np.testing.assert_array_equal(result["center"], truth["center"])
    np.testing.assert_array_equal(result["wide"][:, :, 1], truth["radius"])
    assert (result["z"] == [2, 0]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No variable has the dimension 'component'"),
        ({"var_names": "mu"}, r"has no \['mu'\]"),
        ({"var_names": "scalar"}, "no component dimension"),
        ({"var_names": ["center", "pair"]}, "differ in their number"),
        ({"var_names": "pair"}, "not finite"),
        ({"dim": "a", "assignments": "scalar"}, "must hold integers"),
    ],
)
def test_bad_input_is_named(options, message):
    posterior = trace([[0, 2, 5]] * 2, dims=("a", "b"))
    posterior["scalar"] = SAMPLE, np.ones((2, 500))
    posterior["pair"] = (*SAMPLE, "c"), np.full((2, 500, 2), np.nan)
    with pytest.raises(ValueError, match=message):
        relabel(from_groups({"posterior": posterior}), **options)
