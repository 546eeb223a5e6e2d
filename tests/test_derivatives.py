"""The model's derivatives and the KKT systems, against finite differences and dense algebra."""

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rspace.case.columns import Branch
from rspace.ipm.bound_rows import BoundRows
from rspace.ipm.elastic import Elastic
from rspace.ipm.problem import PINNED
from rspace.kkt.full import FullSystem
from tests.networks import matrix_of, newton_system, random_case

seeded = settings(derandomize=True, deadline=None, max_examples=20, phases=[Phase.generate])
seeds, sizes = st.integers(0, 10**6), st.integers(3, 12)


def linearized(problem, w, y, weight):
    """Return the cost, c, and the gradients of the weighted cost and of the Lagrangian."""
    c, cost_gradient, gradient = np.empty(problem.rows), np.zeros(len(w)), np.empty(len(w))
    cost = problem.evaluate(w, c)
    problem.linearize(w, y, weight, cost_gradient, gradient)
    return cost, c, cost_gradient, gradient


def differences(problem, w, y, weight, h=1e-5):
    """Return the cost's gradient, the Jacobian and the Hessian by central differences."""
    above, below = (
        [linearized(problem, w + step, y, weight) for step in side * np.eye(len(w))]
        for side in (h, -h)
    )
    return (
        np.array([(a[k] - b[k]) / (2 * h) for a, b in zip(above, below, strict=True)]).T
        for k in (0, 1, 3)
    )


def assert_consistent(problem, kkt, w, weight, rng):
    """Check gradients and K against differences, then solve and inertia against dense algebra."""
    n, m = len(w), problem.rows
    y, sigma, delta_c = rng.normal(0, 0.1, m), rng.uniform(0.5, 5, n), rng.uniform(1e-4, 1e-2, m)
    slopes, jacobian, hessian = differences(problem, w, y, weight)
    _, _, cost_gradient, gradient = linearized(problem, w, y, weight)
    assert_allclose(cost_gradient, weight * slopes, rtol=1e-6, atol=1e-6)
    assert_allclose(gradient, weight * slopes + y @ jacobian, rtol=1e-6, atol=1e-6)

    regular, dense = kkt.factorize(sigma, 0.25, delta_c), matrix_of(kkt, n + m)
    wanted = np.block(
        [[hessian + np.diag(sigma + 0.25), jacobian.T], [jacobian, -np.diag(delta_c)]]
    )
    assert_allclose(dense, wanted, rtol=1e-6, atol=1e-5)
    assert regular == ((np.linalg.eigvalsh(dense) < 0).sum() == m)
    rhs, step = rng.normal(size=n + m), np.empty(n + m)
    kkt.solve(rhs, step)
    exact = np.linalg.solve(dense, rhs)
    assert_allclose(step, exact, atol=1e-7 * abs(exact).max())


def prepared(seed, buses, features):
    case = random_case(seed, buses, features)
    case.branch[1, [Branch.BR_R, Branch.BR_X]] *= (-1) ** seed
    system = newton_system(case, seed)
    return system, FullSystem(system.model.structure, system.watch), np.random.default_rng(seed)


@seeded
@given(seeds, sizes, st.booleans())
def test_model(seed, buses, features):
    system, kkt, rng = prepared(seed, buses, features)
    assert_consistent(system.model, kkt, system.point.w, system.point.weight, rng)


@settings(seeded, max_examples=8)
@given(seeds, st.integers(3, 6), st.booleans(), st.sampled_from(["rows", "elastic", "both"]))
def test_restated_problems(seed, buses, features, kind):
    system, kkt, rng = prepared(seed, buses, features)
    problem, w, weight = system.model, system.point.w, system.point.weight
    if kind != "elastic":
        chosen = rng.choice(len(w), 4, replace=False)
        problem = kkt = BoundRows(problem, kkt, chosen)
        w = np.append(w, rng.random(4))
    if kind != "rows":
        problem = kkt = Elastic(problem, kkt, w, 0.3, rng.uniform(1, 3, problem.rows))
        w, weight = problem.start(0.1).w, 1.0
        assert_allclose(linearized(problem, w, np.zeros(problem.rows), 1.0)[1], 0, atol=1e-12)
        w += rng.uniform(0, 0.05, len(w))
    assert_consistent(problem, kkt, w, weight, rng)


@seeded
@given(seeds, st.integers(3, 25), st.booleans())
def test_full_step_is_that_of_a_dense_solve(seed, buses, features):
    system, kkt, rng = prepared(seed, buses, features)
    point, free = system.point, system.free
    delta_c, size = np.full(len(point.y), 1e-8), len(point.w) + len(point.y)
    rhs, step = np.zeros(size), np.empty(size)
    rhs[free] = rng.normal(size=len(free))
    kkt.factorize(point.sigma, 1e-3, delta_c)
    kkt.solve(rhs, step)
    exact = np.linalg.solve(system.dense(1e-3, delta_c)[np.ix_(free, free)], rhs[free])
    assert_allclose(step[free], exact, atol=1e-6 * abs(exact).max())


def test_inertia_is_that_of_the_dense_eigenvalues():
    excesses = set()

    @settings(seeded, max_examples=40)
    @given(seeds, sizes, st.booleans(), st.sampled_from([0.0, 1.0, 100.0]), st.booleans())
    def check(seed, buses, features, spread, concave):
        system, kkt, rng = prepared(seed, buses, features)
        point, free = system.point, system.free
        point.y[:] = rng.normal(0, spread, len(point.y))
        linearized(system.model, point.w, point.y, point.weight)
        if concave:
            units = system.model.network.unit_slice
            lowered = point.sigma[units] - rng.uniform(0, 10, len(point.sigma[units]))
            point.sigma[units] = np.where(point.sigma[units] < PINNED, lowered, PINNED)
        delta_c = np.full(len(point.y), 1e-6)
        eigenvalues = np.linalg.eigvalsh(system.dense(0.0, delta_c)[np.ix_(free, free)])
        negative = int((eigenvalues < 0).sum())
        assert kkt.count_negative(point.sigma, 0.0, delta_c) == negative
        assert kkt.factorize(point.sigma, 0.0, delta_c) == (negative == len(point.y))
        excesses.add(negative - len(point.y))

    check()
    assert 0 in excesses and max(excesses) > 2
