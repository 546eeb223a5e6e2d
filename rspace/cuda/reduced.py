"""The reduced system on the GPU. Its logic is that of `ReducedSystem`, on host vectors."""

import numpy as np

from rspace.cuda.condensed import DeviceCondensed
from rspace.cuda.dense import Dense
from rspace.cuda.hybrid import HybridSystem
from rspace.cuda.lu import DeviceLU
from rspace.cuda.model import CudaModel
from rspace.cuda.reduction import Reduction
from rspace.cuda.vendor import Buffer
from rspace.ipm.record import Stopwatch
from rspace.kkt.reduced import ReducedSystem, StiffRows
from rspace.kkt.split import Split
from rspace_kernels.cuda import lu
from rspace_kernels.elements import DERIVATIVES, LIMIT_F
from rspace_kernels.jit import Floats, Ints


class CudaReducedSystem(ReducedSystem, DeviceCondensed):
    """After a bad pivot, and in restoration, the step comes from the hybrid system."""

    def __init__(
        self, model: CudaModel, split: Split, watch: Stopwatch, batch_size: int | None = None
    ) -> None:
        self.model = model
        super().__init__(model.structure, split, watch)
        self._hybrid: HybridSystem | None = None
        self._sizes, branch = Buffer(self.rows), model.derivatives[0]
        self._branch_column = branch.viewed((branch.size, 1))
        self.lu = DeviceLU(model.structure.pattern, self.graph, split.held)
        self.dense = Dense(split.controls)
        self.reduction = Reduction(self.lu, self.inputs, self.dense, batch_size)

    def for_restoration(self) -> HybridSystem:
        if self._hybrid is None:
            self._hybrid = HybridSystem(self.model, self.watch)
        return self._hybrid

    def refactorize(self) -> bool:
        trusted = self.lu.refactorize(*self._derivatives[:2])
        self.model.bad_pivots += not trusted
        return trusted

    def row_sizes(self) -> Floats:
        terms = self.model.grid[0], self.graph.starts, self._derivatives[0], self.lu.jacobians[0]
        lu.row_sizes(self.model.threads, *terms, self._sizes.view)
        return self._sizes.get()

    def limit_gradients(self, edges: Ints, sides: Ints) -> Floats:
        first = DERIVATIVES * edges + LIMIT_F + 3 * sides
        return self.dense.read(self._branch_column, first[:, None] + np.arange(3))

    def complete(self, side: int, p: Floats, r: Floats) -> None:
        (self.lu.solve_transposed if side else self.lu.solve)(p, r)

    def reduce(self, weights: Floats, own: Floats, stiff: StiffRows) -> Floats:
        self.reduction.run(self.curvature, weights, own, stiff)
        return self.dense.row_squares()

    def curve(self, p: Floats, out: Floats) -> None:
        out[:] = self.lu.times(self.curvature, p)

    def cholesky(self, weights: Floats) -> bool:
        return self.dense.factorize(weights)

    def factorize_rigid(self, rigid: Ints, softness: Floats) -> bool:
        return self.dense.factorize_rigid(rigid, softness)

    def solve_rigid(self, missed: Floats) -> Floats:
        return self.dense.solve_rigid(missed)

    def solve_dense(self, force: Floats) -> Floats:
        return self.dense.solve(force)

    def rows_times(self, u: Floats) -> Floats:
        return self.dense.times(u, transposed=False)

    def rows_transposed(self, multipliers: Floats) -> Floats:
        return self.dense.times(multipliers, transposed=True)

    def dense_condition(self) -> float:
        return self.dense.condition()
