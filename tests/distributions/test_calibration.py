import numpy as np
import pytest

from examples.benchmarks.node_calibration import ranks, regression, uniformity


@pytest.mark.slow
@pytest.mark.one_stack
def test_true_parameters_rank_uniformly():
    found, divergent = ranks(regression, replicates=50, draws=200)
    assert divergent < 0.05
    for rank in found.values():
        assert uniformity(rank) > 0.001
        # Four standard errors of the mean of 50 uniform ranks.
        assert abs(np.mean(rank) - 49.5) < 4 * 28.9 / np.sqrt(50)
