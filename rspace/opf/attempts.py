"""Try one strategy after another until a solve ends well, and say what happened."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from rspace.ipm.loop import Leave, Solution, stay
from rspace.ipm.monitor import Monitor
from rspace.ipm.problem import Start
from rspace.ipm.record import Status
from rspace.ipm.tune import T
from rspace.opf.methods import Method
from rspace.opf.start import case_start, smooth_start

_STARTS = {"smooth": smooth_start, "case": case_start}
_WARM_ITERATIONS = 30


class _Attempt(NamedTuple):
    start: Callable[[], Start]
    barrier: str
    leave: Leave
    reason: str  # why this attempt follows the one before


def solve_model(method: Method, monitor: Monitor, warm: Start | None) -> Solution:
    """Return the first solution that is final, or else the best of all attempts."""
    found: list[Solution] = []
    for attempt in _attempts(method, monitor, warm):
        if found:
            if (limit := monitor.exhausted()) is not None:
                return found[-1]._replace(status=limit)
            monitor.note(attempt.reason)
        found.append(method.run(attempt.start(), monitor, attempt.barrier, attempt.leave))
        was_warm = warm is not None and len(found) == 1
        if found[-1].status not in (Status.FAILED, *(Status.INFEASIBLE,) * was_warm):
            break
    return found[-1]


def _attempts(method: Method, monitor: Monitor, warm: Start | None) -> Iterator[_Attempt]:
    options, model = monitor.options, method.model
    if warm is not None:
        yield _Attempt(
            lambda: warm._replace(w=warm.w.copy(), y=warm.y.copy(), z=warm.z.copy()),
            options.barrier,
            lambda point: Status.FAILED if monitor.iterations >= _WARM_ITERATIONS else None,
            "",
        )
    first = partial(_STARTS[options.start], model)
    yield _Attempt(first, options.barrier, stay, "the warm start went badly, so this is a cold one")
    if T.get("retry", 1) and (options.start, options.barrier) != ("smooth", "monotone"):
        reason = "the iteration failed, so it starts again with the monotone barrier"
        yield _Attempt(partial(smooth_start, model), "monotone", stay, reason)
