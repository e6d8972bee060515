import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.path import Path

import pymc_csrbf as csrbf
from pymc_csrbf import diagnostics
from tests.bayes.shared import clusters_posterior, short_posterior, two_clusters

LINE = csrbf.stats.Conditional([[0, 0], [3, 1], [9, 9]], radius=2, w=[0.3, 0.3, 0.4], lower=0)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_a_density_with_its_components_data_and_band(ax):
    estimator, X, idata = clusters_posterior()
    assert diagnostics.plot_density(estimator, X, idata=idata, color="k", ax=ax) is ax
    (x, y), *parts = (line.get_data() for line in ax.lines)
    np.testing.assert_allclose(y, np.exp(estimator.score_samples(x)))
    shares = sorted(np.trapezoid(np.nan_to_num(part), x) for _, part in parts)
    np.testing.assert_allclose(shares, [0.4, 0.6], atol=0.02)
    assert sum(bar.get_height() * bar.get_width() for bar in ax.patches) == pytest.approx(1)
    band, peak = ax.collections[0].get_paths()[0], np.array([x[y.argmax()], y.max()])
    assert band.contains_points(peak * [[1, 0.7], [1, 1], [1, 1.3]]).tolist() == [
        False,
        True,
        False,
    ]


def test_a_density_drops_straight_down_at_its_bound(ax):
    diagnostics.plot_density(csrbf.stats.Univariate(0, radius=1, lower=0), ax=ax)
    x, y = ax.lines[0].get_data()
    assert x[y == 0].max() == pytest.approx(0, abs=1e-12) and y[x == 0] == pytest.approx(3)


def test_slices_show_only_the_active_components(ax):
    assert diagnostics.plot_slice(LINE, [-1.5, 0.5], ax=ax) is ax
    assert [line.get_linestyle() for line in ax.lines] == ["-", "--", "-", "--", "--"]
    x, y = ax.lines[2].get_data()
    np.testing.assert_allclose(y, LINE.at([0.5]).pdf(x))
    with pytest.raises(ValueError, match="outside every component"):
        diagnostics.plot_slice(LINE, 5.0, ax=ax)


def test_quantile_bands_have_gaps_where_no_component_reaches(ax):
    assert diagnostics.plot_quantiles(LINE, [-1.0, 10.0], probabilities=[0.8], ax=ax) is ax
    x, median = ax.lines[0].get_data()
    np.testing.assert_array_equal(np.isnan(median), (x >= 3) & (x <= 7))
    np.testing.assert_allclose(median[x > 7], 9)
    given, ends = ax.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(np.abs(LINE.at(given[:, None]).cdf(ends) - 0.5), 0.4)


def test_a_contour_holds_its_probability(ax):
    joint = csrbf.stats.Joint([0, 5, 9], cov=[[1, 0.5, 0.9], [0.5, 2, 0], [0.9, 0, 3]])
    assert diagnostics.plot_contours(joint, columns=(2, 0), probabilities=[0.8], ax=ax) is ax
    outline = ax.collections[0].get_paths()[0].vertices - [9, 0]
    ring = Path(outline[np.argsort(np.arctan2(*outline.T))] + [9, 0])
    assert ring.contains_points(joint.rvs(5000, 1)[:, [2, 0]]).mean() == pytest.approx(
        0.8, abs=0.03
    )


def test_calibration_tells_a_right_model_from_a_narrow_one(ax):
    given = np.random.default_rng(0).uniform(0, 1, (2000, 1))
    joint, line = csrbf.stats.Joint([0, 0, 0], radius=1), csrbf.stats.Univariate(0, radius=1)
    diagnostics.plot_calibration(LINE, given, LINE.at(given).rvs(random_state=1), ax=ax)
    diagnostics.plot_calibration(joint, joint.rvs(2000, 1), ax=ax)
    assert diagnostics.plot_calibration(line, 1.3 * line.rvs(2000, 1), ax=ax) is ax
    *right, (x, narrow) = (one.get_data() for one in ax.lines if len(one.get_xdata()) > 2)
    limit = ax.patches[0].get_height() / 2
    assert limit == pytest.approx(1.358 / 2000**0.5, rel=0.01)
    assert len(right) == 4 and max(np.abs(y).max() for _, y in right) < 1.3 * limit
    assert narrow[x < 0.5].max() > limit and narrow[x > 0.5].min() < -limit


def test_the_choice_of_k_is_ringed(ax):
    estimator = csrbf.WendlandDensity(random_state=0).fit(two_clusters(2))
    assert diagnostics.plot_selection(estimator, ax=ax) is ax
    assert sum(len(line.get_xdata()) for line in ax.lines) == len(estimator.selection_)
    assert ax.collections[0].get_offsets().tolist() == [[2, estimator.selection_["bic"].min()]]


def test_awkward_column_names_stay_text(ax):
    joint, (frame,), idata = short_posterior(False)
    conditional, (X, y), conditional_idata = short_posterior(True)
    for plot, label in [
        (diagnostics.plot_density(joint, frame, column=y.name, idata=idata), r"\$\x\$"),
        (diagnostics.plot_contours(joint, frame, columns=["l'été", 2]), "l'été"),
        (diagnostics.plot_quantiles(conditional, X, y), r"a \$b\$/c"),
        (diagnostics.plot_slice(conditional, X.iloc[0], idata=conditional_idata), "y"),
    ]:
        assert plot.get_xlabel() == label
        plot.figure.canvas.draw()
    with pytest.raises(ValueError, match="another kind of density"):
        diagnostics.plot_density(joint, idata=conditional_idata, ax=ax)
    with pytest.raises(ValueError, match="columns must be"):
        diagnostics.plot_contours(joint, frame.iloc[:, ::-1], ax=ax)


@pytest.mark.parametrize(
    ("plot", "arguments", "options", "error", "message"),
    [
        ("density", (LINE,), {}, TypeError, "Univariate or .*stats.Joint"),
        ("density", (csrbf.stats.Univariate(0, 1), [0.0, np.nan]), {}, ValueError, "NaN.* row 1"),
        ("contours", (csrbf.stats.Joint([0, 0], 1),), {"columns": (0, "a")}, ValueError, "Unknown"),
        ("contours", (csrbf.stats.Joint([0, 0], 1),), {"columns": (0, 0)}, ValueError, "different"),
        ("quantiles", (LINE, [0, 1]), {"probabilities": [90]}, ValueError, "between 0 and 1"),
        ("calibration", (LINE, [0, 1]), {}, ValueError, "requires y"),
        ("selection", (LINE,), {}, TypeError, "Wendland estimator"),
    ],
)
def test_bad_input_is_named(plot, arguments, options, error, message, ax):
    with pytest.raises(error, match=message):
        getattr(diagnostics, f"plot_{plot}")(*arguments, **options, ax=ax)
