"""How often RndFp or DeterministicFp is within eps, over p, eps, shape and length.

Prints a Markdown table with one row per shape, and exits with 1 if a cell rules out a rate of 90%.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from tqdm import tqdm

from fpsketch import DeterministicFp, EstimateFailed, RndFp
from fpsketch.classic.exact import moment
from fpsketch.data import real
from fpsketch.data.synthetic import SHAPES, flat, planted, stream, zipf
from fpsketch.lab.trials import Rate, estimate, run_trials

SETTINGS = [(0.25, 0.2), (0.5, 0.2), (1.5, 0.2), (1.9, 0.2), (0.5, 0.1), (1.5, 0.1)]


def mixture(*names):
    return lambda m, p: np.concatenate([SHAPES[name](m // len(names), p) for name in names])


SYNTHETIC = SHAPES | {
    "distinct and counts of 30": lambda m, p: np.concatenate(
        [flat(m - m // 20), flat(m // 20, 30)]
    ),
    "distinct, counts of 10, Zipf 1.1": mixture("all distinct", "counts of 10", "Zipf 1.1"),
    "all eight together": mixture(*SHAPES),
    "100 planted keys": lambda m, p: planted(m, p, keys=100),
    "Zipf 0.6": lambda m, p: zipf(m, 0.6),
}
REAL = {
    "flights, shuffled": lambda: real.flights().value_counts().to_numpy(),
    "Bible, shuffled": lambda: real.kjv_counts().to_numpy(),
}


def measure(cell, estimator, trials):
    """The ratios of estimate to truth in one cell of the grid."""
    index, (name, m, p, eps) = cell
    f = REAL[name]() if name in REAL else SYNTHETIC[name](m, p)

    def trial(seed):
        sketch = RndFp(p, eps, seed=seed) if estimator == "rndfp" else DeterministicFp(p, eps)
        try:
            return estimate(sketch, stream(f, seed=seed))
        except EstimateFailed:
            return 0.0

    # A long stream costs more, so it gets fewer trials.
    return run_trials(trial, max(1, trials // 5) if m > 10**6 else trials, index) / moment(f, p)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--estimator", choices=["rndfp", "deterministic"], default="rndfp")
    parser.add_argument("--trials", type=int, default=50, help="per cell; a fifth of it past 10^6")
    parser.add_argument("--lengths", type=float, nargs="+", default=[1e3, 1e4, 1e5, 1e6, 1e7])
    parser.add_argument("--jobs", type=int, default=None, help="processes; default: one per core")
    args = parser.parse_args()

    streams = [(name, int(m)) for name in SYNTHETIC for m in args.lengths]
    streams += [(name, 0) for name in REAL]
    cells = [(name, m, p, eps) for name, m in streams for p, eps in SETTINGS]
    work = partial(measure, estimator=args.estimator, trials=args.trials)
    with ProcessPoolExecutor(args.jobs) as pool:
        results = list(tqdm(pool.map(work, enumerate(cells)), total=len(cells), disable=None))
    ratios = dict(zip(cells, results, strict=True))
    rates = {cell: Rate.within(ratios[cell], cell[3]) for cell in cells}

    def pooled(wanted):
        chosen = [rates[cell] for cell in cells if wanted(cell)]
        return Rate(sum(r.successes for r in chosen), sum(r.trials for r in chosen))

    print("| shape | " + " | ".join(f"p = {p}, eps = {eps}" for p, eps in SETTINGS) + " |")
    print("|---" * (len(SETTINGS) + 1) + "|")
    for name in [*SYNTHETIC, *REAL]:
        row = [pooled(lambda c, at=(name, *s): (c[0], *c[2:]) == at).value for s in SETTINGS]
        print(f"| {name} | " + " | ".join(f"{rate:.0%}" for rate in row) + " |")
    print()
    for m in args.lengths:
        print(f"m = {m:,.0f}: {pooled(lambda c, m=m: c[1] == m)}")
    print(f"all: {pooled(lambda c: True)}")
    for cell in sorted(cells, key=lambda cell: rates[cell].interval[1])[:5]:
        print(f"worst: {cell}: {rates[cell]}, mean ratio {ratios[cell].mean():.3f}")
    return not all(rate.allows_at_least(0.9) for rate in rates.values())


if __name__ == "__main__":
    sys.exit(main())
