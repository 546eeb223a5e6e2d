"""The peer solves the same problem as MATPOWER and rspace."""

import csv
from pathlib import Path

import numpy as np
import pytest

import rspace
from experiments.ipopt import WARM, Ipopt
from experiments.paper import PAPER

INPUTS = Path(__file__).parents[1] / "inputs"
EXPECTED = {
    row["file"]: row for row in csv.DictReader((INPUTS / "expected.csv").read_text().splitlines())
}


@pytest.mark.parametrize("name", ["case118", "case300", "case_ACTIVSg500"])
def test_objective_and_iterations_are_the_listed_ones(name):
    outcome = Ipopt(rspace.load_case(name)).solve()
    assert (outcome.status, outcome.iterations) == ("optimal", PAPER[name]["ipopt_iterations"])
    assert outcome.objective == pytest.approx(PAPER[name]["objective"], rel=1e-8)
    assert outcome.seconds > 0 and outcome.callback_seconds > 0


@pytest.mark.parametrize(
    "name",
    [
        "angle_limits_both_zero",
        "cubic_cost",
        "flow_limit_binding",
        "isolated_bus_type4",
        "out_of_service_rows",
        "two_islands",
    ],
)
def test_objective_is_matpowers(name):
    outcome = Ipopt(rspace.load_case(INPUTS / f"{name}.m")).solve()
    assert outcome.objective == pytest.approx(float(EXPECTED[f"{name}.m"]["objective"]), rel=1e-6)


def test_changed_loads_and_a_warm_start_give_our_objective():
    case = rspace.load_case("pglib_opf_case14_ieee__sad")  # its angle limits bind
    loads = case.bus[:, 2:4].T * np.linspace(0.97, 1.0, len(case.bus))
    ours = rspace.Solver(case).solve(pd=loads[0], qd=loads[1])
    peer = Ipopt(case)
    cold, warm = peer.solve(loads), Ipopt(case, **WARM).solve(loads, peer.solve())
    assert [cold.objective, warm.objective] == pytest.approx([ours.objective] * 2, rel=1e-6)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize(
    ("name", "feature"),
    [
        ("dcline_enabled", "DC lines"),
        ("dispatchable_load", "dispatchable loads"),
        ("pq_capability_curve", "capability curves"),
        ("pwl_mixed_costs", "piecewise-linear costs"),
        ("reactive_costs", "reactive costs"),
    ],
)
def test_what_the_model_lacks_is_refused(name, feature):
    with pytest.raises(rspace.InputError, match=feature):
        Ipopt(rspace.load_case(INPUTS / f"{name}.m"))
