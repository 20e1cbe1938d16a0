"""Who takes part in the speed benchmark, and how each is best called on one thread."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

os.environ["POLARS_MAX_THREADS"] = "1"  # read when polars is imported

import datasketches
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import sketch_oxide

from fpsketch import DeterministicFp, Exact, HoldSketch, RandF2, RndFp, StableSketch
from fpsketch.classic.exact import moment

pa.set_cpu_count(1)

Column = Any  # a NumPy array of integers, or an Arrow array of strings
Call = Callable[[], tuple[float, int | None]]  # gives F_p, and its bytes if it can tell


@dataclass(frozen=True)
class Contender:
    """`calls` converts a column, untimed, and yields the ways to call. The fastest one counts."""

    name: str
    kind: str  # "ours", "exact", "sketch" or "limit"
    p: float | None
    calls: Callable[[Column], Iterator[Call]]
    slow: bool = False  # timed on a tenth of the stream


def _is_text(column: Column) -> bool:
    return isinstance(column, pa.Array)


def _as_list(column: Column) -> list[Any]:
    return column.to_pylist() if _is_text(column) else column.tolist()


def _ours(name: str, p: float, make: Callable[[], Any], **options: Any) -> Contender:
    def call(column: Column) -> tuple[float, int]:
        sketch = make()
        sketch.update(column)
        return sketch.estimate().value, sketch.nbytes

    options = {"kind": "ours"} | options
    return Contender(name, p=p, calls=lambda column: iter([partial(call, column)]), **options)


def _f2(counts: Any) -> tuple[float, None]:
    counts = np.asarray(counts, np.int64)
    return float(counts @ counts), None


def _sum(column: Column) -> Iterator[Call]:
    words = column
    if _is_text(column):
        data = column.buffers()[2]
        words = np.frombuffer(data, np.int64, data.size // 8)
    yield lambda: (float(words.sum()), 8)


def _numpy(column: Column) -> Iterator[Call]:
    array = np.array(column.to_pylist(), "S") if _is_text(column) else column
    yield lambda: _f2(np.unique(array, return_counts=True)[1])


def _pandas(column: Column) -> Iterator[Call]:
    series = pd.Series(pd.arrays.ArrowExtensionArray(pa.array(column)))
    yield lambda: _f2(series.value_counts(sort=False))
    if not _is_text(column):
        yield lambda: _f2(pd.Series(column, copy=False).value_counts(sort=False))


def _polars(column: Column) -> Iterator[Call]:
    keys = pl.Series("key", column)
    groups = keys.to_frame().lazy().group_by("key").len().select("len")
    yield lambda: _f2(groups.collect(engine="streaming")["len"])
    yield lambda: _f2(groups.collect(engine="in-memory")["len"])
    if not _is_text(column):
        yield lambda: _f2(keys.sort().rle().struct.field("len"))


def _duckdb(column: Column) -> Iterator[Call]:
    with duckdb.connect(config={"threads": 1}) as db:
        db.execute("SET enable_progress_bar = false")
        db.register("arrow", pa.table({"key": column}))
        db.execute("CREATE TABLE native AS SELECT * FROM arrow")
        for table in ("native", "arrow"):
            query = f"SELECT sum(f * f) FROM (SELECT count(*) AS f FROM {table} GROUP BY key)"
            yield lambda query=query: (float(db.sql(query).fetchall()[0][0]), None)


def _oxide(column: Column) -> Iterator[Call]:
    items = _as_list(column)

    def call(batched: bool) -> tuple[float, int]:
        sketch = sketch_oxide.CountSketch(0.1, 0.1)
        if batched:
            sketch.update_batch(items)
        else:
            deque(map(sketch.update, items, [1] * len(items)), 0)
        return float(sketch.inner_product(sketch)), len(sketch.serialize())

    yield partial(call, True)
    yield partial(call, False)


def _datasketches(column: Column) -> Iterator[Call]:
    """It has no batch call and no moments: F_2 here is that of the frequent items it reports."""
    items = _as_list(column)

    def call() -> tuple[float, int]:
        if _is_text(column):
            sketch, serde = datasketches.frequent_strings_sketch(10), []
        else:
            sketch, serde = datasketches.frequent_items_sketch(10), [datasketches.PyLongsSerDe()]
        deque(map(sketch.update, items), 0)
        rows = sketch.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_POSITIVES)
        return moment([row[1] for row in rows], 2), sketch.get_serialized_size_bytes(*serde)

    yield call


RANDF2 = _ours("RandF2()", 2, RandF2)
HOLD_LOW = _ours("HoldSketch(0.5)", 0.5, partial(HoldSketch, 0.5))
HOLD_HIGH = _ours("HoldSketch(1.5)", 1.5, partial(HoldSketch, 1.5))
RNDFP = _ours("RndFp(1.5, 0.2)", 1.5, partial(RndFp, 1.5, 0.2))
DETERMINISTIC = _ours("DeterministicFp(1.5, 0.2)", 1.5, partial(DeterministicFp, 1.5, 0.2))
UNIQUE = Contender("np.unique", "exact", 2, _numpy)

EVERYONE = [
    Contender("Summing the array", "limit", None, _sum),
    RANDF2,
    HOLD_LOW,
    HOLD_HIGH,
    RNDFP,
    DETERMINISTIC,
    _ours("StableSketch(0.5)", 0.5, partial(StableSketch, 0.5), slow=True),
    _ours("StableSketch(1.5)", 1.5, partial(StableSketch, 1.5), slow=True),
    UNIQUE,
    Contender("pandas", "exact", 2, _pandas),
    Contender("polars", "exact", 2, _polars),
    Contender("DuckDB", "exact", 2, _duckdb),
    _ours("fpsketch Exact", 2, partial(Exact, 2), kind="exact"),
    Contender("sketch-oxide CountSketch", "sketch", 2, _oxide, slow=True),
    Contender("DataSketches frequent items", "sketch", 2, _datasketches, slow=True),
]
SHORT_LIST = [RANDF2, HOLD_LOW, HOLD_HIGH, RNDFP, DETERMINISTIC, UNIQUE]
