"""Bytes at equal error on flat streams: HoldSketch over the skewed stable sketch.

Each sketch's squared error falls in proportion to its size, so bytes * mean squared relative
error is the figure to compare. With 1,000 trials it is known to about 5%.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fpsketch import HoldSketch, StableSketch
from fpsketch.classic.exact import moment
from fpsketch.data import synthetic
from fpsketch.lab.trials import estimate, run_trials

KEYS = 20_000


def cost(make: Callable[..., Any], frequencies: Any, trials: int) -> float:
    stream, example = synthetic.stream(frequencies), make()
    values = run_trials(lambda seed: estimate(make(seed=seed), stream), trials)
    return example.nbytes * float(np.mean((values / moment(frequencies, example.p) - 1) ** 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    rows = []
    for p in 0.5, 1.5:
        # A stable sketch's error has one law on every stream, so a short one measures it.
        stable = cost(partial(StableSketch, p), synthetic.flat(50), trials)
        for count in 1, 10, 100:
            hold = cost(partial(HoldSketch, p), synthetic.flat(KEYS * count, count), trials)
            rows.append((p, count, hold, stable, hold / stable))
    table = pd.DataFrame(rows, columns=["p", "count of a key", "hold", "stable", "ratio"])
    print(table.round(2).to_string(index=False))


if __name__ == "__main__":
    main()
