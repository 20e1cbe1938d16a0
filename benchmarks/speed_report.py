"""The speed benchmark's tables and figure."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from matplotlib.patches import Patch
from speed_contenders import HOLD_HIGH, HOLD_LOW, RANDF2, RNDFP, UNIQUE, Contender

from fpsketch.lab import style

PACKAGES = ("numpy", "numba", "pandas", "polars", "duckdb", "sketch-oxide", "datasketches")
KINDS = {
    "ours": ("fpsketch estimators", style.BLUE),
    "exact": ("exact counters", style.BLACK),
    "sketch": ("other sketches", style.ORANGE),
    "limit": ("the limit", style.GREY),
}
NOTES = (
    "Rates are by CPU time, the best of 2.5 s of runs, and include the final estimate. "
    "An error is that of one run, and bytes are those at its end. "
    "† Timed on the first tenth of the stream. "
    "‡ The table of keys and counts alone, without working memory. "
    "DataSketches estimates no moment: its F_2 is that of the frequent items it reports."
)


@dataclass(frozen=True)
class Result:
    rate: float  # items a second
    nbytes: int
    at_least: bool  # `nbytes` is only the size of the answer
    error: float | None


Results = dict[Contender, Result]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _label(contender: Contender) -> str:
    return contender.name + " †" * contender.slow


def _fastest_exact(results: Results) -> float:
    return max(result.rate for who, result in results.items() if who.kind == "exact")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    return (
        f"One thread of {processor} ({os.cpu_count()} cores), {platform.system()}, "
        f"Python {platform.python_version()}, {versions}."
    )


def stream_table(results: Results) -> str:
    exact = [who.name for who in results if who.kind == "exact"]
    against = exact[0] if len(exact) == 1 else "fastest exact"
    rows = (
        (
            _label(who),
            f"{result.rate / 1e6:,.1f}",
            f"{result.rate / _fastest_exact(results):.2f}",
            f"{result.nbytes:,}" + " ‡" * result.at_least,
            "" if result.error is None else f"{result.error:+.1%} of F_{who.p:g}",
        )
        for who, result in results.items()
    )
    return _table(("", "million items/s", f"× {against}", "bytes", "error"), rows)


def scaling_table(short: Results, long: Results) -> str:
    rows = (
        (
            who.name,
            f"{short[who].rate / result.rate:.2f}",
            f"{result.nbytes / short[who].nbytes:.2f}",
        )
        for who, result in long.items()
    )
    return _table(("ten times the length", "× time per item", "× bytes"), rows)


def goals_table(zipf: Results, distinct: Results, peaks: Sequence[int]) -> str:
    """`peaks` is the most that RndFp held on Zipf streams with a tenth of the keys, and all."""
    rows = []

    def goal(name: str, value: float, least: float | None = None, under: float = 0) -> None:
        met = value < under if least is None else value >= least
        target = f"under {under:g}" if least is None else f"at least {least:g}"
        rows.append((name, target, f"{value:.2f}", "met" if met else "**missed**"))

    for who, least in ((RANDF2, 15), (HOLD_LOW, 10), (HOLD_HIGH, 10), (RNDFP, 1)):
        for name, results in (("Zipf", zipf), ("all distinct", distinct)):
            multiple = results[who].rate / _fastest_exact(results)
            goal(f"{who.name} × fastest exact, {name}", multiple, least)
    for who, least in ((RANDF2, 5), (HOLD_LOW, 4), (HOLD_HIGH, 4), (RNDFP, 0.25)):
        goal(f"{who.name} × np.unique, Zipf", zipf[who].rate / zipf[UNIQUE].rate, least)
    goal(f"{RNDFP.name}, peak MB on Zipf", peaks[1] / 1e6, under=10)
    goal(f"{RNDFP.name} × peak bytes with ten times the keys", peaks[1] / peaks[0], under=1.5)
    return _table(("goal", "target", "measured", ""), rows)


def draw(streams: dict[str, Results], path: Path) -> None:
    """Rates as dots on a log axis, where the length of a bar would mean nothing."""
    fig, axes = style.figure(len(streams), height=5.2, sharey=True, sharex=True)
    rates = [result.rate / 1e6 for results in streams.values() for result in results.values()]
    for ax, (title, results) in zip(axes, streams.items(), strict=True):
        ax.axvline(_fastest_exact(results) / 1e6, **style.THEORY | {"linewidth": 0.8})
        for row, (who, result) in enumerate(results.items()):
            rate, colour = result.rate / 1e6, KINDS[who.kind][1]
            ax.plot(rate, row, "o", color=colour, markersize=7)
            text = f"{rate:,.0f}" if rate >= 10 else f"{rate:.1f}"
            box = {"color": "white", "pad": 0.5}
            place = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
            ax.annotate(text, (rate, row), fontsize=9, bbox=box, **place)
        ax.set(title=title, xscale="log", xlim=(min(rates) / 2, max(rates) * 20))
        ax.xaxis.set_major_formatter("{x:,g}")
        ax.set_yticks(range(len(results)), [_label(who) for who in results])
    axes[0].invert_yaxis()
    axes[1].set_xlabel("million items a second on one thread (dashed: the fastest exact counter)")
    legend = [Patch(color=colour, label=label) for label, colour in KINDS.values()]
    legend.append(Patch(color="white", label="† on a tenth of the stream"))
    fig.legend(handles=legend, loc="outside upper center", ncols=len(legend))
    path.parent.mkdir(parents=True, exist_ok=True)
    fig.savefig(path, dpi=110, metadata={"Software": None})
