"""Reduce-then-linearize: the interior-point loop on points that satisfy the state equation."""

import math

import numpy as np

from rspace.ipm.bound_rows import BoundRows
from rspace.ipm.loop import Leave, Solution, minimize
from rspace.ipm.monitor import Monitor
from rspace.ipm.newton import DELTA_C
from rspace.ipm.point import Point
from rspace.ipm.problem import KKTSystem, Problem, Start
from rspace.ipm.record import CONVERGED, UNSOLVED, Status, Stopwatch
from rspace.ipm.redlin.first_control import FirstControl
from rspace.ipm.redlin.projection import QUICK, TOLERANCE, Projection, StateEquation
from rspace_kernels.jit import Floats
from rspace_kernels.vectors import PRESENT

#: After so many refused trials the path runs along the edge of the controls that have a state.
_MOST_REFUSALS = 40


def follow_path(
    problem: Problem,
    kkt: KKTSystem,
    equation: StateEquation,
    start: Start,
    monitor: Monitor,
    barrier: str,
    leave: Leave,
) -> Solution:
    """Do as `minimize`, but return a point that satisfies the state equation, however it stops."""
    return _Journey(problem, kkt, equation, monitor, barrier, leave).run(start)


class _Journey:
    def __init__(
        self,
        problem: Problem,
        kkt: KKTSystem,
        equation: StateEquation,
        monitor: Monitor,
        barrier: str,
        leave: Leave,
    ) -> None:
        self._problem, self._kkt, self._equation = problem, kkt, equation
        self._monitor, self._barrier, self._leave = monitor, barrier, leave
        self._search = FirstControl(problem, kkt, equation, monitor)
        self._recalled = False  # the caller's `leave` has ended the run

    def run(self, start: Start) -> Solution:
        monitor, search = self._monitor, self._search
        found = search.run(start, self._barrier)
        if found is None:
            in_time = " within the time limit" * search.timed_out
            monitor.note(
                f"no control was found{in_time} at which the state equation has a solution, "
                "so the iterates need not satisfy it"
            )
            return self._off_path(start)
        if search.iterations:
            monitor.note(
                "the state equation could not be solved at the start, so a first control was found "
                f"in {search.iterations} uncounted iteration{'s' * (search.iterations > 1)}"
            )
        end = self._on_path(found)
        if end.status not in UNSOLVED or self._recalled:
            return end
        try:
            return self._detour(start, end)
        except KeyboardInterrupt:
            return end._replace(status=Status.INTERRUPTED)

    def _on_path(self, start: Start) -> Solution:
        """Iterate from `start`, whose projection the search holds."""
        w = self._search.projected
        try:
            path = FeasiblePath(self._problem, self._kkt, self._equation, self._monitor.watch)
            first = path.extend(start)
            first.w[: len(w)] = w

            def leave(point: Point) -> Status | None:
                blocked = path.refusals > _MOST_REFUSALS
                return self._stop(point) or (Status.FAILED if blocked else None)

            return path.restrict(minimize(path, path, first, self._monitor, self._barrier, leave))
        except KeyboardInterrupt:  # before the loop had its first point
            cost = self._problem.evaluate(w, np.empty(len(start.y)))
            point = w, start.y.copy(), start.z.copy(), 0 * w
            return Solution(Status.INTERRUPTED, *point, start.weight, cost, math.inf)

    def _off_path(self, start: Start) -> Solution:
        system = self._problem, self._kkt
        return minimize(*system, start.copy(), self._monitor, self._barrier, self._stop)

    def _detour(self, start: Start, last: Solution) -> Solution:
        """Solve the problem off the path, and rejoin it there. Until then the answer is `last`.

        The optimum may lie on another branch of the state equation, which no path reaches.
        """
        monitor = self._monitor
        if (limit := monitor.exhausted()) is not None:
            return last._replace(status=limit)
        monitor.note("the feasible path ends here, so the iteration starts again without it")
        end = self._off_path(start)
        if end.status not in CONVERGED:
            return last._replace(status=end.status)
        if not self._search.projects(end.w):
            return last._replace(status=Status.FAILED)
        w = self._search.projected
        if (w == end.w).all() or monitor.exhausted():
            return end._replace(w=w, cost=self._problem.evaluate(w, np.empty(len(end.y))))
        return self._on_path(Start(end.w, end.y, end.z, end.weight, monitor.barrier))

    def _stop(self, point: Point) -> Status | None:
        status = Status.INTERRUPTED if self._search.interrupted else self._leave(point)
        self._recalled = status is not None
        return status


class FeasiblePath(BoundRows):
    """A problem whose states follow its controls, and whose state bounds are inequalities.

    Evaluating projects the point, and linearizing solves for the adjoint. With g = 0 and no
    gradient in the states, a Newton step of the whole problem is one of the reduced problem.
    """

    def __init__(
        self, problem: Problem, kkt: KKTSystem, equation: StateEquation, watch: Stopwatch
    ) -> None:
        bounded = (abs(problem.bounds.take(equation.states, axis=1)) < PRESENT).any(axis=0)
        super().__init__(problem, kkt, equation.states[bounded])
        self._equation, self._watch = equation, watch
        self._projection = Projection(problem.evaluate, equation)
        self.refusals = 0

    def evaluate(self, w: Floats, c: Floats) -> float:
        converged, cost, _ = self._projection.project(w[: self._n], c[: self._m], QUICK)
        c[self._m :] = w[self._chosen] - w[self._s]
        self._watch.lap("projection")
        self.refusals += not converged
        return cost if converged else math.nan

    def linearize(
        self, w: Floats, y: Floats, weight: float, cost_gradient: Floats, gradient: Floats
    ) -> None:
        super().linearize(w, y, weight, cost_gradient, gradient)
        self._watch.lap("derivatives")
        on_states = gradient.take(self._equation.states)
        # Restoration puts no weight on this cost and adds its own, so this is not its adjoint.
        wanted = weight != 0.0 and abs(on_states).max(initial=0.0) > TOLERANCE
        if wanted and self._projection.refactorize(w[: self._n]):
            y[self._equation.rows] -= self._equation.solve_transposed(on_states)
            self._watch.lap("projection")
            super().linearize(w, y, weight, cost_gradient, gradient)

    def factorize(self, sigma: Floats, delta_w: float, delta_c: Floats) -> bool:
        if self.exact_rows > self._kkt.exact_rows:
            delta_c = delta_c.copy()
            delta_c[self._kkt.exact_rows : self.exact_rows] = DELTA_C
        return super().factorize(sigma, delta_w, delta_c)

    def for_restoration(self) -> KKTSystem:
        """Keep the state equation exact, because the projection would undo any relaxation."""
        kkt = self._kkt.for_restoration()
        system = FeasiblePath(self._problem, kkt, self._equation, self._watch)
        system.exact_rows = max(kkt.exact_rows, int(self._equation.rows.max(initial=-1)) + 1)
        return system
