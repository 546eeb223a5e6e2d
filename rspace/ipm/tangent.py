"""Carry a warm start along the tangent of the solution, as the constant terms of the rows move."""

from rspace.ipm.newton import Newton
from rspace.ipm.point import Point
from rspace.ipm.problem import KKTSystem, Problem, Start
from rspace.ipm.record import Clock
from rspace_kernels import iteration, vectors
from rspace_kernels.jit import Floats

#: If the bounds allow this share of the step, all of it is taken, and what crosses one is put back.
_ENOUGH = 0.05
_BARRIER = 3e-8


class Tangent:
    """An affine Newton step whose matrix is factorized once, so that each use costs a back-solve.

    It keeps `problem` and `kkt` at `start`, so nothing else may use them.
    """

    def __init__(self, problem: Problem, kkt: KKTSystem, start: Start) -> None:
        self._problem, self._start = problem, start
        self._point = Point(problem, start.copy(), Clock())
        self._newton = Newton(self._point, kkt, 0.0)
        self._usable = self._point.finite and self._newton.factorize() and not self._newton.delta_w
        if self._usable:
            self._newton.aim(0.0)
            self._rows = self._newton.direction.rhs[len(start.w) :]
            self._unshifted = self._rows.copy()

    def start(self, shift: Floats) -> Start:
        """Return a new start for the problem whose first rows are larger by `shift`."""
        if not self._usable:
            return self._start.copy()
        point, step = self._point, self._newton.direction
        iteration.move(self._unshifted[: len(shift)], -1.0, shift, self._rows, None)
        self._newton.solve(_BARRIER)
        primal, dual = step.primal_length, step.dual_length
        if min(primal, dual) >= _ENOUGH:
            primal = dual = 1.0
        w, y, z = point.w.copy(), point.y.copy(), point.z.copy()
        if not vectors.accumulate(w, primal, step.step)[0] < vectors.FAR:
            return self._start.copy()
        iteration.advance(y, z, (primal, dual, dual), step.step, step.dz, point.spans)
        vectors.recentre(self._problem.bounds, _BARRIER, w, z)
        return Start(w, y, z, point.weight, _BARRIER)
