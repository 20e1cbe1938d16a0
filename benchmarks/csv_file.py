"""`fpsketch estimate` against DuckDB's exact GROUP BY on the same CSV files.

    python benchmarks/csv_file.py [--megabytes 1000] [--repeats 3]

Each measurement is a process of its own on one thread, start-up included. The files are generated
in a temporary folder. It needs the extra `bench`, and Linux or macOS.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

P = 1.5
FPSKETCH = [sys.executable, "-c", "from fpsketch.cli import main; main()", "estimate"]
DUCKDB = f"""
import sys, duckdb
db = duckdb.connect(config={{"threads": 1}})
db.execute("SET enable_progress_bar = false")
counts = f"SELECT count(*) AS f FROM read_csv(?) GROUP BY {{sys.argv[2]}}"
print(*db.execute(f"SELECT sum(pow(f, {P})), count(*) FROM ({{counts}})", sys.argv[1:2]).fetchone())
"""
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def write_log(path: Path, size: float, quoting: str) -> None:
    """A web log: `session` is nearly distinct, `user` is Zipf(1), and `page` has 1,000 values."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    def named(prefix: str, numbers: np.ndarray) -> pa.Array:
        return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")

    rng, rows = np.random.default_rng(0), int(min(size / 400, 250_000))
    with path.open("wb") as file:
        while file.tell() < size:
            table = {
                "time": 1_700_000_000 + rng.integers(10**7, size=rows),
                "session": named("s-", rng.integers(10**12, size=rows)),
                "user": named("u", (1e8 ** rng.random(rows)).astype(np.int64)),
                "page": named("/p/", rng.integers(1000, size=rows)),
            }
            options = pyarrow.csv.WriteOptions(
                include_header=not file.tell(), quoting_style=quoting
            )
            pyarrow.csv.write_csv(pa.table(table), file, options)


def generated(path: Path, size: float, quoting: str = "none") -> str:
    # A child starts with its parent's peak memory, so this process must stay small.
    writer = multiprocessing.Process(target=write_log, args=(path, size, quoting))
    writer.start()
    writer.join()
    if writer.exitcode:
        sys.exit(f"could not write {path}")
    return str(path)


def run(command: list[str]) -> Run:
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD) as child:
        assert child.stdout
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Run(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak, output)


def best(repeats: int, *commands: list[str]) -> list[Run]:
    """The quickest run of each command. They take turns, so that a busy spell hits all alike."""
    rounds = [[run(command) for command in commands] for _ in range(repeats)]
    return [min(runs, key=lambda r: r.seconds) for runs in zip(*rounds, strict=True)]


def estimate(path: str, column: str) -> list[str]:
    return [*FPSKETCH, path, "--column", column, "-p", str(P), "--json"]


def compare(label: str, path: str, column: str, repeats: int) -> Run:
    ours, theirs = best(
        repeats, estimate(path, column), [sys.executable, "-c", DUCKDB, path, column]
    )
    truth, distinct = map(float, theirs.output.split())
    error = json.loads(ours.output)["estimates"][0]["value"] / truth - 1
    cells = [
        f"{label}, `{column}`",
        f"{distinct:,.0f}",
        *(f"{r.seconds:.1f} s, {r.megabytes:,.0f} MB" for r in (ours, theirs)),
        f"{theirs.seconds / ours.seconds:.2f}",
        f"{theirs.cpu_seconds / ours.cpu_seconds:.2f}",
        f"{theirs.megabytes / ours.megabytes:.1f}",
        f"{error:+.1%}",
    ]
    print("|", " | ".join(cells), "|", flush=True)
    return ours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=1000, help="size of the large file")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    size, label = args.megabytes * 1e6, f"{args.megabytes:,} MB"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        small = estimate(generated(path, 10_000), "user")
        run(small)  # compiles the kernels
        warm, usage = best(args.repeats + 2, small, [*FPSKETCH, "--help"])
        tenth = run(estimate(generated(path, size / 10), "session"))
        print(
            f"Ratios are DuckDB over fpsketch, so above 1 fpsketch wins. The error is of F_{P}.\n"
        )
        print("| file, column | distinct keys | fpsketch | DuckDB | time | CPU | memory | error |")
        print("|---|--:|--:|--:|--:|--:|--:|--:|")
        large = generated(path, size)
        whole, *_ = [compare(label, large, c, args.repeats) for c in ("session", "user", "page")]
        compare(f"{label} quoted", generated(path, size, "needed"), "session", args.repeats)
    print(
        f"\nPeak memory is {whole.megabytes:.0f} MB on the large file and {tenth.megabytes:.0f} MB "
        f"on a tenth of it, a ratio of {whole.megabytes / tenth.megabytes:.2f}.\n"
        f"A 10 kB file takes {warm.seconds:.2f} s ({warm.cpu_seconds:.2f} s of CPU), "
        f"and `--help` {usage.seconds:.2f} s."
    )


if __name__ == "__main__":
    main()
