"""What the KKT systems of the AC model share: condensing to the voltages and the balance rows."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rspace.buffers import buffer, zeroed_buffer
from rspace.ipm.record import Stopwatch
from rspace.kkt.grid_halves import GridHalves
from rspace.linalg.pattern import Pattern
from rspace_kernels import condensed
from rspace_kernels.jit import Floats, Ints
from rspace_kernels.layout import Couplings, Derivatives, Diagonals, Units, plain


class Structure(NamedTuple):
    """The AC model as its linear algebra sees it. `rspace_kernels.layout` gives the layouts."""

    pattern: Pattern
    ends: Ints
    units: Units
    couplings: Couplings
    derivatives: Derivatives  # overwritten at each linearization
    rows: int
    halves: GridHalves


class CondensedSystem(ABC):
    """A `KKTSystem` that eliminates units and slacks, which leaves 4x4 blocks on the bus graph:

        [ K   G' ] [ dv      ]   [ a ]     K = W + Sigma + delta_w I + A' Sigma_s A
        [ G   -E ] [ dlambda ] = [ b ]     E = delta_c + the units' inverse curvatures

    G and A are the Jacobians of the balance and the limit rows in the voltages v. The paper
    keeps the units among its controls and states, so its K (section 3.3) has them too.
    """  # fmt: skip

    def __init__(self, structure: Structure, watch: Stopwatch) -> None:
        self.structure, self.watch = structure, watch
        self.nodes, self.rows = len(structure.pattern.rank), structure.rows
        self.variables = len(structure.units.cost) + self.rows
        self.diagonal, self.inverse = buffer(self.variables), zeroed_buffer(self.variables)
        self.sigma_s, self.delta_c = zeroed_buffer(self.rows), np.zeros(self.rows)
        self.blocks = zeroed_buffer(self.nodes + len(structure.ends), 16)
        self._condensed = buffer(4 * self.nodes)
        self._ends, self._branch = structure.ends, structure.derivatives.branch
        self._units, self._couplings = plain(structure.units), plain(structure.couplings)
        self._derivatives = plain(structure.derivatives)

    def eliminate(self, sigma: Floats, delta_w: float, delta_c: Floats) -> int:
        """Set the `Diagonals`, and return how many units have negative curvature."""
        self.delta_c, curvature = delta_c, self.structure.derivatives.curvature
        self._terms = plain(Diagonals(self.diagonal, self.inverse, self.sigma_s, delta_c))
        voltages, spans = 2 * self.nodes, self.structure.halves.spans()
        return condensed.eliminate(curvature, voltages, sigma, delta_w, self._terms, spans)

    def assemble(self, diagonal: Floats | None = None) -> None:
        """Write `blocks`. `diagonal` stands in for the voltages' own diagonal terms."""
        terms = self._terms
        if diagonal is not None:
            terms = plain(Diagonals(diagonal, self.inverse, self.sigma_s, self.delta_c))
        matrix = self._ends, self._couplings, self._derivatives, terms
        condensed.assemble(*matrix, self.blocks, self.structure.halves.ready())
        self.watch.lap("assembly")

    @abstractmethod
    def solve_condensed(self, x: Floats) -> None:
        """Overwrite x (4N,), which holds (a, b) node by node, with (dv, dlambda)."""

    def solve(self, rhs: Floats, out: Floats) -> None:
        matrix = self._ends, self._units, self._branch, self._terms
        x, parts = self._condensed, self.structure.halves.limited()
        condensed.condense(*matrix, rhs, x, parts)
        self.solve_condensed(x)
        condensed.expand(*matrix, rhs, x, out, parts)

    def multiply(self, x: Floats, out: Floats) -> None:
        matrix = self._ends, self._units, self._derivatives, self._terms
        condensed.multiply(*matrix, x, out, self.structure.halves.ready())
