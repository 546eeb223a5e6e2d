"""The batched adjoint-adjoint reduction on the device; `rspace.kkt.reduced` has the notation.

A batch of columns has three parts in `work` (6N, batch), which start at the rows 0, 2N and 4N:

    p = inv(M) (what S gives to held voltages and free rows)
    s = G p - (what S gives to held rows)
    q = inv(M') (K p + G' diag(1/E) s)

Its columns of B are C [p; s], and those of K-hat are a sparse combination of q and s.
"""

import numpy as np

from rspace.cuda import vendor
from rspace.cuda.dense import Dense
from rspace.cuda.layout import by_row, indices
from rspace.cuda.lu import DeviceLU
from rspace.cuda.vendor import Buffer, View
from rspace.kkt.reduced import Inputs, StiffRows
from rspace_kernels.cuda import products
from rspace_kernels.jit import Floats

#: The paper's choice.
BATCH_SIZE = 256


class Reduction:
    """Writes K-hat and B to `dense`, `batch` columns at a time.

    The batch takes at most half of the free memory, which leaves room for more stiff rows.
    """

    def __init__(self, lu: DeviceLU, inputs: Inputs, dense: Dense, batch_size: int | None) -> None:
        self._lu, self._dense, self._controls = lu, dense, dense.matrix.shape[0]
        self._size = size = len(lu.held)
        index, control, coefficient = inputs
        self._slots = slots = index % size
        self._direct = direct = (index >= size) & lu.held[slots]  # the entries that go to s
        self._coefficients = np.where(direct, -coefficient, coefficient)
        starts, order = by_row(slots + size * direct, 2 * size)
        values = Buffer.of(self._coefficients[order]).view
        self._seeds = indices(starts), indices(control[order]), values
        sources = slots + np.where(direct, size, 2 * size)
        self._sources = indices(by_row(control, self._controls)[0]), indices(sources)
        self._harvest, self._weights = Buffer(len(index)), Buffer(size)
        self._held_nodes = indices(np.flatnonzero(lu.held[0::2] | lu.held[1::2]))

        fits = vendor.free_memory() // 2 // (3 * size * 8)
        self.batch = max(1, min(batch_size or BATCH_SIZE, self._controls, fits))
        self._work = Buffer((3 * size, self.batch)).view

    def run(self, curvature: View, weights: Floats, own: Floats, stiff: StiffRows) -> None:
        """See `ReducedSystem.reduce`. K is `curvature`."""
        self._dense.reserve(len(stiff.index))
        self._stiff = self._dense.selection.put(stiff.index, stiff.coefficient)
        self._harvest.put(np.where(self._direct, weights[self._slots], 1.0) * self._coefficients)
        self._weights.put(weights)
        for first in range(0, self._controls, self.batch):
            self.run_batch(curvature, first)
        self._dense.add_diagonal(own)

    def run_batch(self, curvature: View, first: int) -> None:
        """Write one batch of columns of B, and of the upper triangle of K-hat."""
        lu, graph, dense, work = self._lu, self._lu.graph, self._dense, self._work
        width, (g, g_transposed) = min(self.batch, self._controls - first), lu.jacobians
        p, s, q = 0, self._size, 2 * self._size
        products.seed(2 * self._size, width, self._seeds, first, work)
        lu.solve_columns(0, work, p, width)
        graph.multiply(self._held_nodes, g, graph.ones, work, width, p, s, True)
        graph.multiply(graph.all_nodes, curvature, graph.ones, work, width, p, q, False)
        graph.multiply(graph.all_nodes, g_transposed, self._weights.view, work, width, s, q, True)
        lu.solve_columns(1, work, q, width)
        harvest = *self._sources, self._harvest.view
        products.collect(dense.count, width, self._stiff, work, dense.rows.view, first)
        products.collect(first + width, width, harvest, work, dense.matrix.view, first)
