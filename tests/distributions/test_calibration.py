import numpy as np
import pytest
from scipy.special import ndtri

from examples.benchmarks.node_calibration import KEPT_DRAWS, ranks, regression, uniformity

REPLICATES = 400


@pytest.mark.slow
@pytest.mark.one_stack
def test_true_parameters_rank_uniformly():
    found, divergent = ranks(regression, REPLICATES, draws=200)
    assert divergent < 0.05
    for rank in found.values():
        assert uniformity(rank) > 0.001
        # How many posterior standard deviations each truth lies from its posterior's middle.
        errors = ndtri((rank + 0.5) / (KEPT_DRAWS + 1))
        # At 3.3 standard errors, this refuses a bias of 0.17 of them, or a spread 12% off.
        assert abs(errors.mean()) < 3.3 / np.sqrt(REPLICATES)
        assert abs(errors.std() - 1) < 3.3 / np.sqrt(2 * REPLICATES)
