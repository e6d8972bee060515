"""Grids, atoms, categories and censoring, and the warnings about columns that need them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_csrbf.tables import (
    Column,
    Source,
    advise,
    as_target,
    describe_column,
    describe_columns,
    new_table,
    training_table,
)

RNG = np.random.default_rng(0)
SMOOTH = RNG.gamma(3, size=1000)


def one(values, **settings):
    return training_table(Source.of(pd.Series(values, name="v")), **settings)


def test_values_snap_to_their_grid():
    table = one(np.float32([0.1, 0.3, 0.7, 0.2]), step=0.1, bounds=(0, 0.7))
    assert table.X[:, 0].tolist() == [0.1, 0.3, 0.7, 0.2]
    assert one([0.5, 2.5, -1.5], step=1).kinds[0].origin == 0.5
    assert one([3, 5, 9], step=2, bounds=(None, 11)).kinds[0].origin == 11


@pytest.mark.parametrize(
    ("values", "settings", "message"),
    [
        ([1, 2, 2.5, 4], {"step": 1}, r"column 'v' is off the grid .* row 2\b"),
        ([1, 2, 3], {"step": 1, "bounds": (0, 3.5)}, "whole number of step=1"),
        ([1, 2, 3], {"step": 0}, "step must be a positive number"),
        ([1, 2, 3], {"atoms": [-1], "bounds": (0, None)}, "atoms sets column 'v' to -1.*bounds"),
        ([1, 2, 3], {"atoms": [0.5], "step": 1}, "atoms sets column 'v' to 0.5.*grid"),
        ([1, 2, 3], {"atoms": "zero"}, 'atoms must be "auto"'),
        ([1, 2, 3], {"censoring": [0, 2, 0]}, r"column 'v' must be -1.* row 1\b"),
        ([1, 2, 3], {"censoring": [0, None, 0]}, r"column 'v' must be -1.* row 1\b"),
        ([1, 2, 3], {"censoring": [1, -1, 1]}, "column 'v' is censored in every row"),
        ([1, 2, 3], {"sample_weight": np.ma.masked_equal([1, 9, 1], 9)}, r"NaN or inf in row 1\b"),
    ],
)
def test_faults_are_named(values, settings, message):
    with pytest.raises(ValueError, match=message):
        one(values, **settings)


def test_atoms_are_found_but_rounding_and_censoring_are_not():
    def found(values, **settings):
        return describe_column(Column("v"), values, atoms="auto", **settings).atoms

    clipped = np.clip(SMOOTH, 1, 6)
    assert found(clipped) == (1, 6)
    assert found(np.where(RNG.random(1000) < 0.3, 0, SMOOTH.round(1))) == (0,)
    assert found(np.where(RNG.random(1000) < 0.3, 0, RNG.poisson(6, 1000)), step=1) == (0,)
    assert found(clipped, censoring=(clipped == 6).astype(int)) == (1,)
    for values in (SMOOTH, SMOOTH.round(1), SMOOTH.round(), RNG.geometric(0.5, 1000)):
        assert found(values) == ()


def test_a_conditional_reads_text_categories_and_listed_columns():
    frame = pd.DataFrame({"soil": list("baab"), "code": [7, 3, 3, 7], "x": ["1", "2", None, "4"]})
    target = as_target([1, 2, 3, 4], 4, "")
    table = training_table(Source.of(frame), target, categorical=["code"], holes=True)
    assert_array_equal(table.X, [[1, 1, 1], [0, 0, 2], [0, 0, np.nan], [1, 1, 4]])
    with pytest.raises(ValueError, match=r"'soil' has the unseen category 'c' in row 3\b"):
        new_table(Source.of(frame.assign(soil=list("baac"))), None, table.kinds, holes=True)


def test_text_of_digits_is_an_input_of_numbers_with_a_warning():
    source, target = Source.of({"zone": ["1", "7", "30"] * 5}), as_target(SMOOTH[:15], 15, "")
    with pytest.warns(UserWarning, match=r"3 whole numbers.*categorical=\['zone'\]"):
        assert training_table(source, target).X[:3, 0].tolist() == [1, 7, 30]
    with warnings.catch_warnings(action="error"):
        assert training_table(source, target, categorical=["zone"]).X[:3, 0].tolist() == [0, 2, 1]


def doubts(values, **settings):
    source = Source.of({"v": values})
    (column,) = describe_columns(source, **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        advise(column, source.column(0), "node", listed="categorical" in settings)
    return " ".join(str(warning.message) for warning in caught)


TEXT = [f"{x:.1f}" for x in SMOOTH]


@pytest.mark.parametrize(
    ("values", "words", "remedy"),
    [
        ([*TEXT[:7], "?", *TEXT[7:]], "'?' in row 7", {"categorical": ["v"]}),
        (["1,5", *(x.replace(".", ",") for x in TEXT)], "'1,5' in row 0", {"categorical": ["v"]}),
        (["clay", "Clay", "clay ", "sand"] * 9, "'Clay', 'clay', 'clay '", {"categorical": "v"}),
        (["caf\xe9", "cafe\u0301"] * 9, "how accents are encoded", {"categorical": "v"}),
        (RNG.integers(2, size=99), "categorical=['v']", {"categorical": ["v"]}),
        (RNG.integers(1, 6, size=99), "step={'v': 1}", {"step": {"v": 1}}),
        (np.where(SMOOTH < 2, 0, SMOOTH), "hurdle model: pass atoms={'v': [0]}", {"atoms": "auto"}),
        (np.r_[SMOOTH, [-999] * 50], 'missing="marginalize"', {"atoms": {"v": [-999]}}),
    ],
)
def test_a_warning_names_the_cause_and_a_setting_that_ends_it(values, words, remedy):
    assert "column 'v'" in doubts(values) and words in doubts(values)
    assert not doubts(values, **remedy)


def test_ordinary_columns_get_no_warning():
    ages, prices = RNG.integers(18, 100, 500), np.r_[RNG.lognormal(5, 0.5, 500).clip(0, 990), 999]
    for values in (SMOOTH, SMOOTH.round(1), ages, prices, RNG.poisson(30, 500), list("ab") * 50):
        assert not doubts(values)


def test_a_warning_points_at_the_caller():
    with pytest.warns(UserWarning, match="4 distinct values, 0 to 3.* step=1") as caught:
        one(RNG.binomial(3, 0.2, 500), bounds=(0, 3))
    assert caught[0].filename == __file__
