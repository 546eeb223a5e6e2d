"""The full-space system: block LDL' of the condensed matrix."""

import math

import numpy as np

from rspace.ipm.record import Stopwatch
from rspace.kkt.condensed import CondensedSystem, Structure
from rspace_kernels import ldl
from rspace_kernels.jit import Floats
from rspace_kernels.simd import aligned


class FullSystem(CondensedSystem):
    exact_rows = 0

    def __init__(self, structure: Structure, watch: Stopwatch) -> None:
        super().__init__(structure, watch)
        self._factor, self._inverse = aligned(16 * structure.pattern.slots), aligned(4 * self.nodes)
        self._scratch = np.empty(self.nodes, np.uint32), aligned(32)

    def factorize(self, sigma: Floats, delta_w: float, delta_c: Floats) -> bool:
        return self.count_negative(sigma, delta_w, delta_c) == self.rows

    def count_negative(self, sigma: Floats, delta_w: float, delta_c: Floats) -> int | None:
        """Factorize, and count the uncondensed matrix's negative eigenvalues. None if singular."""
        eliminated = self.eliminate(sigma, delta_w, delta_c) + self.rows - 2 * self.nodes
        self.assemble(self.diagonal, self.stiffness)
        pattern = self.structure.pattern
        negative = ldl.factorize(
            *(pattern.columns, pattern.by_row, pattern.edges),
            *(self.blocks, ldl.PIVOT_WEIGHTS, self._factor, self._inverse, *self._scratch),
        )
        self.watch.lap("factorization")
        return None if negative < 0 else negative + eliminated

    def solve_condensed(self, x: Floats) -> None:
        ldl.solve(self.structure.pattern.columns, self._factor, self._inverse, x)

    def condition(self) -> float:
        return math.nan

    def for_restoration(self) -> "FullSystem":
        return self
