"""ArviZ's own functions work on our results as they come."""

import arviz as az
import numpy as np
import pytest
from matplotlib import pyplot as plt

from pymc_csrbf._compat import from_groups, groups_of
from tests.bayes.shared import clusters_posterior, short_posterior
from tests.diagnostics.shared import user_posterior

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("source", [user_posterior, clusters_posterior])
def test_summary_loo_compare_and_plots(source):
    idata = source()[-1]
    assert np.isfinite(az.summary(idata, round_to="none").to_numpy(dtype=float)).all()
    groups, loo = groups_of(idata), az.loo(idata)
    (scores,) = groups["log_likelihood"].data_vars.values()
    in_sample = float(scores.mean(("chain", "draw")).sum())
    assert in_sample - 10 < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < in_sample
    worse = from_groups({**groups, "log_likelihood": groups["log_likelihood"] - 1.0})
    assert list(az.compare({"worse": worse, "ours": idata}).index) == ["ours", "worse"]
    plt.close("all")
    az.plot_trace(idata)
    if hasattr(az, "plot_ppc_dist"):
        az.plot_ppc_dist(idata, num_samples=5)
    else:
        az.plot_ppc(idata, num_pp_samples=5, mean=False)
    assert [bool(plt.figure(n).axes[0].lines) for n in plt.get_fignums()] == [True, True]
    plt.close("all")


@pytest.mark.parametrize("conditional", [False, True])
def test_several_columns_are_summarised_by_name(conditional):
    table = az.summary(short_posterior(conditional)[-1], kind="stats", round_to="none")
    assert "center[1, l'été]" in table.index
    assert len(table) == 2 * (1 + 3 + 3 + 3) and (table["sd"] > 0).all()
