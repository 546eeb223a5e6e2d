"""Try one strategy after another, until a solve ends well or its failure is explained."""

from rspace.ipm.loop import Solution, stay
from rspace.ipm.monitor import Monitor
from rspace.ipm.point import Point
from rspace.ipm.problem import Start
from rspace.ipm.record import CONVERGED, UNSOLVED, Status
from rspace.opf.solve.diagnosis import LeastViolation
from rspace.opf.solve.methods import Method
from rspace.opf.solve.soft import polished, within_hard_limits
from rspace.opf.solve.start import STARTS, start_near

#: A warm start that is not near its end after so many iterations is no better than a cold one.
_WARM_ITERATIONS, _NEAR_END = 25, 1e-5
#: The first steps of a warm start are often short. A jam counts only from this iteration on.
_WARM_JAM = 8
#: Infeasible cases jam early. A later jam of a cold start more often shows a hard, feasible one.
_EARLY = 40
#: After so many iterations of restoration, it is quicker to ask whether any point is feasible.
MOST_RESTORING = 15


def solve_model(method: Method, monitor: Monitor, warm: Start | None) -> tuple[Solution, str]:
    """Return the last solution, and the reason in words if it is infeasible."""
    attempts = _Attempts(method, monitor)
    if warm is not None and (end := attempts.from_warm(warm)) is not None:
        return end, ""
    if warm is None and (end := within_hard_limits(method, monitor)) is not None:
        return end, ""
    end = attempts.from_cold()
    least = attempts.least
    if least is not None and end.status == Status.INFEASIBLE:
        return least.solution, least.describe()
    return end if method.model.network.soft is None else polished(method, monitor, end), ""


class _Attempts:
    """least: the least-violation solve, once there has been a reason for it."""

    def __init__(self, method: Method, monitor: Monitor) -> None:
        self._method, self._monitor, self._options = method, monitor, monitor.options
        self.least: LeastViolation | None = None
        self._restored = 0  # iterations on feasibility that were no restoration of the cold run

    def from_warm(self, warm: Start) -> Solution | None:
        """Return None if a cold start has to follow."""
        last = self._method.run(warm, self._monitor, self._options.barrier, self._going_badly)
        if last.status not in (*UNSOLVED, Status.ACCEPTABLE):
            return last
        limit = self._announce("the warm start went badly, so a cold one follows")
        return last._replace(status=limit) if limit else None

    def from_cold(self) -> Solution:
        """The status is INFEASIBLE only if `least` has found that something has to give."""
        method, monitor, model = self._method, self._monitor, self._method.model
        cold = method.whole.start(STARTS[self._options.start](model))
        self._restored, self._began = monitor.restoring, monitor.iterations
        last = method.run(cold, monitor, self._options.barrier, self._likely_infeasible)
        if last.status not in UNSOLVED:
            return last
        if self.least is None and (status := self._seek_least("the iteration failed")):
            return last._replace(status=status)
        assert self.least is not None
        if self._infeasible():
            return last._replace(status=Status.INFEASIBLE)
        if limit := self._announce(
            "the iteration starts again from there, with the monotone barrier"
        ):
            return last._replace(status=limit)
        near = start_near(model, self.least.solution.w[: model.bounds.shape[1]].copy())
        last = method.run(method.whole.start(near), monitor, "monotone", stay)
        return last._replace(status=Status.FAILED if last.status in UNSOLVED else last.status)

    def _going_badly(self, point: Point) -> Status | None:
        monitor = self._monitor
        patience = _WARM_ITERATIONS * (2 if point.error < _NEAR_END else 1)
        patience = _WARM_JAM if monitor.jammed else patience
        return Status.FAILED if monitor.restoring or monitor.iterations >= patience else None

    def _likely_infeasible(self, point: Point) -> Status | None:
        """At an early jam, ask whether any point is feasible. If one is, the run just goes on."""
        monitor = self._monitor
        if monitor.jammed and self.least is None and monitor.iterations <= self._began + _EARLY:
            before = monitor.restoring
            if status := self._seek_least("the steps have jammed"):
                return status
            if self._infeasible() and self.least and not self.least.collapsed:
                return Status.INFEASIBLE
            self._restored += monitor.restoring - before
            monitor.note("that shows no clear infeasibility, so the main iteration goes on")
        return Status.FAILED if monitor.restoring - self._restored > MOST_RESTORING else None

    def _seek_least(self, reason: str) -> Status | None:
        """Set `least`, unless a limit or Ctrl-C prevents its end. Then return that status."""
        if limit := self._announce(f"{reason}, so a point of least violation is sought"):
            return limit
        model = self._method.model
        try:
            least = LeastViolation(model.network, model.load, self._monitor)
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        if least.status not in (*CONVERGED, *UNSOLVED):
            return least.status
        self.least = least
        return None

    def _infeasible(self) -> bool:
        least = self.least
        return least is not None and least.status in CONVERGED and not least.feasible

    def _announce(self, next_strategy: str) -> Status | None:
        """Note the next strategy, or return the limit that leaves no room for it."""
        if (limit := self._monitor.exhausted()) is None:
            self._monitor.note(next_strategy)
        return limit
