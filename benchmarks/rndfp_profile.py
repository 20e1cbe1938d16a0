"""Where RndFp(1.5, 0.2) spends its time on the speed benchmark's integer streams."""

import cProfile
import pstats
import time
from pathlib import Path

import numpy as np

from fpsketch import RndFp
from fpsketch.data.synthetic import flat, stream, zipf

LENGTH = 20_000_000
STAGES = {
    "SmallCont: hash, shorten, find counters": [("small_cont", "select")],
    "SmallCont: count, in both instances": [("small_cont", "follow")],
    "LargeCont": [("large_cont", "_feed")],
    "ConstFp and SmallApprox": [("stable", "_feed"), ("stable", "estimate")],
    "all of `update`": [("rndfp", "_feed")],
}


def stages(keys):
    profile = cProfile.Profile()
    profile.runcall(RndFp(1.5, 0.2).update, keys)
    spent = dict.fromkeys(STAGES, 0.0)
    for (file, _, function), (*_, seconds, _) in pstats.Stats(profile).stats.items():
        for stage, functions in STAGES.items():
            spent[stage] += seconds * ((Path(file).stem, function) in functions)
    start = time.perf_counter()
    np.unique(keys, return_counts=True)
    return spent | {"`np.unique`": time.perf_counter() - start}


if __name__ == "__main__":
    streams = [stream(zipf(LENGTH)), stream(flat(LENGTH))]
    runs = [[stages(keys) for _ in range(5)] for keys in streams]
    print("| milliseconds, best of 5 | Zipf | all distinct |\n|---|--:|--:|")
    for stage in runs[0][0]:
        best = [min(run[stage] for run in repeats) for repeats in runs]
        print(f"| {stage} | " + " | ".join(f"{1000 * seconds:.0f}" for seconds in best) + " |")
