"""Rate, bytes and error of every estimator beside exact counters and other sketch libraries.

Prints Markdown tables and draws a figure. The full run takes a few minutes and about 5 GB.
"""

import math
import time
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import speed_report as report
from speed_contenders import EVERYONE, SHORT_LIST, Call, Column, Contender

from fpsketch import RndFp
from fpsketch.classic.exact import moment
from fpsketch.core.hashing import hash_ids
from fpsketch.data import real, synthetic

FULL_LENGTH = 20_000_000
FIGURE = Path(__file__).resolve().parents[1] / "figures" / "benchmark.png"
PATIENCE = 2.5  # seconds of repeats per call: a busy neighbour can halve a rate for a second
WARM_UP = 200_000


def best_time(call: Call) -> tuple[float, float, int | None]:
    """The least CPU time of a call, which extra threads could not lower, and its answer."""
    times: list[float] = []
    while len(times) < 200 and sum(times) < PATIENCE:
        start = time.process_time()
        value, nbytes = call()
        times.append(max(time.process_time() - start, 1e-9))
    return min(times), value, nbytes


def tally(column: Column) -> tuple[np.ndarray, int]:
    """The frequencies, and the bytes of a table of the keys with their counts."""
    if isinstance(column, pa.Array):
        table = column.value_counts()
        return table.field("counts").to_numpy(), table.nbytes
    keys, counts = np.unique(column, return_counts=True)
    return counts, keys.nbytes + counts.nbytes


def measure(column: Column, contenders: list[Contender]) -> report.Results:
    parts = {who.slow: column[: len(column) // 10] if who.slow else column for who in contenders}
    truths = {slow: tally(part) for slow, part in parts.items()}
    results = {}
    for who in contenders:
        part, (frequencies, table_bytes) = parts[who.slow], truths[who.slow]
        for call in who.calls(part[:WARM_UP]):  # compile and import before the clock starts
            call()
        seconds, value, nbytes = min(map(best_time, who.calls(part)), key=lambda run: run[0])
        error = None if who.p is None else value / moment(frequencies, who.p) - 1
        rate = len(part) / seconds
        results[who] = report.Result(rate, nbytes or table_bytes, nbytes is None, error)
    return results


def run(title: str, column: Column, contenders: list[Contender]) -> report.Results:
    results = measure(column, contenders)
    click.echo(f"\n### {title}, {len(column):,} items\n\n{report.stream_table(results)}")
    return results


def zipf_keys(length: int, keys: int | None = None) -> Column:
    return synthetic.stream(synthetic.zipf(length, 1.0, keys))


def rndfp_peak(column: Column) -> int:
    """The most that RndFp holds. Its bytes at the end depend on whether a search is running."""
    sketch, peak = RndFp(1.5, 0.2), 0
    for start in range(0, len(column), 2**15):
        sketch.update(column[start : start + 2**15])
        peak = max(peak, sketch.nbytes)
    return peak


def words(length: int) -> Column:
    """The words of the King James Bible, repeated to this length and shuffled."""
    counts = real.kjv_counts()
    order = synthetic.stream(counts * math.ceil(length / counts.sum()))[:length]
    return pa.array(list(counts.index)).take(order)


@click.command(help=__doc__)
@click.option(
    "--length",
    type=click.FloatRange(1e4, 1e8),
    default=FULL_LENGTH,
    show_default=True,
    help="Items in the integer streams. The goals are set for the default.",
)
@click.option(
    "--figure",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where to draw. By default figures/benchmark.png, and only at the default length.",
)
def main(length: float, figure: Path | None) -> None:
    m = int(length)
    click.echo(f"{report.hardware()}\n\n{report.NOTES}")
    keys = zipf_keys(m)
    zipf = run("Zipf(1) integers", keys, EVERYONE)
    distinct = run("All distinct integers", synthetic.stream(synthetic.flat(m)), EVERYONE)
    text = run("King James Bible words", words(m // 4), EVERYONE)
    # RandF2 compares keys that are close together in half the time, so show the other case too.
    scattered = hash_ids(keys.view(np.uint64), np.uint64(0)).view(np.int64)
    run("Zipf(1) integers scattered over 64 bits", scattered, SHORT_LIST)
    del keys, scattered
    long = run("Zipf(1) integers, ten times the length and keys", zipf_keys(10 * m), SHORT_LIST)
    click.echo(f"\n{report.scaling_table(zipf, long)}")
    peaks = [rndfp_peak(zipf_keys(m, keys)) for keys in (m // 100, m // 10)]
    click.echo(f"\n### Goals\n\n{report.goals_table(zipf, distinct, peaks)}")
    if figure or m == FULL_LENGTH:
        streams = {"Zipf(1) integers": zipf, "All distinct integers": distinct, "Words": text}
        report.draw(streams, figure or FIGURE)


if __name__ == "__main__":
    main()
