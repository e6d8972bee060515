"""Tables that are not what they seem: every fault is named, and nothing is misread in silence."""

import io
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from pymc_csrbf._messages import collected, warn
from pymc_csrbf.tables import (
    Source,
    as_target,
    describe_and_encode,
    encode,
    read_rows,
    training_table,
)

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
FARM = pd.DataFrame(
    {"soil": RNG.choice(["clay", "loam"], 60), "rain": RNG.gamma(3, size=60), "x1": RNG.random(60)}
)
COLUMNS, ROWS = describe_and_encode(Source.of(FARM))


def conditional(frame, **settings):
    return training_table(Source.of(frame), as_target(FARM.x1, 60, ""), **settings)


def test_one_error_names_every_column_at_fault():
    faulty = {f"hole{j}": FARM.rain.mask(FARM.index == j) for j in range(12)}
    faulty |= {"empty": np.nan, "far": np.r_[np.inf, FARM.rain[1:]], "tiny": FARM.rain * 1e-200}
    for read in (conditional, lambda frame: describe_and_encode(Source.of(frame))):
        with pytest.raises(ValueError, match="15 faults") as caught:
            read(FARM.assign(**faulty))
        message = str(caught.value)
        assert all(f"column {name!r}" in message for name in faulty)
        assert message.count("marginalize") == 1 and "'rain'" not in message
    with pytest.raises(ValueError, match=r"lacks.*'x1'.*'soil'.*'peat'.*'silt'.*'rain' is NaN"):
        encode(Source.of({"soil": ["peat", "silt"], "rain": [1, None]}), COLUMNS)


@pytest.mark.parametrize("header", [" rain", "Rain", "RAIN ", "\ufeffrain", "rains"])
def test_a_header_that_just_misses_is_named(header):
    frame = FARM.rename(columns={"rain": header})
    with pytest.warns(UserWarning) as warned:
        assert np.isnan(encode(Source.of(frame), COLUMNS, partial=True)[:, 1]).all()
    with pytest.raises(ValueError) as refused:
        read_rows(frame.iloc[0], 3, list(FARM), COLUMNS)
    for message in (warned[0].message, refused.value):
        assert f"{header!r} for 'rain'" in str(message)


def test_another_column_is_no_near_miss():
    frame = FARM.rename(columns={"x1": "x10", "rain": "grain yield"})
    assert np.isnan(encode(Source.of(frame), COLUMNS, partial=True)[:, 1:]).all()


def test_only_pandas_series_are_aligned_by_their_index():
    a = FARM.rain.sample(frac=0.5, random_state=0)
    for other in (pl.Series(a.to_numpy()), pa.array(a), a.to_numpy(), a.sort_index()):
        assert_array_equal(Source.of({"a": a, "b": other}).data.diff(axis=1).b, np.zeros(30))


def test_the_levels_of_a_type_count_as_declared():
    levels = ["peat", "loam", "clay"]
    typed = FARM.astype({"soil": pd.CategoricalDtype(levels, ordered=True)})
    enum = pl.from_pandas(FARM).cast({"soil": pl.Enum(levels)})
    for frame in (typed, pa.Table.from_pandas(typed), enum):
        assert conditional(frame).kinds[0].categories == tuple(levels)


def test_a_new_category_is_unknown_if_asked():
    source = Source.of(FARM.assign(soil=["peat", *FARM.soil[1:]]))
    rows = encode(source, COLUMNS, unseen="average")
    assert np.isnan(rows[0, 0]) and np.array_equal(rows[1:], ROWS[1:])
    assert np.isnan(COLUMNS[0].encode_one("peat", "evidence", "average"))
    with pytest.warns(UserWarning, match="'Clay ', which counts as a new category.*'clay'"):
        encode(Source.of(FARM.assign(soil="Clay ")), COLUMNS, unseen="average")


def test_the_rarest_of_too_many_categories_are_pooled():
    source = Source.of({"job": ["cook", "nurse"] * 300 + [f"job {k}" for k in range(1200)]})
    with pytest.warns(UserWarning, match="all but the commonest 2 are pooled"):
        (column,), rows = describe_and_encode(source, unseen="average")
    assert np.bincount(rows[:, 0].astype(int)).tolist() == [300, 300, 1200]
    assert column.encode(np.array(["nurse", "pilot"], dtype=object)).tolist() == [1, 2]


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%y %H:%M", "%b-%Y", "%d %B %Y"])
def test_dates_as_text_get_a_warning(style):
    days = pd.date_range("2020-01-01", periods=3, freq="MS").strftime(style)
    with pytest.warns(UserWarning, match="column 'day'.*look like dates.*to_datetime"):
        conditional(FARM.assign(day=np.tile(days, 20)))


@pytest.mark.parametrize("values", [FARM.rain, FARM.rain.round(), FARM.rain - 3.1])
def test_a_row_of_totals_gets_a_warning(values):
    total = np.r_[values[:-1], values[:-1].sum()]
    for row, cells in (("last", total), ("first", total[::-1])):
        with pytest.warns(UserWarning, match=f"{row} row is the sum of the others in column 'a'"):
            conditional({"a": cells})
    conditional({"a": np.r_[1, np.zeros(58), 1]})


def test_a_file_read_as_one_column_gets_a_warning():
    frame = pd.read_csv(io.StringIO(FARM[["rain", "x1"]].to_csv(sep=";", decimal=",", index=False)))
    with pytest.warns(UserWarning, match="sep=';'"):
        describe_and_encode(Source.of(frame))


def test_counts_of_rows_are_not_taken_for_survey_weights():
    for weights in (RNG.geometric(0.05, 60), RNG.exponential(size=60), RNG.dirichlet(np.ones(60))):
        conditional(FARM, sample_weight=weights)
    with pytest.warns(UserWarning, match="survey"):
        conditional(FARM, sample_weight=RNG.integers(500, 3000, 60))


def test_threads_collect_their_own_warnings_and_leave_the_filters():
    barrier, before = Barrier(2), list(warnings.filters)

    def task(name):
        with collected() as notices:
            barrier.wait()
            warn(name)
            barrier.wait()
        return notices

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(task, "ab")) == [[("a", UserWarning)], [("b", UserWarning)]]
    assert warnings.filters == before
