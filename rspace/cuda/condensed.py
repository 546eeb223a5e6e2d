"""The condensed system with its matrices on the device."""

from rspace.cuda.layout import Graph
from rspace.cuda.model import CudaModel
from rspace.cuda.vendor import Buffer
from rspace.ipm.record import Stopwatch
from rspace.kkt.condensed import CondensedSystem, Structure
from rspace_kernels.cuda import condensed
from rspace_kernels.cuda.model import BALANCE, VOLTAGE
from rspace_kernels.jit import Floats


class DeviceCondensed(CondensedSystem):
    """`assemble` writes only K, to `curvature`, in the layout of `rspace_kernels.cuda.products`.

    A subclass sets `model` before this is initialized.
    """

    model: CudaModel

    def __init__(self, structure: Structure, watch: Stopwatch) -> None:
        super().__init__(structure, watch)
        n, m, model = self.variables, self.rows, self.model
        self.graph = Graph(structure.pattern)
        self.curvature = Buffer((len(self.graph.rows), 4)).view
        self._pieces = Buffer((len(structure.ends), condensed.PIECES)).view
        self._derivatives = tuple(buffer.view for buffer in model.derivatives)
        self._layout = model.threads, model.grid[0], model.units
        self._diagonal, self._compliance = Buffer(n), Buffer(n)
        self._stiffness, self._delta_c = Buffer(m), Buffer(m)
        self._given, self._answer = Buffer(n + m), Buffer(n + m)
        self._short = Buffer(4 * self.nodes)

    def eliminate(self, sigma: Floats, delta_w: float, delta_c: Floats) -> int:
        negative = super().eliminate(sigma, delta_w, delta_c)
        self._diagonal.put(self.diagonal)
        self._delta_c.put(delta_c)
        return negative

    def assemble(self, diagonal: Floats, stiffness: Floats) -> None:
        graph, ends, weights = self.graph, self.model.grid[0], self._stiffness.put(stiffness)
        self._compliance.put(self.compliance)
        condensed.assemble_branches(len(ends), ends, self._derivatives[0], weights, self._pieces)
        terms = self._short.put(diagonal[: 2 * self.nodes]), self._pieces
        condensed.assemble_nodes(self.nodes, graph.starts, graph.links, *terms, self.curvature)
        self.watch.lap("assembly")

    def solve(self, rhs: Floats, out: Floats) -> None:
        terms = *self._layout, self._derivatives[0], self._compliance.view, self._stiffness.view
        given, short = self._given.put(rhs), self._short.view
        condensed.condense(*terms, given, self.model.shares, short)
        self.model.gather(VOLTAGE, short, 0, 4)
        self.model.gather(BALANCE, short, 2, 4)
        x = self._short.get()
        self.solve_condensed(x)
        condensed.expand(*terms, self._delta_c.view, given, self._short.put(x), self._answer.view)
        out[:] = self._answer.get()

    def multiply(self, x: Floats, out: Floats) -> None:
        terms = *self._layout, self._derivatives, self._diagonal.view, self._delta_c.view
        condensed.multiply(*terms, self._given.put(x), self.model.shares, self._answer.view)
        self.model.gather(VOLTAGE, self._answer.view)
        self.model.gather(BALANCE, self._answer.view, self.variables)
        out[:] = self._answer.get()
