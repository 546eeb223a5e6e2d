"""pandapower's networks, against its own `runpp` and `runopp`."""

import json
import sys
import warnings
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandapower.converter.pypower import to_ppc

import rspace
from experiments.pandapower_nets import differences
from rspace import InputError, RspaceWarning
from rspace.case.foreign.pandapower import json_file
from tests.reading.support import SAMPLES, assert_same_tables, load

pytestmark = pytest.mark.filterwarnings("ignore", "error::rspace.RspaceWarning")
TOOLS = SAMPLES / "tools"
RESULTS = "bus line trafo trafo3w impedance switch dcline ext_grid gen sgen load motor storage"
RESULTS = [f"res_{kind}" for kind in f"{RESULTS} shunt ward xward".split()]
CABLE, OVERHEAD = "NA2XS2Y 1x240 RM/25 12/20 kV", "149-AL1/24-ST1A 110.0"


def ranges(p, q):
    return {"min_p_mw": p[0], "max_p_mw": p[1], "min_q_mvar": q[0], "max_q_mvar": q[1]}


@pytest.fixture(scope="module")
def original():
    """One of each element, under indices that are neither sorted nor consecutive."""
    net = pp.create_empty_network("town", sn_mva=10)
    levels = {40: 110, 3: 110, 7: 110, 8: 110, 12: 20, 15: 20, 16: 20, 21: 10, 5: 20, 90: 20}
    pp.create_buses(
        net, 10, list(levels.values()), index=list(levels), min_vm_pu=0.92, max_vm_pu=1.08
    )
    net.bus.loc[90, "in_service"] = False
    pp.create_ext_grid(net, 40, 1.02, va_degree=10, **ranges((-200, 200), (-200, 200)))
    limit = {"max_loading_percent": 100}
    pp.create_lines(net, [40, 3, 40], [3, 7, 8], 20, OVERHEAD, index=[9, 2, 4], **limit)
    pp.create_lines(net, [12, 15, 12, 5, 16], [15, 16, 16, 90, 5], 2, CABLE, **limit)
    net.line.loc[2, ["g_us_per_km", "parallel", "df"]] = [0.5, 2, 0.9]
    net.line.loc[14, "in_service"] = False
    pp.create_switch(net, 7, 8, "b")
    pp.create_switch(net, 16, 12, "l", closed=False)
    pp.create_switch(net, 15, 10, "l", in_ka=0.4)
    pp.create_switch(net, 15, 5, "b", z_ohm=0.1)
    pp.create_transformer(net, 8, 12, "40 MVA 110/20 kV", tap_pos=-2, index=6, **limit)
    pp.create_switch(net, 12, 6, "t")
    pp.create_transformer3w(net, 3, 16, 21, "63/25/38 MVA 110/20/10 kV", tap_pos=1, **limit)
    net.trafo3w["shift_mv_degree"] = net.trafo3w["shift_lv_degree"] = 150.0
    pp.create_impedance(net, 40, 3, 0.05, 0.2, 100, gf_pu=1e-3, bf_pu=2e-3, gt_pu=0, bt_pu=-1e-3)
    pp.create_loads(net, [7, 8, 15, 21, 90], [30, 20, 6, 9, 1], [8, 5, 2, 3, 0], scaling=0.9)
    pp.create_load(net, 3, 5, 1, controllable=True, **ranges((0, 8), (0, 2)))
    pp.create_gen(net, 8, 25, 1.01, controllable=True, **ranges((0, 60), (-40, 40)))
    pp.create_sgen(net, 7, 4, 1, controllable=True, **ranges((0, 10), (-3, 3)))
    pp.create_sgen(net, 5, 2, -0.5, scaling=0.5)
    pp.create_storage(
        net, 21, 1, 10, soc_percent=50, min_e_mwh=1, controllable=True, **ranges((-3, 2), (-1, 2))
    )
    pp.create_motor(net, 21, 0.8, 0.85, efficiency_percent=92, loading_percent=70)
    pp.create_shunt(net, 12, -1.5, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 3, 2, 1, 1.5, 0.5)
    pp.create_xward(net, 3, 1, 0.5, 0.4, 0.2, 3, 60, 1.01)
    for kind, element, price in [("ext_grid", 0, 40), ("sgen", 0, 5), ("load", 5, -45)]:
        pp.create_poly_cost(net, element, kind, price)
    pp.create_poly_cost(net, 0, "gen", 20, 100, cp2_eur_per_mw2=0.3, cq2_eur_per_mvar2=0.01)
    pp.create_poly_cost(net, 0, "storage", -10)
    return net


@pytest.fixture
def net(original):
    return deepcopy(original)


@pytest.fixture(scope="module")
def saved(original):
    return pp.to_json(original)


def assert_like_runpp(net, tables=RESULTS, q_limits=False):
    ours = deepcopy(net)
    options = {"q_limits": True} if q_limits else {}
    rspace.power_flow(net, tol=1e-10, **options).to_pandapower(ours)
    settings = {"tolerance_mva": 1e-10, "max_iteration": 50, "enforce_q_lims": q_limits}
    pp.runpp(net, numba=False, lightsim2grid=False, **settings)
    assert {name: gap for name, gap in differences(ours, net, tables).items() if gap > 1e-5} == {}
    assert all(list(ours[table]) == list(net[table]) for table in tables)
    assert ours.converged and not ours.OPF_converged


def assert_like_runopp(net):
    # `runopp` does not converge across a shift of 150 degrees.
    net.trafo["shift_degree"] = 0.0
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 0.0
    ours = rspace.solve(net).to_pandapower(deepcopy(net))
    tight = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-8)
    pp.runopp(net, numba=False, init="pf", **tight)
    assert ours.res_cost == pytest.approx(net.res_cost, rel=1e-6)
    assert_allclose(ours.res_bus.lam_p, net.res_bus.lam_p, rtol=1e-3, atol=1e-3)
    assert ours.OPF_converged
    return ours


def add_dcline(net, p_mw):
    reactive = {
        "min_q_from_mvar": -9,
        "max_q_from_mvar": 7,
        "min_q_to_mvar": -5,
        "max_q_to_mvar": 8,
    }
    pp.create_dcline(net, 3, 21, p_mw, 2.0, 0.3, 1.015, 1.0, max_p_mw=12, **reactive)


def add_second_grid(net):
    pp.create_ext_grid(net, 3, 1.018, va_degree=9.5, **ranges((-30, 30), (-50, 50)))
    pp.create_poly_cost(net, 1, "ext_grid", 30)


def depend_on_voltage(net):
    net.load = net.load.drop(4)  # `runpp` then gives NaN for a load at a bus out of service.
    net.load.loc[2, ["const_z_p_percent", "const_i_q_percent"]] = [30, 60]


def use_tables(net):
    steps = {"id_characteristic": 0, "step": [-2, 2]}
    net.trafo_characteristic_table = pd.DataFrame(
        steps | {"voltage_ratio": [0.96, 1.04], "angle_deg": [1.0, 0.0]}
    ).assign(vk_percent=[15.0, 17.0], vkr_percent=0.3)
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, 0
    net.shunt_characteristic_table = pd.DataFrame(steps | {"p_mw": 0.02, "q_mvar": [1.0, -2.0]})
    net.shunt["step_dependency_table"], net.shunt["id_characteristic_table"] = True, 0


def setting(table, index, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[index, column] = value

    return change


POWER_FLOWS = {
    "as it is": lambda net: None,
    "DC line": lambda net: add_dcline(net, 6),
    "DC line backwards": lambda net: add_dcline(net, -6),
    "two slacks in an island": add_second_grid,
    "voltage-dependent load": depend_on_voltage,
    "open transformer": setting("switch", 4, closed=False),
    "open winding": lambda net: pp.create_switch(net, 16, 0, "t3", closed=False),
    "generator off": setting("gen", 0, in_service=False),
    "uneven leakage": setting("trafo", 6, leakage_reactance_ratio_hv=0.2),
    "characteristic tables": use_tables,
    "options": lambda net: pp.set_user_pf_options(net, trafo_model="pi", trafo3w_losses="star"),
    "three phases": lambda net: pp.create_asymmetric_load(net, 15, 0.3, 0.1, 0.2, 0.1),
}


@pytest.mark.parametrize("change", POWER_FLOWS.values(), ids=POWER_FLOWS)
def test_power_flow_fills_the_tables_as_runpp_does(net, change):
    change(net)
    assert_like_runpp(net)


def test_reactive_limits_leave_static_generators_at_their_set_points(net):
    net.gen["vm_pu"], net.gen["max_q_mvar"] = 1.04, 10.0
    net.ext_grid["min_q_mvar"] = net.ext_grid["max_q_mvar"] = 0.0  # A slack is exempt.
    assert_like_runpp(net, q_limits=True)
    assert_allclose([net.res_gen.q_mvar[0], net.res_sgen.q_mvar[0]], [10, 1])


def test_elements_with_no_slack_are_named(net):
    net.switch.loc[3, "closed"] = False
    with pytest.warns(RspaceWarning, match="No slack is connected to sgen 1"):
        assert_like_runpp(net)


def test_each_load_keeps_its_own_dependence_on_the_voltage(net):
    """`runpp` averages the shares over a bus's loads. Here the two cancel at 1 p.u."""
    net.load.loc[2, "const_z_p_percent"] = 100
    pp.create_load(net, 15, -5.4)
    rspace.power_flow(net).to_pandapower(net)
    assert net.res_bus.p_mw[15] == pytest.approx(5.4 * (net.res_bus.vm_pu[15] ** 2 - 1), abs=1e-7)
    leaving = net.res_line.p_to_mw[10] + net.res_line.p_from_mw[11] + net.res_switch.p_from_mw[3]
    assert leaving == pytest.approx(-net.res_bus.p_mw[15], abs=1e-6)


def use_pieces(net):
    net.poly_cost = net.poly_cost.drop(3)
    pp.create_pwl_cost(net, 0, "gen", [[5, 20, 25], [20, 60, 55]])


def drop_costs(net):
    net.poly_cost = net.poly_cost.iloc[:0]


def price_dcline(net):
    add_dcline(net, 6)
    net.dcline["loss_mw"] = 0.0  # `runopp` takes it for per unit.
    pp.create_poly_cost(net, 0, "dcline", -3)


OPTIMAL_FLOWS = {
    "DC line, two slacks, piecewise-linear cost": [price_dcline, add_second_grid, use_pieces],
    "no costs, controllable grid, fixed generator": [
        drop_costs,
        setting("ext_grid", 0, controllable=True),
        setting("gen", 0, controllable=False),
    ],
}


@pytest.mark.parametrize("changes", OPTIMAL_FLOWS.values(), ids=OPTIMAL_FLOWS)
def test_the_optimum_is_that_of_runopp(net, changes):
    for change in changes:
        change(net)
    assert_like_runopp(net)


def test_a_limit_bounds_the_current(net):
    net.line.loc[4, "max_loading_percent"] = 10
    assert assert_like_runopp(net).res_line.loading_percent[4] == pytest.approx(10, abs=1e-4)


def test_the_signs_that_runopp_gives_a_load_cost_are_told(net):
    net.poly_cost.loc[2, ["cp2_eur_per_mw2", "cp0_eur"]] = [-0.5, 7]
    with pytest.warns(RspaceWarning, match="another function for poly_cost 2"):
        assert_like_runopp(net)


def test_a_transformer_rated_off_the_bus_voltage_is_told(net):
    net.trafo3w["vn_hv_kv"], net.trafo3w["vn_mv_kv"] = 115.5, 21.0
    net.trafo3w["vn_lv_kv"], net.trafo3w["max_loading_percent"] = 10.5, 40.0
    net.storage["max_p_mw"], net.poly_cost.loc[4, "cp1_eur_per_mw"] = 30.0, -100
    with pytest.warns(RspaceWarning, match="above its limit for trafo3w 0"):
        rspace.solve(net).to_pandapower(net)


def test_a_capability_curve_sets_the_reactive_limits(net):
    curve = {"p_mw": [0.0, 50.0], "q_min_mvar": [-30.0, -10.0], "q_max_mvar": [40.0, 20.0]}
    net.q_capability_curve_table = pd.DataFrame({"id_q_capability_curve": 0} | curve)
    net.gen["id_q_capability_characteristic"], net.gen["curve_style"] = 0, "straightLineYValues"
    pp.control.create_q_capability_characteristics_object(net)
    assert rspace.load_case(net).gen[1, 3:5].tolist() == [30, -20]


def test_the_net_is_left_as_it_was(net, original):
    rspace.load_case(net).bus[:] = 0
    assert net.keys() == original.keys() and net._ppc is None
    for name, table in original.items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(net[name], table)


def test_a_held_voltage_is_no_limit_after_an_outage(net):
    result = rspace.solve(net)
    assert result.vm[0] == pytest.approx(1.02, abs=1e-9)
    assert result.case.bus[0, 11:13].tolist() == [1.08, 0.92]
    result.case.gen[0, 5] = 1.01
    assert rspace.solve(result.case).vm[0] == pytest.approx(1.01, abs=1e-9)


def test_a_schedule_keeps_the_energy_of_storage(net):
    plan = rspace.solve_schedule(net, scale=[1.0, 1.0, 1.0])
    assert plan.status == "optimal"
    assert_allclose(plan.vm[:, 0], 1.02, atol=1e-9)
    assert plan.ps.sum() == pytest.approx(-4, abs=1e-4)  # From half of 10 MWh down to 1.
    plan.period(0).to_pandapower(net)
    assert net.res_storage.p_mw[0] == pytest.approx(plan.ps[0, 0])
    assert net.res_load.p_mw[3] == pytest.approx(9 * 0.9)  # At the same bus.


def test_storage_that_a_schedule_cannot_place_is_named(net):
    net.storage["soc_percent"] = np.nan
    with pytest.raises(InputError, match="storage 0 needs soc_percent"):
        rspace.solve_schedule(net, scale=[1.0])
    net.storage["controllable"] = False
    case = rspace.load_case(net)
    case.fields["storage"] = np.array([[21, 0, 0, 1, 2, 1, 1, 1, 1, 2, 0, 0, 0, 0, 0, 0, 1.0]])
    with pytest.warns(RspaceWarning, match="the power of storage 0 is fixed"):
        plan = rspace.solve_schedule(case, scale=[1.0])
    with pytest.warns(RspaceWarning, match="not in net.storage"):
        plan.period(0).to_pandapower(net)


def test_rows_are_labelled(net):
    case = rspace.load_case(net)
    assert_array_equal(case.bus[:10, 0], net.bus.index)
    assert case.branch[case.fields["branch_element"].index("line 2"), :2].tolist() == [3, 7]
    assert case.fields["gen_element"] == [
        *("ext_grid 0", "gen 0", "xward 0", "sgen 0", "sgen 1", "storage 0", "load 5")
    ]
    assert case.fields["storage"][0, :12].tolist() == [21, 1, 0, 4, 9, 2, 3, 1, 1, np.inf, -1, 2]
    assert case.fields["storage_gen"].tolist() == [[5]]


@pytest.mark.parametrize("suffix", ["json", "m", "h5"])
def test_a_saved_result_is_the_same_problem(net, tmp_path, suffix):
    add_dcline(net, 6)
    add_second_grid(net)
    net.dcline["vm_from_pu"] = 1.018
    first = rspace.power_flow(net)
    first.save(tmp_path / f"a.{suffix}")
    again = rspace.power_flow(tmp_path / f"a.{suffix}")
    assert_allclose(again.pg, first.pg, atol=1e-6)
    assert again.to_pandapower(net) is net


def test_results_follow_the_loads_of_the_solve(net):
    solver, case = rspace.Solver(net), rspace.load_case(net)
    loads = 1.1 * case.bus[:, 2]
    loads[4] = 2.0
    solver.solve(pd=loads).to_pandapower(net)
    assert net.res_load.p_mw[0] == pytest.approx(1.1 * 27)
    losses = sum(
        net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w", "impedance")
    )
    losses += net.res_switch.p_from_mw[3] + net.res_switch.p_to_mw[3]
    assert net.res_bus.p_mw.sum() == pytest.approx(-losses, abs=1e-5)


def test_results_go_only_to_their_own_net(net):
    result = rspace.power_flow(net)
    for other, cause in [(rspace.power_flow("case9"), "not made from"), (result, "not int")]:
        with pytest.raises(InputError, match=cause):
            other.to_pandapower(net if other is not result else 3)
    with pytest.raises(InputError, match="ended as iteration_limit"):
        rspace.power_flow(net, max_iter=1).to_pandapower(net)
    net.line = net.line.drop(14)
    with pytest.raises(InputError, match="other elements now"):
        result.to_pandapower(net)
    assert net.res_bus.empty


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: pp.create_svc(net, 3, 1, -10, 1, 140), "svc 0: FACTS devices"),
        (setting("impedance", 0, xtf_pu=0.3), "impedance 0: .* depends on the direction"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack"),
        (setting("ext_grid", 0, in_service=False), "no ext_grid"),
        (setting("load", 1, bus=99), "load 1: bus 99 is not in the bus table"),
        (setting("load", 1, p_mw=np.nan), "load 1: p_mw is missing"),
        (setting("load", 1, in_service="no"), "load 1: in_service is 'no'"),
        (setting("line", 2, length_km=0), "line 2: its impedance is zero"),
        (setting("trafo", 6, vkr_percent=50), "trafo 6: vkr_percent is above"),
        (setting("trafo", 6, df=0), "pandapower cannot build .* df must be positive"),
        (setting("switch", 1, element=77), "switch 1: element 77 is not in the line table"),
        (setting("poly_cost", 1, et="ext_grid"), "poly_cost 1: .* another cost"),
    ],
)
def test_refusals_name_the_element(net, change, cause):
    change(net)
    with pytest.raises(InputError, match=cause):
        rspace.load_case(net)


def test_a_file_gives_the_case_of_its_net(net, saved, tmp_path):
    case = load(tmp_path, saved, "a.json")
    assert_same_tables(case, rspace.load_case(net), rtol=1e-12)


def test_a_file_of_an_older_layout(tmp_path):
    text = (TOOLS / "pp_zip_loads.json").read_text().replace('"3.3.0"', '"2.14.0"')
    for share in "zi":
        text = text.replace(f"const_{share}_p_", f"const_{share}_")
        text = text.replace(f"const_{share}_q_", f"unused_{share}_")
    shares = load(tmp_path, text, "a.json").fields["bus_zip"]
    assert shares.any()
    assert_allclose(shares[:, 2:], shares[:, :2])


def test_a_spline_in_a_file_gives_its_listed_values(net, tmp_path):
    curve = pp.control.SplineCharacteristic(net, [-4, -2, 2], [14.0, 15.5, 18.0])
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = True, curve.index
    assert_same_tables(load(tmp_path, pp.to_json(net), "a.json"), rspace.load_case(net), rtol=1e-12)
    net.trafo["tap_pos"] = 1
    with pytest.raises(InputError, match="no value at tap position 1"):
        load(tmp_path, pp.to_json(net), "a.json")


def test_nothing_that_a_file_names_is_imported_or_opened(saved, tmp_path, monkeypatch):
    (tmp_path / "my_controls.py").write_text("class Tap: pass")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(saved)
    tables = content["_object"]
    named = {"_module": "my_controls", "_class": "Tap", "_object": "{}"}
    controller = {"columns": ["object", "in_service"], "index": [0], "data": [[named, True]]}
    tables["controller"]["_object"] = json.dumps(controller)
    tables["mine"] = tables["user_pf_options"]["mine"] = named
    with pytest.warns(RspaceWarning, match="Controllers are not run: controller 0"):
        load(tmp_path, json.dumps(content), "a.json")
    assert "my_controls" not in sys.modules

    (tmp_path / "loads.json").write_text(tables["load"]["_object"])
    tables["load"]["_object"] = str(tmp_path / "loads.json")
    with pytest.raises(InputError, match="table load: not valid JSON"):
        load(tmp_path, json.dumps(content), "a.json")


def test_a_file_is_bounded(saved, tmp_path, monkeypatch):
    deep = saved.replace('"user_pf_options": {}', f'"mine": {"[" * 70}{"]" * 70}')
    with pytest.raises(InputError, match="nested deeper"):
        load(tmp_path, deep, "a.json")
    monkeypatch.setattr(json_file, "MAX_CELLS", 9)
    with pytest.raises(InputError, match="table bus exceeds the limit"):
        load(tmp_path, saved, "a.json")


def test_a_missing_pandapower_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match="pip install pandapower"):
        rspace.load_case(TOOLS / "pp_network.json")


def test_to_ppc_gets_a_warning_and_keeps_the_branches_shunts(net):
    net.trafo["leakage_reactance_ratio_hv"] = 0.2
    exported = to_ppc(net, init="flat", mode="pf")
    with pytest.warns(RspaceWarning, match="drop DC lines"):
        result = rspace.power_flow(exported)
    with warnings.catch_warnings(action="ignore"):
        pp.runpp(net, numba=False)
    assert_allclose(result.pg[0], net.res_ext_grid.p_mw[0], atol=1e-5)


def test_a_diagnosis_names_the_element():
    net = pp.create_empty_network()
    source, sink = pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, source, **ranges((0, 50), (-50, 50)))
    pp.create_line(net, source, sink, 1.0, CABLE, index=7, max_loading_percent=10)
    pp.create_load(net, sink, 5.0)
    pp.create_poly_cost(net, 0, "ext_grid", 10.0)
    assert "on branch 1 'line 7' (bus 0 to 1) would have to rise" in rspace.solve(net).message
