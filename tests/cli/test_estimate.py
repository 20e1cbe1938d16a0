import json
import os
import signal
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import fpsketch
from fpsketch import Estimate, EstimateFailed
from fpsketch.cli.estimate import estimate

COMMAND = [sys.executable, "-c", "from fpsketch.cli import main; main()", "estimate"]
WORDS = "to\nbe\n\nor\nnot\nto\nbe\n"
SHUFFLED = [f"k{i}" for i in np.random.default_rng(0).integers(5000, size=60_000)]
posix = pytest.mark.skipif(os.name != "posix", reason="needs terminals and signals")


def run(arguments, text=WORDS):
    return CliRunner().invoke(estimate, arguments.split(), input=text, catch_exceptions=False)


def report(arguments, text=WORDS):
    result = run(f"- --json {arguments}", text)
    assert (result.exit_code, result.stderr) == (0, "")
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_the_plain_json():
    sketch = fpsketch.HoldSketch(2)
    sketch.update(WORDS.split())
    assert report("") == {
        "method": "hold",
        "count": 6,
        "skipped": 1,
        "bytes": sketch.nbytes,
        "estimates": [{"p": 2, "value": 10, "low": 10, "high": 10}],
    }


def test_the_text():
    assert run("--method exact -p 0 -p 3 -p 0 --entropy").stdout.splitlines() == [
        "F_0               4  exact",
        "F_3              18  exact",
        "entropy  1.918 bits  exact",
        f"6 keys read, 1 skipped; exact used {report('--method exact')['bytes']:,} bytes",
    ]


@pytest.mark.parametrize(
    ("method", "build"),
    [
        ("hold", lambda: fpsketch.HoldSketch(2, 0.3, 0.2, seed=5)),
        ("stable", lambda: fpsketch.StableSketch(2, 0.3, 0.2, seed=5)),
        ("rndfp", lambda: fpsketch.RndFp(1.5, 0.3, 0.2, seed=5)),
        ("deterministic", lambda: fpsketch.DeterministicFp(1.5, 0.3, 0.2)),
        ("randf2", lambda: fpsketch.RandF2(0.3, 0.2)),
        ("exact", lambda: fpsketch.Exact(2)),
    ],
)
def test_each_method_answers_as_the_library_does(method, build):
    sketch = build()
    sketch.update(SHUFFLED)
    got = report(f"--method {method} --eps 0.3 --delta 0.2 --seed 5", "\n".join(SHUFFLED))
    assert got["estimates"] == [{"p": getattr(sketch, "p", 2), **asdict(sketch.estimate())}]
    assert (got["method"], got["count"]) == (method, 60_000)


def test_each_p_and_the_entropy_get_a_table_tuned_for_them():
    sketches = {p: fpsketch.HoldSketch(p) for p in (2, 0.5, 1)}
    for sketch in sketches.values():
        sketch.update(SHUFFLED)
    got = report("-p 2 -p 0.5 --entropy", "\n".join(SHUFFLED))
    assert got["estimates"] == [{"p": p, **asdict(sketches[p].estimate())} for p in (2, 0.5)]
    assert got["entropy"] == asdict(sketches[1].entropy())
    assert got["bytes"] == sum(sketch.nbytes for sketch in sketches.values())


def test_no_keys_give_zero():
    got = report("--entropy", "")
    assert (got["count"], got["estimates"][0]["value"], got["entropy"]["value"]) == (0, 0, 0)


def test_sorted_rows_draw_a_warning_only_where_order_matters():
    text = "\n".join(sorted(SHUFFLED))
    result = run("- --method randf2 --json", text)
    assert result.stderr.startswith("Warning: randf2 needs rows in random order")
    assert (result.exit_code, json.loads(result.stdout)["count"]) == (0, 60_000)
    assert run("-", text).stderr == ""


def test_the_flags_reach_the_reader():
    text = 'title\nк:n\n"я:1\n"я:1\nb:1\n'.encode("cp1251")
    flags = "--format csv --encoding cp1251 --delimiter : --header-row 2 --no-quotes"
    assert report(f"{flags} --column К --column n", text)["estimates"][0]["value"] == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--method randf2 -p 1.5", "only -p 2"),
        ("--method rndfp -p 2", "use randf2 or hold"),
        ("--method stable --entropy", "--entropy needs --method hold or exact"),
        ("-p 3", "only --method exact"),
        ("-p nan", "p must be"),
        ("--method exact -p 1 -p -1", "p must be"),
        ("--method exact --eps 2", "eps must be"),
        ("--delta 0", "delta must be"),
        ("--seed -1", "seed must be"),
        ("--eps 1e-8", "GiB"),
        ("--format lines --column a", "has no columns"),
        ("-", "only once"),
    ],
)
def test_nonsense_is_refused_before_reading(arguments, message):
    result = run(f"- {arguments}", b"\0binary")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_an_error_is_one_line_of_plain_text(tmp_path):
    path = tmp_path / "a\x1b]0;x\x07\n.csv"
    path.write_text("\x9b2J,b\n", encoding="utf-8")
    result = CliRunner().invoke(estimate, [str(path), "--column", "\r"], color=True)
    assert (result.exit_code, result.stdout) == (1, "")
    expected = r"a\x1b]0;x\x07\n.csv: no column '\r'; the columns are '\x9b2J', 'b'"
    assert result.stderr == f"Error: {tmp_path}/{expected}\n"


def test_a_guess_goes_to_standard_error():
    result = run("- --json", b"caf\xe9\ncaf\xe9")
    assert result.stderr.startswith("Warning: standard input: line 1 is not UTF-8")
    assert json.loads(result.stdout)["estimates"][0]["value"] == 4


def test_a_failed_estimate_is_one_line(monkeypatch):
    def fail(self):
        raise EstimateFailed("no level answered")

    monkeypatch.setattr(fpsketch.HoldSketch, "estimate", fail)
    result = run("- --json")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "no level answered" in result.stderr


def test_json_has_no_infinity(monkeypatch):
    result = run("- --json --method exact -p 2000")
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr == "Error: F_2000 is too large for a floating-point number\n"
    monkeypatch.setattr(fpsketch.HoldSketch, "estimate", lambda self: Estimate(2, 1, np.inf))
    assert report("")["estimates"] == [{"p": 2, "value": 2, "low": 1, "high": None}]


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *map(str, arguments)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.split("|")[-1].strip() for line in log.splitlines()}


def test_slow_imports_are_left_out(tmp_path):
    assert not imported_by("--help") & {"numpy", "pyarrow", "numba"}
    (tmp_path / "a.csv").write_text('k,n\n"a",1\n')
    pq.write_table(pa.table({"k": [1, None]}), tmp_path / "b.parquet")
    modules = imported_by(tmp_path / "a.csv", tmp_path / "b.parquet", "--column", "k")
    assert modules & {"numba", "pandas", "scipy.stats", "matplotlib"} == {"numba"}


@posix
def test_a_closed_pipe_is_silent():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "-"], **pipes) as child:
        child.stdout.close()
        child.stdin.write(b"a\n")
        child.stdin.close()
        assert (child.stderr.read(), child.wait()) == (b"", 1)


@posix
def test_a_terminal_shows_progress_and_ctrl_c_no_traceback():
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with subprocess.Popen(
        [*COMMAND, "-"],
        stdin=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        os.close(terminal)
        shown = b""
        while b" rows" not in shown:
            shown += os.read(screen, 4096)
        child.send_signal(signal.SIGINT)
        while b"Aborted!" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert (child.returncode, b"Traceback" in shown) == (1, False)
