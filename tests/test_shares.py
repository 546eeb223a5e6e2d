"""A kernel's loops, shared between two threads or run as a whole."""

import numba
import numpy as np
import pytest
from numba.extending import overload

from rspace.linalg.halves import mailbox
from rspace_kernels.shares import over_grid


@pytest.mark.parametrize("split", [False, True])
def test_work_on_a_grid_is_done_once_and_compiled_for_one_form(split):
    edge_types = set()

    def count(arguments, nodes, edges, units):
        for node in nodes:
            arguments[0][node] += 1
        for edge in edges:
            arguments[1][edge] += 1
        for unit in units:
            arguments[2][unit] += 1

    @overload(count)
    def _typed(arguments, nodes, edges, units):
        edge_types.add(edges)
        return count

    @numba.njit
    def visit(parts, counts):
        over_grid(parts, count, counts, (5, 4, 2))

    starts = np.uint32([[0, 2, 5, 5], [0, 1, 3, 4], [0, 0, 1, 2]])
    parts = mailbox(2), starts, np.uint32([3, 0, 2, 1]), np.uint32([1, 0])
    counts = np.zeros(5), np.zeros(4), np.zeros(2)
    visit(parts if split else None, counts)
    assert np.concatenate(counts).tolist() == [1] * 11
    assert len(edge_types) == 1
