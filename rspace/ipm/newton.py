"""Newton steps: inertia correction, right-hand sides and step lengths."""

from functools import cached_property

import numpy as np

from rspace.buffers import buffer
from rspace.ipm.point import Point, Trial
from rspace.ipm.problem import KKTSystem, trial_vector
from rspace.ipm.refinement import Refiner
from rspace_kernels import iteration, vectors

#: The least dual regularization. It is part of the system, so dependent rows are no special case.
DELTA_C = 1e-10
_FIRST_DELTA_W, _LEAST_DELTA_W, _LARGEST_DELTA_W = 1e-4, 1e-20, 1e30
#: Steps are refined to this share of the error, or of `_ROUGH`, whichever is less.
_ACCURACY, _ROUGH = 1e-2, 1e-2
_VALLEY_DELTA_W = 1e-4
#: Below this barrier a large error may come from the steps themselves, so they are checked.
_ILL_CONDITIONED = 1e-6
_TO_BOUNDARY = 0.995
#: A product is held at up to so many barriers. A larger one would price a bound that is only near.
_HELD = 4.0
_SADDLE_PATIENCE, _NUDGE = 4, 0.05


class _Direction:
    """A right-hand side, its solution [dw, dy], and the step dz of the bound multipliers."""

    def __init__(self, n: int, m: int) -> None:
        self.rhs, self.step = buffer(n + m), buffer(n + m)
        self.aim, self.dz = buffer(2, n), buffer(2, n)
        self.primal_length = self.dual_length = 0.0


class Newton:
    """Finds `direction`, with the longest lengths that keep a share of every gap and multiplier."""

    def __init__(self, point: Point, kkt: KKTSystem, tol: float) -> None:
        self.point, self.kkt, self._tol = point, kkt, tol
        n, m = len(point.w), len(point.y)
        self.direction = _Direction(n, m)
        self._delta_c = np.maximum(point.problem.least_delta_c, DELTA_C)
        self._delta_c[: kkt.exact_rows] = 0.0
        self.refiner = Refiner(kkt, point.fixed, n + m)
        self.delta_w = self._last_delta_w = 0.0
        self.refinements = self._shifts_in_a_row = 0
        self._trusted = False  # the last solution that was checked needed no refinement, by far
        self._last_error = 0.0

    @cached_property
    def _spare(self) -> _Direction:
        return _Direction(len(self.point.w), len(self.point.y))

    def factorize(self) -> bool:
        """Use the least shift that gives the right inertia (Waechter and Biegler, algorithm IC)."""
        point, last = self.point, self._last_delta_w
        point.watch.lap("other")
        self.delta_w, self.refinements = 0.0, 0
        # With only the rows left to satisfy, a shift stops the point drifting along flat valleys.
        least = _VALLEY_DELTA_W if point.optimality <= self._tol < point.values.primal else 0.0
        while not self.kkt.factorize(point.sigma, max(least, self.delta_w), self._delta_c):
            if self.delta_w == 0.0:
                self.delta_w = max(_LEAST_DELTA_W, last / 3.0) if last else _FIRST_DELTA_W
            else:
                self.delta_w *= 8.0 if last else 100.0
            if self.delta_w > _LARGEST_DELTA_W:
                return False
        self._last_delta_w = self.delta_w or last
        self._shifts_in_a_row = self._shifts_in_a_row + 1 if self.delta_w else 0
        return True

    def predict(self) -> tuple[float, float, float]:
        """Solve for the affine step. Return its two lengths and the duality gap at its end."""
        point, direction = self.point, self.direction
        self._aim_at_zero()
        self._solve_roughly(direction)
        primal, dual, linear, square = iteration.affine_reach(
            point.z, point.inverse_gap, direction.step, point.spans
        )
        primal, dual = 1.0 / primal, 1.0 / dual
        gap = (1.0 - dual) * point.gap + (primal - dual) * linear
        return primal, dual, max(0.0, gap - primal * dual * (linear + square))

    def correct(self, mu: float, second_order: float) -> None:
        """After `predict`, aim at mu with that share of the affine step's second-order term."""
        point, d = self.point, self.direction
        z, inverse_gap, target = point.z, point.inverse_gap, (d.aim, d.rhs)
        iteration.centre_rhs(z, inverse_gap, mu, second_order, d.step, target, point.spans)
        self.solve(mu)

    def aim(self, mu: float) -> None:
        """Solve for the plain Newton step of the barrier problem."""
        self._aim_at_zero()
        self.direction.step.fill(0.0)
        self.correct(mu, 0.0)

    def hold(self, mu: float) -> None:
        """Solve for the step that keeps each product as it is, unless it is far above mu."""
        point, direction = self.point, self.direction
        self._aim_at_zero()
        lower, upper = np.minimum(point.z, _HELD * mu * point.inverse_gap, out=direction.aim)
        direction.rhs[: len(lower)] += lower - upper
        self.solve(mu)

    def lengthen(self, mu: float) -> bool:
        """Try Gondzio's centrality correction, and keep it if the step gets longer."""
        point, old, new = self.point, self.direction, self._spare
        primal, dual = (min(1.0, 1.5 * a + 0.2) for a in (old.primal_length, old.dual_length))
        given, pulled = (old.step, old.aim, old.rhs), (new.aim, new.rhs)
        z, inverse_gap = point.z, point.inverse_gap
        iteration.outlier_rhs(z, inverse_gap, mu, (primal, dual), given, pulled, point.spans)
        self._solve_roughly(new)
        self._find_lengths(new, mu)
        if not new.primal_length * new.dual_length > 1.02 * old.primal_length * old.dual_length:
            return False
        self.direction, self._spare = new, old
        return True

    def solve(self, mu: float) -> None:
        """Solve, without refinement, for the right-hand side that `direction` holds."""
        self._solve_roughly(self.direction)
        self._find_lengths(self.direction, mu)

    def refine(self, mu: float) -> None:
        """Check the direction against the uncondensed equations, and improve it if need be."""
        point, direction = self.point, self.direction
        # While the error falls fast, so does the right-hand side, and with it the solve's error.
        falling, self._last_error = point.error < 0.1 * self._last_error, point.error
        if self._trusted and (falling or (point.error > _ROUGH and mu > _ILL_CONDITIONED)):
            return
        tolerance = _ACCURACY * max(self._tol, min(point.error, _ROUGH))
        point.watch.lap("other")
        steps = self.refiner.refine(direction.rhs, direction.step, tolerance)
        point.watch.lap("solve")
        self._trusted = not steps and self.refiner.residual < 1e-4 * tolerance
        if steps:
            self.refinements += steps
            self._find_lengths(direction, mu)

    def leave_saddle(self, mu: float) -> bool:
        """After a run of shifts, add a move along the most negative curvature. Tell if it did.

        Twin units start alike and stay alike, so no gradient leads off a saddle between them, and
        the shift that it needs slows every other direction.
        """
        if not self._shifts_in_a_row or self._shifts_in_a_row % _SADDLE_PATIENCE:
            return False
        point, direction, probe = self.point, self.direction, self._spare
        n = len(point.w)
        probe.step[:n], probe.rhs[n:] = trial_vector(n), 0.0
        for _ in range(8):  # inverse iteration
            probe.rhs[:n] = probe.step[:n] / (abs(probe.step[:n]).max() or 1.0)
            self.refiner.solve_roughly(probe.rhs, probe.step)
        move = probe.step[:n]
        # A shift alone would give this quotient; a smaller one shows negative curvature.
        if not vectors.dot(move, probe.rhs) < 0.9 * self.delta_w * vectors.dot(move, move):
            return False
        reach = max(abs(move).max() / _NUDGE, 2.0 * (abs(move) * point.inverse_gap).max())
        sign = np.copysign(1.0, vectors.dot(move, direction.step))
        vectors.accumulate(direction.step, sign / reach, probe.step)
        self._find_lengths(direction, mu)
        return True

    def fit_multipliers(self, mu: float) -> None:
        """Correct y and z by least squares, and leave w alone.

        At a binding limit on a short line, rounding w moves the gradient by more than the
        tolerance, so every Newton step would leave a new dual error.
        """
        point, d, n = self.point, self.direction, len(self.point.w)
        self.delta_w, self.refinements, d.dual_length = 0.0, 0, 1.0
        d.rhs[:n], d.rhs[n:] = point.z[0] - point.z[1] - point.gradient, 0.0
        # With no multipliers and no cost the Hessian is zero.
        point.problem.linearize(point.w, np.zeros_like(point.y), 0.0, *np.zeros((2, n)))
        if self.kkt.factorize(point.sigma, 1.0, self._delta_c):
            self.refinements = self.refiner.solve(d.rhs, d.step, _ACCURACY * self._tol)
            opening = point.inverse_gap * d.step[:n] * [[1.0], [-1.0]]
            point.y += d.step[n:]
            point.z *= (1.0 - opening).clip(0.5, 2.0)
        point.linearize(mu)

    def advance(self, trial: Trial, length: float, mu: float, freely: bool) -> None:
        """Move the point to the trial last tried, which lies at `length` along the direction.

        If `freely`, a multiplier that is about to reach zero does not hold back the others.
        """
        point, d = self.point, self.direction
        point.accept(trial)
        lengths = length, d.dual_length, 1.0 if freely else d.dual_length
        iteration.advance(point.y, point.z, lengths, d.step, d.dz, point.spans)
        point.linearize(mu)

    def _aim_at_zero(self) -> None:
        point = self.point
        iteration.affine_rhs(point.gradient, point.c, self.direction.rhs, point.spans)

    def _solve_roughly(self, direction: _Direction) -> None:
        """The steps of fixed variables mean nothing until `_find_lengths` has zeroed them."""
        self.point.watch.lap("other")
        self.kkt.solve(direction.rhs, direction.step)
        self.point.watch.lap("solve")

    def _find_lengths(self, d: _Direction, mu: float) -> None:
        point = self.point
        primal, dual = iteration.bound_steps(
            point.z, point.inverse_gap, point.fixed, d.aim, d.step, d.dz, point.spans
        )
        share = max(_TO_BOUNDARY, 1.0 - mu)
        d.primal_length, d.dual_length = share / max(share, primal), share / max(share, dual)
