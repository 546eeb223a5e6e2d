"""Factorize and solve on two threads, which take the parts of `rspace.linalg.halves.Halves`."""

from typing import Any, NamedTuple

import numpy as np

from rspace_kernels import ldl
from rspace_kernels.jit import Floats, Ints, element, kernel
from rspace_kernels.jobs import job_of
from rspace_kernels.layout import Sparsity
from rspace_kernels.ldl import BACKWARD, FORWARD, LOAD, PIVOT, Workspace
from rspace_kernels.simd import load16, store
from rspace_kernels.threads import both

Pair = tuple[Ints, Ints]
Factors = tuple[Pair, Floats, Floats]
#: Numba would compile a kernel anew for each literal.
_stages: Any = np.int64


class Tree(NamedTuple):
    """The nodes in the order of work. All are uint32."""

    parts: Pair  # the first has the lowest nodes
    path: Ints


class Columns(NamedTuple):
    """What the threads share while they factorize."""

    sparsity: Sparsity
    blocks: Floats
    spaces: tuple[Workspace, Workspace, Workspace]  # of the two parts, and of the path
    counts: Ints  # (2,): what `ldl.factorize` returned for each part


@element
def _factorize_half(k: int, tree: Tree, given: Columns) -> None:
    """Factorize a part, and apply its updates to the path.

    So no thread reads the other's part. The second updates spare slots, after the factor's own.
    """
    (parts, path), sparsity, blocks, space = tree, given.sparsity, given.blocks, given.spaces[k]
    given.counts[k] = ldl.factorize(sparsity, blocks, space, parts[k], _stages(LOAD | PIVOT))
    if k == 1:
        spare = Workspace(*space).factor[16 * len(Sparsity(*sparsity).rows) :]
        for i in range(len(spare)):
            spare[i] = 0.0
    ldl.factorize(sparsity, blocks, space, path, _stages(LOAD if k == 0 else 0))


@element
def _add_spare_slots(starts: Ints, second: Workspace, path: Ints) -> None:
    factor = second.factor
    for node in path:
        for k in range(starts[node + 1] - starts[node]):
            own, spare = 16 * (starts[node] + k), 16 * (second.places[node] + k)
            store(factor, own, load16(factor, own) + load16(factor, spare))


@kernel
def factorize(mailbox: Ints, tree: Tree, columns: Columns) -> int:
    """Return the number of negative pivots, or -1 at one that is zero or not finite."""
    (_, path), given = tree, Columns(*columns)
    both(mailbox, job_of(_factorize_half, (tree, given)))
    first, second = given.counts[0], given.counts[1]
    if min(first, second) < 0:
        return -1
    _add_spare_slots(Sparsity(*given.sparsity).starts, Workspace(*given.spaces[1]), path)
    last = ldl.factorize(given.sparsity, given.blocks, given.spaces[2], path, _stages(PIVOT))
    return first + second + last if last >= 0 else -1


@element
def _copy(source: Floats, out: Floats, count: int) -> None:
    for i in range(count):
        out[i] = source[i]


@element
def _forward_half(k: int, factors: Factors, parts: Pair, x: Floats, spare: Floats) -> None:
    """Both parts add to the path's entries, so the first one sweeps in `spare`."""
    own, swept = (4 * len(parts[k]), spare) if k == 0 else (0, x)
    _copy(x, spare, own)
    ldl.solve(*factors, parts[k], _stages(FORWARD), swept)
    _copy(spare, x, own)


@element
def _backward_half(k: int, factors: Factors, parts: Pair, x: Floats) -> None:
    ldl.solve(*factors, parts[k], _stages(BACKWARD), x)


@kernel
def solve(mailbox: Ints, tree: Tree, factors: Factors, x: Floats, spare: Floats) -> None:
    """Solve in place in x (4N,), with the first three arguments of `ldl.solve` as `factors`.

    `spare` (4N,) is zero on the path, and is left so.
    """
    parts, path = tree
    both(mailbox, job_of(_forward_half, (factors, parts, x, spare)))
    for node in path:
        for i in range(4 * node, 4 * node + 4):
            x[i], spare[i] = x[i] + spare[i], 0.0
    ldl.solve(*factors, path, _stages(FORWARD | BACKWARD), x)
    both(mailbox, job_of(_backward_half, (factors, parts, x)))
