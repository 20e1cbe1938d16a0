"""Counting the pairs of equal keys in blocks, exactly. This is all of RandF2's running time."""

from functools import reduce
from itertools import cycle
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from fpsketch.core.hashing import Ids
from fpsketch.core.jit import intrinsic, kernel

TILE = 8  # keys that one instruction compares
_LARGEST_TILED = 256  # past this, sorting beats comparing all pairs


def count_pairs(ids: Ids, block: int) -> int:
    """The pairs of equal IDs within each run of `block`, which must divide their number.

    >>> count_pairs(np.array([5, 5, 5, 5, 6, 6], np.uint64), 3)
    4
    """
    if block % TILE == 0 and block <= _LARGEST_TILED:
        return _pairs_by_tiles(ids, block)
    return _pairs_in_sorted(np.sort(ids.reshape(-1, block)))


@kernel
def _pairs_in_sorted(blocks: Ids) -> int:
    pairs = 0
    for block in blocks:
        earlier = 0  # occurrences of this key so far
        for i in range(1, block.size):
            earlier = (earlier + 1) * (block[i] == block[i - 1])
            pairs += earlier
    return pairs


@kernel
def _pairs_by_tiles(ids: Ids, block: int) -> int:
    low_halves = np.empty(4 * block, np.uint32)
    squares = 0
    for first in range(0, ids.size, low_halves.size):
        run = ids[first : first + low_halves.size]
        # IDs within 2^32 of each other differ in their low halves, which compare twice as fast.
        floor, spread = run[0] - np.uint64(2**31), np.uint64(0)
        for i in range(run.size):
            low_halves[i] = run[i]
            spread |= run[i] - floor
        for start in range(0, run.size, block):
            if spread < np.uint64(2**32):
                squares += _sum_of_squares(low_halves, start, start + block)
            else:
                squares += _sum_of_squares(run, start, start + block)
    return (squares - ids.size) // 2


@intrinsic
def _sum_of_squares(typing_context: Any, keys: Any, start: Any, stop: Any) -> Any:
    """How many (i, j) from `start` to `stop` have keys[i] == keys[j]: the F_2 of that block.

    Each tile of keys is compared with itself and, counting double, with every later tile. It is
    written in LLVM's portable vector operations, because numba leaves such short loops scalar.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        vector = ir.VectorType(context.get_value_type(keys.dtype), TILE)
        zeros, step = vector([0] * TILE), args[1].type(TILE)
        # Two counters of each kind, so that an addition need not wait for the one before it.
        own, later = ([cgutils.alloca_once_value(builder, zeros) for _ in (0, 1)] for _ in (0, 1))

        def tile(i: Any) -> Any:
            pointer = builder.bitcast(builder.gep(data, [i]), vector.as_pointer())
            return builder.load(pointer, align=1)

        def repeated(i: Any, lane: int) -> Any:
            key = builder.load(builder.gep(data, [builder.add(i, i.type(lane))]))
            alone = builder.insert_element(zeros, key, cgutils.int32_t(0))
            return builder.shuffle_vector(alone, zeros, ir.VectorType(cgutils.int32_t, TILE)(None))

        def tally(counters: list[Any], probes: list[Any], others: Any) -> None:
            for probe, counter in zip(probes, cycle(counters)):
                equal = builder.zext(builder.icmp_unsigned("==", probe, others), vector)
                builder.store(builder.add(builder.load(counter), equal), counter)

        with cgutils.for_range_slice(builder, args[1], args[2], step) as (i, _):
            probes = [repeated(i, lane) for lane in range(TILE)]
            tally(own, probes, tile(i))
            with cgutils.for_range_slice(builder, builder.add(i, step), args[2], step) as (j, _):
                tally(later, probes, tile(j))

        totals = reduce(builder.add, map(builder.load, own + later + later))
        lanes = [builder.extract_element(totals, cgutils.int32_t(lane)) for lane in range(TILE)]
        return context.cast(builder, reduce(builder.add, lanes), keys.dtype, types.int64)

    return types.int64(keys, types.int64, types.int64), generate
