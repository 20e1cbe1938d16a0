"""Theorem 27: a deterministic algorithm with few states can be fooled by two items."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

from fpsketch.classic.exact import moment

ERROR = 0.1  # the relative error that the theorem allows


@dataclass(frozen=True)
class Algorithm:
    """Any deterministic one-pass algorithm: a first state, a step, and an answer for each state."""

    start: Hashable
    step: Callable[[Any, int], Hashable]
    answer: Callable[[Any], float]

    def run(self, stream: Iterable[int]) -> float:
        return self.answer(reduce(self.step, stream, self.start))

    def errs_on(self, stream: tuple[int, ...], p: float) -> bool:
        truth = moment(list(Counter(stream).values()), p)
        return abs(self.run(stream) - truth) > ERROR * truth


def says_equal(algorithm: Algorithm, a: int, b: int, p: float) -> bool:
    """The reduction. Alice feeds `a` and sends the state; Bob feeds `b` and reads the answer.

    F_p is 2^p if the two are equal and 2 if not, and Bob picks the nearer in ratio.
    """
    return (algorithm.run((a, b)) > 2 ** ((p + 1) / 2)) == (p > 1)


def separates(p: float) -> bool:
    """Whether no answer is within 10% of both 2 and 2^p, as the printed proof needs.

    >>> separates(1.28), separates(1.3)
    (False, True)
    """
    return (1 - ERROR) * max(2, 2**p) > (1 + ERROR) * min(2, 2**p)


def fooling_streams(algorithm: Algorithm, n: int, p: float) -> Iterator[tuple[int, int]]:
    """Two-item streams over range(n) on which the algorithm errs.

    If a and b lead to one state, then (a, a) and (b, a) get one answer, and both cannot be right.
    With fewer than n states some a and b must.
    """
    by_state: defaultdict[Hashable, list[int]] = defaultdict(list)
    for item in range(n):
        by_state[algorithm.step(algorithm.start, item)].append(item)
    for twins in by_state.values():
        for a in twins if len(twins) > 1 else ():
            yield from ((b, a) for b in twins if algorithm.errs_on((b, a), p))


def fooling_stream(algorithm: Algorithm, n: int, p: float) -> tuple[int, int] | None:
    """The first such stream, if there is one.

    >>> parity = Algorithm((), lambda s, a: (*s, a % 2), lambda s: 4 if s[0] == s[1] else 2)
    >>> fooling_stream(parity, n=3, p=2)
    (2, 0)
    """
    return next(fooling_streams(algorithm, n, p), None)


def fooling_length(algorithm: Algorithm, p: float, longest: int) -> int | None:
    """The shortest run of one key on which the algorithm errs, up to `longest`.

    This covers every p > 0. With S states the run is in a cycle after S steps, so its answers stay
    among S values while F_p = m^p grows without bound.
    """
    state = algorithm.start
    for m in range(1, longest + 1):
        state = algorithm.step(state, 0)
        if abs(algorithm.answer(state) - m**p) > ERROR * m**p:
            return m
    return None
