"""The problem in the controls alone."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rspace
from rspace.case.columns import Branch, Bus, Gen
from tests.networks import random_case

ROOT = Path(__file__).parents[1]


def differences(function, u, directions, step=1e-4):
    """Return the derivatives along each column, by fourth-order central differences."""

    def central(move):
        return np.subtract(function(u + move), function(u - move))

    moves = step * directions.T
    return np.transpose([8 * central(move) - central(2 * move) for move in moves]) / (12 * step)


def assert_close(actual, expected):
    # The power flow's tolerance of 1e-10, divided by the step, limits the differences.
    assert_allclose(actual, expected, atol=2e-6 * max(1.0, abs(expected).max()))


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(3, 9), st.booleans())
def test_derivatives_match_differences_of_the_projected_functions(seed, buses, features):
    rng = np.random.default_rng(seed)
    model = rspace.ReducedModel(random_case(seed, buses, features))
    u = model.u0 + rng.uniform(-0.02, 0.02, len(model.u0))
    y, weight = rng.normal(size=len(model.constraint_names)), rng.uniform(0, 0.01)

    def lagrangian_gradient(u):
        return weight * model.gradient(u) + y @ model.jacobian(u)

    each, some = np.eye(len(u)), rng.uniform(-1, 1, (len(u), 2))
    assert_close(model.gradient(u), differences(model.objective, u, each))
    assert_close(model.jacobian(u), differences(model.constraints, u, each))
    hessian = model.hessian(u, y, weight)
    assert_close(hessian @ some, differences(lagrangian_gradient, u, some))
    # Products are not symmetrized, so this tests the symmetry of the reduction itself.
    columns = model.hessian_product(u, y, each, weight)
    assert_allclose(columns, columns.T, atol=1e-10 * abs(hessian).max())
    v = rng.normal(size=len(u))
    assert_close(model.hessian_product(u, y, v, weight), hessian @ v)


def test_hessian_spans_several_batches():
    model = rspace.ReducedModel("case118")
    assert (len(model.u0), len(model.state_names)) == (107, 236)
    y = np.ones(len(model.constraint_names))
    assert_close(model.hessian(model.u0, y), model.hessian_product(model.u0, y, np.eye(107)))


@pytest.mark.parametrize("seed", range(3))
def test_names_and_bounds_describe_the_values(seed):
    case = random_case(seed, 9)
    solved, model = rspace.solve(case), rspace.ReducedModel(case)
    bus, gen, branch = solved.case.bus, solved.case.gen, solved.case.branch
    angle = dict(zip(bus[:, Bus.BUS_I], np.radians(bus[:, Bus.VA]), strict=True))
    known = {f"vm bus {row[0]:.0f}": row[[Bus.VM, Bus.VMIN, Bus.VMAX]] for row in bus}
    for k, row in enumerate(gen / 100, 1):
        known[f"pg gen {k}"] = row[[Gen.PG, Gen.PMIN, Gen.PMAX]]
        known[f"qg gen {k}"] = row[[Gen.QG, Gen.QMIN, Gen.QMAX]]
    for k, row in enumerate(branch, 1):
        if row[Branch.ANGMAX]:
            limits = np.radians(row[[Branch.ANGMIN, Branch.ANGMAX]])
            known[f"angle branch {k}"] = angle[row[0]] - angle[row[1]], *limits
        if rating := row[Branch.RATE_A] / 100:
            for end, column in (("sf", Branch.PF), ("st", Branch.PT)):
                square = (row[column : column + 2] ** 2).sum() / 1e4
                known[f"{end} branch {k}"] = square / rating, -np.inf, rating

    assert sorted(model.control_names + model.constraint_names) == sorted(known)
    u, *bounds = np.transpose([known[name] for name in model.control_names])
    assert_allclose(model.bounds, bounds)
    assert model.objective(u) == pytest.approx(solved.objective, rel=1e-7)
    expected = np.transpose([known[name] for name in model.constraint_names])
    assert_allclose([model.constraints(u), *model.constraint_bounds], expected, atol=1e-6)
    for name, value in zip(model.state_names, model.state(u), strict=True):
        assert name.startswith("va bus") or value == pytest.approx(known[name][0], abs=1e-6)


def test_every_feature_has_a_name_of_its_own():
    model = rspace.ReducedModel(random_case(0, features=True))
    for names in (model.control_names + model.state_names, model.constraint_names):
        assert len(set(names)) == len(names)
    assert {"pg gen 2 segment 2", "pf dcline 1"} <= set(model.control_names)
    assert {"upper curve gen 2", "lower curve gen 2", "power factor gen 6"} <= set(
        model.constraint_names
    )


def test_a_control_without_a_power_flow_raises_and_leaves_no_trace():
    model = rspace.ReducedModel("case9")
    u = model.u0 + 0.01
    before = model.gradient(u)
    for function in (model.state, model.objective, model.jacobian, model.hessian):
        with pytest.raises(rspace.PowerFlowError, match="no power flow at these controls"):
            function(model.u0 * [1, 1, 1, 50, 50])
    assert_array_equal(model.gradient(u), before)


def test_u0_has_a_power_flow_where_the_file_has_none():
    case = rspace.load_case("case9")
    case.gen[1:, [Gen.PG, Gen.PMAX]] = 5000
    model = rspace.ReducedModel(case)
    assert np.all((model.bounds[0] < model.u0) & (model.u0 < model.bounds[1]))
    assert model.u0.max() < 10
    assert np.isfinite(model.gradient(model.u0)).all()
    case.bus[:, Bus.PD] *= 30
    with pytest.raises(rspace.PowerFlowError, match="no control within the bounds"):
        rspace.ReducedModel(case)


def test_bad_arguments_are_named():
    model = rspace.ReducedModel("case9")
    for call, words in [
        (lambda: model.objective([1.0]), r"u has shape \(1,\), and needs shape \(5,\)"),
        (lambda: model.gradient(model.u0 * np.nan), "u is nan at index 0"),
        (lambda: model.state(model.u0 + 1j), "real numbers"),
        (lambda: model.hessian(model.u0, [1.0]), "y has shape"),
        (lambda: model.hessian_product(model.u0, None, np.ones((2, 5))), "v has shape"),
    ]:
        with pytest.raises(rspace.InputError, match=words):
            call()


def test_trust_constr_reaches_the_optimum_of_case9():
    result = runpy.run_path(ROOT / "examples" / "trust_constr.py")["result"]
    assert result.fun == pytest.approx(5296.68620423, rel=1e-6)
    assert result.constr_violation < 1e-8
