"""Users' own state-control problems."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import rspace
from rspace.control.problem import ControlModel
from rspace.control.system import ControlSystem
from rspace.ipm.record import Stopwatch

PLATE = Path(__file__).parents[1] / "examples" / "heated_plate.py"
both_methods = pytest.mark.parametrize("method", ["linred", "redlin"])
ROOT2 = 2**0.5


class Formulas:
    """A problem from `values(*variables) = [f, g, h]`, differentiated by complex steps."""

    def __init__(self, values, start, states, lower=-np.inf, upper=np.inf):
        self.formulas, self.count = values, len(states)
        self.order = [*states, *(k for k in range(len(start)) if k not in states)]
        self.start, self.lower, self.upper = (
            np.split(np.broadcast_to(v, len(start))[self.order], [len(states)])
            for v in (start, lower, upper)
        )

    def solve(self, **options):
        x_bounds, u_bounds = zip(self.lower, self.upper, strict=True)
        options = {"x_bounds": x_bounds, "u_bounds": u_bounds, **options}
        return rspace.solve_control(self, *self.start, **options)

    def values(self, w):
        with np.errstate(all="ignore"):
            return np.array(self.formulas(*w[np.argsort(self.order)]))

    def slopes(self, w):
        return np.array([self.values(w + 1e-30j * e).imag for e in np.eye(len(w))]).T * 1e30

    def objective(self, x, u):
        return self.values(np.append(x, u))[0]

    def constraints(self, x, u):
        return self.values(np.append(x, u))[1:]

    def gradient(self, x, u):
        return self.slopes(np.append(x, u))[0]

    def jacobian(self, x, u):
        return sparse.coo_matrix(self.slopes(np.append(x, u))[1:])

    def hessian(self, x, u, y, weight):
        w, y = np.append(x, u), np.append(weight, y)
        half = np.array(
            [y @ (self.slopes(w + e) - self.slopes(w - e)) for e in 1e-6 * np.eye(len(w))]
        )
        return (half + half.T) / 4e-6


# Problems, starts and optima of Hock and Schittkowski, Test Examples for Nonlinear Programming
# Codes (1981).
HOCK_SCHITTKOWSKI = {
    6: (0.0, Formulas(lambda a, b: [(1 - a) ** 2, 10 * (b - a**2)], [-1.2, 1], [1])),
    7: (
        -(3**0.5),
        Formulas(lambda a, b: [np.log(1 + a**2) - b, (1 + a**2) ** 2 + b**2 - 4], [2, 2], [1]),
    ),
    14: (
        9 - 2.875 * 7**0.5,
        Formulas(
            lambda a, b: [(a - 2) ** 2 + (b - 1) ** 2, a - 2 * b + 1, a**2 / 4 + b**2 - 1],
            [2, 2],
            [0],
        ),
    ),
    39: (
        -1.0,
        Formulas(lambda a, b, c, d: [-a, b - a**3 - c**2, a**2 - b - d**2], [2, 2, 2, 2], [0, 1]),
    ),
    60: (
        0.03256820025,
        Formulas(
            lambda a, b, c: [
                (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4,
                a * (1 + b**2) + c**4 - 4 - 3 * ROOT2,
            ],
            *([2, 2, 2], [2], -10, 10),
        ),
    ),
    71: (
        17.0140173,
        Formulas(
            lambda a, b, c, d: [
                a * d * (a + b + c) + c,
                a**2 + b**2 + c**2 + d**2 - 40,
                25 - a * b * c * d,
            ],
            *([1, 5, 5, 1], [1], 1, 5),
        ),
    ),
    77: (
        0.24150513,
        Formulas(
            lambda a, b, c, d, e: [
                (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
                a**2 * d + np.sin(d - e) - 2 * ROOT2,
                b + c**4 * d**2 - 8 - ROOT2,
            ],
            *([2, 2, 2, 2, 2], [0, 2]),
        ),
    ),
}
HS7, HS71 = HOCK_SCHITTKOWSKI[7][1], HOCK_SCHITTKOWSKI[71][1]


@both_methods
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski_optima(number, method):
    optimum, problem = HOCK_SCHITTKOWSKI[number]
    result = problem.solve(method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    assert max(result.mismatch, result.violation) < 1e-8


@both_methods
def test_multipliers_are_those_of_the_unscaled_problem(method):
    steep = Formulas(lambda x, u: [1e4 * (x**2 + u**2), x + u - 2, 1.5 - u], [3, 3], [0])
    result = steep.solve(method=method)
    assert_allclose([*result.x, *result.u], [0.5, 1.5], atol=1e-7)
    assert_allclose(result.y, [-1e4, 2e4], rtol=1e-6)


@both_methods
def test_fixed_states_and_controls(method):
    def values(x, u, v, w):
        return [u**2 + v**2 + w**2, x - u - v - w]

    fixed = Formulas(values, [0, 0, 0, 0], [0], [5, -9, -9, 1], [5, 9, 9, 1])
    result = fixed.solve(method=method)
    assert result.status == "optimal"
    assert_allclose([*result.x, *result.u], [5, 2, 2, 1], atol=1e-7)


@both_methods
def test_a_step_outside_the_domain_is_shortened(method):
    result = Formulas(lambda x, u: [x - np.log(u), x - u], [9, 9], [0]).solve(method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.0))


@both_methods
def test_infeasible_problem(method):
    result = Formulas(lambda x, u: [u, x - u, x**2 + 1], [3, 1], [0]).solve(method=method)
    assert (result.status, result.violation) == ("infeasible", pytest.approx(1.0, abs=1e-3))


@pytest.mark.parametrize(("problem", "limits"), [(HS7, [0]), (HS71, range(5))])
def test_redlin_satisfies_the_state_equation_wherever_it_stops(problem, limits):
    for limit in limits:
        result = problem.solve(method="redlin", max_iter=limit)
        assert (result.status, result.iterations) == ("iteration_limit", limit)
        assert abs(problem.constraints(result.x, result.u)[0]) <= 1e-10


def test_redlin_leaves_a_path_that_ends_in_a_fold():
    folded = Formulas(lambda x, u: [(x - 2) ** 2, x**3 - 3 * x - u], [-2, -2], [0])
    whole = folded.solve(method="redlin")
    assert (whole.status, *whole.x) == ("optimal", pytest.approx(2.0))
    left = next(step.iteration for step in whole.history if "path ends here" in step.note)
    stopped = folded.solve(method="redlin", max_iter=left + 1)
    assert stopped.status == "iteration_limit" and stopped.mismatch <= 1e-10


def test_ctrl_c_in_any_evaluation_leaves_a_point_on_the_path():
    class Interrupted(Formulas):
        def constraints(self, x, u):
            self.calls += 1
            if self.calls == self.fatal:
                raise KeyboardInterrupt
            return super().constraints(x, u)

    problem = Interrupted(lambda x, u: [-x, x**2 + u**2 - 1], [0.5, 1.1], [0])
    problem.calls, problem.fatal = 0, None
    assert "first control" in problem.solve(method="redlin").notes[0]
    # Two calls check the start, and the last one measures the result.
    for fatal in range(3, problem.calls, 1 + problem.calls // 6):
        problem.calls, problem.fatal = 0, fatal
        result = problem.solve(method="redlin")
        assert result.status == "interrupted"
        assert result.mismatch <= 1e-10


def test_redlin_says_when_no_control_has_a_state():
    result = Formulas(lambda x, u: [u**2, x**2 + u**2 + 1], [1, 1], [0]).solve(method="redlin")
    assert result.status != "optimal"
    assert "no control was found" in result.notes[0]


@pytest.mark.parametrize("batch_size", [1, 2, 64])
def test_reduced_step_is_that_of_the_dense_system(batch_size):
    rng = np.random.default_rng(0)
    model = ControlModel(HS71, *HS71.start, None, None)
    w, y, sigma = model.guess, rng.normal(size=2), rng.uniform(50, 90, 5)
    model.linearize(w, y, 1.0, np.zeros(5), np.zeros(5))
    hessian = np.pad(HS71.hessian(*HS71.start, y, 1.0), (0, 1)) + np.diag(sigma + 0.5)
    jacobian = np.hstack([HS71.jacobian(*HS71.start).toarray(), [[0], [-1]]])
    delta_c = np.array([0, 0.1])
    dense = np.block([[hessian, jacobian.T], [jacobian, -np.diag(delta_c)]])
    system, rhs, out = (
        ControlSystem(model, batch_size, Stopwatch()),
        rng.normal(size=7),
        np.empty(7),
    )
    assert system.factorize(sigma, 0.5, delta_c)
    system.solve(rhs, out)
    assert_allclose(out, np.linalg.solve(dense, rhs), atol=1e-11)
    system.multiply(rhs, out)
    assert_allclose(out, dense @ rhs, atol=1e-11)
    assert not system.factorize(np.append(-1e4 * np.ones(4), 1.0), 0.0, delta_c)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": "full"}, "linred or redlin"),
        ({"tol": 0}, "tol must be"),
        ({"x0": [np.nan]}, "x0 is nan at index 0"),
        ({"x0": [1.0, 1.0, 1.0]}, "each of the 3 states"),
        ({"u0": []}, "u0 has shape"),
        ({"u0": [1j, 1, 1]}, "real numbers"),
        ({"x0": [0.0]}, "singular at the start"),
        ({"u_bounds": ([0, 0], 5)}, "u_bounds must be a pair"),
        ({"u_bounds": (0, None)}, "use inf"),
        ({"u_bounds": ([0, 6, 0], 5)}, r"no value for u\[1\]"),
        ({"hessian": None}, "no method hessian"),
        ({"hessian": lambda *_: np.tri(4)}, "both triangles"),
        ({"jacobian": lambda *_: sparse.eye_array(4)}, r"jacobian\(\).*\(2, 4\)"),
        ({"jacobian": lambda *_: np.full((2, 4), np.inf)}, "not finite"),
        ({"gradient": lambda *_: np.ones(3)}, r"gradient\(\) has shape"),
        ({"objective": lambda *_: np.nan}, r"objective\(\) at the start is nan"),
        ({"objective": lambda *_: None}, r"objective\(\) must hold real numbers"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_bad_input_is_named(changes, words):
    problem = Formulas(HS71.formulas, [1, 5, 5, 1], [1])
    arguments = {"x0": [5.0], "u0": [1.0, 5.0, 1.0]}
    for name, value in changes.items():
        (vars(problem) if hasattr(problem, name) else arguments)[name] = value
    with pytest.raises(rspace.InputError, match=words):
        rspace.solve_control(problem, **arguments)


def test_heated_plate_agrees_with_slsqp():
    example, side = runpy.run_path(PLATE), 7
    plate, states = example["HeatedPlate"](side), side * side

    def part(function, rows=slice(None), sign=1):
        return lambda w: sign * function(w[:states], w[states:])[rows]

    def dense(x, u):
        return plate.jacobian(x, u).toarray()

    peer = optimize.minimize(
        lambda w: 1e4 * plate.objective(w[:states], w[states:]),
        np.append(np.ones(states), np.full(9, 30.0)),
        jac=part(plate.gradient, sign=1e4),
        bounds=[(None, example["CAP"])] * states + [(0, 100)] * 9,
        constraints=[
            {"type": kind, "fun": part(plate.constraints, rows, -1), "jac": part(dense, rows, -1)}
            for kind, rows in (("eq", slice(-1)), ("ineq", slice(-1, None)))
        ],
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 300},
    )
    assert peer.success
    for method in ("linred", "redlin"):
        result = example["heat"](side, method)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(peer.fun / 1e4, abs=1e-7)


def test_heated_plate_runs_as_a_script(capsys):
    runpy.run_path(PLATE, run_name="__main__")
    assert capsys.readouterr().out.startswith("optimal")
