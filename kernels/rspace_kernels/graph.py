"""Order a graph for elimination, and find the pattern of its factor.

Edges are given as two uint32 arrays of end nodes. Parallel edges and self-loops are allowed.
"""

import math

import numpy as np

from rspace_kernels.jit import Flags, Ints, element, keep_rolled, kernel
from rspace_kernels.layout import Sparsity

#: The rows of `work`. The first three hold the outcome of `minimum_fill`, and the rest are scratch.
ORDER, START, DEGREE, _ROOM, _MARK, _HEAD, _AFTER, _BEFORE, _KEY, WORK_ROWS = range(10)
#: The nodes that `level_order` sorts together.
WINDOW = 256


@kernel
def label_components(first: Ints, second: Ints, label: Ints) -> int:
    """Write each node's connected component to `label`, by lowest node. Return their number."""
    for node in range(len(label)):
        label[node] = node
    for e in range(len(first)):
        a, b = label[first[e]], label[second[e]]
        while a != b:
            if a < b:
                a, b = b, a
            above = label[a]
            label[a] = b
            a = b if above == a else above
    count = 0
    for node in range(len(label)):
        if label[node] == node:
            label[node] = count
            count += 1
        else:
            label[node] = label[label[node]]
    return count


@element
def _fill_key(degree: int, joined: int, nodes: int) -> int:
    pairs = degree * (degree - 1) - joined * (joined - 1)
    return min(nodes - 1, int(2.0 * math.sqrt(pairs)))


@kernel
def minimum_fill(first: Ints, second: Ints, pool: Ints, work: Ints) -> bool:
    """Eliminate nodes by least estimated fill, on the explicit elimination graph.

    The estimate leaves out the pairs of neighbours that the latest clique has joined already.

    Power grids stay so sparse that this costs less than one numeric factorization. `work` is
    (WORK_ROWS, nodes + 1) int64 zeros. When node v is eliminated, it has the neighbours
    pool[work[START, v]:][:work[DEGREE, v]]. Return False if `pool` is too short.
    """
    order, start, degree, room = work[ORDER], work[START], work[DEGREE], work[_ROOM]
    mark, head, after, before = work[_MARK], work[_HEAD], work[_AFTER], work[_BEFORE]
    nodes, key = len(order) - 1, work[_KEY]
    for e in range(len(first)):
        room[first[e]] += 1
        room[second[e]] += 1
    used = 0
    for v in range(nodes):
        room[v] += 2
        start[v] = used
        used += room[v]
    for e in range(len(first)):
        for a, b in ((first[e], second[e]), (second[e], first[e])):
            pool[start[a] + degree[a]] = b
            degree[a] += 1
    for v in range(nodes + 1):
        head[v] = nodes  # the end of a list of nodes of equal key
    stamp = 0
    for v in range(nodes - 1, -1, -1):
        stamp += 1
        mark[v] = stamp
        end = start[v]
        for p in range(start[v], start[v] + degree[v]):
            keep_rolled()
            if mark[pool[p]] != stamp:
                mark[pool[p]] = stamp
                pool[end] = pool[p]
                end += 1
        degree[v] = end - start[v]
        key[v] = _fill_key(degree[v], 0, nodes)
        after[v], before[v] = head[key[v]], nodes
        before[after[v]] = head[key[v]] = v

    least = 0
    for step in range(nodes):
        while head[least] == nodes:
            least += 1
        order[step] = pivot = head[least]
        head[least] = after[pivot]
        before[after[pivot]] = nodes
        clique = pool[start[pivot] : start[pivot] + degree[pivot]]
        stamp += 1
        mark[pivot] = stamp
        for v in clique:
            keep_rolled()
            mark[v] = stamp
        for v in clique:
            before[after[v]] = before[v]
            if before[v] == nodes:
                head[key[v]] = after[v]
            else:
                after[before[v]] = after[v]
            old = pool[start[v] : start[v] + degree[v]]
            if degree[v] + len(clique) - 1 > room[v]:
                room[v] = 2 * (degree[v] + len(clique))
                start[v] = used
                used += room[v]
                if used > len(pool):
                    return False
            end = np.uint64(start[v])
            for other in old:
                keep_rolled()
                pool[end] = other
                end += np.uint64(mark[other] != stamp)
            for other in clique:
                keep_rolled()
                pool[end] = other
                end += np.uint64(other != v)
            degree[v] = np.int64(end) - start[v]
            key[v] = _fill_key(degree[v], len(clique) - 1, nodes)
            after[v], before[v] = head[key[v]], nodes
            before[after[v]] = head[key[v]] = v
            least = min(least, key[v])
    return True


@kernel
def postorder(pool: Ints, work: Ints, rank: Ints) -> None:
    """Write each node's place in a postorder of the elimination tree to `rank`.

    `pool` and `work` are as `minimum_fill` left them. The fill is the same, and every subtree
    becomes a run of nodes.
    """
    order, start, degree = work[ORDER], work[START], work[DEGREE]
    parent, size, free = work[_ROOM], work[_MARK], work[_HEAD]
    nodes = len(rank)
    for step in range(nodes):
        rank[order[step]] = step
        size[step] = 1
    for step in range(nodes):
        v, nearest = order[step], nodes
        for p in range(start[v], start[v] + degree[v]):
            keep_rolled()
            nearest = min(nearest, rank[pool[p]])
        parent[step] = nearest
        size[nearest] += size[step]
    free[nodes] = nodes
    for step in range(nodes - 1, -1, -1):
        rank[order[step]] = free[step] = free[parent[step]] - 1
        free[parent[step]] -= size[step]


@kernel
def factor_pattern(pool: Ints, work: Ints, order: Ints, rank: Ints, sparsity: Sparsity) -> None:
    """Fill in the slots by column and by row, given `starts` and zero `row_starts`."""
    starts, rows, row_starts, row_columns, row_slots, _, _ = sparsity
    start, degree, cursor = work[START], work[DEGREE], work[_ROOM]
    nodes = len(rank)
    for v in range(nodes):
        for p in range(start[v], start[v] + degree[v]):
            keep_rolled()
            row_starts[rank[pool[p]] + 1] += 1
    for row in range(nodes):
        cursor[row] = row_starts[row]
        row_starts[row + 1] += row_starts[row]
    for column in range(nodes):
        v = order[column]
        for p in range(start[v], start[v] + degree[v]):
            keep_rolled()
            row = rank[pool[p]]
            row_columns[cursor[row]] = column
            cursor[row] += 1
    for row in range(nodes):
        rows[starts[row]] = row
        cursor[row] = starts[row] + 1
        for p in range(row_starts[row], row_starts[row + 1]):
            keep_rolled()
            column = row_columns[p]
            row_slots[p] = cursor[column]
            rows[cursor[column]] = row
            cursor[column] += 1


@kernel
def find_slots(starts: Ints, rows: Ints, low: Ints, high: Ints, slots: Ints) -> None:
    """Write where the factor stores each edge's entry (high, low)."""
    for e in range(len(low)):
        p = np.int64(starts[low[e]])
        while rows[p] != high[e]:
            p += 1
        slots[e] = p


@kernel
def find_cut(starts: Ints, rows: Ints, work: Ints, shared: Flags) -> int:
    """Return the k that best balances the nodes below k against the rest, and mark as `shared`
    the path from node k - 1 to its root, which depends on both. `work` is (2, N) int64 zeros.
    """
    own, path = work[0], work[1]
    nodes, total = len(own), 0
    for node in range(nodes):
        length = np.int64(starts[node + 1]) - starts[node]
        own[node] = 40 + length * (length + 8)  # a fit of the time of its pivot and its updates
        total += own[node]
    cut, best, later = nodes, 2 * total, 0
    for node in range(nodes - 1, -1, -1):
        path[node] = own[node]
        if starts[node + 1] > starts[node] + 1:
            path[node] += path[rows[starts[node] + 1]]
        span = path[node] + max(total - later - own[node], later + own[node] - path[node])
        if span < best:
            cut, best = node + 1, span
        later += own[node]
    node = cut - 1
    shared[node] = True
    while starts[node + 1] > starts[node] + 1:
        node = rows[starts[node] + 1]
        shared[node] = True
    return cut


@kernel
def level_order(starts: Ints, rows: Ints, height: Ints, places: Ints, order: Ints) -> None:
    """Sort each window of a postorder by height in the tree, so that neighbours are independent.

    height (N,) and places (WINDOW + 1,) are int64 zeros. A window's columns fit in the cache.
    """
    for first in range(0, len(order), WINDOW):
        last = min(first + WINDOW, len(order))
        for node in range(first, last):
            places[height[node] + 1] += 1
            if starts[node + 1] > starts[node] + 1 and rows[starts[node] + 1] < last:
                parent = rows[starts[node] + 1]
                height[parent] = max(height[parent], height[node] + 1)
        for level in range(WINDOW):
            places[level + 1] += places[level]
        for node in range(first, last):
            order[first + places[height[node]]] = node
            places[height[node]] += 1
        for level in range(WINDOW + 1):
            places[level] = 0
