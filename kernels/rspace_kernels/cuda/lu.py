"""The Jacobian G of the balance rows, and triangular solves with its refactorized LU.

M is G with each held row replaced by that row of the identity, so it has the pivots of G_x.
cuSPARSE factorizes scalars and does not pivot. To give it a good first pivot on resistive and on
reactive lines alike, the two free rows of a node are first rotated so that its diagonal block is
upper triangular. `unpack` takes the rotation back into L, and then M = L U in 2x2 blocks.

fill = (starts, neighbours): the blocks of L + U by rows, with rising columns. `values` holds them
as a scalar CSR matrix: the upper rows of all blocks of a node, then their lower rows.
"""

import math

from rspace_kernels.cuda.launch import PerItem, PerLevel
from rspace_kernels.cuda.products import block_times, put_block
from rspace_kernels.elements import LIMIT_F, PF, QF, Four, dot3, three
from rspace_kernels.jit import Floats, Ints, element


@element
def _transposed(block: Four) -> Four:
    return block[0], block[2], block[1], block[3]


@element
def _turned(cos: float, sin: float, block: Four) -> Four:
    """Return [cos sin; -sin cos] block."""
    a, b, c, d = block
    return cos * a + sin * c, cos * b + sin * d, cos * c - sin * a, cos * d - sin * b


@element
def _flow_blocks(branch: Floats, e: int, side: int) -> tuple[Four, Four]:
    """Return the Jacobian of the flows into one end, in its own voltage and in the other's."""
    p, q = three(branch, e, PF + 6 * side), three(branch, e, QF + 6 * side)
    in_from, in_to = (p[0], p[1], q[0], q[1]), (-p[0], p[2], -q[0], q[2])
    return (in_to, in_from) if side else (in_from, in_to)


@PerItem
def jacobian(
    node: int,
    starts: Ints,
    links: Ints,
    branch: Floats,
    shunt_slope: Floats,
    straight: Floats,
    transposed: Floats,
) -> None:
    """Write a node's rows of G to `straight` and of G' to `transposed`.

    Both are (N + 2L, 4), in the layout of `products`. branch is (L, 24), and shunt_slope (2N,).
    """
    a, b, c, d = 0.0, shunt_slope[2 * node], 0.0, shunt_slope[2 * node + 1]
    for p in range(starts[node] + 1, starts[node + 1]):
        e, side = links[p] >> 1, links[p] & 1
        own, other = _flow_blocks(branch, e, side)
        a, b, c, d = a + own[0], b + own[1], c + own[2], d + own[3]
        put_block(straight, p, other)
        put_block(transposed, p, _transposed(_flow_blocks(branch, e, 1 - side)[1]))
    put_block(straight, starts[node], (a, b, c, d))
    put_block(transposed, starts[node], (a, c, b, d))


@PerItem
def row_sizes(i: int, ends: Ints, starts: Ints, branch: Floats, g: Floats, out: Floats) -> None:
    """Write the squared norms of branch i's limit rows, and of node i's rows within its block.

    g (N + 2L, 4) is G, and out (m,) is in the order of the model's rows.
    """
    if i < len(starts) - 1:
        p = starts[i]
        out[2 * i], out[2 * i + 1] = g[p, 0] ** 2 + g[p, 1] ** 2, g[p, 2] ** 2 + g[p, 3] ** 2
    if i < len(ends) and ends[i, 2]:
        at_from, at_to = three(branch, i, LIMIT_F), three(branch, i, LIMIT_F + 3)
        out[ends[i, 2]], out[ends[i, 2] + 1] = dot3(at_from, at_from), dot3(at_to, at_to)
    if i < len(ends) and ends[i, 3]:
        out[ends[i, 3]] = 1.0


@PerItem
def pad(
    node: int,
    starts: Ints,
    places: Ints,
    fill_starts: Ints,
    held: Ints,
    g: Floats,
    turns: Floats,
    values: Floats,
) -> None:
    """Write a node's rotated rows of M to `values`, and the rotation to turns (N, 2).

    g (N + 2L, 4) is G, and places (N + 2L,) says where each of its blocks comes in its row of the
    fill. held (2N,) is nonzero at the held rows. `values` has four entries a block of the fill.
    """
    begin, width = 4 * fill_starts[node], 2 * (fill_starts[node + 1] - fill_starts[node])
    for at in range(begin, begin + 2 * width):
        values[at] = 0.0
    own, cos, sin = starts[node], 1.0, 0.0
    size = math.hypot(g[own, 0], g[own, 2])
    if size > 0.0 and not (held[2 * node] or held[2 * node + 1]):
        cos, sin = g[own, 0] / size, g[own, 2] / size
    turns[node, 0], turns[node, 1] = cos, sin
    for p in range(own, starts[node + 1]):
        a, b, c, d = _turned(cos, sin, (g[p, 0], g[p, 1], g[p, 2], g[p, 3]))
        at, one = begin + 2 * places[p], 1.0 if p == own else 0.0
        values[at] += one if held[2 * node] else a
        values[at + 1] += 0.0 if held[2 * node] else b
        values[at + width] += 0.0 if held[2 * node + 1] else c
        values[at + width + 1] += one if held[2 * node + 1] else d


@PerItem
def unpack(
    k: int,
    fill: tuple[Ints, Ints],
    mirror: Ints,
    turns: Floats,
    values: Floats,
    straight: Floats,
    transposed: Floats,
) -> None:
    """Copy block k of the factorized `values` to the factors of M and of M'.

    Block mirror[k] is its transpose. With F blocks in the fill, the factors are (F + N, 4). The
    diagonal's place has the inverse pivot of the forward sweep, and F + node that of the backward.
    """
    starts, neighbours = fill
    node = neighbours[mirror[k]]
    at, width = 2 * (starts[node] + k), 2 * (starts[node + 1] - starts[node])
    a, b, c, d = values[at], values[at + 1], values[at + width], values[at + width + 1]
    cos, sin = turns[node, 0], turns[node, 1]
    if neighbours[k] == node:
        lower = cos, sin, -sin - c * cos, cos - c * sin
        first, second = 1.0 / a, 1.0 / d
        upper = first, -b * first * second, 0.0, second
        put_block(straight, k, lower)
        put_block(straight, len(mirror) + node, upper)
        put_block(transposed, k, _transposed(upper))
        put_block(transposed, len(mirror) + node, _transposed(lower))
    else:
        block = _turned(cos, -sin, (a, b, c, d)) if neighbours[k] < node else (a, b, c, d)
        put_block(straight, k, block)
        put_block(transposed, mirror[k], _transposed(block))


@PerLevel
def sweep(
    k: int, column: int, plan: Ints, neighbours: Ints, factors: Floats, work: Floats, offset: int
) -> None:
    """Solve one node's rows of a block triangular system, in place in work[offset:].

    plan[k]: the node, the range of its off-diagonal blocks, and the place of its inverse pivot.
    `factors` comes from `unpack`. The nodes of those blocks must belong to earlier levels.
    """
    own = offset + 2 * plan[k, 0]
    first, second = work[own, column], work[own + 1, column]
    for p in range(plan[k, 1], plan[k, 2]):
        known = offset + 2 * neighbours[p]
        terms = block_times(factors, p, work[known, column], work[known + 1, column])
        first, second = first - terms[0], second - terms[1]
    work[own, column], work[own + 1, column] = block_times(factors, plan[k, 3], first, second)
