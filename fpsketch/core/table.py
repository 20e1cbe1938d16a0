"""Open addressing over two arrays, `ids` and `counts`. A slot whose count is 0 is free."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsketch.core.hashing import mix
from fpsketch.core.jit import inline, kernel

Column = NDArray[Any]


def power_of_two(at_least: float) -> int:
    """The smallest power of two that is not below `at_least`.

    >>> power_of_two(250), power_of_two(256)
    (256, 256)
    """
    return 1 << max(0, int(np.ceil(at_least)) - 1).bit_length()


@inline
def find(ids: Column, counts: Column, key: Any) -> int:
    """The slot that holds `key`, or the free one where it belongs. The size is a power of two."""
    last = ids.size - 1
    slot = np.int64(mix(np.uint64(key))) & last
    while counts[slot] and ids[slot] != key:
        slot = (slot + 1) & last
    return int(slot)


@kernel
def slots_of(ids: Column, counts: Column, keys: Column) -> NDArray[np.int64]:
    return np.array([find(ids, counts, key) for key in keys], np.int64)


@kernel
def refill(ids: Column, counts: Column, new_ids: Column, new_counts: Column) -> None:
    """Empty the table, then put in those of the given entries whose count is not 0."""
    ids[:] = 0
    counts[:] = 0
    for i in range(new_ids.size):
        if new_counts[i]:
            slot = find(ids, counts, new_ids[i])
            ids[slot], counts[slot] = new_ids[i], new_counts[i]
