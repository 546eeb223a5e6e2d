"""Go on from a point that only seems optimal, because the cost was scaled down too far.

The cost is weighted by its steepest slope at the start. A penalty price can make that so large
that the ordinary costs vanish below the tolerance.
"""

from typing import Protocol

from rspace.ipm.loop import Leave, Solution, stay
from rspace.ipm.monitor import Monitor
from rspace.ipm.problem import Problem, Start, is_fixed
from rspace.ipm.record import CONVERGED, Status
from rspace.ipm.start import warm_start

#: A weighted cost below this size may have been lost in the tolerance.
_SMALL = 1e-2
_BARRIER = 1e-4


class Runner(Protocol):
    def run(self, start: Start, monitor: Monitor, barrier: str, leave: Leave) -> Solution: ...


def rescaled(method: Runner, problem: Problem, monitor: Monitor, solution: Solution) -> Solution:
    """Return the solution itself, unless its dual error is large beside its cost."""
    options = monitor.options
    while solution.status in CONVERGED:
        status, w, y, z, gradient, weight, cost, _ = solution
        size = weight * max(1.0, abs(cost))
        if size >= _SMALL:
            break
        dual = abs(gradient - z[0] + z[1])[~is_fixed(problem.bounds)].max(initial=0.0)
        if status == Status.OPTIMAL and dual <= options.tol * size / _SMALL:
            break
        if (limit := monitor.exhausted()) is not None:
            return solution._replace(status=limit)
        monitor.note("the cost is small beside its steepest slope, so it is scaled anew")
        start = warm_start(problem, w, y / size, z / size, weight / size, _BARRIER)
        solution = method.run(start, monitor, options.barrier, stay)
        if solution.status == Status.INFEASIBLE:
            return solution._replace(status=Status.FAILED)
    return solution
