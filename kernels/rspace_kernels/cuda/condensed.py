"""Eliminate units and slacks, and recover them, as `rspace_kernels.condensed` does on the CPU.

`model` describes the threads and the shares, and `products` the layout of K. `diagonal` (n,),
`compliance` (n,) and `stiffness` (m,) are what the CPU's `eliminate` wrote, given `delta_c` (m,).
"""

from rspace_kernels.condensed import (
    assemble_branch,
    condense_branch,
    expand_branch,
    multiply_branch,
    multiply_node,
)
from rspace_kernels.cuda.launch import PerItem
from rspace_kernels.cuda.model import BALANCE, share, share_gradient, share_output
from rspace_kernels.cuda.products import put_block
from rspace_kernels.jit import Floats, Ints
from rspace_kernels.model import Derivatives, Units, unit_column

#: A branch's row of `pieces`: its 4x4 block, then three entries of K at each of its ends.
CORNERS, PIECES = 16, 22


@PerItem
def assemble_branches(
    e: int, ends: Ints, branch: Floats, stiffness: Floats, pieces: Floats
) -> None:
    """Write branch e's row of pieces (L, PIECES), from its derivatives in branch (L, 24)."""
    at_from, at_to = assemble_branch(ends, branch, stiffness, pieces, e, e)
    for at, (angle, magnitude) in ((CORNERS, at_from), (CORNERS + 3, at_to)):
        pieces[e, at], pieces[e, at + 1], pieces[e, at + 2] = angle[0], angle[1], magnitude[0]


@PerItem
def assemble_nodes(
    node: int, starts: Ints, links: Ints, diagonal: Floats, pieces: Floats, blocks: Floats
) -> None:
    """Write a node's row of K to blocks (N + 2L, 4), from diagonal[:2N] and its branches."""
    first, mixed, second = diagonal[2 * node], 0.0, diagonal[2 * node + 1]
    for p in range(starts[node] + 1, starts[node + 1]):
        e, side = links[p] >> 1, links[p] & 1
        first += pieces[e, CORNERS + 3 * side]
        mixed += pieces[e, CORNERS + 3 * side + 1]
        second += pieces[e, CORNERS + 3 * side + 2]
        upper, lower = pieces[e, 4 if side else 1], pieces[e, 1 if side else 4]
        put_block(blocks, p, (pieces[e, 0], upper, lower, pieces[e, 5]))
    put_block(blocks, starts[node], (first, mixed, mixed, second))


@PerItem
def condense(
    i: int,
    ends: Ints,
    units: Units,
    branch: Floats,
    compliance: Floats,
    stiffness: Floats,
    rhs: Floats,
    shares: Floats,
    out: Floats,
) -> None:
    """Condense rhs (n + m,) to out (4N,) and `shares`, both of whose columns `out` still lacks."""
    voltages, count = len(out) // 2, len(units[3])
    if i < len(ends):
        share_gradient(
            shares, i, condense_branch(ends, branch, compliance, stiffness, count, rhs, i)
        )
        share(shares, i, BALANCE, (0.0, 0.0, 0.0, 0.0))
    if i < count:
        share_output(shares, len(ends), units, i, -compliance[voltages + i] * rhs[voltages + i])
    if 2 * i < voltages:
        for k in range(2):
            out[4 * i + k], out[4 * i + 2 + k] = rhs[2 * i + k], rhs[len(compliance) + 2 * i + k]


@PerItem
def expand(
    i: int,
    ends: Ints,
    units: Units,
    branch: Floats,
    compliance: Floats,
    stiffness: Floats,
    delta_c: Floats,
    rhs: Floats,
    solved: Floats,
    out: Floats,
) -> None:
    """Write the whole step to out (n + m,), given the condensed system's solution (4N,)."""
    starts, rows, coefficients, cost = units
    voltages = len(solved) // 2
    if i < len(ends):
        expand_branch(ends, branch, compliance, stiffness, delta_c, rhs, solved, out, i)
    if i < len(cost):
        force = rhs[voltages + i]
        for p in range(starts[i], starts[i + 1]):
            force -= coefficients[p] * solved[2 * rows[p] + 2 - (rows[p] & 1)]
        out[voltages + i] = compliance[voltages + i] * force
    if 2 * i < voltages:
        for k in range(2):
            out[2 * i + k], out[len(compliance) + 2 * i + k] = (
                solved[4 * i + k],
                solved[4 * i + 2 + k],
            )


@PerItem
def multiply(
    i: int,
    ends: Ints,
    units: Units,
    derivatives: Derivatives,
    diagonal: Floats,
    delta_c: Floats,
    x: Floats,
    shares: Floats,
    out: Floats,
) -> None:
    """Write the uncondensed matrix times x (n + m,) to out (n + m,), without its shares."""
    branch, shunt_slope, _ = derivatives
    if i < len(ends):
        local, flows = multiply_branch(ends, branch, diagonal, delta_c, x, out, i)
        share_gradient(shares, i, local)
        share(shares, i, BALANCE, flows)
    if i < len(units[3]):
        own = len(shunt_slope) + i
        out[own] = diagonal[own] * x[own] + unit_column(units, x, len(diagonal), i)
        share_output(shares, len(ends), units, i, x[own])
    if 2 * i < len(shunt_slope):
        multiply_node(shunt_slope, diagonal, delta_c, x, out, 2 * i)
