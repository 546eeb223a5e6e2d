"""The flat arrays of the AC model, and their names. All are C-contiguous and per unit.

With N nodes, L edges and U units (all variables that are neither voltages nor slacks):

    w = [angle and magnitude of each node (2N), units (U), slacks]
    c = [active and reactive balance of each node (2N), limit rows minus their slacks]

so limit row r has its slack at w[U + r].

Numbers in brackets are those of the paper; `docs/methods.md` has its notation beside ours.

Numba takes a microsecond to type a named tuple, which shows on a small case. So a caller passes
`plain(grid)`, made once, and the kernel names it again with `Grid(*grid)`.
"""

from typing import NamedTuple, TypeVar, cast

from rspace_kernels.jit import Floats, Ints

Bundle = TypeVar("Bundle", bound=tuple)
#: The columns of `Grid.ends`. FLOW_ROW is the first of two rows, and a row of 0 means none.
FROM, TO, FLOW_ROW, ANGLE_ROW = range(4)


class Grid(NamedTuple):
    ends: Ints  # (L, 4) uint32
    admittance: Floats  # (L, 8): Yff, Yft, Ytf and Ytt, each as (real, imaginary)
    scale: Floats  # (L,): a flow row is scale |S|^2
    shunt: Floats  # (2N,): what each balance row draws at a magnitude of 1


class Units(NamedTuple):
    """The balance rows' Jacobian in the units, column by column, and the units' costs."""

    starts: Ints  # (U + 1,) uint32
    rows: Ints  # uint32
    coefficients: Floats
    cost: Floats  # (U, degree + 1), lowest order first


class Derivatives(NamedTuple):
    branch: Floats  # (L, 24), laid out in `elements`
    shunt_slope: Floats  # (2N,): of each balance row in its own magnitude
    curvature: Floats  # (2N + U,): the diagonal Hessian of shunts and costs


class Couplings(NamedTuple):
    """The terms of E in the condensed matrix: coefficient times a unit's inverse curvature."""

    starts: Ints  # (U + 1,) uint32: of each unit's terms
    positions: Ints  # uint32: the flat place in the matrix's blocks
    coefficients: Floats


class Diagonals(NamedTuple):
    """The diagonal terms of K_aug (6b), and what eliminating units and slacks makes of them."""

    primal: Floats  # (n,): Sigma + delta_w, and the curvature of shunts and costs
    inverse: Floats  # (n,): of `primal`, for units and slacks
    sigma_s: Floats  # (m,): each limit row's weight in K, 1 / (1 / Sigma_s + delta_c)
    delta_c: Floats  # (m,)


class Sparsity(NamedTuple):
    """The lower triangle of a factor, as slots that each hold a block. All are uint32."""

    starts: Ints  # column j has the slots starts[j]:starts[j + 1], its diagonal first
    rows: Ints  # of each slot, rising within a column
    row_starts: Ints  # row i has the entries row_starts[i]:row_starts[i + 1] left of its diagonal
    row_columns: Ints
    row_slots: Ints
    edge_starts: Ints  # the edges of each low node
    edge_slots: Ints


def plain(bundle: Bundle) -> Bundle:
    """Return a bundle without its names, for a kernel that names it again."""
    return cast(Bundle, bundle[:])
