import datetime as dt
import os
import subprocess
import sys
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpsketch import Exact
from fpsketch.core.batches import BATCH, batches
from fpsketch.core.keys import key_id

quick = settings(derandomize=True, deadline=None, max_examples=200, database=None)

EDGES = [0, -0.0, 1, 1.0, True, -1, 2**53, 2**53 + 1, 2.0**53, 2**63, 2.0**63, -(2**63), 2**64 - 1]
scalars = st.one_of(
    st.sampled_from([*EDGES, "1", b"1", "", b"", 0.5, Fraction(1, 2), Decimal("0.5"), 10**400]),
    st.integers(),
    st.floats(allow_nan=False),
    st.fractions(),
    st.text(st.characters()),
    st.binary(),
    st.dates(),
    st.datetimes(),
    st.timedeltas(),
)
keys = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=4)


def ids(items):
    return [int(i) for batch in batches(items) for i in batch.ids]


@quick
@given(st.lists(keys, max_size=30))
def test_items_are_one_key_exactly_when_python_says_so(items):
    assert sorted(Counter(ids(items)).values()) == sorted(Counter(items).values())


@quick
@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.none()))
def test_integers_in_any_container(values):
    expected = [key_id(v) for v in values if v is not None]
    assert ids(pa.array(values, pa.int64())) == expected
    assert ids(pd.Series(values, dtype="Int64")) == expected
    present = [v for v in values if v is not None]
    assert ids(np.array(present, ">i8")) == ids(present) == ids(iter(present)) == expected


@quick
@given(st.lists(st.integers(0, 2**64 - 1) | st.sampled_from([2**63, 2**63 + 2**11, 2**64 - 1])))
def test_unsigned_arrays_agree_with_python(values):
    assert ids(np.array(values, np.uint64)) == [key_id(v) for v in values]


@quick
@given(st.lists(st.floats(width=32)))
def test_float_arrays_agree_with_python(values):
    expected = [key_id(v) for v in values if v == v]
    for dtype in ("f4", ">f8", np.longdouble):
        assert ids(np.array(values, dtype)) == expected
    assert ids(pa.array(values, pa.float64())) == expected


@quick
@given(st.lists(st.text() | st.none()), st.integers(0, 9))
def test_string_columns_agree_with_python(values, start):
    expected = [key_id(v) for v in values[start:] if v is not None]
    for kind in (pa.string(), pa.large_string(), pa.string_view()):
        assert ids(pa.array(values, kind)[start:]) == expected
    assert ids(pa.array(values, pa.string()).dictionary_encode()[start:]) == expected
    for dtype in ("string", object, "category"):
        assert ids(pd.Series(values, dtype=dtype)[start:]) == expected


def test_times_agree_across_units_and_libraries():
    moment, day = dt.datetime(1969, 5, 17, 1, 2, 3, 4000), dt.date(1969, 5, 17)
    for unit in ("ms", "us", "ns"):
        assert ids(np.array([moment, "NaT"], f"M8[{unit}]")) == [key_id(moment)]
        assert ids(pa.array([moment, None], pa.timestamp(unit))) == [key_id(pd.Timestamp(moment))]
    assert ids(np.array([day], "M8[D]")) == ids(pa.array([day], pa.date64())) == [key_id(day)]
    assert ids(pd.Series([dt.timedelta(days=-2, seconds=5)])) == ids([dt.timedelta(-2, 5)])
    utc = moment.replace(tzinfo=dt.UTC)
    east = utc.astimezone(dt.timezone(dt.timedelta(hours=3)))
    assert ids(pd.Series([utc])) == [key_id(east)] != [key_id(moment)]
    assert key_id(pd.Timestamp(moment) + pd.Timedelta(1)) != key_id(moment)
    assert key_id(day) != key_id(dt.datetime(1969, 5, 17))


def test_a_struct_is_a_tuple():
    rows = pa.StructArray.from_arrays([pa.array([1, 2, None]), pa.array(["a", "b", "c"])], "xy")
    assert ids(rows[1:]) == [key_id((2.0, "b")), key_id((None, "c"))]


@pytest.mark.parametrize("kind", [pa.timestamp("ms"), pa.date64(), pa.duration("s")])
def test_times_past_pythons_range_keep_their_names(kind):
    column = pa.array([86_400_000 * 10**7], pa.int64()).cast(kind)
    for items in (column, pa.StructArray.from_arrays([column], "t")):
        (batch,) = batches(items)
        assert ids(list(batch)) == ids(items)


def test_mixed_categories_stay_apart():
    assert ids(pd.Series([1, "1", 2**70], dtype="category")) == ids([1, "1", 2**70])


def test_missing_values_are_skipped_and_counted():
    exact = Exact(1)
    exact.update([None, float("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s"), Decimal("NaN"), ""])
    exact.update(np.ma.masked_array([1, 2], [True, False]))
    exact.update(pa.nulls(3))
    assert (exact.count, exact.skipped) == (2, 10)


def test_names_follow_their_ids_past_gaps_and_slices():
    (batch,) = batches(pa.array(["a", None, "b", "c"]))
    assert batch[1:].items(np.array([0, 1])) == ["b", "c"]


@pytest.mark.parametrize(
    "items", ["abc", b"abc", 7, {"a": 2}, np.zeros((2, 2)), pd.DataFrame({"a": [1]})]
)
def test_what_is_not_one_column_is_refused(items):
    with pytest.raises(TypeError, match=r"update\(\) takes"):
        Exact(1).update(items)


@pytest.mark.parametrize("wrap", [list, tuple, lambda items: pd.Series(items, dtype=object)])
def test_a_refused_container_changes_nothing(wrap):
    exact = Exact(1)
    with pytest.raises(TypeError, match="type list cannot be a key"):
        exact.update(wrap([*range(BATCH + 5), [1]]))
    assert exact.count == 0


def test_an_iterator_loses_nothing_that_came_before_an_error():
    def broken():
        yield from "ab"
        raise OSError("gone")

    exact = Exact(1)
    with pytest.raises(OSError, match="gone"):
        exact.update(broken())
    with pytest.raises(TypeError):
        exact.update(iter([1, [2]]))
    assert exact.count == 3


def test_another_process_gets_the_same_ids_and_no_heavy_imports():
    code = (
        "import sys, fpsketch; from fpsketch.core.keys import key_id;"
        "[getattr(fpsketch, name) for name in fpsketch.__all__];"
        "heavy = {'pandas', 'matplotlib', 'IPython', 'dask'} & {*sys.modules};"
        "print(key_id(('a', b'b', 0.5)), heavy)"
    )
    env = os.environ | {"PYTHONHASHSEED": "123"}
    out = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert out.stdout.strip() == f"{key_id(('a', b'b', 0.5))} set()", out.stderr
