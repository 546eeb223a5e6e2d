"""How an optimum moves when the constant terms of its rows do."""

import numpy as np

from rspace.ipm.barrier import Adaptive
from rspace.ipm.loop import Solution
from rspace.ipm.newton import Newton
from rspace.ipm.point import Point
from rspace.ipm.problem import PINNED, KKTSystem, Problem, Start
from rspace.ipm.record import Stopwatch
from rspace_kernels.jit import Floats

_POLISHED, _MOST_STEPS = 1e-11, 25
_RESIDUAL = 1e-12


class Response:
    """Two linearizations of the optimality conditions, each on a KKT system of its own.

    The exact one holds each active bound and drops the others. The other keeps the barrier's
    curvatures. They agree unless the optimum is degenerate in a way that matters to the answer.
    """

    def __init__(
        self, problem: Problem, systems: tuple[KKTSystem, KKTSystem], solution: Solution
    ) -> None:
        w, y, z = solution.w.copy(), solution.y.copy(), solution.z.copy()
        point = Point(problem, Start(w, y, z, solution.weight, 0.0), Stopwatch())
        self._smooth, self._exact = (Newton(point, kkt, _POLISHED) for kkt in systems)
        self.size = len(w) + len(y)
        self._polish(point)
        factorized = self._smooth.factorize()
        # A step towards zero complementarity closes an active gap, and leaves the others alone.
        self._smooth.rhs[: len(w)], self._smooth.rhs[len(w) :] = point.z[1] - point.z[0], 0.0
        step = self._solve(self._smooth, self._smooth.rhs)[: len(w)]
        closing = np.maximum(-step * point.nearness[0], step * point.nearness[1]) > 0.5
        point.sigma[closing] = PINNED
        point.sigma[point.sigma < PINNED] = 0.0
        self._exact.hold(np.flatnonzero(point.sigma))
        factorized &= self._exact.factorize()
        #: Whether both systems had the inertia of a strict minimum, with no shift.
        self.regular = factorized and not (self._smooth.delta_w or self._exact.delta_w)

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        """Return inv(K) rhs by the exact system and by the other. K is symmetric."""
        return self._solve(self._exact, rhs), self._solve(self._smooth, rhs)

    def _polish(self, point: Point) -> None:
        """Lower the barrier further, so that active and inactive bounds stand well apart."""
        newton = self._smooth
        barrier = Adaptive(point, newton, _POLISHED, 0.0)
        for _ in range(_MOST_STEPS):
            if point.complementarity <= _POLISHED or not newton.factorize() or newton.delta_w:
                return
            if (step := barrier.step()) is None:
                return
            newton.advance(*step, barrier.mu)

    def _solve(self, newton: Newton, rhs: Floats) -> Floats:
        out = np.empty(self.size)
        newton.refiner.solve(rhs.copy(), out, _RESIDUAL * abs(rhs).max())
        return out
