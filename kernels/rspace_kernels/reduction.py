"""The batched adjoint-adjoint reduction on the CPU; `rspace.kkt.reduced` has the notation.

A batch of columns of S goes through the two sweeps of `lu.solve`, a product with K, and the two
sweeps of the transposed solve. The batch is the last axis of every array, in tiles of LANES.

The first sweep visits only the paths from the batch's inputs to the root of the elimination tree,
and the last only the paths from all inputs. The product uses half of K, the half that couples a
node to its ancestors, and `fold` adds the transpose. So the three middle steps are one depth-first
walk, which needs the values on its current path only, and they stay in the cache.
"""

import numpy as np

from rspace_kernels.elements import LIMIT_F, dot3, three
from rspace_kernels.jit import Floats, Ints, element, kernel
from rspace_kernels.lu import Block, Columns, block_at
from rspace_kernels.simd import loader, splatter, store

LANES = 32
#: The rows of a node's workspace: a solution, a right-hand side, and the adjoint's held part.
SOLVED, GIVEN, PRICE, KEPT_ROWS, STACK_ROWS = 0, 2, 4, 4, 6

Pair = tuple[Floats, Floats]
_load, _splat = loader(LANES), splatter(LANES)


@kernel
def describe_tree(columns: Columns, parent: Ints, depth: Ints, place: Ints) -> int:
    """Write each node's parent (N at a root) and depth. Number the nodes on the paths from those
    with a nonzero `place` from 1, in `place`. Return the last number.
    """
    starts, rows = columns
    nodes, count = len(parent), 0
    for node in range(nodes):
        parent[node] = rows[starts[node] + 1] if starts[node + 1] - starts[node] > 1 else nodes
        if place[node]:
            count += 1
            place[node] = count
            if parent[node] < nodes:
                place[parent[node]] = 1
    for node in range(nodes - 1, -1, -1):
        depth[node] = depth[parent[node]] + 1 if parent[node] < nodes else 0
    return count


@element
def _get(array: Floats, at: int, width: int) -> Pair:
    return _load(array, at), _load(array, at + width)


@element
def _put(array: Floats, at: int, width: int, pair: Pair) -> None:
    store(array, at, pair[0])
    store(array, at + width, pair[1])


@element
def _less(total: Pair, block: Block, x: Pair) -> Pair:
    """Return total - block x."""
    a, b, c, d = block
    return (
        total[0] - _splat(a) * x[0] - _splat(b) * x[1],
        total[1] - _splat(c) * x[0] - _splat(d) * x[1],
    )


@element
def _transposed(block: Block) -> Block:
    return block[0], block[2], block[1], block[3]


@element
def _pivot(exchange: Block, held: tuple[bool, bool], v: Pair, y: Pair) -> tuple[Pair, Pair]:
    """Complete D p = y + s at one node, with p = v where held and s = 0 where not. Return p, s."""
    a, b, c, d = exchange
    first, second = v[0] if held[0] else y[0], v[1] if held[1] else y[1]
    upper, lower = _splat(a) * first + _splat(b) * second, _splat(c) * first + _splat(d) * second
    return (first if held[0] else upper, second if held[1] else lower), (upper - y[0], lower - y[1])


@element
def _gather(
    out: Floats,
    row: int,
    first: int,
    count: int,
    add: bool,
    scale: float,
    work: Floats,
    source: tuple[int, int],
) -> None:
    """Write or add scale work[source][:count] to out[row, first:]."""
    for lane in range(np.uint64(count)):
        column = np.uint64(first) + lane
        before = out[row, column] if add else 0.0
        out[row, column] = before + scale * work[source[0], source[1], lane]


@kernel
def start_batch(
    columns: Columns,
    tree: tuple[Ints, Ints, Ints],
    held: Ints,
    factor: Floats,
    inputs: tuple[Ints, Ints, Floats],
    first: int,
    active: Ints,
    kept: Floats,
) -> None:
    """Put the `inputs` of the controls from `first` on into `kept`, and sweep them forward.

    tree: parent, depth and place, from `describe_tree`. active (N,) marks the nodes reached.
    kept (places + 1, KEPT_ROWS, width).
    """
    (starts, rows), (parent, _, place), (index, control, coefficient) = columns, tree, inputs
    nodes, width = len(parent), kept.shape[2]
    active[:] = False
    for k in range(len(index)):
        slot = index[k] % (2 * nodes)
        node = slot // 2
        while node < nodes and not active[node]:
            active[node] = True
            for at in range(0, KEPT_ROWS * width, LANES):
                store(kept, place[node] * KEPT_ROWS * width + at, _splat(0.0))
            node = parent[node]
        row = slot % 2 + (SOLVED if index[k] == slot else GIVEN)
        kept[place[slot // 2], row, control[k] - first] += coefficient[k]
    for node in range(nodes):
        if not active[node]:
            continue
        own, flags = place[node] * KEPT_ROWS * width, (held[2 * node], held[2 * node + 1])
        for tile in range(0, width, LANES):
            v, y = _get(kept, own + tile, width), _get(kept, own + GIVEN * width + tile, width)
            p = _pivot(block_at(factor, 8 * starts[node]), flags, v, y)[0]
            for q in range(starts[node] + np.uint32(1), starts[node + 1]):
                to = (place[rows[q]] * KEPT_ROWS + GIVEN) * width + tile
                _put(kept, to, width, _less(_get(kept, to, width), block_at(factor, 8 * q), p))


@kernel
def walk_batch(
    columns: Columns,
    tree: tuple[Ints, Ints, Ints],
    held: Ints,
    factor: Floats,
    edges: tuple[Ints, Ints],
    half: Floats,
    weights: Floats,
    stiff: tuple[Ints, Ints, Ints, Floats],
    active: Ints,
    kept: Floats,
    stack: Floats,
    first: int,
    count: int,
    out: Floats,
) -> None:
    """Finish the solve, multiply by half of K and of the supplies' weights, and start the adjoint.

    edges: the first edge of each low node, and the high node of each edge. half: see `halve`.
    stiff: the rows of C by falling lowest node; that node of each, then a -1; their indices and
    coefficients. Their products go to out[:, first : first + count].
    stack (depths, STACK_ROWS, width).
    """
    (starts, rows), (parent, depth, place), (edge_starts, high) = columns, tree, edges
    order, owner, index, coefficient = stiff
    nodes, width, zero, cursor = len(parent), kept.shape[2], _splat(0.0), 0
    level = STACK_ROWS * width
    for node in range(nodes - 1, -1, -1):
        flags = held[2 * node], held[2 * node + 1]
        for tile in range(0, width, LANES):
            own, saved = depth[node] * level + tile, place[node] * KEPT_ROWS * width + tile
            y = _get(kept, saved + GIVEN * width, width) if active[node] else (zero, zero)
            for q in range(starts[node] + np.uint32(1), starts[node + 1]):
                known = _get(stack, depth[rows[q]] * level + tile, width)
                y = _less(y, _transposed(block_at(factor, 8 * q + np.uint32(4))), known)
            v = _get(kept, saved, width) if active[node] else (zero, zero)
            p, s = _pivot(block_at(factor, 8 * starts[node]), flags, v, y)
            _put(stack, own, width, p)
            if flags[0] or flags[1]:
                _put(stack, own + PRICE * width, width, s)
            y = _less((zero, zero), block_at(half, 4 * node), p)
            for e in range(edge_starts[node], edge_starts[node + 1]):
                known = _get(stack, depth[high[e]] * level + tile, width)
                y = _less(y, block_at(half, 4 * (nodes + e)), known)
            _put(stack, own + GIVEN * width, width, y)

        while owner[cursor] == node:
            row = order[cursor]
            cursor += 1
            for term in range(4):
                slot, scale = index[row, term] % (2 * nodes), coefficient[row, term]
                source = depth[slot // 2], slot % 2 + (PRICE if index[row, term] > slot else SOLVED)
                _gather(out, row, first, count, term > 0, scale, stack, source)

        done, next_parent = node, parent[node - 1] if node else nodes
        while done != next_parent:  # leave every subtree that ends here
            flags = held[2 * done], held[2 * done + 1]
            for tile in range(0, width, LANES):
                own, saved = depth[done] * level + tile, place[done] * KEPT_ROWS * width + tile
                y, v = _get(stack, own + GIVEN * width, width), (zero, zero)
                if flags[0] or flags[1]:
                    s = _get(stack, own + PRICE * width, width)
                    v = _splat(weights[2 * done]) * s[0], _splat(weights[2 * done + 1]) * s[1]
                    if place[done]:
                        _put(kept, saved, width, v)
                if place[done]:
                    _put(kept, saved + GIVEN * width, width, y)
                p = _pivot(block_at(factor, 8 * starts[done] + np.uint32(4)), flags, v, y)[0]
                for q in range(starts[done] + np.uint32(1), starts[done + 1]):
                    to = depth[rows[q]] * level + GIVEN * width + tile
                    block = block_at(factor, 8 * q + np.uint32(4))
                    _put(stack, to, width, _less(_get(stack, to, width), block, p))
            done = parent[done]


@kernel
def finish_batch(
    columns: Columns,
    tree: tuple[Ints, Ints, Ints],
    held: Ints,
    factor: Floats,
    inputs: tuple[Ints, Ints, Floats],
    first: int,
    count: int,
    kept: Floats,
    stack: Floats,
    out: Floats,
) -> None:
    """Finish the adjoint, and write its product with S' to out[:, first : first + count].

    `inputs` lists all of S, by rising control.
    """
    (starts, rows), (parent, depth, place), (index, control, coefficient) = columns, tree, inputs
    nodes, width, zero = len(parent), kept.shape[2], _splat(0.0)
    level = STACK_ROWS * width
    for node in range(nodes - 1, -1, -1):
        if not place[node]:
            continue
        flags = held[2 * node], held[2 * node + 1]
        for tile in range(0, width, LANES):
            saved = place[node] * KEPT_ROWS * width + tile
            y = _get(kept, saved + GIVEN * width, width)
            for q in range(starts[node] + np.uint32(1), starts[node + 1]):
                known = _get(stack, depth[rows[q]] * level + tile, width)
                y = _less(y, _transposed(block_at(factor, 8 * q)), known)
            v = _get(kept, saved, width) if flags[0] or flags[1] else (zero, zero)
            p, s = _pivot(block_at(factor, 8 * starts[node] + np.uint32(4)), flags, v, y)
            _put(stack, depth[node] * level + tile, width, p)
            _put(kept, saved + GIVEN * width, width, (zero - p[0], zero - p[1]))
            if flags[0] or flags[1]:
                _put(kept, saved, width, s)
    for k in range(len(index)):
        slot = index[k] % (2 * nodes)
        source = place[slot // 2], slot % 2 + (SOLVED if index[k] == slot else GIVEN)
        again = k > 0 and control[k] == control[k - 1]
        _gather(out, control[k], first, count, again, coefficient[k], kept, source)


@kernel
def halve(blocks: Floats, nodes: int, half: Floats) -> None:
    """Copy H, with K = H + H', from `condensed`'s blocks: row-major 2x2 blocks of each node, then
    H[low, high] of each edge.
    """
    for k in range(len(blocks)):
        a, b, c, d = blocks[k, 0], blocks[k, 1], blocks[k, 4], blocks[k, 5]
        if k < nodes:
            a, c, d = 0.5 * a, 0.0, 0.5 * d
        half[4 * k], half[4 * k + 1], half[4 * k + 2], half[4 * k + 3] = a, b, c, d


@kernel
def curve(low: Ints, high: Ints, half: Floats, p: Floats, out: Floats) -> None:
    """Write K p."""
    nodes = len(p) // 2
    for node in range(nodes):
        a, b, _, d = block_at(half, 4 * node)
        i = 2 * node
        out[i], out[i + 1] = 2.0 * a * p[i] + b * p[i + 1], b * p[i] + 2.0 * d * p[i + 1]
    for e in range(len(low)):
        a, b, c, d = block_at(half, 4 * (nodes + e))
        i, j = 2 * low[e], 2 * high[e]
        out[i] += a * p[j] + b * p[j + 1]
        out[i + 1] += c * p[j] + d * p[j + 1]
        out[j] += a * p[i] + c * p[i + 1]
        out[j + 1] += b * p[i] + d * p[i + 1]


@kernel
def fold(matrix: Floats, own: Floats, first: int, last: int) -> None:
    """Add the transpose and diag(own) to rows first:last of the lower triangle."""
    for left in range(0, last, 8):
        for i in range(np.uint64(max(first, left)), np.uint64(last)):
            for j in range(np.uint64(left), min(np.uint64(left + 8), i + np.uint64(1))):
                matrix[i, j] += matrix[j, i]
    for i in range(first, last):
        matrix[i, i] += own[i]


@kernel
def row_sizes(ends: Ints, branch: Floats, jacobian: Floats, out: Floats) -> None:
    """Write the squared norm of each limit row's gradient, and of each balance row's diagonal
    block in `jacobian`.
    """
    for node in range(len(jacobian) - 2 * len(ends)):
        for k in range(2):
            out[2 * node + k] = jacobian[node, k, 0] ** 2 + jacobian[node, k, 1] ** 2
    for e in range(len(ends)):
        if ends[e, 2]:
            for side in range(2):
                slope = three(branch, e, LIMIT_F + 3 * side)
                out[ends[e, 2] + side] = dot3(slope, slope)
        if ends[e, 3]:
            out[ends[e, 3]] = 1.0
