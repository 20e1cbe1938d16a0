"""The hot loop of `HoldSketch`: count the keys that have a slot, and admit a few of the others."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsketch.core.hashing import Ids, leading_zeros, mix
from fpsketch.core.jit import inline, kernel
from fpsketch.practical.hold_sweep import Origins, entry_level, sweep
from fpsketch.practical.hold_table import Table, failures

CELLS_PER_SLOT = 16
NO_SLOT = np.uint32(2**32 - 1)


class Index(NamedTuple):
    """A chained hash index. It lives for one batch, so it can be sparse at no cost in state."""

    taken: NDArray[np.uint8]  # by cell
    first: NDArray[np.uint32]  # by cell, where taken
    after: NDArray[np.uint32]  # by slot
    factor: np.uint64
    shift: np.uint64


@inline
def _new_index(table: Table, updates: int) -> Index:
    cells = max(2 * table.ids.size, min(CELLS_PER_SLOT * table.ids.size, updates))
    shift = leading_zeros(np.uint64(cells))
    cells = 1 << (64 - shift)
    return Index(
        np.empty(cells, np.uint8),
        np.empty(cells, np.uint32),
        np.empty(table.ids.size, np.uint32),
        mix(table.dials[0].coins) | np.uint64(1),
        np.uint64(shift),
    )


@inline
def _cell(index: Index, key: np.uint64) -> np.uint64:
    return (key * index.factor) >> index.shift


@inline
def _link(index: Index, key: np.uint64, slot: int) -> None:
    cell = _cell(index, key)
    index.after[slot] = index.first[cell] if index.taken[cell] else NO_SLOT
    index.first[cell], index.taken[cell] = slot, 1


@inline
def _link_all(index: Index, table: Table) -> None:
    index.taken[:] = 0
    for slot in range(table.dials[0].used - 1, -1, -1):
        _link(index, table.ids[slot], slot)


@inline
def _count(index: Index, table: Table, key: np.uint64) -> int:
    slot = index.first[_cell(index, key)]
    while table.ids[slot] != key:
        slot = index.after[slot]
        if slot == NO_SLOT:
            return 0
    table.counts[slot] += 1
    return 1


@kernel
def scan(table: Table, ids: Ids, seen: int) -> Origins:
    dials = table.dials[0]
    origins = np.arange(-table.ids.size, 0)
    index = _new_index(table, ids.size)
    _link_all(index, table)
    passed = np.empty(1024, np.uint64)
    at = 0
    while at < ids.size:
        size = min(dials.wait + 1, ids.size - at, passed.size)
        n = np.uint64(0)
        for key in ids[at : at + size]:
            passed[n] = key
            n += np.uint64(index.taken[_cell(index, key)])
        hits = 0
        for key in passed[:n]:
            hits += _count(index, table, key)
        at += size
        dials.wait -= size - hits
        if dials.wait < 0:
            slot, key = dials.used, ids[at - 1]
            table.ids[slot], table.counts[slot], origins[slot] = key, 1, at - 1
            table.levels[slot] = entry_level(dials.p, dials.price)
            dials.used += 1
            dials.coins = mix(dials.coins ^ key)
            _link(index, key, slot)
            if dials.used > dials.slots:
                sweep(table, origins, seen + at)
                _link_all(index, table)
            dials.wait = failures(dials, entry_level(dials.p, dials.price))
    return origins[: dials.used]
