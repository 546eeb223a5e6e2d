"""Reduce-then-linearize: the interior-point loop on points that satisfy the state equation."""

import math

import numpy as np

from rspace.ipm.bound_rows import BoundRows
from rspace.ipm.loop import Leave, Solution, minimize
from rspace.ipm.monitor import Monitor
from rspace.ipm.newton import DELTA_C
from rspace.ipm.point import Point
from rspace.ipm.problem import KKTSystem, Problem, Start
from rspace.ipm.projection import PATIENT, QUICK, TOLERANCE, Projection, StateEquation
from rspace.ipm.record import Status, Stopwatch
from rspace.ipm.tune import T
from rspace.options import Options
from rspace_kernels.jit import Floats
from rspace_kernels.vectors import PRESENT

_SEARCH_ITERATIONS = 200


def follow_path(
    problem: Problem,
    kkt: KKTSystem,
    equation: StateEquation,
    start: Start,
    monitor: Monitor,
    barrier: str,
    leave: Leave,
) -> Solution:
    """Do as `minimize`, but on a path of points that satisfy the state equation."""
    search = FirstControl(problem, kkt, equation, monitor.watch)
    found = search.run(start, barrier)
    if found is None:
        monitor.note(
            "no control was found at which the state equation has a solution, "
            "so the iterates need not satisfy it"
        )
        if search.interrupted:
            leave = _interrupt
        return minimize(problem, kkt, start, monitor, barrier, leave)
    if search.iterations:
        monitor.note(
            "the state equation has no solution at the start, so a first control was found in "
            f"{search.iterations} uncounted iteration{'s' * (search.iterations > 1)} off the path"
        )
    path = FeasiblePath(problem, kkt, equation, monitor.watch)
    first = path.extend(found)
    first.w[: len(found.w)] = search.projected
    leave = _interrupt if search.interrupted else leave
    try:
        return path.restrict(minimize(path, path, first, monitor, barrier, leave))
    except KeyboardInterrupt:  # before the loop had its first point
        w = search.projected
        cost = problem.evaluate(w, np.empty(problem.rows))
        return Solution(Status.INTERRUPTED, w, found.y, found.z, 0 * w, found.weight, cost, np.inf)


def _interrupt(point: Point) -> Status:
    return Status.INTERRUPTED


class FirstControl:
    """Iterate off the path until the state equation can be solved at the current control.

    Until then there is no point to return. So no limit on time or iterations applies, and the
    first Ctrl-C only sets `interrupted`. `projected` is the point found, with its states solved.
    """

    def __init__(
        self, problem: Problem, kkt: KKTSystem, equation: StateEquation, watch: Stopwatch
    ) -> None:
        self._problem, self._kkt, self._watch = problem, kkt, watch
        self._projection = Projection(problem.evaluate, equation)
        self.iterations, self.interrupted = 0, False

    def run(self, start: Start, barrier: str) -> Start | None:
        """Return the iterate whose projection succeeded, or None. `start` stays as it is."""
        try:
            return self._search(start, barrier)
        except KeyboardInterrupt:
            self.interrupted = True
            return self._search(start, barrier)

    def _search(self, start: Start, barrier: str) -> Start | None:
        if self._projects(start.w):
            return start
        options = Options(max_iter=_SEARCH_ITERATIONS)
        monitor, found = Monitor(options, self._watch), False

        def leave(point: Point) -> Status | None:
            nonlocal found
            if not monitor.iterations or monitor.iterations < T.get("mins", 0):
                return None
            found = self._projects(point.w)
            return Status.OPTIMAL if found else None

        copy = start._replace(w=start.w.copy(), y=start.y.copy(), z=start.z.copy())
        end = minimize(self._problem, self._kkt, copy, monitor, barrier, leave)
        if end.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        self.iterations = monitor.iterations
        if found or self._projects(end.w):
            return Start(end.w, end.y, end.z, end.weight, monitor.history[-1].barrier)
        return None

    def _projects(self, w: Floats) -> bool:
        self.projected = w.copy()
        self._projection.forget()
        outcome = self._projection.project(self.projected, np.empty(self._problem.rows), PATIENT)
        self._watch.lap("projection")
        return outcome.converged and math.isfinite(outcome.cost)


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

    def evaluate(self, w: Floats, c: Floats) -> float:
        converged, cost, _ = self._projection.project(w[: self._n], c[: self._m], QUICK)
        c[self._m :] = w[self._chosen] - w[self._s]
        self._watch.lap("projection")
        return cost if converged else math.nan

    def linearize(
        self, w: Floats, y: Floats, weight: float, cost_gradient: Floats, gradient: Floats
    ) -> None:
        equation = self._equation
        super().linearize(w, y, weight, cost_gradient, gradient)
        self._watch.lap("derivatives")
        on_states = gradient.take(equation.states)
        # Restoration has no weight on this cost and adds its own, so its adjoint is not this one.
        if (
            weight
            and abs(on_states).max(initial=0.0) > T.get("adj", TOLERANCE)
            and self._projection.refactorize(w[: self._n])
        ):
            y[equation.rows] -= equation.solve_transposed(on_states)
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
