"""Share a kernel's loops between two threads: by parts of the grid, or by spans of a vector."""

from typing import NamedTuple

import numpy as np
from numba import types

from rspace_kernels.jit import Floats, Ints, element
from rspace_kernels.jobs import Job, dealer, job_of, run, runner
from rspace_kernels.simd import larger
from rspace_kernels.threads import both


class GridParts(NamedTuple):
    """Two runs of nodes, each with the edges and units inside it, then those between the two."""

    mailbox: Ints
    starts: Ints  # (3, 4) uint32: of each part's nodes, and of its entries in `edges` and `units`
    edges: Ints  # uint32
    units: Ints  # uint32


@element
def _whole_grid(size: tuple[int, int, int]) -> tuple[range, range, range]:
    return range(np.uint32(size[0])), range(np.uint32(size[1])), range(np.uint32(size[2]))


@element
def _grid_part(parts: GridParts, k: int) -> tuple[range, Ints, Ints]:
    _, starts, edges, units = parts
    own_edges = edges[starts[1, k] : starts[1, k + 1]]
    own_units = units[starts[2, k] : starts[2, k + 1]]
    return range(starts[0, k], starts[0, k + 1]), own_edges, own_units


@element
def _deal_grid(parts: GridParts, job: Job) -> None:
    both(parts[0], job)
    run(job, 2)


#: `over_grid(parts, work, arguments, size)` calls `work(arguments, nodes, edges, units)` on each of
#: the `GridParts`, or with None once on `size` of the three. The work may write to what is its own,
#: and add to the nodes that its edges and units touch.
over_grid = dealer(_whole_grid, _grid_part, _deal_grid)

#: Three sums and three maxima.
Totals = tuple[tuple[float, float, float], tuple[float, float, float]]
NO_TOTALS: Totals = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
SPANS = 4
_run_span = runner(types.UniTuple(types.UniTuple(types.float64, 3), 2))


class Spans(NamedTuple):
    """A problem's variables and rows, cut into spans that go to the two threads in turn."""

    mailbox: Ints
    cuts: Ints  # (2, SPANS + 1) uint64: of the variables, and of the rows
    totals: Floats  # (SPANS, 16): room for each span's `Totals`, cache lines apart


@element
def _whole_vector(size: tuple[int, int]) -> tuple[range, range]:
    return range(np.uint64(size[0])), range(np.uint64(size[1]))


@element
def _span(spans: Spans, k: int) -> tuple[range, range]:
    _, cuts, _ = spans
    return range(cuts[0, k], cuts[0, k + 1]), range(cuts[1, k], cuts[1, k + 1])


@element
def _every_other_span(first: int, job: Job, totals: Floats) -> None:
    for span in range(first, SPANS, 2):
        sums, maxima = _run_span(job, span)
        for j in range(3):
            totals[span, j], totals[span, 3 + j] = sums[j], maxima[j]


@element
def _deal_spans(spans: Spans, job: Job) -> Totals:
    mailbox, _, totals = spans
    both(mailbox, job_of(_every_other_span, (job, totals)))
    for span in range(1, SPANS):
        for j in range(3):
            totals[0, j] += totals[span, j]
            totals[0, 3 + j] = larger(totals[0, 3 + j], totals[span, 3 + j])
    return (totals[0, 0], totals[0, 1], totals[0, 2]), (totals[0, 3], totals[0, 4], totals[0, 5])


#: `over_spans(spans, work, arguments, size)` calls `work(arguments, variables, rows)` on each of
#: the `Spans`, or with None once on `size` of the two. It returns the `Totals` of all the calls.
over_spans = dealer(_whole_vector, _span, _deal_spans)
