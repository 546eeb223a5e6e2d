"""Each safeguard of the loop has a problem that ends as it should with it, and not without it."""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pytest

import rspace
from rspace.case.columns import Bus
from rspace.ipm import barrier, loop, newton, point, refinement, tangent
from rspace.ipm import filter as line_search
from rspace.ipm.barrier import Adaptive
from rspace.ipm.filter import FilterSearch
from rspace.ipm.problem import Start
from rspace.ipm.record import Clock, Status
from rspace.ipm.redlin import feasible, first_control, projection
from rspace.ipm.redlin.projection import PATIENT, Projection
from rspace_kernels.vectors import FAR
from tests.safeguards.problems import Dense, formulas, grid
from tests.test_control import Formulas

pytestmark = pytest.mark.filterwarnings("ignore::rspace.RspaceWarning", "ignore::RuntimeWarning")


def always(*_):
    return True


def never(*_):
    return False


class Guarded(NamedTuple):
    off: tuple  # the arguments of a `setattr` that switches the safeguard off
    solve: Any
    limit: int  # of iterations
    status: str = "optimal"
    objective: float | None = None

    def holds(self):
        end = self.solve(self.limit)
        right = self.objective is None or abs(end.objective - self.objective) < 1e-6
        return end.status == self.status and right


def cycling(x, y):
    """Newton's method on this row jumps between 0 and 1: one jump lowers the cost, one the row."""
    return [x + y * y, x**3 - 2 * x + 2]


def steep(x, y):
    """Far to the left the row is flat, so a whole step lands where it is astronomical."""
    return [y - 5 * x, np.exp(x) - y]


def folded(limit):
    """The path of states ends in a fold, before the optimum."""
    problem = Formulas(lambda x, u: [(x - 2) ** 2, x**3 - 3 * x - u], [-2, -2], [0])
    return problem.solve(method="redlin", max_iter=limit)


LINE_SEARCH = {
    "filter": Guarded((FilterSearch, "_block_current", never), formulas(cycling, [1, 0]), 40),
    "largest violation": Guarded(
        (line_search, "_THETA_MAX", math.inf), formulas(steep, [-6, 0]), 20
    ),
    "Armijo test": Guarded(
        (FilterSearch, "_armijo", always),
        formulas(lambda x, y: [np.sqrt(1 + x * x), x - y], [2, 2]),
        30,
    ),
    "sufficient decrease": Guarded(
        (FilterSearch, "_improves", always), grid(256, "penalty price", barrier="monotone"), 30
    ),
    "second-order correction": Guarded(
        (line_search, "_MOST_CORRECTIONS", 0),
        formulas(lambda x, y: [y * y - x, x**3 - 2 * x + 2], [0.1, 1]),
        30,
    ),
    "steps within the tolerance": Guarded(
        (FilterSearch, "_within_tolerance", never),
        formulas(lambda x, y: [1e9 + np.exp(x) - 2 * x - 1e9 + 1, y * y - 2], [2, 2], tol=1e-10),
        30,
    ),
    "refusal of values that are not finite": Guarded(
        (point.Trial, "finite", True),
        formulas(lambda x, y: [x - np.log(x), x - y], [2.5, 2.5], barrier="adaptive"),
        20,
        objective=1.0,
    ),
}
BARRIER = {
    "ceiling on the violation": Guarded(
        (barrier, "_CEILING", math.inf), formulas(steep, [-6, 0], barrier="adaptive"), 20
    ),
    "waiting for the residuals": Guarded(
        (barrier, "_FASTEST_FALL", 0.0),
        grid(265, "tight ratings", "concave twins"),
        45,
        "infeasible",
    ),
    "waiting for the shift": Guarded(
        (Adaptive, "_held_back", never),
        grid(357, "concave twins", "negative prices", tol=1e-11),
        30,
    ),
    "scaled second-order term": Guarded(
        (barrier, "_TRUSTED_LENGTH", 0.0),
        grid(350, "tight ratings", "concave twins", tol=1e-11),
        50,
    ),
    "centrality corrections": Guarded(
        (newton.Newton, "lengthen", never),
        grid(95, "tight ratings", "short lines"),
        50,
        "infeasible",
    ),
    "least barrier": Guarded(
        (point.Point, "least_barrier", lambda *_: 1e-300),
        grid(154, "linear costs", "short lines", tol=1e-10),
        25,
    ),
    "turning monotone": Guarded(
        (Adaptive, "stalled", never),
        formulas(lambda x, y: [(x * x + 1e-4) ** 0.74, x - y], [1, 1], barrier="adaptive"),
        100,
    ),
    "turning adaptive again": Guarded(
        (loop, "_RESUME", 0.0),
        grid(252, "linear costs", "penalty price", "wide limits", tol=1e-11),
        26,
    ),
}
NEWTON = {
    "inertia correction": Guarded(
        (Dense, "has_inertia", always),
        formulas(lambda x, y: [x**4 - 2 * x * x, x - y], [0.1, 0.1], barrier="adaptive"),
        30,
        objective=-1.0,
    ),
    "shift in flat valleys": Guarded(
        (newton, "_VALLEY_DELTA_W", 0.0),
        formulas(lambda x, y: [5e-9 * np.exp(-y), x - y * y], [1, 0], barrier="adaptive"),
        5,
    ),
    "leaving a saddle": Guarded(
        (newton.Newton, "leave_saddle", never), grid(32, "concave twins"), 40
    ),
    "fitted multipliers": Guarded(
        (loop._Run, "_only_dual_error_stays", never),
        grid(90, "tight ratings", "short lines", "linear costs"),
        60,
        "infeasible",
    ),
    "delta_c": Guarded(
        (newton, "DELTA_C", 0.0),
        formulas(lambda x, y: [x * x + y * y, x + y - 1, 0 * x], [2, 2]),
        10,
    ),
}
ENDINGS = {
    "restoration": Guarded(
        (loop._Run, "_restore", lambda *_: Status.FAILED),
        formulas(lambda x, y: [x * x + y * y, x + y - 1, x + y - 2], [0, 0]),
        40,
        "infeasible",
    ),
    "restoration after a crawl": Guarded(
        (barrier, "_CRAWL", 0.0),
        grid(241, "tight ratings", "weak grid", "wild start", barrier="monotone"),
        80,
    ),
    "acceptable points": Guarded(
        (loop, "_PATIENCE", math.inf),
        formulas(lambda x, y: [x + y * y, x**3], [2, 2]),
        100,
        "acceptable",
    ),
    "scaling by large multipliers": Guarded(
        (point, "_LARGE_MULTIPLIERS", math.inf),
        formulas(lambda x, y: [y * y, np.arctan(x) - 1e-3 * y], [-3, 1], barrier="adaptive"),
        15,
    ),
    "duality gap": Guarded(
        (point, "GAP_TOLERANCES", math.inf),
        formulas(lambda x, y: [1e4 * x, x - y], [1, 1], [0, -FAR], weight=1e-4),
        30,
        objective=0.0,
    ),
}
REDLIN = {
    "first control away from collapse": Guarded(
        (first_control, "_NEAR", PATIENT),
        grid(204, "weak grid", "wild start", method="redlin"),
        20,
    ),
    "limit on refused trials": Guarded((feasible, "_MOST_REFUSALS", math.inf), folded, 140),
    "detour": Guarded((feasible._Journey, "_detour", lambda _, start, last: last), folded, 200),
}
SAFEGUARDS = LINE_SEARCH | BARRIER | NEWTON | ENDINGS | REDLIN


@pytest.mark.parametrize("name", SAFEGUARDS)
def test_the_problem_needs_its_safeguard(name, monkeypatch):
    guarded = SAFEGUARDS[name]
    assert guarded.holds()
    monkeypatch.setattr(*guarded.off)
    assert not guarded.holds()


def test_refinement_makes_up_for_a_rough_factorization(monkeypatch):
    exact = Dense.solve

    def rough(self, rhs, out):
        exact(self, rhs, out)
        out *= np.linspace(0.1, 0.5, len(out))

    monkeypatch.setattr(Dense, "solve", rough)
    solve = formulas(lambda x, y: [x * x + np.exp(y), x + y - 1], [2, 2])
    assert solve(10).status == "optimal"
    monkeypatch.setattr(refinement, "_MOST_STEPS", 0)
    assert solve(10).status != "optimal"


def test_the_search_for_a_shift_gives_up(monkeypatch):
    tried = []

    def hopeless(self, sigma, delta_w, delta_c):
        tried.append(delta_w)
        assert len(tried) < 200

    monkeypatch.setattr(Dense, "factorize", hopeless)
    assert formulas(lambda x, y: [x * x, x - y], [2, 2])(10).status == "failed"


def test_a_multiplier_of_zero_is_revived():
    problem = Dense(lambda x, y: [x, x - y], np.array([[0, -FAR], [FAR, FAR]]))
    start = Start(np.ones(2), np.zeros(1), np.zeros((2, 2)), 1.0, 0.1)
    assert point.Point(problem, start, Clock()).sigma[0] > 0


def projected(residual, slope, x, effort=PATIENT):
    """Tell whether Newton's method solves one equation in one state."""
    only, factor = np.zeros(1, int), np.ones(1)
    equation = SimpleNamespace(states=only, rows=only, rounding=np.full(1, 1e-10))
    equation.refactorize = lambda w: factor.fill(slope(w[0])) or True
    equation.solve = lambda values: values / factor

    def evaluate(w, c):
        c[0] = residual(w[0])
        return 0.0

    return Projection(evaluate, equation).project(np.array([x]), np.empty(1), effort).converged


def test_halving_brings_a_far_projection_home():
    far = np.arctan, lambda x: 1 / (1 + x * x), 3.0
    assert projected(*far) and not projected(*far, PATIENT._replace(halvings=0))


def test_a_projection_may_end_a_little_above_its_tolerance(monkeypatch):
    rounded = lambda x: max(x, 4e-10), lambda x: 1.0, 1.0
    assert projected(*rounded)
    monkeypatch.setattr(projection, "_LENIENCE", 1.0)
    assert not projected(*rounded)


def test_a_tangent_step_that_the_bounds_cut_short_is_not_taken_whole(monkeypatch):
    case = rspace.load_case("case118")
    base, loads = rspace.solve(case), 1.5 * case.bus[:, Bus.PD]
    solver = rspace.Solver(case, max_iter=12)
    assert solver.solve(pd=loads, warm_start=base).status == "optimal"
    monkeypatch.setattr(tangent, "_ENOUGH", 0.0)
    assert solver.solve(pd=loads, warm_start=base).status != "optimal"
