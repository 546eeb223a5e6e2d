"""Many solves with one Solver: changes, warm starts and the results that they leave."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rspace
from rspace.case.columns import Branch, Bus, Gen
from tests.networks import random_case
from tests.support import INPUTS, every_method

EDITS = {
    "cost": ("gencost", 2, 5, 13.5),
    "limit": ("gen", 0, Gen.PMAX, 30),
    "fixed output": ("gen", 2, [Gen.PMIN, Gen.PMAX], 40),
    "rating": ("branch", 3, Branch.RATE_A, 500),
    "branch outage": ("branch", 20, Branch.BR_STATUS, 0),
    "branch return": ("branch", -1, Branch.BR_STATUS, 1),
    "generator outage": ("gen", 1, Gen.GEN_STATUS, 0),
    "DC line outage": ("dcline", 0, 2, 0),
}


@pytest.fixture
def case():
    return random_case(2, 20, features=True)


def assert_same_bits(ours, theirs):
    assert (ours.status, ours.objective) == (theirs.status, theirs.objective)
    for table in ("bus", "gen", "branch", "dcline"):
        assert_array_equal(getattr(ours.case, table), getattr(theirs.case, table))


@every_method
def test_loads_hold_for_one_call_and_earlier_results_never_change(case, method):
    solver, original = rspace.Solver(case, method=method), copy.deepcopy(case)
    first = solver.solve()
    case.bus[:, [Bus.PD, Bus.QD]] *= 1.05, 0.9
    pd, qd = case.bus[:, Bus.PD].copy(), case.bus[:, Bus.QD].tolist()
    second = solver.solve(pd=pd, qd=qd)
    pd[:] = first.vm[:] = first.lmp[:] = 0
    solver.solve(pd=50 * second.case.bus[:, Bus.PD])
    solver.solve(warm_start=first)
    assert_same_bits(second, rspace.solve(case, method=method))
    assert_same_bits(first, rspace.solve(original, method=method))
    assert_same_bits(first, solver.solve())
    assert first.status == second.status == "optimal" and second.objective > first.objective


@every_method
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_case_holds_for_one_call(case, edit, method):
    solver = rspace.Solver(case, method=method)
    first, (table, row, column, value) = solver.solve(), EDITS[edit]
    getattr(case, table)[row, column] = value
    cold, warm = solver.solve(case=case), solver.solve(case=case, warm_start=first)
    assert_same_bits(cold, rspace.solve(case, method=method))
    assert cold.status == warm.status == "optimal" and cold.objective != first.objective
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert_same_bits(solver.solve(), first)


@every_method
@pytest.mark.parametrize("name", ["case118", "features"])
def test_a_warm_start_saves_iterations(case, name, method):
    solver = rspace.Solver(case if name == "features" else name, method=method)
    base = solver.solve()
    pd = base.case.bus[:, Bus.PD] * np.random.default_rng(0).uniform(0.99, 1.01, len(base.vm))
    cold, warm = solver.solve(pd=pd), solver.solve(pd=pd, warm_start=base)
    assert warm.status == "optimal" and warm.iterations <= 0.7 * cold.iterations and not warm.notes
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert_same_bits(solver.solve(pd=pd, warm_start=base), warm)


def test_a_warm_start_predicts_the_solution_to_first_order():
    solver = rspace.Solver(random_case(1, 20), tol=1e-10)
    base = solver.solve()
    change = base.case.bus[:, Bus.PD] * np.random.default_rng(0).uniform(-1, 1, len(base.vm))
    unmoved = rspace.Solver(base.case, max_iter=0)
    for size in (0.1, 0.01):
        pd = base.case.bus[:, Bus.PD] + size * change
        exact, predicted = solver.solve(pd=pd).pg, unmoved.solve(pd=pd, warm_start=base).pg
        # What is left is of second order, so its share of the move falls with the move.
        assert abs(predicted - exact).max() < size * abs(base.pg - exact).max()


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json", ".h5"])
def test_a_saved_result_is_as_good_a_start(case, suffix, tmp_path):
    base, path = rspace.solve(case), tmp_path / f"base{suffix}"
    base.save(path)
    case.bus[:, Bus.PD] *= 1.01
    assert_same_bits(rspace.solve(case, warm_start=path), rspace.solve(case, warm_start=base))


def test_a_warm_start_does_not_depend_on_the_loads_of_earlier_calls(case):
    base, solver = rspace.solve(case), rspace.Solver(case)
    pd = 1.02 * case.bus[:, Bus.PD]
    solver.solve(pd=0.5 * pd, warm_start=base)
    assert_same_bits(
        solver.solve(pd=pd, warm_start=base), rspace.Solver(case).solve(pd=pd, warm_start=base)
    )


@every_method
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("damage", ["voltages", "prices", "nan", "inf"])
def test_a_bad_warm_start_gives_way_to_a_cold_one(case, damage, method):
    cold = rspace.solve(case, method=method)
    bad = copy.deepcopy(cold.case)
    if damage == "voltages":
        bad.bus[:, Bus.VA] = np.random.default_rng(0).uniform(-180, 180, len(bad.bus))
    else:
        bad.bus[::2, Bus.LAM_P] = {"prices": -1e12, "nan": np.nan, "inf": np.inf}[damage]
    result = rspace.solve(case, method=method, warm_start=bad)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cold.objective, rel=1e-6)
    if damage != "prices":
        assert any("cold" in note for note in result.notes)


def test_an_unsolved_result_may_be_a_warm_start(case):
    solver = rspace.Solver(case)
    short = solver.solve(pd=50 * case.bus[:, Bus.PD])
    assert short.status == "infeasible"
    assert solver.solve(warm_start=short).objective == pytest.approx(solver.solve().objective)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"pd": [1.0, 2.0]}, r"pd has shape \(2,\), and needs one value for each of 9"),
        ({"pd": 1.1}, "pd has shape"),
        ({"qd": np.ones((9, 1))}, "qd has shape"),
        ({"qd": [0, 0, 0, np.nan, 0, 0, 0, 0, 0]}, "qd is nan at bus 4"),
        ({"pd": np.ones(9) * 1j}, "real numbers"),
        ({"pd": ["1"] * 9}, "real numbers"),
        ({"pd": {5: 90.0}}, "real numbers"),
        ({"pd": np.ma.masked_equal(np.arange(9), 3)}, "masked"),
        ({"warm_start": "case9"}, "no prices"),
        ({"warm_start": "case14"}, "does not fit case9"),
        ({"warm_start": "absent.m"}, "absent.m"),
        ({"warm_start": True}, "warm_start"),
        ({"case": 3}, "not int"),
        ({"callback": "print"}, "callback must be a function"),
    ],
)
def test_bad_arguments_are_named_and_leave_the_solver_usable(arguments, words):
    solver = rspace.Solver("case9")
    with pytest.raises(rspace.InputError, match=words):
        solver.solve(**arguments)
    assert_same_bits(solver.solve(), rspace.solve("case9"))


@pytest.mark.parametrize(
    "options",
    [{"method": "ipopt"}, {"tol": 0}, {"tol": "1e-6"}, {"max_iter": 2.5}, {"time_limit": -1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(rspace.InputError, match=f"{next(iter(options))} must be"):
        rspace.solve("case9", **options)


def test_an_unknown_option_is_named():
    with pytest.raises(rspace.InputError, match="unknown option 'tolerance'"):
        rspace.Solver("case9", tolerance=1e-6)


def test_a_warning_comes_once_and_points_to_the_caller():
    path = INPUTS / "dcline_not_enabled.m"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rspace.Solver(path).solve(case=path)
        rspace.solve(path)
        rspace.Solver("case9").solve(case=path)
        assert rspace.solve(path, dclines=True).objective == pytest.approx(5343.074617)
    assert [warning.filename for warning in caught] == [__file__] * 3


@every_method
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_results_can_be_copied_and_pickled(case, duplicate, method):
    result = rspace.solve(case, method=method)
    slopes = result.sensitivity("pg")
    twin = duplicate(result)
    assert_same_bits(twin, result)
    assert twin.summary() == result.summary()
    assert_array_equal(twin.sensitivity("pg"), slopes)
    assert_allclose(twin.price_parts(), result.price_parts())
    assert rspace.solve(case, warm_start=twin).iterations < result.iterations
