"""Misra and Gries's frequent items (Theorem 10)."""

from typing import Any

import numpy as np

from fpsketch.classic.exact import Counts
from fpsketch.core import checks
from fpsketch.core.batches import Keys, all_ids
from fpsketch.core.hashing import Ids
from fpsketch.core.jit import kernel
from fpsketch.core.sketch import Summary
from fpsketch.core.table import find, power_of_two, refill, slots_of


class MisraGries(Summary):
    """Keeps every key that is more than 1 / (counters + 1) of the stream, in any order.

    Misra and Gries, "Finding repeated elements", 1982.

    >>> summary = MisraGries(counters=2)
    >>> summary.update([7, 1, 7, 2, 7, 3, 7])
    >>> summary.frequency(7)
    3
    """

    def __init__(self, counters: int) -> None:
        super().__init__()
        self.counters = checks.integer("counters", counters, 1)
        checks.affordable(64 * self.counters, f"counters={counters}")
        size = power_of_two(2 * self.counters)
        self._ids, self._counts = np.zeros(size, np.uint64), np.zeros(size, np.int64)
        self._used = 0

    def _feed(self, keys: Keys) -> None:
        self._used = _count(self._ids, self._counts, keys.ids, self._used, self.counters)

    def candidates(self) -> Ids:
        """The IDs held. An integer key is its own ID."""
        return np.sort(self._ids[self._counts > 0])

    def frequency(self, item: Any) -> int:
        """A lower bound on the item's count, short by at most count / (counters + 1)."""
        return int(self._counts[slots_of(self._ids, self._counts, all_ids([item]))[0]])

    @property
    def nbytes(self) -> int:
        return self._ids.nbytes + self._counts.nbytes


@kernel
def _count(table: Ids, counts: Counts, ids: Ids, used: int, counters: int) -> int:
    for key in ids:
        slot = find(table, counts, key)
        if counts[slot] or used < counters:
            used += counts[slot] == 0
            table[slot] = key
            counts[slot] += 1
        else:  # the newcomer and one occurrence of every held key cancel
            refill(table, counts, table.copy(), np.maximum(counts - 1, 0))
            used = int(np.count_nonzero(counts))
    return used
