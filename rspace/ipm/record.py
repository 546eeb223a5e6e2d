"""What the interior-point loop reports: a record per iteration, and why it stopped."""

from enum import StrEnum
from typing import NamedTuple

from rspace.first_use import clock

#: derivatives: values and derivatives of the model. assembly: forming the condensed matrix.
#: refactorization: sparse LU of G_x. reduction: forming the dense reduced matrix.
#: factorization: block LDL' or dense Cholesky. solve: back-solves and refinement.
#: projection: Newton's method on the state equation. other: vector work and the line search.
PHASES = (
    "setup",
    "derivatives",
    "assembly",
    "refactorization",
    "reduction",
    "factorization",
    "solve",
    "projection",
    "other",
)
_NO_TIME = dict.fromkeys(PHASES, 0.0)


class Status(StrEnum):
    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


#: A run that ends in neither of these was stopped by a limit or by Ctrl-C.
CONVERGED = Status.OPTIMAL, Status.ACCEPTABLE
UNSOLVED = Status.FAILED, Status.INFEASIBLE


class Iteration(NamedTuple):
    """One iterate, and the step that led to it. Record 0 is the starting point."""

    iteration: int
    objective: float  # in the problem's own units
    primal_infeasibility: float
    dual_infeasibility: float
    complementarity: float
    barrier: float
    step_primal: float
    step_dual: float
    regularization: float
    refinements: int
    condition: float  # of the reduced matrix; NaN unless asked for
    mode: str  # "adaptive", "monotone" or "restoration"
    note: str  # a change of strategy in words, else ""
    seconds: tuple[float, ...]  # spent since the previous record, in the order of PHASES


class Stopwatch:
    """Charges every moment of a solve to one phase. It stands still as `first_use` says."""

    detailed = True

    def __init__(self) -> None:
        import numpy.ma  # noqa: F401  Numba would import it at the first call of a kernel

        self.restart()

    def restart(self) -> None:
        self.started = self._last = clock()
        self._spent = _NO_TIME.copy()

    def lap(self, phase: str) -> None:
        """Charge the time since the previous lap to `phase`."""
        now = clock()
        self._spent[phase] += now - self._last
        self._last = now

    def collect(self) -> tuple[float, ...]:
        """Return the times by phase since the previous call."""
        self.lap("other")
        spent, self._spent = self._spent, _NO_TIME.copy()
        return tuple(spent.values())

    @property
    def elapsed(self) -> float:
        return clock() - self.started


class Clock(Stopwatch):
    """Keeps the whole time only, and asks for no records. They are an eighth of a small solve."""

    detailed = False

    def lap(self, phase: str) -> None:
        pass
