"""Diagonalize four symmetric 4x4 blocks at once, each by a congruence T' D T = diag(d).

A vector of four holds one entry of all four blocks, and one of 16 a column: first its four entries
of row 0, then those of row 1, and so on.

The pivoting is complete, and has no branch. Each step makes x, which is 1 at the pivot's one or two
variables and 0 at the others. It eliminates the first of them along x, and gives its place to the
last variable, so that the next step has a smaller matrix. A lower triangle is listed row by row,
and t holds the columns of T that belong to the variables left.
"""

import math

from rspace_kernels.jit import Floats, element
from rspace_kernels.simd import (
    Vector,
    constant,
    equal,
    load4,
    magnitude,
    maximum,
    shuffler,
    splat4,
    store,
    where,
)

Vectors = tuple[Vector, ...]
Places = tuple[int, int, int, int]
#: A step's column of T and its 1 / d, then the lower triangle and the t that it leaves.
Step = tuple[Vector, Vector, Vectors, Vectors]

#: The weights of a lower triangle's entries as pivots. An off-diagonal one wins only if it is twice
#: every diagonal one. The odd factors break ties.
_WEIGHTS = tuple(
    weight / math.pi ** (k / 1e3)
    for k, weight in enumerate([1, 0.5, 1, 0.5, 0.5, 1, 0.5, 0.5, 0.5, 1])
)

_unit_0, _unit_1, _unit_2, _unit_3 = (
    constant(*(float(lane // 4 == row) for lane in range(16))) for row in range(4)
)
_stack, _join, _in_all_rows = shuffler(range(8)), shuffler(range(16)), shuffler([0, 1, 2, 3] * 4)
_transposed = shuffler([4 * (k % 4) + k // 4 for k in range(16)])
_part_0, _part_1, _part_2, _part_3 = (shuffler(range(4 * k, 4 * k + 4)) for k in range(4))


@element
def _parts(column: Vector) -> Vectors:
    first, second = _part_0(column, column), _part_1(column, column)
    return first, second, _part_2(column, column), _part_3(column, column)


@element
def _wide(entry: Vector) -> Vector:
    return _in_all_rows(entry, entry)


@element
def _gather(factor: Floats, places: Places, offset: int) -> Vectors:
    p, q, r, s = places
    first = _stack(load4(factor, p + offset), load4(factor, q + offset))
    by_block = _join(first, _stack(load4(factor, r + offset), load4(factor, s + offset)))
    return _parts(_transposed(by_block, by_block))


@element
def _scatter(factor: Floats, places: Places, offset: int, column: Vector) -> None:
    by_block = _parts(_transposed(column, column))
    for k in range(4):
        store(factor, places[k] + offset, by_block[k])


@element
def _size(a: Vectors, k: int) -> Vector:
    return _WEIGHTS[k] * magnitude(a[k])


@element
def _largest(a: Vector, b: Vector, c: Vector) -> Vector:
    return maximum(maximum(a, b), c)


@element
def _at_least_tiny(size: Vector) -> Vector:
    """No entry of a zero matrix is chosen, so its 1 / d is infinite."""
    return maximum(size, splat4(1e-300))


@element
def _step_of_four(a: Vectors) -> Step:
    a00, a10, a11, a20, a21, a22, a30, a31, a32, a33 = a
    s00, s10, s11, s20, s21 = _size(a, 0), _size(a, 1), _size(a, 2), _size(a, 3), _size(a, 4)
    s22, s30, s31, s32, s33 = _size(a, 5), _size(a, 6), _size(a, 7), _size(a, 8), _size(a, 9)
    best = _largest(_largest(s00, s10, s11), _largest(s20, s21, s22), _largest(s30, s31, s32))
    best = maximum(best, _at_least_tiny(s33))
    is10, is20, is21 = equal(s10, best), equal(s20, best), equal(s21, best)
    is30, is31, is32 = equal(s30, best), equal(s31, best), equal(s32, best)
    goes0 = (equal(s00, best) + is10) + (is20 + is30)
    goes1, goes2 = equal(s11, best) + is21 + is31, equal(s22, best) + is32
    x0, x1, x2 = goes0, goes1 + is10, goes2 + (is20 + is21)
    x3 = (equal(s33, best) + is30) + (is31 + is32)

    c0 = (a00 * x0 + a10 * x1) + (a20 * x2 + a30 * x3)
    c1 = (a10 * x0 + a11 * x1) + (a21 * x2 + a31 * x3)
    c2 = (a20 * x0 + a21 * x1) + (a22 * x2 + a32 * x3)
    c3 = (a30 * x0 + a31 * x1) + (a32 * x2 + a33 * x3)
    inverse = 1.0 / ((c0 * x0 + c1 * x1) + (c2 * x2 + c3 * x3))
    direction = _join(_stack(x0, x1), _stack(x2, x3))

    c0, c1, c2 = where(goes0, c3, c0), where(goes1, c3, c1), where(goes2, c3, c2)
    l0, l1, l2 = c0 * inverse, c1 * inverse, c2 * inverse
    left = (
        where(goes0, a33, a00) - l0 * c0,
        where(goes0, a31, where(goes1, a30, a10)) - l1 * c0,
        where(goes1, a33, a11) - l1 * c1,
        where(goes0, a32, where(goes2, a30, a20)) - l2 * c0,
        where(goes1, a32, where(goes2, a31, a21)) - l2 * c1,
        where(goes2, a33, a22) - l2 * c2,
    )
    t = (
        where(_wide(goes0), _unit_3(), _unit_0()) - _wide(l0) * direction,
        where(_wide(goes1), _unit_3(), _unit_1()) - _wide(l1) * direction,
        where(_wide(goes2), _unit_3(), _unit_2()) - _wide(l2) * direction,
    )
    return direction, inverse, left, t


@element
def _step_of_three(a: Vectors, t: Vectors) -> Step:
    (a00, a10, a11, a20, a21, a22), (t0, t1, t2) = a, t
    s00, s10, s11 = _size(a, 0), _size(a, 1), _size(a, 2)
    s20, s21, s22 = _size(a, 3), _size(a, 4), _size(a, 5)
    best = maximum(_largest(s00, s10, s11), _largest(s20, s21, _at_least_tiny(s22)))
    is10, is20, is21 = equal(s10, best), equal(s20, best), equal(s21, best)
    goes0, goes1 = equal(s00, best) + is10 + is20, equal(s11, best) + is21
    x0, x1, x2 = goes0, goes1 + is10, equal(s22, best) + is20 + is21

    c0 = a00 * x0 + a10 * x1 + a20 * x2
    c1 = a10 * x0 + a11 * x1 + a21 * x2
    c2 = a20 * x0 + a21 * x1 + a22 * x2
    inverse = 1.0 / (c0 * x0 + c1 * x1 + c2 * x2)
    direction = t0 * _wide(x0) + t1 * _wide(x1) + t2 * _wide(x2)

    c0, c1 = where(goes0, c2, c0), where(goes1, c2, c1)
    l0, l1 = c0 * inverse, c1 * inverse
    left = (
        where(goes0, a22, a00) - l0 * c0,
        where(goes0, a21, where(goes1, a20, a10)) - l1 * c0,
        where(goes1, a22, a11) - l1 * c1,
    )
    t0 = where(_wide(goes0), t2, t0) - _wide(l0) * direction
    t1 = where(_wide(goes1), t2, t1) - _wide(l1) * direction
    return direction, inverse, left, (t0, t1)


@element
def _step_of_two(a: Vectors, t: Vectors) -> Step:
    (a00, a10, a11), (t0, t1) = a, t
    s00, s10, s11 = _size(a, 0), _size(a, 1), _size(a, 2)
    best = _largest(s00, s10, _at_least_tiny(s11))
    x0, x1 = equal(s00, best) + equal(s10, best), equal(s11, best) + equal(s10, best)

    c0, c1 = a00 * x0 + a10 * x1, a10 * x0 + a11 * x1
    inverse = 1.0 / (c0 * x0 + c1 * x1)
    direction = t0 * _wide(x0) + t1 * _wide(x1)

    c0 = where(x0, c1, c0)
    l0 = c0 * inverse
    t0 = where(_wide(x0), t1, t0) - _wide(l0) * direction
    return direction, inverse, (where(x0, a11, a00) - l0 * c0,), (t0,)


@element
def diagonalize(factor: Floats, places: Places, out: Floats) -> None:
    """Replace the blocks at the flat `places` by their T. Block k's 1 / d go to out[4 * k:][:4].

    Only the blocks' lower triangles count. One that is singular gets a 1 / d that is not finite.
    """
    a00, a10, a20, a30 = _gather(factor, places, 0)
    _, a11, a21, a31 = _gather(factor, places, 4)
    _, _, a22, a32 = _gather(factor, places, 8)
    _, _, _, a33 = _gather(factor, places, 12)
    column, first, a3, t3 = _step_of_four((a00, a10, a11, a20, a21, a22, a30, a31, a32, a33))
    _scatter(factor, places, 0, column)
    column, second, a2, t2 = _step_of_three(a3, t3)
    _scatter(factor, places, 4, column)
    column, third, a1, t1 = _step_of_two(a2, t2)
    _scatter(factor, places, 8, column)
    _scatter(factor, places, 12, t1[0])
    inverses = _join(_stack(first, second), _stack(third, 1.0 / a1[0]))
    store(out, 0, _transposed(inverses, inverses))
