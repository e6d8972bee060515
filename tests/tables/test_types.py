"""A column comes back in its own type: decoded, filled and from a saved description."""

import datetime as dt
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_series_equal

from pymc_csrbf.persistence.columns import read_column, write_column
from pymc_csrbf.persistence.values import read_value, write_value
from pymc_csrbf.tables import Source, decode, describe_columns, encode

MOMENTS = pd.Series(pd.to_datetime(["1970-01-02 06:00", "1969-12-31 00:00", "1971-01-01 12:00"]))
DAYS = [1.25, -1, 365.5]
SPANS = pd.Series(pd.to_timedelta(DAYS, unit="D"))
ZONED = MOMENTS.dt.tz_localize("UTC").dt.tz_convert("Europe/Madrid")
GRADES = pd.CategoricalDtype(["low", "mid", "high", "top"], ordered=True)
TYPED = {
    "ns": (MOMENTS.dt.as_unit("ns"), DAYS),
    "s": (MOMENTS.dt.as_unit("s"), DAYS),
    "zoned": (ZONED, DAYS),
    "date": (MOMENTS.dt.date, [1, -1, 365]),
    "duration": (SPANS, DAYS),
    "arrow moment": (MOMENTS.astype("timestamp[ms][pyarrow]"), DAYS),
    "arrow zoned": (ZONED.astype(pd.ArrowDtype(pa.timestamp("us", "Europe/Madrid"))), DAYS),
    "arrow date": (MOMENTS.dt.date.astype("date32[pyarrow]"), [1, -1, 365]),
    "arrow duration": (SPANS.astype("duration[us][pyarrow]"), DAYS),
    **{x: (pd.Series([3, 1, 7], dtype=x), [3, 1, 7]) for x in ("uint8", "Int32", "int16[pyarrow]")},
    "ordered": (pd.Series(["high", "low", "mid"], dtype=GRADES), [2, 0, 1]),
    "coded": (pd.Series([30, 10, 20], dtype="category"), [2, 0, 1]),
    "bool": (pd.Series([True, False, True]), [1, 0, 1]),
}


@pytest.mark.parametrize(("values", "numbers"), TYPED.values(), ids=TYPED)
def test_there_and_back(values, numbers):
    source = Source.of({"v": values})
    (column,) = describe_columns(source)
    assert read_column(json.loads(json.dumps(write_column(column)))) == column
    rows = encode(source, [column])
    assert_array_equal(rows[:, 0], numbers)
    assert_series_equal(decode(rows, [column], drawn=True).v, values.rename("v"))


def containers(values):
    frame = pd.DataFrame({"v": values})
    table = pa.Table.from_pandas(frame, preserve_index=False).combine_chunks()
    return frame, table, table.to_batches()[0], pl.from_arrow(table)


@pytest.mark.parametrize("name", [name for name in TYPED if name not in ("uint8", "bool", "coded")])
def test_a_hole_is_filled_in_its_type(name):
    values, numbers = TYPED[name]
    whole = pd.concat([values, values], ignore_index=True)
    for full, holed in zip(
        containers(whole), containers(whole.mask(whole.index == 1)), strict=True
    ):
        source = Source.of(holed)
        (column,) = describe_columns(source)
        rows = encode(source, [column], holes=True)[:, 0]
        assert np.isnan(rows[1])
        if column.categories is None:
            assert_array_equal(rows[3:], numbers)
        rows[1] = rows[4]
        filled = source.filled({"v": column.decode(rows)})
        assert type(filled) is type(full)
        if name == "ordered" and isinstance(full, pa.Table | pa.RecordBatch):
            assert filled.schema.types == full.schema.types
            assert filled.to_pydict() == full.to_pydict()
        else:
            assert filled.equals(full)


ODD = {
    "sparse": pd.Series([1.5, np.nan, 4], dtype="Sparse[float]"),
    "NaN in Float64": pd.Series(pd.arrays.FloatingArray(np.r_[1.5, np.nan, 4], np.zeros(3, bool))),
    "NaN in Arrow": pd.Series(pd.arrays.ArrowExtensionArray(pa.array([1.5, np.nan, 4]))),
    "NaN in Polars": pl.Series([1.5, np.nan, 4]),
    "Arrow decimal": pa.array([Decimal("1.5"), None, Decimal(4)]),
    "Polars decimal": pl.Series([Decimal("1.5"), None, Decimal(4)]),
    "pandas decimal": pd.Series(
        [Decimal("1.5"), None, 4], dtype=pd.ArrowDtype(pa.decimal128(5, 2))
    ),
}


@pytest.mark.parametrize("values", ODD.values(), ids=ODD)
def test_odd_numbers_are_read_and_filled(values):
    source = Source.of(values)
    columns = describe_columns(source)
    assert_array_equal(encode(source, columns, holes=True)[:, 0], [1.5, np.nan, 4])
    filled = source.filled({0: np.array([1.5, 2.5, 4])})
    assert type(filled) is type(values)
    assert Source.of(filled).data.dtypes[0] == source.data.dtypes[0]
    assert_array_equal(encode(Source.of(filled), columns)[:, 0], [1.5, 2.5, 4])


def test_wide_integers_and_string_views():
    text = pa.array(["b", None, "a"], pa.string_view())
    for table in (
        {"n": pl.Series([1, None, 10**30], dtype=pl.Int128), "s": text},
        pl.DataFrame({"n": pl.Series([1, None, 10**30], dtype=pl.Int128), "s": pl.Series(text)}),
        pa.table({"n": [1, None, 1e30], "s": text}),
    ):
        source = Source.of(table)
        rows = encode(source, columns := describe_columns(source), holes=True)
        assert_array_equal(rows, [[1, 1], [np.nan, np.nan], [1e30, 0]])
        filled = source.filled(dict(decode(np.nan_to_num(rows), columns).items()))
        assert_array_equal(encode(Source.of(filled), columns), np.nan_to_num(rows))


def test_a_type_is_widened_and_never_overflows():
    small, moment, date = describe_columns(
        Source.of({"n": np.uint8([1, 2, 3]), "t": TYPED["ns"][0], "d": TYPED["date"][0]}),
        bounds={"n": (-5.9, None)},
    )
    assert small.decode(np.array([-5.8, 2.6, 300]), drawn=True).tolist() == [-5, 3, 300]
    assert small.decode(np.array([2.6])).tolist() == [2.6]
    assert moment.decode(np.array([2e5]))[0] == np.datetime64(200_000, "D")
    assert date.decode(np.array([4e6]))[0] == np.datetime64(4_000_000, "D")


def test_whole_days_are_drawn_as_whole_days():
    (column,) = describe_columns(Source.of({"t": MOMENTS.dt.normalize()}))
    assert column.decode(np.array([1.7]), drawn=True)[0] == np.datetime64("1970-01-03")
    assert column.decode(np.array([1.5]))[0] == np.datetime64("1970-01-02T12")


def test_settings_and_single_values_may_be_times():
    settings = {
        "bounds": {"t": ("1969-12-31", pd.Timestamp("1972-01-01")), "d": (dt.timedelta(-1), None)},
        "step": {"d": np.timedelta64(6, "h")},
        "atoms": {"t": [dt.date(1969, 12, 31)]},
    }
    assert read_value(json.loads(json.dumps(write_value(settings)))) == settings
    moment, span = describe_columns(Source.of({"t": MOMENTS, "d": SPANS}), **settings)
    assert (moment.bounds, moment.atoms, span.bounds[0], span.step) == ((-1, 730), (-1,), -1, 0.25)
    assert moment.encode_one(np.datetime64("1970-01-03T12"), "evidence") == 2.5
    assert_allclose(moment.encode(pd.Series(["1970-01-03", "1970-01-03 06:00"])), [2, 2.25])
    with pytest.raises(ValueError, match=r"impossible: its bounds are \(1969-12-31"):
        moment.encode_one("1980-01-01", "evidence")


@pytest.mark.parametrize(
    ("fitted", "given", "message"),
    [
        (MOMENTS, [1.0, 2.0], "holds numbers, but was fitted as dates"),
        (MOMENTS, ["01/02/1970"], "holds text, but was fitted as dates"),
        (MOMENTS, ZONED, "holds dates with a time zone, but was fitted as dates"),
        (MOMENTS, SPANS, "holds durations, but was fitted as dates"),
        (DAYS, MOMENTS, "holds dates, but was fitted as numbers"),
    ],
)
def test_another_kind_of_cell_is_refused(fitted, given, message):
    with pytest.raises(ValueError, match=f"column 'v' {message}"):
        encode(Source.of({"v": given}), describe_columns(Source.of({"v": fitted})))


def test_cells_are_replaced_in_their_type():
    source = Source.of(pl.DataFrame({"n": [1, 2], "m": [1, 2], "s": ["new", "a"]}))
    values = {"n": np.array([3.0, 4]), "m": np.array([2.5, 2.5]), "s": pd.Categorical([None, "b"])}
    replaced = source.replaced(values)
    assert replaced.rows() == [(3, 2.5, "new"), (4, 2.5, "b")]
    assert replaced.dtypes == [pl.Int64, pl.Float64, pl.String]
