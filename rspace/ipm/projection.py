"""Newton's method on a state equation g(x, u) = 0, with the controls u held."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from rspace.ipm.tune import T
from rspace_kernels.jit import Floats, Ints

TOLERANCE = 1e-10


class StateEquation(Protocol):
    """The rows g of a problem's c that determine the entries x of its w."""

    states: Ints
    rows: Ints
    #: The residual that rounding alone may leave in each row. No smaller one is asked for.
    rounding: Floats

    def refactorize(self, w: Floats) -> bool:
        """Factorize G_x at w, the point last evaluated, and tell whether it is invertible.

        This happens inside line searches, so it leaves alone what the KKT system holds.
        """

    def solve(self, residual: Floats) -> Floats:
        """Return inv(G_x) residual."""

    def solve_transposed(self, gradient: Floats) -> Floats:
        """Return inv(G_x') gradient."""


class Effort(NamedTuple):
    """How hard Newton's method tries."""

    steps: int
    halvings: int  # of a step with new factors that does not reduce the residual
    reuse: float  # factors serve again after a step that leaves at most this share of the residual


#: For the trial points of a line search, which has a shorter step to offer.
QUICK = Effort(T.get("qs", 30), T.get("qh", 0), T.get("qr", 0.2))
#: For a guess that may be far from the solution.
PATIENT = Effort(40, 6, 0.1)


class Projected(NamedTuple):
    converged: bool
    cost: float
    steps: int


class Projection:
    """`evaluate(w, c)` writes the residuals and returns the cost, as `Problem.evaluate` does."""

    def __init__(
        self,
        evaluate: Callable[[Floats, Floats], float],
        equation: StateEquation,
        tol: float = TOLERANCE,
    ) -> None:
        self._evaluate, self._equation, self._tol = evaluate, equation, tol
        self._usable = False

    def refactorize(self, w: Floats) -> bool:
        """Factorize G_x at the point last evaluated. The next projection starts with that."""
        self._usable = self._equation.refactorize(w)
        return self._usable

    def forget(self) -> None:
        """Make the next projection independent of all before it."""
        self._usable = False

    def project(self, w: Floats, c: Floats, effort: Effort) -> Projected:
        """Move the states in w as near to a solution as `effort` allows, and write c there."""
        equation, states = self._equation, self._equation.states
        cost, residual, size = self._measure(w, c)
        for count in range(effort.steps):
            if self._solved(residual):
                return Projected(True, cost, count)
            fresh = not self._usable
            if not math.isfinite(size) or (fresh and not self.refactorize(w)):
                return Projected(False, cost, count)
            before, step, origin = size, equation.solve(residual), w.take(states)
            for _ in range(1 + fresh * effort.halvings):
                w[states] = origin - step
                cost, residual, size = self._measure(w, c)
                if size < before:
                    break
                step *= 0.5
            self._usable = size <= effort.reuse * before
            if not size < before:
                w[states] = origin
                cost, residual, size = self._measure(w, c)
                if fresh:
                    return Projected(self._solved(residual), cost, count)
        return Projected(self._solved(residual), cost, effort.steps)

    def _measure(self, w: Floats, c: Floats) -> tuple[float, Floats, float]:
        cost = self._evaluate(w, c)
        residual = c.take(self._equation.rows)
        with np.errstate(over="ignore", invalid="ignore"):
            # What rounding explains is left out, lest it hide the progress of the other rows.
            excess = np.maximum(abs(residual) - self._equation.rounding, 0.0)
            return cost, residual, math.sqrt((excess * excess).sum())

    def _solved(self, residual: Floats) -> bool:
        return bool((abs(residual) <= np.maximum(self._equation.rounding, self._tol)).all())
