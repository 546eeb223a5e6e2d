"""The primal-dual interior-point loop, and its feasibility restoration."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rspace.ipm.barrier import Adaptive, Monotone
from rspace.ipm.elastic import Elastic
from rspace.ipm.monitor import Monitor
from rspace.ipm.newton import Newton
from rspace.ipm.point import Point
from rspace.ipm.problem import KKTSystem, Problem, Start
from rspace.ipm.record import CONVERGED, UNSOLVED, Status
from rspace_kernels.jit import Floats

#: A point within this many tolerances is acceptable, once progress has stopped.
ACCEPTABLE = 100.0
_PATIENCE = 15
#: The barrier turns adaptive again once the error is this share of that at which it stalled.
_RESUME = 0.1
#: Below this barrier, the adaptive one moves each multiplier of a bound as far as it can go. Before
#: that, it is not yet clear which bounds will bind.
_FREE_BELOW = 1e-3


class Solution(NamedTuple):
    """Where the loop stopped. The multipliers belong to `weight` times the cost."""

    status: Status
    w: Floats
    y: Floats
    z: Floats
    gradient: Floats  # of the Lagrangian without z: the multiplier of a fixed variable
    weight: float
    cost: float
    error: float


Leave = Callable[[Point], Status | None]


def stay(point: Point) -> None:
    """The `Leave` that never ends a run."""


def minimize(
    problem: Problem,
    kkt: KKTSystem,
    start: Start,
    monitor: Monitor,
    barrier: str,
    leave: Leave = stay,
) -> Solution:
    """Iterate from `start`, whose arrays are overwritten. `leave` may end the run early."""
    run = _Run(problem, kkt, start, monitor, barrier, leave)
    try:
        run.record(start.mu, 0.0)
        return run.solution(run.iterate())
    except KeyboardInterrupt:
        return run.solution(Status.INTERRUPTED)


class _Run:
    def __init__(
        self,
        problem: Problem,
        kkt: KKTSystem,
        start: Start,
        monitor: Monitor,
        barrier: str,
        leave: Leave,
    ) -> None:
        self.monitor, self.tol, self._leave = monitor, monitor.options.tol, leave
        self.point = Point(problem, start, monitor.watch)
        self.newton = Newton(self.point, kkt, self.tol)
        strategy = Adaptive if barrier == Adaptive.name else Monotone
        self.barrier: Adaptive | Monotone = strategy(self.point, self.newton, self.tol, start.mu)
        self._restoring = isinstance(problem, Elastic)
        self._best: Solution | None = None
        self._idle, self._was_near = 0.0, False
        self._resume_below = 0.0

    def iterate(self) -> Status:
        point, newton, monitor = self.point, self.newton, self.monitor
        while (status := self._stop_reason()) is None:
            barrier = self.barrier
            if self._only_dual_error_stays():
                newton.fit_multipliers(barrier.mu)
                self.record(barrier.mu, 0.0)
                continue
            step = barrier.step() if newton.factorize() else None
            if step is not None:
                trial, length = step
                settled = barrier.mu < _FREE_BELOW and not newton.delta_w
                freely = settled and isinstance(barrier, Adaptive)
                newton.advance(trial, length, barrier.mu, freely)
                self.record(barrier.mu, length)
            stuck = step is None or barrier.stalled(length)
            if point.error <= self.tol:
                continue
            if isinstance(barrier, Adaptive):
                if stuck:
                    self._turn_monotone(barrier)
            elif stuck:
                if (status := self._restore(barrier)) is not None:
                    break
            elif point.error < self._resume_below:
                monitor.note("progress resumed, so the barrier is adaptive again")
                self.barrier = Adaptive(point, newton, self.tol, barrier.mu)
        return status

    def record(self, mu: float, length: float) -> None:
        mode = "restoration" if self._restoring else self.barrier.name
        self.monitor.record(self.point, self.newton, mu, length, mode)

    def solution(self, status: Status) -> Solution:
        """Return the current point or, after a failure, an acceptable one seen earlier."""
        if status in (*UNSOLVED, Status.ACCEPTABLE) and self._best:
            return self._best
        point = self.point
        vectors = point.w, point.y, point.z, point.gradient
        return Solution(status, *vectors, point.weight, point.values.cost, point.error)

    def _stop_reason(self) -> Status | None:
        point = self.point
        if point.error <= self.tol:
            return Status.OPTIMAL
        if not point.finite:
            return Status.FAILED
        if self._best is not None:
            # A point that has moved away again may be leaving a saddle, and gets more time.
            spent = 1.0 if point.error <= ACCEPTABLE * self.tol else 0.25
            self._idle = 0.0 if point.error < 0.5 * self._best.error else self._idle + spent
        if point.error <= (self._best.error if self._best else ACCEPTABLE * self.tol):
            kept = point.w.copy(), point.y.copy(), point.z.copy(), point.gradient.copy()
            figures = point.weight, point.values.cost, point.error
            self._best = Solution(Status.ACCEPTABLE, *kept, *figures)
        if self._idle > _PATIENCE:
            return Status.ACCEPTABLE
        return self._leave(point) or self.monitor.exhausted()

    def _only_dual_error_stays(self) -> bool:
        """Tell whether, for the second point in a row, all else meets the tolerance."""
        point = self.point
        others = point.values.primal <= self.tol and point.complementary(self.tol)
        near = others and not self.newton.delta_w
        stays = near and self._was_near
        self._was_near = near and not stays
        return stays

    def _turn_monotone(self, adaptive: Adaptive) -> None:
        point = self.point
        self.monitor.note("progress stalled, so the barrier is now monotone, with a filter")
        self._resume_below = _RESUME * adaptive.best[-1]
        mu = min(1.0, 0.8 * point.gap / point.bound_count)
        self.barrier = Monotone(point, self.newton, self.tol, mu)
        point.refresh(self.barrier.mu)

    def _restore(self, barrier: Monotone) -> Status | None:
        """Move to a point of less violation that the filter allows, or say why there is none."""
        point, mu, n = self.point, barrier.mu, len(self.point.w)
        if self._restoring or point.values.primal <= self.tol:
            return Status.FAILED
        self.monitor.note("the line search is stuck, so feasibility is being restored")
        kkt, before = self.newton.kkt.for_restoration(), point.values.violation
        elastic = Elastic(point.problem, kkt, point.w, 1e-3 * math.sqrt(mu), np.ones(len(point.y)))

        def restored(inner: Point) -> Status | None:
            phi = point.barrier_cost(inner.w[:n], elastic.cost, mu)
            left = elastic.violation
            done = left <= 0.1 * before and barrier.search.allows(left, phi)
            return Status.OPTIMAL if done else self._leave(point)

        start = elastic.start(max(mu, 1e-3 * point.values.primal))
        elastic.leeway = 0.0  # restoration stays near the point
        run = _Run(elastic, elastic, start, self.monitor, Adaptive.name, restored)
        status = run.iterate()
        if status not in CONVERGED:
            return status
        point.w[:] = run.point.w[:n]
        point.y[:] = 0.0
        point.z[:] = 0.0
        point.refresh(mu)
        point.z[:] = mu * point.inverse_gap
        point.linearize(mu)
        converged = run.point.error <= ACCEPTABLE * self.tol or status == Status.ACCEPTABLE
        if converged and point.values.primal > ACCEPTABLE * self.tol:
            return Status.INFEASIBLE
        self.barrier = Monotone(point, self.newton, self.tol, mu)
        self.monitor.note("feasibility improved, so the main iteration goes on")
        return None
