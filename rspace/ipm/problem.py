"""The two seams of the interior-point loop: the problem, and its linear systems."""

from typing import NamedTuple, Protocol

import numpy as np

from rspace_kernels.jit import Flags, Floats
from rspace_kernels.vectors import NARROW


class Problem(Protocol):
    """Minimize cost(w) subject to c(w) = 0 and bounds[0] <= w <= bounds[1].

    An absent bound is +-FAR (see `rspace_kernels.vectors`). Equal bounds fix a variable.
    A problem that works on two threads may have `thread_spans()`, which returns the `Spans` of
    `rspace_kernels.threads` that keep each entry of a vector with the thread that uses it.
    """

    bounds: Floats  # (2, n)
    rows: int  # m
    #: (m,): the least delta_c of each row. A steep row needs more than the usual, or its weight
    #: in a condensed matrix would round away all other curvature.
    least_delta_c: Floats

    def evaluate(self, w: Floats, c: Floats) -> float:
        """Write c(w) and return the cost, or NaN to refuse the point.

        A feasible-path problem may first move the entries of w that have no bounds.
        """

    def linearize(
        self, w: Floats, y: Floats, weight: float, cost_gradient: Floats, gradient: Floats
    ) -> None:
        """Differentiate the Lagrangian, weight cost + y . c, at the point last evaluated.

        Write its gradient, and that of weight cost; `cost_gradient` starts as zeros. The KKT
        system sees the new derivatives. A feasible-path problem may first overwrite parts of y.
        """


class KKTSystem(Protocol):
    """K = [ W + diag(sigma) + delta_w I         J'        ]   n rows
           [              J               -diag(delta_c)  ]   m rows

    W and J are the problem's Hessian and Jacobian at its last linearization. A fixed variable has
    sigma = PINNED; callers discard its entry of every solution and product.
    """  # fmt: skip

    #: The first so many rows of c need delta_c = 0. A reduced system solves them exactly.
    exact_rows: int

    def factorize(self, sigma: Floats, delta_w: float, delta_c: Floats) -> bool:
        """Factorize K, and tell whether it has n positive and m negative eigenvalues."""

    def solve(self, rhs: Floats, out: Floats) -> None:
        """Write an approximation to inv(K) rhs, which the caller refines."""

    def multiply(self, x: Floats, out: Floats) -> None:
        """Write K x, free of the factorization's errors."""

    def condition(self) -> float:
        """Return the condition number of the dense reduced matrix, or NaN if there is none."""

    def for_restoration(self) -> "KKTSystem":
        """Return a system for the same problem with as few exact rows as possible."""


#: The sigma of a fixed variable.
PINNED = 1e40


def is_fixed(bounds: Floats) -> Flags:
    """Tell which variables have bounds so close together that they fix them."""
    return bounds[1] - bounds[0] <= NARROW


def trial_vector(size: int) -> Floats:
    """Return entries with no pattern, to try a factorization on. Every run gets the same ones."""
    return np.sin(np.arange(1.0, size + 1) ** 2)


class Start(NamedTuple):
    """A point strictly inside its bounds. The multipliers belong to `weight` times the cost."""

    w: Floats
    y: Floats
    z: Floats  # (2, n): of the lower and the upper bounds, 0 where there is none
    weight: float
    mu: float

    def copy(self) -> "Start":
        return Start(self.w.copy(), self.y.copy(), self.z.copy(), self.weight, self.mu)
