"""Solve the model, check the answer against the file, and put the outcome in words."""

import math
from typing import NamedTuple

import numpy as np

from rspace.ipm.loop import ACCEPTABLE, Solution
from rspace.ipm.monitor import Monitor
from rspace.ipm.problem import Start
from rspace.ipm.record import CONVERGED, Status
from rspace.opf.results.answer import Answer, Readout
from rspace.opf.solve.attempts import solve_model
from rspace.opf.solve.diagnosis import unpriced
from rspace.opf.solve.methods import Method
from rspace.opf.solve.rescale import rescaled
from rspace.opf.solve.shortage import find_shortage
from rspace.opf.solve.start import case_point
from rspace_kernels.jit import Floats

#: The recomputed mismatch and violation may be this many tolerances, for rounding.
_AUDIT_TOLERANCES = 10.0
_REASONS = {
    Status.OPTIMAL: "Found a local optimum to the tolerance {tol:g}.",
    Status.ACCEPTABLE: (
        "Progress stopped at an error of {error:.1e}, short of the tolerance {tol:g}."
    ),
    Status.ITERATION_LIMIT: "Stopped at the limit of {iterations} iterations.",
    Status.TIME_LIMIT: "Stopped at the time limit.",
    Status.INTERRUPTED: "Interrupted.",
    Status.FAILED: "No strategy made further progress.",
}


class Verdict(NamedTuple):
    status: Status
    message: str
    answer: Answer


def reach_verdict(
    method: Method, readout: Readout, monitor: Monitor, pd: Floats, qd: Floats, warm: Start | None
) -> Verdict:
    network = method.model.network
    if (shortage := find_shortage(network, method.model.load)) is not None:
        w = np.zeros(len(network.fixed))
        w[: network.bounds.shape[1]] = case_point(network, network.case)
        unsolved = unpriced(w, network.all_rows, np.nan)
        return Verdict(Status.INFEASIBLE, shortage, Answer(readout, pd, qd, unsolved))
    solution, diagnosis = solve_model(method, monitor, warm)
    solution = rescaled(method, method.whole.problem, monitor, solution)
    answer, status = Answer(readout, pd, qd, solution), solution.status
    if status == Status.INFEASIBLE:
        return Verdict(status, diagnosis, answer)
    audit = answer.audit
    return Verdict(*judge(solution, audit.mismatch, audit.violation, monitor), answer)


def judge(
    solution: Solution, mismatch: float, violation: float, monitor: Monitor
) -> tuple[Status, str]:
    """Return the status that the audit's figures bear out, and the outcome in words."""
    status, tol = solution.status, monitor.options.tol
    state = (
        f"The power mismatch is {mismatch:.1e} p.u. and the limit violation {violation:.1e} p.u."
    )
    worst = (violation if math.isnan(violation) else max(mismatch, violation)) / _AUDIT_TOLERANCES
    if status in CONVERGED and not worst <= tol:
        status = Status.ACCEPTABLE if worst <= ACCEPTABLE * tol else Status.FAILED
    error = max(worst, solution.error)
    reason = _REASONS[status].format(tol=tol, error=error, iterations=monitor.iterations)
    return status, f"{reason} {state}"
