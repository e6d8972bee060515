"""Every container reads as the same pandas frame does, and comes back as itself."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from pymc_csrbf.tables import Source, describe_columns, encode, read_rows, training_table

FRAME = pd.DataFrame(
    {
        "x": [0.5, None, 2.5, 4.0],
        "n": pd.array([1, 2, None, 7], dtype="Int64"),
        "soil": pd.Categorical(["sand", "clay", None, "clay"]),
        "name": ["b", None, "a", "b"],
        "wet": pd.array([True, False, None, True], dtype="boolean"),
    }
)
ENCODED = [[0.5, 1, 1, 1, 1], [np.nan, 2, 0, np.nan, 0], [2.5, np.nan, np.nan, 0, np.nan]]
ARROW = pa.Table.from_pandas(FRAME)
CONTAINERS = {
    "pandas": FRAME,
    "arrow-backed": ARROW.to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": ARROW,
    "batch": ARROW.to_batches()[0],
    "polars": pl.from_arrow(ARROW),
    "lazy": pl.from_arrow(ARROW).lazy(),
    "dict": dict(FRAME.items()),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_containers_agree(container):
    source = Source.of(container)
    columns = describe_columns(source)
    assert source.names == list(FRAME)
    expected = [None, None, ("clay", "sand"), ("a", "b"), (False, True)]
    assert [column.categories for column in columns] == expected
    assert_array_equal(encode(source, columns, holes=True)[:3], ENCODED)
    with pytest.raises(ValueError, match=r"'x' is NaN or missing in row 1\..*marginalize"):
        encode(source, columns)


@pytest.mark.parametrize("name", ["pandas", "arrow-backed", "arrow", "polars", "lazy"])
def test_holes_are_filled_in_the_same_container(name):
    container = CONTAINERS[name]
    values = {"x": 1.25, "n": 2.8, "soil": "sand", "name": "a", "wet": False}
    filled = Source.of(container).filled({key: np.full(4, one) for key, one in values.items()})
    assert type(filled) is type(container)
    assert Source.of(filled).data.to_dict("list") == {
        "x": [0.5, 1.25, 2.5, 4.0],
        "n": [1, 2, 3, 7],
        "soil": ["sand", "clay", "sand", "clay"],
        "name": ["b", "a", "a", "b"],
        "wet": [True, False, False, True],
    }
    assert Source.of(container).data.isna().sum().tolist() == [1] * 5


@pytest.mark.parametrize(
    "column",
    [
        [1.0, None, 3.0],
        np.array([[1.0], [np.nan], [3.0]], dtype="float32"),
        np.ma.masked_equal([[1], [9], [3]], 9),
        pd.Series([1.0, None, 3.0], index=[5, 5, 2]),
        pl.Series("a", [1, None, 3]),
        pa.chunked_array([[1, None, 3]]),
    ],
    ids=lambda column: type(column).__name__,
)
def test_one_column_is_filled(column):
    source = Source.of(column)
    filled = source.filled({source.names[0]: np.full(3, 4.0)})
    assert np.ravel(filled).tolist() == [1, 4, 3]


def test_numeric_arrays_are_not_copied():
    rows = np.random.default_rng(0).random((50, 3), dtype="float32")
    assert np.shares_memory(training_table(Source.of(rows)).X, rows)


def test_rows_are_matched_by_name():
    frame, names = pd.DataFrame({"b": [3, 4], "other": ["p", "q"], "a": [1, 2]}), ["a", "b"]
    for given in (frame, pl.from_pandas(frame), pa.Table.from_pandas(frame), frame.to_dict("list")):
        assert_array_equal(read_rows(given, 2, names), [[1, 3], [2, 4]])
    for row in (frame.iloc[0], {"b": 3, "a": 1}):
        assert_array_equal(read_rows(row, 2, names), [1, 3])
    assert read_rows(np.zeros((4, 0, 2)), 2, names).shape == (4, 0, 2)
    with pytest.raises(ValueError, match=r"lacks the column.* 'a'"):
        read_rows(frame[["b", "other"]], 2, names)
    with pytest.raises(ValueError, match=r"In given, column 1 is NaN or missing in row 0\b"):
        read_rows(np.ma.masked_equal([[1, 9]], 9), 2)
    with pytest.raises(ValueError, match=r"shape \(..., 1\), not \(3,\)"):
        read_rows([1, 2, 3], 1)


def test_a_dict_of_single_values_is_one_row():
    assert Source.of({"x": 1.5, "soil": "clay"}).data.to_numpy().tolist() == [[1.5, "clay"]]


def test_rows_with_categories():
    kinds = describe_columns(Source.of(FRAME[["x", "soil"]]))
    for given in (pd.DataFrame({"soil": ["sand"], "x": [2]}), [[2, "sand"]], [[2, 1]]):
        assert_array_equal(read_rows(given, 2, ["x", "soil"], kinds), [[2, 1]])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1.0, 2.0, 1e300, 4.0], "column 'odd' in row 2 is 1e.300, past the limit"),
        ([1, 2, 10**400, 4], "column 'odd' is not numeric in row 2"),
        (pd.period_range("2020", periods=4, freq="M"), "column 'odd' is not numeric in rows 0, 1"),
        (pd.cut([1, 2, 3, 4], 2), "column 'odd' is not numeric in rows 0, 1"),
        ([None] * 4, "column 'odd' has no observed value.* rows 0, 1, 2, 3"),
    ],
)
def test_cells_that_cannot_be_fitted_are_named(cells, message):
    cells = pd.Series(cells, dtype=object) if isinstance(cells, list) else cells
    with pytest.raises(ValueError, match=message):
        training_table(Source.of(pd.DataFrame({"x": [1, 2, 3, 5], "odd": cells})))


def test_a_sparse_matrix_is_refused():
    with pytest.raises(TypeError, match="dense"):
        Source.of(sparse.csr_array(np.eye(3)))
