"""The AC model as a `Problem`, evaluated on the CPU."""

import numpy as np

from rspace.buffers import buffer
from rspace.grid.balance import FlowLU, MakeLU, PowerBalance
from rspace.kkt.condensed import Structure
from rspace.kkt.grid_halves import GridHalves
from rspace.opf.model.network import Network
from rspace_kernels import extra_terms, model
from rspace_kernels.elements import DERIVATIVES
from rspace_kernels.jit import Floats
from rspace_kernels.layout import Derivatives, plain
from rspace_kernels.shares import Spans


class ACModel:
    """Owns the buffers of the derivatives. Set `load` (see `Network.load`) before each solve."""

    def __init__(self, network: Network, threads: int = 1) -> None:
        self.network, self.bounds, self.rows = network, network.bounds, network.rows
        self.least_delta_c = network.least_delta_c
        pattern, ends, voltages = network.topology.pattern, network.grid.ends, network.voltages
        # Half a cache line in, the limit rows' slopes, which every back-solve reads, fill one line.
        room = buffer(4 + len(ends) * DERIVATIVES)[4:]
        derivatives = Derivatives(
            branch=room.reshape(-1, DERIVATIVES),
            shunt_slope=buffer(voltages),
            curvature=buffer(network.unit_slice.stop),
        )
        units, couplings = network.units, network.couplings
        self._halves = halves = GridHalves(pattern, ends, units, self.rows, threads)
        self.structure = Structure(pattern, ends, units, couplings, derivatives, self.rows, halves)
        self.load, self._trig = np.zeros(voltages), buffer(len(ends), 2)
        self._grid, self._units = plain(network.grid), plain(units)
        self._derivatives = plain(derivatives)
        self._scratch = np.empty((1, DERIVATIVES))

    def evaluate(self, w: Floats, c: Floats) -> float:
        network, parts = self.network, self._halves.ready()
        cost = model.evaluate(self._grid, self._units, self.load, w, self._trig, c, parts)
        if network.zip_loads is not None:
            extra_terms.evaluate_loads(network.zip_loads, self.load, w, c)
        if network.flow_rows is not None:
            extra_terms.evaluate_flow_rows(network.flow_rows, self._grid, self.point(w), c)
        return cost

    def linearize(
        self, w: Floats, y: Floats, weight: float, cost_gradient: Floats, gradient: Floats
    ) -> None:
        network, grid, derivatives = self.network, self._grid, self._derivatives
        point, written = (w, self._trig, y, weight), (derivatives, cost_gradient, gradient)
        model.linearize(grid, self._units, *point, *written, self._halves.ready())
        if network.zip_loads is not None:
            extra_terms.linearize_loads(network.zip_loads, self.load, w, y, derivatives, gradient)
        if network.flow_rows is not None:
            branch = self.structure.derivatives.branch
            extra_terms.linearize_flow_rows(
                network.flow_rows, grid, self.point(w), y, branch, gradient
            )

    def thread_spans(self) -> Spans | None:
        """Give each thread the entries of the loop's vectors that its half of the grid uses."""
        return self._halves.spans()

    def point(self, w: Floats) -> extra_terms.Point:
        """Return what the kernels of `extra_terms` need of w, the point last evaluated."""
        return plain(extra_terms.Point(w, self._trig, self._scratch))

    def state_equation(self, make_lu: MakeLU = FlowLU, complete: bool = False) -> PowerBalance:
        """Return g(x, u) of the paper's (1), at whatever `load` is when it is used."""
        equation = self.network.state_equation(make_lu, complete)
        if self.network.zip_loads is not None:
            equation.lu.add_load_slopes = self._add_load_slopes
        return equation

    def _add_load_slopes(self, w: Floats, shunt_slope: Floats) -> None:
        assert self.network.zip_loads is not None
        extra_terms.add_load_slopes(self.network.zip_loads, self.load, w, shunt_slope)
