"""LDL' of a symmetric indefinite matrix of 4x4 blocks, pivoting inside diagonal blocks only.

Blocks are column-major runs of 16 doubles; the pattern is `rspace.linalg.pattern.Pattern`. A pivot
block D is never inverted, which loses too many digits. It is diagonalized by a pivoted congruence,
T' D T = diag(d). The factor keeps T in the diagonal slot, 1/d in `inverse` (4N,), and A T in place
of each block A below the diagonal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rspace_kernels.jit import Flags, Floats, Ints, element, keep_rolled, kernel
from rspace_kernels.layout import Sparsity
from rspace_kernels.pivots import diagonalize
from rspace_kernels.simd import (
    Vector,
    load4,
    load8,
    load16,
    loader,
    magnitude,
    prefetch,
    shuffler,
    splat4,
    splat8,
    splatter,
    store,
)

#: What `factorize` does to a column before its updates, and after them.
LOAD, PIVOT = 1, 2
FORWARD, BACKWARD = 1, 2

#: An unsigned index spares Numba's test for a negative one.
_unsigned: Any = np.uint64
_signed: Any = np.int64
_ONE = _unsigned(1)

_splat16 = splatter(16)
_load_twice = loader(4, [0, 1, 2, 3] * 2)
_load_transposed = loader(16, [4 * (k % 4) + k // 4 for k in range(16)])
_left_pair, _right_pair = shuffler([0] * 4 + [1] * 4), shuffler([2] * 4 + [3] * 4)
_low, _high = shuffler([0, 1, 2, 3]), shuffler([4, 5, 6, 7])
#: These keep to the halves of a vector of four as far as they can, which is quicker.
_evens, _odds = shuffler([0, 4, 2, 6, 8, 12, 10, 14]), shuffler([1, 5, 3, 7, 9, 13, 11, 15])
_lows, _highs = shuffler([0, 1, 4, 5]), shuffler([2, 3, 6, 7])
_row_0, _row_1, _row_2, _row_3 = (shuffler([k] * 4 + [4 + k] * 4) for k in range(4))


class Workspace(NamedTuple):
    """What `factorize` works with. Each thread has a `slot_of` and a `work` of its own."""

    factor: Floats  # (16 slots,)
    inverse: Floats  # (4N,)
    counted: Flags  # (N,): the columns whose updates count, where a column is done in stages
    places: Ints  # uint32: the first slot of each column's updates, usually the column's own
    slot_of: Ints  # (N,) uint32
    work: Floats  # (16,)


@element
def _load_column(sparsity: Sparsity, blocks: Floats, factor: Floats, node: int) -> None:
    """Copy a column of the matrix to its slots in the factor."""
    starts, edge_starts, edge_slots = sparsity.starts, sparsity.edge_starts, sparsity.edge_slots
    nodes, first = len(starts) - 1, _unsigned(starts[node])
    store(factor, 16 * first, load16(blocks, 16 * node))
    for slot in range(first + _ONE, starts[node + _ONE]):
        keep_rolled()
        store(factor, 16 * slot, _splat16(0.0))
    for e in range(edge_starts[node], edge_starts[node + _ONE]):
        keep_rolled()
        at, source = 16 * edge_slots[e], 16 * (nodes + e)
        total = load16(factor, at) + load16(blocks, source)
        if edge_slots[e] == first:
            total += _load_transposed(blocks, source)
        store(factor, at, total)


@element
def _prefetch_column(sparsity: Sparsity, blocks: Floats, factor: Floats, node: int) -> None:
    """Fetch what `_load_column` needs of a column of the usual length."""
    slot, edge = sparsity.starts[node], len(sparsity.starts) - 1 + sparsity.edge_starts[node]
    prefetch(blocks, 16 * node)
    for k in range(2):
        prefetch(blocks, 16 * (edge + k))
    for k in range(3):
        prefetch(factor, 16 * (slot + k))


@element
def _subtract_earlier(sparsity: Sparsity, space: Workspace, node: int, stages: int) -> None:
    """Update a column by the earlier ones."""
    starts, rows, row_starts, row_columns, row_slots, _, _ = sparsity
    factor, inverse, slot_of = space.factor, space.inverse, space.slot_of
    shift = space.places[node] - starts[node]
    for p in range(starts[node], starts[node + _ONE]):
        keep_rolled()
        slot_of[rows[p]] = p + shift
    for q in range(row_starts[node], row_starts[node + _ONE]):
        earlier, at = row_columns[q], 16 * row_slots[q]
        if stages != LOAD | PIVOT and not space.counted[earlier]:
            continue
        m0 = load4(factor, at) * splat4(inverse[4 * earlier])
        m1 = load4(factor, at + 4) * splat4(inverse[4 * earlier + 1])
        m2 = load4(factor, at + 8) * splat4(inverse[4 * earlier + 2])
        m3 = load4(factor, at + 12) * splat4(inverse[4 * earlier + 3])
        l0, l1 = _left_pair(m0, m0), _left_pair(m1, m1)
        l2, l3 = _left_pair(m2, m2), _left_pair(m3, m3)
        r0, r1 = _right_pair(m0, m0), _right_pair(m1, m1)
        r2, r3 = _right_pair(m2, m2), _right_pair(m3, m3)
        for p in range(row_slots[q], starts[earlier + 1]):
            keep_rolled()
            at, to = 16 * p, 16 * slot_of[rows[p]]
            a, b = _load_twice(factor, at), _load_twice(factor, at + 4)
            c, d = _load_twice(factor, at + 8), _load_twice(factor, at + 12)
            store(factor, to, load8(factor, to) - a * l0 - b * l1 - c * l2 - d * l3)
            store(factor, to + 8, load8(factor, to + 8) - a * r0 - b * r1 - c * r2 - d * r3)


@element
def _transform(factor: Floats, first: int, last: int) -> None:
    """Multiply the blocks below the slot `first` by the T that it holds."""
    left, right = load8(factor, 16 * first), load8(factor, 16 * first + 8)
    l0, l1 = _row_0(left, left), _row_1(left, left)
    l2, l3 = _row_2(left, left), _row_3(left, left)
    r0, r1 = _row_0(right, right), _row_1(right, right)
    r2, r3 = _row_2(right, right), _row_3(right, right)
    for slot in range(first + _ONE, last):
        keep_rolled()
        at = 16 * slot
        a, b = _load_twice(factor, at), _load_twice(factor, at + 4)
        c, d = _load_twice(factor, at + 8), _load_twice(factor, at + 12)
        store(factor, at, a * l0 + b * l1 + c * l2 + d * l3)
        store(factor, at + 8, a * r0 + b * r1 + c * r2 + d * r3)


@element
def _pivot(starts: Ints, space: Workspace, batch: Ints) -> Vector:
    """Finish up to four independent columns. Sum their pivots' signs, with NaN for a bad one."""
    last, factor = len(batch) - 1, space.factor
    a, b, c, d = batch[0], batch[min(1, last)], batch[min(2, last)], batch[last]
    places = 16 * starts[a], 16 * starts[b], 16 * starts[c], 16 * starts[d]
    diagonalize(factor, places, space.work)
    signs = splat4(0.0)
    for k in range(len(batch)):
        node, inverse = _unsigned(batch[k]), load4(space.work, 4 * k)
        store(space.inverse, 4 * node, inverse)
        signs += inverse / magnitude(inverse)
        _transform(factor, _unsigned(starts[node]), _unsigned(starts[node + _ONE]))
    return signs


@kernel
def factorize(
    sparsity: Sparsity, blocks: Floats, space: Workspace, chosen: Ints, stages: int
) -> int:
    """Take the `chosen` columns of `blocks` (see `condensed`) through `stages`, left-looking.

    Return the number of negative pivots, or -1 if one is zero or not finite. Writes only to
    the chosen columns. Any order with children before parents gives the same bits. It is fastest
    if a parent is seldom among the next three.
    """
    pattern, own = Sparsity(*sparsity), Workspace(*space)
    starts, rows, count = pattern.starts, pattern.rows, len(chosen)
    begin, signs = 0, splat4(0.0)
    while begin < count:
        end, parents = begin, (-1, -1, -1)  # of the batch, which they cannot join
        while end < min(count, begin + 4):
            node, (a, b, c) = _unsigned(chosen[end]), parents
            if (node == a) | (node == b) | (node == c):
                break
            if stages & LOAD:
                _prefetch_column(pattern, blocks, own.factor, chosen[min(end + 4, count - 1)])
                _load_column(pattern, blocks, own.factor, node)
            _subtract_earlier(pattern, own, node, stages)
            if starts[node] + _ONE < starts[node + _ONE]:
                parents = _signed(rows[starts[node] + _ONE]), a, b
            end += 1
        if stages & PIVOT:
            signs += _pivot(starts, own, chosen[begin:end])
        begin = end
    store(own.work, 0, signs)
    balance = own.work[0] + own.work[1] + own.work[2] + own.work[3]
    if math.isnan(balance):
        return -1
    return (4 * count - int(balance)) // 2 if stages & PIVOT else 0


@element
def _column_sums(left: Floats, right: Floats) -> Floats:
    """Sum each column of the block whose halves are given."""
    pairs = _evens(left, right) + _odds(left, right)
    return _lows(pairs, pairs) + _highs(pairs, pairs)


@element
def _times(factor: Floats, at: int, left: Floats, right: Floats) -> Floats:
    """Multiply a block by the vector whose `_left_pair` and `_right_pair` are given."""
    halves = load8(factor, at) * left + load8(factor, at + 8) * right
    return _low(halves, halves) + _high(halves, halves)


@kernel
def solve(
    columns: tuple[Ints, Ints],
    factor: Floats,
    inverse: Floats,
    chosen: Ints,
    stages: int,
    x: Floats,
) -> None:
    """Sweep over the `chosen` columns. All columns FORWARD, then BACKWARD, solve in place in x."""
    (starts, rows), one = columns, np.uint32(1)
    for k in range(len(chosen) if stages & FORWARD else 0):
        node = chosen[k]
        at, given = 16 * starts[node], _load_twice(x, 4 * node)
        own = _column_sums(load8(factor, at) * given, load8(factor, at + 8) * given)
        own *= load4(inverse, 4 * node)
        store(x, 4 * node, own)
        left, right = _left_pair(own, own), _right_pair(own, own)
        for p in range(starts[node] + one, starts[node + one]):
            keep_rolled()
            to = 4 * rows[p]
            store(x, to, load4(x, to) - _times(factor, 16 * p, left, right))
    for back in range(len(chosen) if stages & BACKWARD else 0):
        node = chosen[np.uint32(len(chosen) - 1 - back)]
        left = right = splat8(0.0)
        for p in range(starts[node] + one, starts[node + one]):
            keep_rolled()
            known = _load_twice(x, 4 * rows[p])
            left += load8(factor, 16 * p) * known
            right += load8(factor, 16 * p + 8) * known
        own = load4(x, 4 * node) - load4(inverse, 4 * node) * _column_sums(left, right)
        at = 16 * starts[node]
        store(x, 4 * node, _times(factor, at, _left_pair(own, own), _right_pair(own, own)))
