"""Two ways to choose the barrier and the step."""

import math

from rspace.ipm.filter import FilterSearch
from rspace.ipm.newton import Newton
from rspace.ipm.point import Point, Trial
from rspace.ipm.tune import T


class Adaptive:
    """Mehrotra's predictor-corrector. It is fast, has no guarantee, and so watches its progress."""

    name = "adaptive"

    def __init__(self, point: Point, newton: Newton, tol: float, mu: float) -> None:
        self._point, self._newton, self._tol, self.mu = point, newton, tol, mu
        self._best = [point.error]
        self._shifted: list[bool] = []
        self._ceiling = 1e4 * max(1.0, point.values.violation)

    def step(self) -> tuple[Trial, float] | None:
        """Return the next point and the length of the step to it, or None if there is none."""
        point, newton = self._point, self._newton
        primal, dual, gap = newton.predict()
        mean = point.gap / point.bound_count
        centring = min(1.0, gap / point.gap) ** T.get("pow", 3) if point.gap else 0.0
        # The barrier waits for the residuals, or the point would jam against its bounds.
        waiting = min(T.get("w1", 0.1) * mean, T.get("w2", 1e-3) * point.residual)
        self.mu = max(centring * mean, waiting, point.least_barrier(self._tol))
        newton.correct(self.mu, 1.0 if min(primal, dual) >= T.get("damp", 0.2) else primal * dual)
        length = newton.primal_length
        for _ in range(10):
            trial = point.try_step(newton.step, length)
            if trial.finite and trial.violation < self._ceiling:
                return trial, length
            length *= 0.5
        return None

    def stalled(self) -> bool:
        """Take note of a new point, and tell whether progress has stopped."""
        best = self._best
        best.append(min(best[-1], self._point.error))
        self._shifted.append(self._newton.delta_w > 0)
        patience = T.get("p1", 5) if any(self._shifted[-5:]) or best[-1] < 1e-5 else T.get("p2", 20)
        return len(best) > patience and best[-1] > 0.9 * best[-1 - patience]


class Monotone:
    """Fiacco and McCormick's barrier, which falls once its own problem is solved, with a filter."""

    name = "monotone"

    def __init__(self, point: Point, newton: Newton, tol: float, mu: float) -> None:
        self._point, self._newton, self._tol = point, newton, tol
        self.mu = max(mu, point.least_barrier(tol))
        self.search = FilterSearch(point, newton, tol)
        self.search.reset(self.mu)

    def step(self) -> tuple[Trial, float] | None:
        """Return the next point and the length of the step to it, or None if there is none."""
        point, least = self._point, self._point.least_barrier(self._tol)
        while self.mu > 1.01 * least and point.barrier_error(self.mu) <= 10.0 * self.mu:
            self.mu = max(least, min(0.2 * self.mu, math.pow(self.mu, 1.5)))
            self.search.reset(self.mu)
        self._newton.aim(self.mu)
        return self.search.search()
