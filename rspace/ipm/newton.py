"""Newton steps: inertia correction, right-hand sides and step lengths."""

import numpy as np

from rspace.ipm.point import Point
from rspace.ipm.problem import KKTSystem
from rspace.ipm.refinement import Refiner
from rspace.ipm.tune import T
from rspace_kernels import vectors

#: The dual regularization. It is part of the system, so dependent rows need no special case.
DELTA_C = 1e-10
_FIRST_DELTA_W, _LEAST_DELTA_W, _LARGEST_DELTA_W = 1e-4, 1e-20, 1e30


class Newton:
    """Holds the step [dw, dy], the step dz of the bound multipliers, and their longest lengths."""

    def __init__(self, point: Point, kkt: KKTSystem, tol: float) -> None:
        self.point, self.kkt, self._tol = point, kkt, tol
        n, m = len(point.w), len(point.y)
        self.rhs, self.step = np.empty(n + m), np.zeros(n + m)
        self.dy, self.dz, self._aim = self.step[n:], np.empty((2, n)), np.empty((2, n))
        self._delta_c = np.full(m, T.get("dc", DELTA_C))
        self._delta_c[: kkt.exact_rows] = 0.0
        self._refiner = Refiner(kkt, point.fixed, n + m)
        self.delta_w = self._last_delta_w = 0.0
        self.primal_length = self.dual_length = 0.0
        self.refinements = 0

    def factorize(self) -> bool:
        """Factorize with the least shift that gives the right inertia (Waechter and Biegler, IC)."""
        self.delta_w, self.refinements, last = 0.0, 0, self._last_delta_w
        self.point.watch.lap("other")
        while not self.kkt.factorize(self.point.sigma, self.delta_w, self._delta_c):
            if self.delta_w == 0.0:
                self.delta_w = (
                    max(_LEAST_DELTA_W, last / 3.0) if last else T.get("dw", _FIRST_DELTA_W)
                )
            else:
                self.delta_w *= 8.0 if last else 100.0
            if self.delta_w > _LARGEST_DELTA_W:
                return False
        self._last_delta_w = self.delta_w or last
        return True

    def predict(self) -> tuple[float, float, float]:
        """Solve for the affine step. Return its two lengths and the duality gap at its end."""
        point = self.point
        vectors.affine_rhs(point.gradient, point.c, self.rhs)
        point.watch.lap("other")
        self._refiner.solve_roughly(self.rhs, self.step)
        point.watch.lap("solve")
        primal, dual, linear, square = vectors.affine_reach(point.z, point.nearness, self.step)
        primal, dual = 1.0 / primal, 1.0 / dual
        gap = (1.0 - dual) * point.gap + (primal - dual) * linear
        return primal, dual, max(0.0, gap - primal * dual * (linear + square))

    def correct(self, mu: float, second_order: float) -> None:
        """After `predict`, aim at mu with that share of the affine step's second-order term."""
        point = self.point
        vectors.centre_rhs(
            point.z, point.nearness, mu, second_order, self.step, self._aim, self.rhs
        )
        self.solve(mu)

    def aim(self, mu: float) -> None:
        """Solve for the plain Newton step of the barrier problem."""
        vectors.affine_rhs(self.point.gradient, self.point.c, self.rhs)
        self.step.fill(0.0)
        self.correct(mu, 0.0)

    def solve(self, mu: float) -> None:
        """Solve with `rhs`, and find the lengths that keep a fraction of each gap."""
        point = self.point
        point.watch.lap("other")
        tolerance = T.get("rt", 1e-2) * max(self._tol, min(point.error, T.get("rcap", 1e-2)))
        self.refinements += self._refiner.solve(self.rhs, self.step, tolerance)
        point.watch.lap("solve")
        primal, dual = vectors.bound_steps(point.z, point.nearness, self._aim, self.step, self.dz)
        fraction = min(T.get("taumax", 1.0), max(T.get("tau", 0.99), 1.0 - mu))
        self.primal_length = fraction / max(fraction, primal)
        self.dual_length = fraction / max(fraction, dual)

    def move_multipliers(self, length: float) -> None:
        """Follow a primal step of the given length."""
        point = self.point
        ay = {
            0: length,
            1: self.dual_length,
            2: max(length, self.dual_length),
            3: min(length, self.dual_length),
        }[T.get("ay", 0)]
        vectors.accumulate(point.y, ay, self.dy)
        vectors.accumulate(point.z.ravel(), self.dual_length, self.dz.ravel())
