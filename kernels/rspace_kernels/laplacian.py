"""Solve with a weighted graph Laplacian plus a positive diagonal."""

from rspace_kernels.jit import Floats, keep_rolled, kernel
from rspace_kernels.layout import Sparsity


@kernel
def solve_laplacian(
    sparsity: Sparsity,
    diagonal: Floats,
    off_diagonal: Floats,
    factor: Floats,
    work: Floats,
    x: Floats,
) -> None:
    """Overwrite x (N,) with the solution, by LDL' on the pattern of `rspace.linalg.pattern`.

    The matrix has `diagonal` (N,), and `off_diagonal` at each edge's slot and its mirror image.
    `factor` (one entry a slot) and `work` (N,) are zero on entry.
    """
    starts, rows, row_starts, row_columns, row_slots, _, edge_slots = sparsity
    for e in range(len(edge_slots)):
        factor[edge_slots[e]] += off_diagonal[e]
    for node in range(len(x)):
        first = starts[node]
        work[node] = diagonal[node] + factor[first]
        for q in range(row_starts[node], row_starts[node + 1]):
            earlier = row_columns[q]
            ratio = factor[row_slots[q]] * factor[starts[earlier]]
            x[node] -= ratio * x[earlier]
            for p in range(row_slots[q], starts[earlier + 1]):
                keep_rolled()
                work[rows[p]] -= ratio * factor[p]
        for p in range(first, starts[node + 1]):
            keep_rolled()
            factor[p] += work[rows[p]]
            work[rows[p]] = 0.0
        factor[first] = 1.0 / factor[first]
    for node in range(len(x) - 1, -1, -1):
        for slot in range(starts[node] + 1, starts[node + 1]):
            keep_rolled()
            x[node] -= factor[slot] * x[rows[slot]]
        x[node] *= factor[starts[node]]
