"""Order a graph for elimination, and find the pattern of its factor.

Edges are given as two uint32 arrays of end nodes. Parallel edges and self-loops are allowed.
"""

import numpy as np

from rspace_kernels.jit import Ints, kernel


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


@kernel
def minimum_degree(first: Ints, second: Ints, pool: Ints, work: Ints) -> bool:
    """Eliminate nodes by least degree, on the explicit elimination graph.

    Power grids stay so sparse that this costs less than one numeric factorization. `work` is
    (8, nodes + 1) int64 zeros. On return work[0] is the order, and node v had the neighbours
    pool[work[1, v]:][:work[2, v]] when it was eliminated. Return False if `pool` is too short.
    """
    order, start, degree, room = work[0], work[1], work[2], work[3]
    mark, head, after, before = work[4], work[5], work[6], work[7]
    nodes = len(order) - 1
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
        head[v] = nodes  # the end of a list of nodes of equal degree
    stamp = 0
    for v in range(nodes - 1, -1, -1):
        stamp += 1
        mark[v] = stamp
        end = start[v]
        for p in range(start[v], start[v] + degree[v]):
            if mark[pool[p]] != stamp:
                mark[pool[p]] = stamp
                pool[end] = pool[p]
                end += 1
        degree[v] = end - start[v]
        after[v], before[v] = head[degree[v]], nodes
        before[after[v]] = head[degree[v]] = v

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
            mark[v] = stamp
        for v in clique:
            before[after[v]] = before[v]
            if before[v] == nodes:
                head[degree[v]] = after[v]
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
                pool[end] = other
                end += np.uint64(mark[other] != stamp)
            for other in clique:
                pool[end] = other
                end += np.uint64(other != v)
            degree[v] = np.int64(end) - start[v]
            after[v], before[v] = head[degree[v]], nodes
            before[after[v]] = head[degree[v]] = v
            least = min(least, degree[v])
    return True


@kernel
def postorder(pool: Ints, work: Ints, rank: Ints) -> None:
    """Write each node's place in a postorder of the elimination tree to `rank`.

    `pool` and `work` are as `minimum_degree` left them. The fill is the same, and every subtree
    becomes a run of nodes.
    """
    order, start, degree, parent, size, free = work[0], work[1], work[2], work[3], work[4], work[5]
    nodes = len(rank)
    for step in range(nodes):
        rank[order[step]] = step
        size[step] = 1
    for step in range(nodes):
        v, nearest = order[step], nodes
        for p in range(start[v], start[v] + degree[v]):
            nearest = min(nearest, rank[pool[p]])
        parent[step] = nearest
        size[nearest] += size[step]
    free[nodes] = nodes
    for step in range(nodes - 1, -1, -1):
        rank[order[step]] = free[step] = free[parent[step]] - 1
        free[parent[step]] -= size[step]


@kernel
def factor_pattern(
    pool: Ints,
    work: Ints,
    order: Ints,
    rank: Ints,
    starts: Ints,
    rows: Ints,
    row_starts: Ints,
    row_columns: Ints,
    row_slots: Ints,
) -> None:
    """Fill in the arrays of `rspace.kkt.pattern.Pattern`, given `starts` and zero `row_starts`."""
    start, degree, cursor = work[1], work[2], work[3]
    nodes = len(rank)
    for v in range(nodes):
        for p in range(start[v], start[v] + degree[v]):
            row_starts[rank[pool[p]] + 1] += 1
    for row in range(nodes):
        cursor[row] = row_starts[row]
        row_starts[row + 1] += row_starts[row]
    for column in range(nodes):
        v = order[column]
        for p in range(start[v], start[v] + degree[v]):
            row = rank[pool[p]]
            row_columns[cursor[row]] = column
            cursor[row] += 1
    for row in range(nodes):
        rows[starts[row]] = row
        cursor[row] = starts[row] + 1
        for p in range(row_starts[row], row_starts[row + 1]):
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
