"""From the rows of a stable sketch to F_p, with an interval.

Each row's level is log F_p plus the level of one stable variate. An estimator reduces the rows to
a `statistic`, which is log F_p plus an `error` whose law does not depend on the stream. Quantiles
of that law give the estimate, the interval and the number of rows.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from fpsketch.classic.stable_law import Floats, even_sample

MIN_ROWS = 8
_MARGIN = 0.95  # rows are sized for this share of delta


@dataclass(frozen=True)
class PowerMean:
    """The mean of exp(power * level), whose law is taken to be the gamma law of equal variance.

    That is exact at p = 0.5, at p = 2 and as p tends to 0, where this is also the most likely F_p.
    """

    power: float
    mean: float  # of one term when F_p = 1
    variance: float  # of one term, over its squared mean

    def statistic(self, signs: Floats, levels: Floats) -> float:
        terms = self.power * levels
        top = terms.max()
        return float(top + np.log(np.mean(np.exp(terms - top)) / self.mean)) / self.power

    def error(self, rows: int, chances: Floats) -> Floats:
        shape = rows / self.variance
        inverse = special.gammaincinv if self.power > 0 else special.gammainccinv
        return np.log(inverse(shape, chances) / shape) / self.power


@dataclass(frozen=True)
class Quantile:
    """One order statistic of the levels. Its rank in the law is exactly beta distributed."""

    q: float
    shift: float  # added to the levels of negative rows, the side of a skewed law's heavy tail
    logits: Floats  # with `levels`, the quantile function of one row when F_p = 1
    levels: Floats

    def _rank(self, rows: int) -> int:
        return min(max(round(self.q * (rows + 1)), 1), rows)

    def statistic(self, signs: Floats, levels: Floats) -> float:
        index = self._rank(len(levels)) - 1
        return float(np.partition(levels + self.shift * (signs < 0), index)[index])

    def error(self, rows: int, chances: Floats) -> Floats:
        rank = self._rank(rows)
        shares = special.betaincinv(rank, rows + 1 - rank, chances)
        return np.interp(special.logit(shares), self.logits, self.levels, -np.inf, np.inf)


@lru_cache(maxsize=32)
def estimator(p: float, skewed: bool) -> PowerMean | Quantile:
    if p == 2:
        return PowerMean(power=1, mean=2, variance=2)
    if skewed and p < 1:
        return PowerMean(power=-1 / (1 - p), mean=1 / (1 - p), variance=1 + 2 * p)
    return _best_quantile(p, skewed)


def _best_quantile(p: float, skewed: bool) -> Quantile:
    """The quantile, and the weight of negative rows, with the least variance."""
    signs, levels = even_sample(p, skewed)
    ranks = (np.arange(len(levels)) + 0.5) / len(levels)
    qs, step = np.arange(5, 48) / 50, 0.02
    logits = np.linspace(-9, 9, 361)
    candidates = []
    for weight in (0.2, 0.4, 0.6, 0.8, 1) if skewed else (1,):
        shift = p * math.log(weight)
        ordered = np.sort(levels + shift * (signs < 0))
        rise = np.interp(qs + step, ranks, ordered) - np.interp(qs - step, ranks, ordered)
        variances = qs * (1 - qs) * (rise / (2 * step)) ** 2
        curve = np.interp(special.expit(logits), ranks, ordered)
        best = Quantile(float(qs[variances.argmin()]), shift, logits, curve)
        candidates.append((variances.min(), best))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def errors(p: float, skewed: bool, rows: int, delta: float) -> list[float]:
    """The median of the statistic's error, and the ends of its central 1 - delta."""
    chances = np.array([0.5, delta / 2, 1 - delta / 2])
    return estimator(p, skewed).error(rows, chances).tolist()


@lru_cache(maxsize=256)
def rows_needed(p: float, skewed: bool, eps: float, delta: float) -> int:
    """The rows at which an error past eps, on either side, has a chance under delta / 2."""

    def enough(rows: int) -> bool:
        median, low, high = errors(p, skewed, rows, _MARGIN * delta)
        return math.log1p(-eps) <= low - median and high - median <= math.log1p(eps)

    rows = 2 * MIN_ROWS
    while rows < 2**62 and not enough(rows):
        rows *= 2
    return bisect_left(range(rows), True, lo=max(rows // 2, 2 * MIN_ROWS), key=enough)
