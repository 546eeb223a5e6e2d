"""Share the nodes, edges and units of the AC model between two threads."""

from collections.abc import Sequence
from itertools import accumulate
from typing import cast

import numpy as np

from rspace.linalg.halves import mailbox, worth_halving
from rspace.linalg.pattern import Pattern
from rspace_kernels.jit import Flags, Ints
from rspace_kernels.layout import ANGLE_ROW, FLOW_ROW, Units, plain
from rspace_kernels.shares import SPANS, GridParts, Spans


class GridHalves:
    """The cut for kernels that visit each node, edge and unit once. A small grid has none.

    It depends on the model alone, so the number of threads changes no bit of a result.
    """

    def __init__(self, pattern: Pattern, ends: Ints, units: Units, rows: int, threads: int) -> None:
        self._threads, self._halved = threads, worth_halving(pattern)
        if not self._halved:
            return
        nodes, count = len(pattern.rank), len(units.cost)
        cut = int(pattern.low[len(ends) // 2]) if len(ends) else nodes // 2
        lower, upper = pattern.high < cut, pattern.low >= cut
        edges = [mask.nonzero()[0] for mask in (lower, upper, ~(lower | upper))]
        limit_row = np.maximum(ends[:, FLOW_ROW], ends[:, ANGLE_ROW])
        limited = [part[limit_row.take(part) > 0] for part in edges]
        # The two halves' units share cache lines, so the threads pass them in opposite directions.
        first, second, between = (mask.nonzero()[0] for mask in _sides(units, 2 * cut))
        own_units = first, second[::-1], between
        self._all = _flat([0, cut, nodes, nodes], edges, own_units)
        self._limited = _flat([0, cut, nodes, nodes], limited, own_units)

        # The units stand together in w, and go with the slacks of the first half.
        upper_row = int(limit_row[limited[1][0]]) if len(limited[1]) else rows
        of_rows = [0, 2 * cut, 2 * nodes, upper_row, rows]
        of_variables = [0, 2 * cut, 2 * nodes, count + upper_row, count + rows]
        self._cuts = np.array([of_variables, of_rows], np.uint64)
        self._totals = np.zeros((SPANS, 16))

    def ready(self) -> GridParts | None:
        """Return the `parts` of a kernel that is about to be called."""
        return cast(GridParts, (mailbox(self._threads), *self._all)) if self._halved else None

    def limited(self) -> GridParts | None:
        """Do as `ready`, but leave out the edges that have no limit rows."""
        return cast(GridParts, (mailbox(self._threads), *self._limited)) if self._halved else None

    def spans(self) -> Spans | None:
        """Cut the loop's vectors so that each thread keeps the entries of its half in its cache."""
        if not self._halved:
            return None
        return plain(Spans(mailbox(self._threads), self._cuts, self._totals))


def _sides(units: Units, first_upper_row: int) -> tuple[Flags, Flags, Flags]:
    """Tell which units enter rows of the lower half only, of the upper only, and of both."""
    before = np.zeros(len(units.rows) + 1, np.uint32)
    np.cumsum(units.rows >= first_upper_row, out=before[1:])
    before = before.take(units.starts)
    in_upper, in_all = before[1:] - before[:-1], units.starts[1:] - units.starts[:-1]
    lower = in_upper == 0
    upper = (in_upper == in_all) & ~lower
    return lower, upper, ~(lower | upper)


def _flat(node_starts: list[int], edges: Sequence[Ints], units: Sequence[Ints]) -> tuple[Ints, ...]:
    """Return the arrays of `GridParts`."""
    edge_starts, unit_starts = ([0, *accumulate(map(len, parts))] for parts in (edges, units))
    arrays = [node_starts, edge_starts, unit_starts], np.concatenate(edges), np.concatenate(units)
    return tuple(np.asarray(array, np.uint32) for array in arrays)
