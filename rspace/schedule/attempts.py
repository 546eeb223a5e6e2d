"""Try one strategy after another on a schedule, and keep each storage unit to one direction."""

from typing import NamedTuple

import numpy as np

from rspace.ipm.loop import Leave, Solution, minimize, stay
from rspace.ipm.monitor import Monitor
from rspace.ipm.point import Point
from rspace.ipm.problem import Start
from rspace.ipm.record import CONVERGED, UNSOLVED, Status
from rspace.ipm.start import cold_start, warm_start
from rspace.opf.solve.attempts import MOST_RESTORING
from rspace.opf.solve.diagnosis import unpriced
from rspace.opf.solve.rescale import rescaled
from rspace.schedule.diagnosis import LeastViolation, find_lone_fault, find_short_period
from rspace.schedule.directions import Directions
from rspace.schedule.model import ScheduleModel
from rspace.schedule.start import first_start
from rspace.schedule.system import ScheduleSystem

#: One period is tried alone, if after so many iterations a row is still off by so much. That pays
#: with at least so many periods and rows.
_PATIENCE, _FAR_FROM_FEASIBLE, _LONG, _LARGE = 20, 0.1, 8, 20_000
#: Charging and discharging at once may waste this many tolerances of energy. The audit allows 10.
_WASTE = 5.0
#: A solve goes on from a barrier in proportion to the largest flow that was closed, within limits.
_BARRIER_SHARE, _BARRIERS = 1e-2, (1e-8, 1e-2)
#: The first steps of a run are often short. A jam counts only after so many.
_SETTLED = 6


class Outcome(NamedTuple):
    solution: Solution
    reason: str = ""  # why it is infeasible


class Attempts:
    """The relaxed problem, in which a unit may charge and discharge at once, comes first."""

    def __init__(self, model: ScheduleModel, monitor: Monitor) -> None:
        self.model, self._monitor = model, monitor
        self._system = ScheduleSystem(model, monitor.watch)

    def run(self, start: Start, monitor: Monitor, barrier: str, leave: Leave) -> Solution:
        return minimize(self.model, self._system, start, monitor, barrier, leave)

    def solve(self) -> Outcome:
        start = first_start(self.model, self._monitor.options.start)
        if (shortage := find_short_period(self.model)) is not None:
            return Outcome(unpriced(start.w, self.model.rows, np.nan), shortage)
        return self._separate_directions(self._solve_from(start))

    def _solve_from(self, start: Start) -> Outcome:
        monitor, doubt = self._monitor, _Doubt(self.model, self._system, self._monitor)
        last = self.run(start, monitor, monitor.options.barrier, doubt.leave)
        if last.status in UNSOLVED and doubt.verdict is None and doubt.least is None:
            try:
                last = last._replace(status=doubt.seek_least("the iteration failed") or last.status)
            except KeyboardInterrupt:
                return Outcome(last._replace(status=Status.INTERRUPTED))
        if last.status in UNSOLVED and doubt.verdict is not None:
            return doubt.verdict
        if last.status in UNSOLVED and doubt.least is not None:
            monitor.note("the iteration starts again from there, with the monotone barrier")
            near = cold_start(self.model, doubt.least.w, last.weight, 0.01)
            last = self.run(near, monitor, "monotone", stay)
        if last.status in UNSOLVED:
            return Outcome(last._replace(status=Status.FAILED))
        return Outcome(rescaled(self, self.model, monitor, last))

    def _separate_directions(self, outcome: Outcome) -> Outcome:
        """Where a unit wastes energy by going both ways, close the lesser one and solve again."""
        monitor, relaxed_cost, found = self._monitor, outcome.solution.cost, []
        directions = Directions(self.model, _WASTE * monitor.options.tol)
        while outcome.solution.status in CONVERGED:
            last = outcome.solution
            directions.keep_waste(last.w)
            if not (wasteful := directions.wasteful(last.w)).any():
                break
            found.append(directions.describe(last.w))
            monitor.note(f"{found[-1]}, so one direction is closed")
            if len(found) > 1:  # the waste has only moved, so all get a direction
                wasteful[:] = True
            closed = directions.close_lesser(last.w, wasteful)
            barrier = np.clip(_BARRIER_SHARE * closed, *_BARRIERS)
            outcome = self._solve_from(
                warm_start(self.model, last.w, last.y, last.z, last.weight, barrier)
            )
        if found and outcome.solution.status in CONVERGED:
            monitor.note(f"with both directions at once, the cost would be {relaxed_cost:.10g}")
        if found and outcome.reason:
            reason = f"The only plan found wastes energy: {found[0]}. With one direction at a time:"
            return Outcome(outcome.solution, f"{reason}\n{outcome.reason}")
        return outcome


class _Doubt:
    """Watches one run for signs that no point is feasible, and then finds out.

    least: the least-violation solve, once there has been a reason for it.
    verdict: set if something has to give.
    """

    def __init__(self, model: ScheduleModel, system: ScheduleSystem, monitor: Monitor) -> None:
        self._model, self._system, self._monitor = model, system, monitor
        self.least: LeastViolation | None = None
        self.verdict: Outcome | None = None
        self._started, self._restored = monitor.iterations, monitor.restoring
        self._try_alone = model.count >= _LONG and model.rows >= _LARGE

    def leave(self, point: Point) -> Status | None:
        monitor, spent = self._monitor, self._monitor.iterations - self._started
        restoring, jammed = monitor.restoring - self._restored, monitor.jammed and spent >= _SETTLED
        slow = spent >= _PATIENCE and point.values.primal > _FAR_FROM_FEASIBLE
        if self._try_alone and (jammed or slow or restoring):
            self._try_worst_period(point)
        if jammed and not restoring and self.verdict is None and self.least is None:
            if limit := self.seek_least("the steps have jammed"):
                return limit
            self._restored = monitor.restoring
            point.refresh(monitor.barrier)  # that solve has used the model's buffers
        is_clear = self.verdict is not None and not (self.least and self.least.collapsed)
        return Status.FAILED if is_clear or restoring > MOST_RESTORING else None

    def seek_least(self, reason: str) -> Status | None:
        """Set `least`, unless a limit or Ctrl-C prevents its end. Then return that status."""
        model, monitor = self._model, self._monitor
        if (limit := monitor.exhausted()) is not None:
            return limit
        monitor.note(f"{reason}, so a point of least violation is sought")
        least = LeastViolation(model, self._system, monitor)
        if least.status not in (*CONVERGED, *UNSOLVED):
            return least.status
        self.least = least
        if least.status in CONVERGED and not least.feasible:
            names = [*map(model.request.name_period, range(model.count))]
            solution = unpriced(least.w, model.rows, model.cost_at(least.w))
            self.verdict = Outcome(solution, least.describe(names))
        return None

    def _try_worst_period(self, point: Point) -> None:
        model, self._try_alone = self._model, False
        imbalance = abs(model.by_period(point.c)[:, : model.network.voltages]).sum(axis=1)
        if reason := find_lone_fault(model, int(imbalance.argmax()), self._monitor.options):
            self.verdict = Outcome(unpriced(point.w, model.rows, point.values.cost), reason)
