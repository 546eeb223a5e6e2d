"""Two ways to choose the barrier and the step."""

from collections import deque

from rspace.ipm.filter import FilterSearch
from rspace.ipm.newton import Newton
from rspace.ipm.point import Point, Trial

#: The next point and the length of the step to it, or None if none was found.
Step = tuple[Trial, float] | None
#: No adaptive step takes the violation above so many times the first.
_CEILING = 2.0
#: While the residuals are large, the barrier is at least this share of the mean product.
_FASTEST_FALL = 0.03
#: A shorter affine step says little of the second-order term, which is then scaled down.
_TRUSTED_LENGTH = 0.2
#: Ten monotone steps crawl if they add up to less than this.
_CRAWL = 0.2
#: A violation that stays within this share of itself stands still.
_STANDSTILL = 1e-4


class Adaptive:
    """Mehrotra's predictor-corrector. It is fast, has no guarantee, and so watches its progress."""

    name = "adaptive"

    def __init__(self, point: Point, newton: Newton, tol: float, mu: float) -> None:
        self._point, self._newton, self._tol, self.mu = point, newton, tol, mu
        self.best = [point.error]  # the least error up to each iteration
        self._shifted: list[bool] = []
        leeway = getattr(point.problem, "leeway", 0.0)  # a violation that it counts as ordinary
        self._ceiling = _CEILING * max(1.0, point.values.violation, leeway)

    def step(self) -> Step:
        point, newton = self._point, self._newton
        if self._centred_enough():
            self.mu = point.least_barrier(self._tol)
            newton.hold(self.mu)
        else:
            self._predict_and_correct()
        mu = self.mu
        for _ in range(2):
            shorter = min(newton.direction.primal_length, newton.direction.dual_length)
            if shorter > 0.7 or not newton.lengthen(mu):
                break
        newton.refine(mu)
        newton.leave_saddle(mu)
        return _first_below(point, newton, self._ceiling)

    def _centred_enough(self) -> bool:
        """Once only residuals are left, centring would drift along valleys and leave new ones."""
        return self._point.complementary(self._tol)

    def _predict_and_correct(self) -> None:
        point, newton = self._point, self._newton
        primal, dual, gap = newton.predict()
        mean = point.gap / point.bound_count
        # The barrier waits while a shift holds the step back, and for the residuals. Otherwise
        # the point would leave the central path and jam against its bounds.
        centring = 1.0 if self._held_back() or gap >= point.gap else (gap / point.gap) ** 3
        waiting = min(_FASTEST_FALL * mean, 1e-3 * point.residual)
        self.mu = max(centring * mean, waiting, point.least_barrier(self._tol))
        newton.correct(self.mu, 1.0 if min(primal, dual) >= _TRUSTED_LENGTH else primal * dual)

    def _held_back(self) -> bool:
        return self._newton.delta_w > 0

    def stalled(self, length: float) -> bool:
        """Take note of a new point, and tell whether progress has stopped."""
        best = self.best
        best.append(min(best[-1], self._point.error))
        self._shifted.append(self._held_back())
        patience = 5 if best[-1] < 1e-5 else 8 if any(self._shifted[-5:]) else 20
        return len(best) > patience and best[-1] > 0.9 * best[-1 - patience]


class Monotone:
    """Fiacco and McCormick's barrier, which falls once its own problem is solved, with a filter."""

    name = "monotone"

    def __init__(self, point: Point, newton: Newton, tol: float, mu: float) -> None:
        self._point, self._newton, self._tol = point, newton, tol
        self.mu = max(mu, point.least_barrier(tol))
        self.search = FilterSearch(point, newton, tol)
        self.search.reset(self.mu)
        self._recent: deque[float] = deque(maxlen=10)  # the lengths of the last steps
        self._violations: deque[float] = deque(maxlen=10)  # and where they led

    def step(self) -> Step:
        point, newton, least = self._point, self._newton, self._point.least_barrier(self._tol)
        while self.mu > 1.01 * least and point.barrier_error(self.mu) <= 10.0 * self.mu:
            self.mu = max(least, min(0.2 * self.mu, self.mu**1.5))
            self.search.reset(self.mu)
        newton.aim(self.mu)
        newton.refine(self.mu)
        if point.residual < 1e-2 and newton.leave_saddle(self.mu):
            self.search.reset(self.mu)
            return _first_below(point, newton, max(1.0, point.values.violation))
        return self.search.search()

    def stalled(self, length: float) -> bool:
        """Take note of a step, and tell whether an infeasible point has jammed at its bounds.

        Its steps may be full ones: delta_c then absorbs the violation, and only y grows.
        """
        violation = self._point.values.primal
        self._recent.append(length)
        self._violations.append(violation)
        if len(self._recent) != self._recent.maxlen or violation <= max(1e-4, 100.0 * self._tol):
            return False
        stands = max(self._violations) - min(self._violations) < _STANDSTILL * violation
        return stands or sum(self._recent) < _CRAWL


def _first_below(point: Point, newton: Newton, ceiling: float) -> Step:
    """Halve the step until the violation is under the ceiling."""
    length = newton.direction.primal_length
    for _ in range(10):
        trial = point.try_step(newton.direction.step, length)
        if trial.finite and trial.violation < ceiling:
            return trial, length
        length *= 0.5
    return None
