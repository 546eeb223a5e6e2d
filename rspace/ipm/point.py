"""The current iterate, with everything that is evaluated at it."""

import math
from typing import NamedTuple

import numpy as np

from rspace.buffers import buffer, zeroed_buffer
from rspace.ipm.problem import PINNED, Problem, Start
from rspace.ipm.record import Stopwatch
from rspace_kernels import iteration, vectors
from rspace_kernels.jit import Floats
from rspace_kernels.shares import Spans

#: The duality gap may be this many tolerances of the cost. The scaled test alone is too loose
#: when the optimal cost is small beside its largest slope.
GAP_TOLERANCES = 10.0
#: Multipliers whose mean passes this size scale the dual errors down (Waechter and Biegler, eq. 6).
_LARGE_MULTIPLIERS = 100.0


class Trial(NamedTuple):
    """The values at a trial point, whose vectors are `Point.trial_w` and `Point.trial_c`."""

    cost: float
    violation: float  # 1-norm of c
    primal: float  # largest entry of c

    @property
    def finite(self) -> bool:
        return math.isfinite(self.cost + self.violation)


class Point:
    """Variables w, multipliers y of the rows and z of the bounds, and their errors."""

    def __init__(self, problem: Problem, start: Start, watch: Stopwatch) -> None:
        self.problem, self.watch = problem, watch
        self.w, self.y, self.z, self.weight, mu = start
        n, m = len(self.w), len(self.y)
        self.bounds, self._pinning = buffer(2, n), buffer(n)
        present = vectors.release(problem.bounds, PINNED, self.bounds, self._pinning)
        self.fixed, self.bound_count = self._pinning.nonzero()[0], max(1, present)
        self.c, self.trial_c, self.trial_w = buffer(m), buffer(m), np.empty(n)
        self.cost_gradient, self.gradient = zeroed_buffer(n), np.empty(n)
        self.inverse_gap, self.sigma = buffer(2, n), buffer(n)
        #: How two threads share the vectors, if the problem says so.
        self.spans: Spans | None = getattr(problem, "thread_spans", lambda: None)()
        watch.lap("setup")
        self.refresh(mu)

    def refresh(self, mu: float) -> None:
        """Evaluate everything anew, after w or the problem's own state has changed."""
        self.values = self._evaluate(self.w, self.c)
        self.linearize(mu)

    def try_step(self, step: Floats, length: float) -> Trial:
        iteration.move(self.w, length, step, self.trial_w, self.spans)
        self.watch.lap("other")
        return self._evaluate(self.trial_w, self.trial_c)

    def accept(self, trial: Trial) -> None:
        """Move to the point last tried. The caller moves the multipliers, then linearizes."""
        self.w, self.trial_w, self.c, self.trial_c = self.trial_w, self.w, self.trial_c, self.c
        self.values = trial

    def linearize(self, mu: float) -> None:
        self.watch.lap("other")
        self.problem.linearize(self.w, self.y, self.weight, self.cost_gradient, self.gradient)
        self.watch.lap("derivatives")
        iterate, written = (self.w, self.y, self.z), (self.inverse_gap, self.sigma)
        dual, y_size, z_size, self.gap, self._largest, self._least = iteration.measure(
            self.bounds, self._pinning, iterate, self.gradient, mu, written, self.spans
        )
        mean_size = (z_size + y_size) / (self.bound_count + len(self.y))
        self._gap_scale = max(1.0, z_size / self.bound_count / _LARGE_MULTIPLIERS)
        self.dual = dual / max(1.0, mean_size / _LARGE_MULTIPLIERS)
        self.complementarity = self._largest / self._gap_scale
        self.residual = max(self.values.primal, self.dual)
        self.finite = self.values.finite and math.isfinite(mean_size)
        self.gap_allowed = GAP_TOLERANCES * self.weight * max(1.0, abs(self.values.cost))
        self.optimality = max(self.dual, self.complementarity, self.gap / self.gap_allowed)
        self.error = max(self.optimality, self.values.primal) if self.finite else math.inf

    def barrier_error(self, mu: float) -> float:
        """Return the error in the optimality conditions of the barrier problem."""
        spread = max(self._largest - mu, mu - self._least)
        return max(self.residual, spread / self._gap_scale)

    def complementary(self, tol: float) -> bool:
        """Tell whether the products of gaps and multipliers, and their sum, meet `tol`."""
        return max(self.complementarity, self.gap / self.gap_allowed) <= tol

    def least_barrier(self, tol: float) -> float:
        """Return a barrier small enough to meet `tol`. Smaller ones only spoil the conditioning."""
        return tol * min(0.1, 0.5 * self.gap_allowed / self.bound_count)

    def barrier_cost(self, w: Floats, cost: float, mu: float) -> float:
        return self.weight * cost - mu * vectors.log_barrier(self.bounds, w)

    def _evaluate(self, w: Floats, c: Floats) -> Trial:
        cost = self.problem.evaluate(w, c)
        self.watch.lap("derivatives")
        return Trial(cost, *iteration.violation(c, self.spans))
