"""What the estimators accept, and how they refuse the rest."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity

ROWS = np.random.default_rng(0).poisson([30, 80], size=(120, 2)).astype(float)
FRAME = pd.DataFrame(ROWS, columns=["age", "mass"])


def read_only(rows):
    rows = rows.copy()
    rows.flags.writeable = False
    return rows


TABLES = {
    "list": np.ndarray.tolist,
    "integers": lambda rows: rows.astype(int),
    "float32": lambda rows: rows.astype(np.float32),
    "objects": lambda rows: rows.astype(object),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "pandas": lambda rows: FRAME.copy(),
    "nullable": lambda rows: FRAME.astype({"age": "Int64", "mass": "Float32"}),
    "polars": lambda rows: pl.DataFrame({"age": rows[:, 0].astype(int), "mass": rows[:, 1]}),
}
COLUMNS = {
    "list": np.ndarray.tolist,
    "series": pd.Series,
    "nullable series": lambda values: pd.Series(values, name="age").astype("Int32"),
    "polars series": lambda values: pl.Series("age", values.astype(np.float32)),
}


def joint(X, **settings):
    return WendlandDensity(random_state=0, **settings).fit(X)


def conditional(X, y, **settings):
    return ConditionalWendlandDensity(random_state=0, **settings).fit(X, y)


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_every_kind_of_table_gives_the_same_fit(convert):
    X = convert(ROWS)
    assert_array_equal(joint(X).score_samples(X), joint(ROWS).score_samples(ROWS))


@pytest.mark.parametrize("convert", COLUMNS.values(), ids=COLUMNS)
def test_every_kind_of_column_gives_the_same_fit(convert):
    x, X, given = convert(ROWS[:, 0]), ROWS[:, :1], ROWS[:, 1:]
    assert_array_equal(joint(x).score_samples(x), joint(X).score_samples(X))
    expected = conditional(given, X[:, 0]).score_samples(given, X[:, 0])
    assert_array_equal(conditional(given, x).score_samples(given, x), expected)


def test_the_order_of_the_rows_does_not_matter():
    assert_array_equal(joint(ROWS[::-1]).score_samples(ROWS), joint(ROWS).score_samples(ROWS))


@pytest.mark.parametrize("frame", [FRAME, TABLES["polars"](ROWS)], ids=["pandas", "polars"])
def test_reordered_columns_are_refused(frame):
    swapped = frame[["mass", "age"]]
    for call in (joint(frame).predict, conditional(frame, ROWS.sum(axis=1)).predict):
        with pytest.raises(ValueError, match="same order"):
            call(swapped)


def test_reordered_columns_with_number_names_are_refused():
    frame = pd.DataFrame(ROWS)
    for fitted, scored in ((frame, frame[[1, 0]]), (frame[[1, 0]], frame)):
        assert np.isfinite(joint(fitted).score(fitted))
        with pytest.raises(ValueError, match="same order"):
            joint(fitted).score_samples(scored)


@pytest.mark.parametrize(
    ("value", "dtype", "fault"),
    [
        (np.nan, float, "NaN"),
        (pd.NA, "Int64", "NaN"),
        (None, object, "NaN"),
        (-np.inf, float, "inf"),
        ("heavy", object, "not numeric"),
    ],
)
def test_a_bad_value_is_named_by_column_and_rows(value, dtype, fault):
    frame = FRAME.astype({"mass": dtype})
    frame.loc[[3, 17], "mass"] = value
    calls = (
        lambda: joint(frame),
        lambda: joint(FRAME).score_samples(frame),
        lambda: conditional(frame[["age"]], frame["mass"]),
        lambda: conditional(frame[["mass"]], frame["age"]),
    )
    for call in calls:
        with pytest.raises(ValueError, match=f"column 'mass'.* {fault}.* rows 3, 17"):
            call()


def test_other_kinds_of_missing_value_and_column():
    with pytest.raises(ValueError, match=r"column 'a' is NaN or missing in row 1\b"):
        joint(pl.DataFrame({"a": [1, None, 3, 4]}))
    with pytest.raises(ValueError, match=r"column 0 is NaN or missing in row 2\b"):
        joint(np.ma.masked_equal([[1], [2], [9], [4]], 9))


def test_a_constant_column_is_named():
    with pytest.raises(ValueError, match="column 'site' is constant"):
        joint(FRAME.assign(site=4))
    with pytest.raises(ValueError, match="y is constant"):
        conditional(FRAME, np.ones(len(FRAME)))


def test_too_few_rows():
    with pytest.raises(ValueError, match="Too few rows to fit column 'age', column 'mass'"):
        joint(FRAME[:2])
    with pytest.raises(ValueError, match="n_components=4: there are only 3 distinct"):
        joint([1, 2, 3, 3, 3], n_components=4)


def test_a_value_outside_the_bounds_is_named_in_the_fit_and_scores_minus_infinity_after():
    ages = FRAME["age"].copy()
    ages[[5, 6]] = -1
    with pytest.raises(ValueError, match=r"column 'age' is outside bounds.* rows 5, 6"):
        joint(ages, bounds=(0, None))
    with pytest.raises(ValueError, match=r"y \(column 'age'\) is outside bounds.* rows 5, 6"):
        conditional(FRAME[["mass"]], ages, bounds=(0, None))
    scores = joint(FRAME["age"], bounds=(0, None)).score_samples(ages)
    assert_array_equal(np.flatnonzero(np.isinf(scores)), [5, 6])


def test_bounds_on_several_columns_point_to_the_network():
    with pytest.raises(ValueError, match=r'WendlandNetwork\(edges="complete"'):
        joint(ROWS, bounds=(0, None))
    with pytest.raises(ValueError, match=r'WendlandNetwork\(edges="complete"'):
        joint(ROWS, bounds=[(0, None), (0, 200)])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": (1, 0)}, "lower must be below upper"),
        ({"bounds": 3}, "bounds must be a pair"),
        ({"bounds": (np.nan, 1)}, "lower is NaN"),
        ({"method": "em"}, "'method' parameter"),
        ({"n_components": 0}, "'n_components' parameter"),
        ({"method": "sgd", "covariance_type": "full"}, "needs method='lbfgs'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        joint(ROWS[:, :1], **settings)


@pytest.mark.parametrize("method", ["lbfgs", "sgd"])
@pytest.mark.parametrize("kind", ["univariate", "joint", "conditional"])
def test_weights_are_copies_and_removals(method, kind):
    rng = np.random.default_rng(1)
    rows, weights = rng.gamma(2, size=(90, 2)), rng.choice([0, 1, 3], size=90)
    rows[np.argmin(weights)] = -1e6
    estimator = ConditionalWendlandDensity if kind == "conditional" else WendlandDensity
    settings = {"bounds": None if kind == "joint" else (0, None), "n_epochs": 30}

    def arguments(rows):
        given = rows if kind == "joint" else rows[:, :1]
        return (given, rows[:, 1]) if kind == "conditional" else (given,)

    weighted, copied = (estimator(method=method, random_state=0, **settings) for _ in range(2))
    copies = arguments(np.repeat(rows, weights, axis=0))
    weighted.fit(*arguments(rows), sample_weight=weights)
    assert_array_equal(weighted.score_samples(*copies), copied.fit(*copies).score_samples(*copies))
    assert_allclose(weighted.bic(*arguments(rows), sample_weight=weights), copied.bic(*copies))


def test_weights_that_sum_to_one_count_as_their_effective_sample():
    weighted = WendlandDensity(random_state=0).fit(ROWS, sample_weight=np.full(120, 1 / 120))
    assert_allclose(weighted.score_samples(ROWS), joint(ROWS).score_samples(ROWS), atol=1e-3)


def test_bad_weights_are_named():
    with pytest.raises(ValueError, match=r"sample_weight is negative, NaN or inf in row 0\b"):
        WendlandDensity().fit(ROWS, sample_weight=np.arange(120) - 1)


def test_a_failed_fit_leaves_the_earlier_one_whole():
    estimator = joint(FRAME)
    before = estimator.score_samples(FRAME)
    with pytest.raises(ValueError, match="constant"):
        estimator.fit(FRAME.assign(site=1))
    assert_array_equal(estimator.score_samples(FRAME), before)
