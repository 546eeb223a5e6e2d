"""The model's rules, on cases whose answers follow from a peer, a re-solve or arithmetic."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower.api import ppoption, runopf

import rspace
from rspace.case.columns import Branch, Bus, DcLine, Gen
from tests.networks import random_case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CASE9 = 5296.68620423


@pytest.fixture(params=["full", "linred", "redlin"])
def solve(request):
    def optimum(case, **options):
        result = rspace.solve(case, method=request.param, **options)
        assert result.status == "optimal", result.message
        return result

    return optimum


@pytest.fixture
def case():
    case = rspace.load_case("case9")
    case.gencost = np.pad(case.gencost, ((0, 0), (0, 7)))
    return case


def piecewise(*points):
    return np.pad([1.0, 0, 0, len(points), *np.ravel(points)], (0, 10 - 2 * len(points)))


def worth(case, table, row, column, h):
    """Return the slope of the optimal cost in one cell, by central differences."""
    costs = []
    for step in (h, -h):
        edited = copy.deepcopy(case)
        getattr(edited, table)[row, column] += step
        costs.append(rspace.solve(edited, tol=1e-10).objective)
    return (costs[0] - costs[1]) / (2 * h)


def single_bus(case):
    case.bus, case.branch = case.bus[:1], case.branch[:0]
    case.bus[0, [Bus.PD, Bus.QD]], case.gen[:, Gen.GEN_BUS] = (300, 40), 1
    return case


@pytest.mark.parametrize("seed", range(2))
def test_random_networks_agree_with_pypower(seed):
    case = random_case(seed, 7)
    case.bus = case.bus[case.bus[:, 0].argsort()]
    case.branch[:, Branch.RATE_A] = 0.9 * abs(rspace.solve(case).case.branch[:, Branch.PF]).max()
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    theirs = runopf({"version": "2", "baseMVA": 100.0, **tables}, ppoption(VERBOSE=0, OUT_ALL=0))
    ours = rspace.solve(case)
    assert theirs["success"] and ours.objective == pytest.approx(theirs["f"], rel=1e-6)
    assert_allclose(ours.lmp, theirs["bus"][:, Bus.LAM_P], rtol=1e-3)
    assert_allclose(ours.va, theirs["bus"][:, Bus.VA], atol=1e-2)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("row", [2, 4, 7])
@pytest.mark.parametrize("kind", ["flow", "angle"])
def test_a_branch_limit_is_worth_what_a_resolve_saves(solve, case, kind, row, turned):
    if turned:
        case.branch[row, :2] = case.branch[row, 1::-1]
    free = rspace.solve(case)
    if kind == "flow":
        column, h = Branch.RATE_A, 1e-2
        case.branch[row, column] = 0.8 * np.hypot(*free.case.branch[row, [Branch.PF, Branch.QF]])
    else:
        angle = np.subtract(*free.va[case.branch[row, :2].astype(int) - 1])
        column, h = Branch.ANGMAX if angle > 0 else Branch.ANGMIN, np.sign(angle) * 1e-3
        case.branch[row, column] = 0.8 * angle
    solved = solve(case).case.branch[row]
    saved = -np.sign(h) * worth(case, "branch", row, column, h)
    wanted = np.zeros(4)
    if kind == "flow":
        at_limit = (
            np.hypot(*solved[Branch.PF : Branch.MU_SF].reshape(2, 2).T) > solved[column] - 1e-4
        )
        wanted[:2] = solved[Branch.MU_SF : Branch.MU_ANGMIN] * at_limit
        assert wanted.sum() == pytest.approx(saved, rel=1e-3)
    else:
        wanted[2 + (h > 0)] = saved
    assert saved > 0.1
    assert_allclose(solved[Branch.MU_SF :], wanted, rtol=1e-3, atol=1e-4)


def test_a_single_zero_is_an_angle_limit(solve, case):
    case.branch[2, Branch.ANGMIN] = 0
    result = solve(case)
    assert result.va[4] - result.va[5] == pytest.approx(0, abs=1e-5)
    assert result.case.branch[2, Branch.MU_ANGMIN] > 1


def test_each_reference_keeps_its_angle(solve, case):
    case.bus[[0, 2], Bus.BUS_TYPE], case.bus[[0, 2], Bus.VA] = 3, (10, 11)
    result = solve(case)
    assert_allclose(result.va[[0, 2]], (10, 11))
    case.bus[2, Bus.BUS_TYPE] = 2  # the same problem, with the difference held by a limit
    case.branch = np.vstack([case.branch, [3, 1, 0, 1e9, 0, 0, 0, 0, 0, 0, 1, 1, 1]])
    assert result.objective == pytest.approx(solve(case).objective, rel=1e-7)
    assert result.objective > CASE9 + 1


def test_islands_are_solved_apart_and_one_without_a_reference_is_named(solve, case):
    other = random_case(1)
    other.bus[:, 0] += 100
    other.gen[:, 0] += 100
    other.branch[:, :2] += 100
    alone = solve(other)
    other.bus[0, Bus.BUS_TYPE], other.gencost = 1, np.pad(other.gencost, ((0, 0), (0, 4)))
    for name in ("bus", "gen", "branch", "gencost"):
        setattr(case, name, np.vstack([getattr(case, name), getattr(other, name)]))
    with pytest.warns(rspace.RspaceWarning, match="1 of 2 islands had no reference"):
        both = solve(case)
    assert both.objective == pytest.approx(CASE9 + alone.objective, rel=1e-7)
    assert_allclose(both.lmp[9:], alone.lmp, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::rspace.RspaceWarning")
@pytest.mark.parametrize("kind", [1, 3, 4])
@pytest.mark.parametrize("joined", [False, True])
def test_empty_buses_that_nothing_reaches_change_nothing(solve, case, kind, joined):
    case.bus = np.vstack([case.bus, case.bus[3], case.bus[3]])
    case.bus[9:, Bus.BUS_I], case.bus[9, Bus.BUS_TYPE] = (10, 11), kind
    case.branch = np.vstack([case.branch, [10, 11, 0.01, 0.1, 0, 0, 0, 0, 0, 0, joined, 0, 0]])
    assert solve(case).objective == pytest.approx(CASE9, rel=1e-7)


def test_a_single_bus_is_an_economic_dispatch(solve, case):
    result = solve(single_bus(case))
    a, b = case.gencost[:, 4], case.gencost[:, 5]
    price = (300 + (b / (2 * a)).sum()) / (1 / (2 * a)).sum()
    assert_allclose(result.lmp, price, rtol=1e-6)
    assert_allclose(result.pg, (price - b) / (2 * a), rtol=1e-6)
    assert result.qg.sum() == pytest.approx(40)


def test_no_generators(solve, case):
    case.gen[:, Gen.GEN_STATUS] = 0
    assert "capacity is only 0 MW" in rspace.solve(case).message
    case.bus[:, [Bus.PD, Bus.QD]] = case.branch[:, Branch.BR_B] = 0
    result = solve(case)
    assert result.objective == 0 and not result.pg.any()


@pytest.mark.parametrize("scale", [0.0, 1e-6, 1e6])
def test_the_scale_of_the_costs_changes_nothing(solve, case, scale):
    plain = solve(case)
    case.gencost[:, 4:] *= scale
    result = solve(case)
    assert result.objective == pytest.approx(scale * CASE9, rel=1e-7)
    assert_allclose(result.lmp, scale * plain.lmp, rtol=1e-5, atol=1e-8 * (scale == 0))


@pytest.mark.parametrize("huge", [np.inf, 1e15, 1e9, 99999.0])
def test_limits_may_be_huge_or_infinite(solve, case, huge):
    case.gen[:, [Gen.PMAX, Gen.QMAX]], case.gen[:, Gen.QMIN] = huge, -huge
    case.gen[0, Gen.PMIN], case.bus[4, Bus.VMAX], case.bus[6, Bus.VMIN] = -huge, huge, -huge
    case.branch[:, [Branch.RATE_A, Branch.ANGMAX]], case.branch[:, Branch.ANGMIN] = huge, -huge
    assert solve(case).objective == pytest.approx(CASE9, rel=1e-7)


@pytest.mark.parametrize("penalty", [1e6, 1e10])
def test_an_unused_penalty_price_changes_nothing(solve, penalty):
    case = rspace.load_case("case118")
    case.gen, case.gencost = (np.vstack([table, table[0]]) for table in (case.gen, case.gencost))
    case.gen[-1, [Gen.QMAX, Gen.QMIN]], case.gencost[-1, 4:] = 0, (0, penalty, 0)
    assert solve(case).objective == pytest.approx(129660.6941, rel=1e-7)


CURVES = {
    "kinked": [(20, 300), (60, 1000), (100, 1900), (140, 3300)],
    "collinear": [(0, 0), (30, 600), (60, 1200), (90, 1800), (150, 3600)],
    "rounded": [(0, 0), (1 / 3, 6.6666667), (2 / 3, 13.3333333), (90, 1800), (150, 3600)],
    "line": [(40, 900), (50, 1130)],
    "flat": [(0, 5), (100, 5), (101, 50)],
    "falling": [(-50, 900), (70, 0), (200, 5000)],
}


@pytest.mark.parametrize(
    "limits", [(10, 250), (60, 60), (75, 75), (-np.inf, np.inf), (0, 60), (150, 160)]
)
@pytest.mark.parametrize("curve", CURVES)
def test_a_piecewise_cost_is_the_maximum_of_its_lines(case, curve, limits):
    case.gencost[0], case.gen[0, [Gen.PMIN, Gen.PMAX]] = piecewise(*CURVES[curve]), limits
    result = rspace.solve(case)
    assert result.status == "optimal"
    x, y = np.transpose(CURVES[curve])
    slopes = np.diff(y) / np.diff(x)
    lines = y[:-1] + slopes * (result.pg[0] - x[:-1])
    others = sum(np.polyval(case.gencost[k, 4:7], result.pg[k]) for k in (1, 2))
    assert result.objective == pytest.approx(lines.max() + others, rel=1e-7)
    gen, touching = result.case.gen[0], slopes[lines > lines.max() - 1e-3]
    marginal = result.lmp[0] - gen[Gen.MU_PMAX] + gen[Gen.MU_PMIN]
    assert touching.min() - 1e-4 < marginal < touching.max() + 1e-4
    assert gen[Gen.MU_PMAX] < 1e-4 or gen[Gen.PG] > limits[1] - 1e-4
    assert gen[Gen.MU_PMIN] < 1e-4 or gen[Gen.PG] < limits[0] + 1e-4


def test_a_stopped_solve_states_the_cost_of_its_own_outputs(case):
    case.gencost[0] = piecewise(*CURVES["kinked"])
    result = rspace.solve(case, max_iter=1)
    others = sum(np.polyval(case.gencost[k, 4:7], result.pg[k]) for k in (1, 2))
    x, y = np.transpose(CURVES["kinked"])
    lines = y[:-1] + np.diff(y) / np.diff(x) * (result.pg[0] - x[:-1])
    assert result.objective == pytest.approx(lines.max() + others, rel=1e-12)


def test_piecewise_costs_on_reactive_rows_and_dc_lines(solve, case):
    dear = piecewise((-10, 10), (0, 0), (10, 10))
    case.gencost = np.vstack([case.gencost, dear, dear, dear])
    case.dcline, case.dclines_on = np.zeros((2, 17)), True
    case.dcline[:] = [2, 5, 1, 0, 0, 0, 0, 1, 1, -50, 50, 0, 0, -2, 2, 0.5, 0.001]
    case.dcline[0, DcLine.BR_STATUS] = 0
    case.dclinecost = np.array([dear, piecewise((0, 0), (20, 2), (30, 50))])
    result = solve(case)
    off, line = result.case.dcline
    assert not off[DcLine.PF : DcLine.VF].any()
    assert_allclose(line[[DcLine.PF, DcLine.PT]], (20, 19.48), atol=1e-4)
    active = sum(np.polyval(case.gencost[k, 4:7], result.pg[k]) for k in range(3))
    assert result.objective == pytest.approx(active + abs(result.qg).sum() + 2, rel=1e-7)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "multiplier", "sign"),
    [
        ("gen", 1, Gen.PMAX, 25, Gen.MU_PMAX, -1),  # a piecewise cost, and a capability curve
        ("gen", 1, Gen.PMIN, 100, Gen.MU_PMIN, 1),
        ("gen", 2, Gen.QMAX, -15, Gen.MU_QMAX, -1),
        ("gen", 2, Gen.QMIN, 30, Gen.MU_QMIN, 1),
        ("bus", 4, Bus.VMAX, 1.02, Bus.MU_VMAX, -1),
        ("bus", 4, Bus.VMIN, 1.05, Bus.MU_VMIN, 1),
        ("bus", 9, Bus.PD, 20, Bus.LAM_P, 1),
        ("bus", 3, Bus.QD, 20, Bus.LAM_Q, 1),
        ("dcline", 0, DcLine.PMIN, 14, DcLine.MU_PMIN, 1),
        ("dcline", 0, DcLine.PMAX, -14.5, DcLine.MU_PMAX, -1),
        ("dcline", 0, DcLine.QMINT, 4.9, DcLine.MU_QMINT, 1),
        ("dcline", 0, DcLine.QMAXT, -4.9, DcLine.MU_QMAXT, -1),
    ],
)
def test_multipliers_are_slopes_of_the_cost(solve, table, row, column, value, multiplier, sign):
    case = random_case(3, 8, features=True)
    getattr(case, table)[row, column] = value
    slope = worth(case, table, row, column, 1e-4 * abs(value))
    assert abs(slope) > 1e-3
    ours = getattr(solve(case).case, table)[row, multiplier]
    assert ours == pytest.approx(sign * slope, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_row_order_changes_nothing(solve, seed):
    case, rng = random_case(seed, 12, features=True), np.random.default_rng(seed)
    shuffled = copy.deepcopy(case)
    orders = {name: rng.permutation(len(getattr(case, name))) for name in ("bus", "gen", "branch")}
    for name, order in orders.items():
        setattr(shuffled, name, getattr(case, name)[order])
    shuffled.gencost = case.gencost[np.append(orders["gen"], orders["gen"] + len(case.gen))]
    ours, theirs = solve(case).case, solve(shuffled).case
    for name, order in orders.items():
        assert_allclose(getattr(ours, name)[order], getattr(theirs, name), rtol=1e-4, atol=5e-3)
