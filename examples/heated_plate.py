"""Heat a square plate evenly with nine heaters: many states and few controls.

The temperature x obeys -laplace(x) + x^3 = sum_k u_k heater_k, and is 0 on the edge. The middle of
the plate should be at 1, no point may pass a cap, and the heaters share a budget of power.
"""

import numpy as np
from scipy import sparse

import rspace

CAP, BUDGET, POWER_COST = 1.05, 300.0, 1e-8


class HeatedPlate:
    """Five-point finite differences on a grid of `side` by `side` inner points."""

    def __init__(self, side):
        grid = np.linspace(0, 1, side + 2)[1:-1]
        self.area = grid[0] ** 2  # of a cell; each equation is that cell's heat balance
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.conduction = sparse.kronsum(line, line, format="csr")
        bumps = np.maximum(1 - abs(grid[:, None] - [0.25, 0.5, 0.75]) / 0.2, 0)
        self.heaters = self.area * sparse.csr_array(np.kron(bumps, bumps))
        middle = abs(grid - 0.5) < 0.35
        self.importance = self.area * np.kron(middle, middle)

    def objective(self, x, u):
        return 0.5 * (self.importance @ (x - 1) ** 2 + POWER_COST * u @ u)

    def gradient(self, x, u):
        return np.concatenate([self.importance * (x - 1), POWER_COST * u])

    def constraints(self, x, u):
        balance = self.conduction @ x + self.area * x**3 - self.heaters @ u
        return np.append(balance, u.sum() - BUDGET)

    def jacobian(self, x, u):
        g_x = self.conduction + sparse.diags_array(3 * self.area * x**2)
        return sparse.block_array([[g_x, -self.heaters], [None, np.ones((1, len(u)))]])

    def hessian(self, x, u, y, weight):
        in_states = weight * self.importance + 6 * self.area * x * y[: len(x)]
        return sparse.diags_array(np.append(in_states, np.full(len(u), weight * POWER_COST)))


def heat(side=50, method="linred"):
    return rspace.solve_control(
        HeatedPlate(side),
        x0=np.zeros(side * side),
        u0=np.full(9, 10.0),
        x_bounds=(-np.inf, CAP),
        u_bounds=(0, 100),
        method=method,
    )


if __name__ == "__main__":
    result = heat()
    print(f"{result.status} after {result.iterations} iterations; hottest {result.x.max():.3f}")
    print(result.u.reshape(3, 3).round(2))
