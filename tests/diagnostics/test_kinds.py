"""The diagnostics of densities with scales, members, atoms, grids, categories and holes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_csrbf import diagnostics
from pymc_csrbf._compat import groups_of
from pymc_csrbf.bayes import Draws
from pymc_csrbf.diagnostics.estimator_edge import estimator_verdicts
from tests import fitted
from tests.bayes.test_kinds import CASES, fit, short_posterior
from tests.diagnostics.test_plots import ax  # noqa: F401
from tests.fitted import CONDITIONAL, GIVEN, UNIVARIATE


def worst_miss(ax):  # noqa: F811
    """Return the calibration curves' greatest height, in half-widths of the band."""
    curves = [line.get_ydata() for line in ax.lines if len(line.get_xdata()) > 2]
    return max(np.abs(curve).max() for curve in curves) / (ax.patches[0].get_height() / 2)


@pytest.mark.parametrize("name", UNIVARIATE)
def test_a_right_model_is_calibrated_at_atoms_cells_and_censored_rows(name, ax):  # noqa: F811
    density = UNIVARIATE[name]()
    x = density.rvs(3000, 0)  # the plot's own seed
    censoring = (x >= 5).astype(int) - (x <= 1) * (np.arange(len(x)) % 2)
    x = np.where(censoring < 0, 1, x.clip(max=5))
    diagnostics.plot_calibration(density, x, censoring=censoring, ci_prob=0.999, ax=ax)
    assert worst_miss(ax) < 1
    diagnostics.plot_calibration(density, x, ci_prob=0.999, ax=ax)
    assert worst_miss(ax) > 1


def test_a_warped_joint_is_calibrated_and_leaks_as_its_draws(ax):  # noqa: F811
    joint = fitted.joint()
    draws = joint.rvs(4000, 1)
    diagnostics.plot_calibration(joint, draws, ci_prob=0.999, ax=ax)
    assert worst_miss(ax) < 1
    leak = diagnostics.boundary_leak(joint, [(1, 3), (None, None), (None, None)])
    assert leak == pytest.approx(np.mean(abs(draws[:, 0] - 2) > 1), abs=0.025)


def test_an_atom_on_a_bound_is_no_leak():
    counts, rain = UNIVARIATE["counts"](), CONDITIONAL["atoms"]()
    assert diagnostics.boundary_leak(counts) == diagnostics.boundary_leak(rain, given=GIVEN) == 0
    assert diagnostics.boundary_leak(counts, (1, None)) == pytest.approx(counts.pmf(0))


@pytest.mark.parametrize("name", ["atoms", "counts"])
def test_the_curve_the_stems_and_the_histogram_each_hold_all_the_probability(name, ax):  # noqa: F811
    density = UNIVARIATE[name]()
    x = density.rvs(2000, 0)
    diagnostics.plot_density(density, x, ax=ax)
    (grid, y), *stems = (line.get_data() for line in ax.lines)
    area = y.sum() if name == "counts" else np.trapezoid(y, grid)
    assert area + sum(height[1] for _, height in stems) == pytest.approx(1, abs=0.005)
    bars = sum(bar.get_height() * bar.get_width() for bar in ax.patches)
    assert bars == pytest.approx(1 - np.isin(x, density.outcome.atoms).mean())


def test_categories_are_shown_by_name(ax):  # noqa: F811
    density = CONDITIONAL["holes"]()
    frame = pd.DataFrame({"x": [0.0, 1.0, np.nan], "soil": ["sand", None, "sand"]})
    diagnostics.plot_slice(density, frame, ax=ax)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["x = 0, soil = sand", "x = 1, soil = ?", "x = ?, soil = sand"]
    ax.clear()
    diagnostics.plot_quantiles(density, frame, [1, 2, 3], column="soil", ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["clay", "loam", "sand"]
    assert_allclose(ax.lines[0].get_ydata()[-1], density.at({"x": 0.5, "soil": "sand"}).median())


@pytest.mark.parametrize("name", ["warp", "censored atom", "counts with holes"])
def test_bands_and_edges_of_a_posterior(name, ax):  # noqa: F811
    (estimator, data, _), idata = fit(name), short_posterior(name)
    if len(data) == 2:
        diagnostics.plot_slice(estimator, data[0].iloc[:1], idata=idata, ax=ax)
    else:
        diagnostics.plot_density(estimator, np.reshape(data[0], (-1, 1)), idata=idata, ax=ax)
    band = ax.collections[0].get_paths()[0].vertices
    assert 0.5 < band[:, 1].max() / ax.lines[0].get_ydata().max() < 2
    report = diagnostics.edge_report(idata, estimator)
    assert len(report) == len(data[0]) and report["beyond"].mean() < 0.05


def test_beyond_the_edge_means_that_only_the_cover_has_probability():
    name = "counts with holes"
    (estimator, (X, y), _), groups = fit(name), groups_of(short_posterior(name))
    y, draws = y + np.arange(len(y)) // 4, Draws.from_groups(groups, estimator.density_)
    _, beyond, impossible = next(estimator_verdicts(groups, estimator, X, y))
    bare = replace(draws, mixture=replace(draws.mixture, cover=draws.mixture.cover[:0]))
    assert 0.1 < beyond.mean() < 0.9 and not impossible.any()
    assert (beyond == (bare.density((0, 0)).at(X).logpdf(y) == -np.inf)).all()
    with pytest.raises(ValueError, match="pass the estimator"):
        next(estimator_verdicts(groups, None, None, None))


@pytest.mark.parametrize("name", [name for name in CASES if "joint" in name])
def test_a_joints_marginal_has_area_one(name, ax):  # noqa: F811
    estimator, (X,), _ = fit(name)
    diagnostics.plot_density(estimator, X, column="b", ax=ax)
    x, y = ax.lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.02)


def test_calibration_allows_for_late_entry_and_intervals(ax):  # noqa: F811
    density, rng = next(iter(UNIVARIATE.values()))(), np.random.default_rng(0)
    x, entry, visit = density.rvs((3, 6000), rng)
    x, entry, visit = (values[x > entry] for values in (x, entry, np.maximum(visit, entry)))
    rows = {"entry": entry, "interval_end": np.where(x > visit, np.inf, visit)}
    start = np.where(x > visit, visit, entry)
    diagnostics.plot_calibration(density, start, **rows, ci_prob=0.999, ax=ax)
    assert worst_miss(ax) < 1
    diagnostics.plot_calibration(density, x, ci_prob=0.999, ax=ax)
    assert worst_miss(ax) > 1
