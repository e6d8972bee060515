import json

import numpy as np
import pandas as pd
import pytest

import pymc_csrbf as csrbf
from pymc_csrbf.kernel import Kernel
from tests import fitted
from tests.fitted import CONDITIONAL
from tests.persistence.make_files import FILES
from tests.persistence.test_round_trip import reloaded  # noqa: F401


def test_joints_kernels_and_tails(reloaded):  # noqa: F811
    original, rows = fitted.joint(), fitted.joint().rvs(9, 0)
    np.testing.assert_equal(reloaded(original).logpdf(rows), original.logpdf(rows))
    for kernel in ("C6", Kernel("Wu", 4, (4, 16, 12, 3))):
        plain = csrbf.stats.Univariate([0, 1], sigma=1, w=[0.5] * 2, kernel=kernel, tail=[0, 0.1])
        np.testing.assert_equal(reloaded(plain).parameters, plain.parameters)


def test_a_released_file_matches_a_frame_by_name(reloaded):  # noqa: F811
    estimator = csrbf.load(FILES / "version_1" / "conditional_density.json")
    assert estimator.kernel_ == estimator.kernel == "C2" and estimator.warp is None
    frame = pd.DataFrame({"other": [0.0], "x": [5.0]})
    for density in (estimator.density_, reloaded(estimator.density_)):
        assert density.at(frame).pdf(5) == density.at([[5.0]]).pdf(5)


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: entry["members"].pop(),
        lambda entry: entry["members"].clear(),
        lambda entry: entry["members"][0]["warps"].pop(),
        lambda entry: entry["members"][0]["warps"][0].update(scale=-1),
        lambda entry: entry["outcome"].update(bounds=[-1, None]),
        lambda entry: entry["outcome"].pop("atom_model"),
        lambda entry: entry["outcome"]["atom_model"].update(n_inputs=3),
        lambda entry: entry["inputs"].update(effects=[[0, 1]] * 3),
    ],
)
def test_parts_that_disagree_are_damage(tmp_path, damage):
    path = tmp_path / "density.json"
    csrbf.save(CONDITIONAL["holes"](), path)
    entry = json.loads(path.read_text())
    damage(entry)
    path.write_text(json.dumps(entry))
    with pytest.raises(ValueError, match="is damaged"):
        csrbf.load(path)
