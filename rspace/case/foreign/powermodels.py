"""Check PowerModels JSON for what `powerio` would silently drop or misread, then convert it."""

import json
from typing import Any

from rspace.case.foreign.conversion import to_matpower
from rspace.errors import InputError

#: The numbers that each component must state. `powerio` puts zero for one that is missing or text.
_REQUIRED = {
    "bus": "bus_i bus_type vmin vmax",
    "load": "load_bus pd qd",
    "shunt": "shunt_bus gs bs",
    "gen": "gen_bus pmin pmax qmin qmax",
    "branch": "f_bus t_bus br_r br_x",
    "dcline": "f_bus t_bus pminf pmaxf pmint pmaxt qminf qmaxf qmint qmaxt loss0 loss1",
}
_OPTIONAL = "status gen_status br_status vm va pg qg vg tap shift rate_a angmin angmax model ncost"
_OPTIONAL += " g_fr g_to b_fr b_to index area zone"
#: Likewise, for one kind only: a branch's pf and qf are results, which may be null.
_SETTINGS = {"gen": "pc1 pc2 qc1min qc1max qc2min qc2max", "dcline": "pf qf qt vf vt"}
_BUS_NUMBERS = {"bus_i", "load_bus", "shunt_bus", "gen_bus", "f_bus", "t_bus"}
#: JSON has no infinity, and Julia writes null for it.
_MAY_BE_NULL = {"pmin", "pmax", "qmin", "qmax", "rate_a", "qminf", "qmaxf", "qmint", "qmaxt"}
_LABELS = {"areas", "area", "zone", "owner"}


def read(data: dict[str, Any], origin: str) -> dict[str, Any]:
    """Return the case's fields. `data` is changed."""
    if data.get("multinetwork"):
        raise InputError(f"{origin}: multinetwork data is not supported")
    if not isinstance(data.get("per_unit"), bool) or not _is_number(data.get("baseMVA")):
        raise InputError(f"{origin}: PowerModels data needs per_unit and baseMVA")
    for kind, components in data.items():
        if kind in _REQUIRED:
            if not isinstance(components, dict):
                raise InputError(f"{origin}: {kind} must be an object with one member for each")
            for key, component in components.items():
                _check(kind, component, f"{origin}: {kind} {key}")
        elif kind not in _LABELS and _holds_components(components):
            raise InputError(f"{origin}: components of type {kind} are not supported")
    for branch in data.get("branch", {}).values():
        # PowerModels applies every tap, and `powerio` only those of a transformer.
        if branch.get("tap", 1) != 1:
            branch["transformer"] = True
    for line in data.get("dcline", {}).values():
        _limit_sending_end(line)
    fields, _ = to_matpower(json.dumps(data), "powermodels-json", origin)
    # PowerModels has no switch for its DC lines: they always count.
    return fields | ({"rspace": {"dclines_on": 1.0}} if data.get("dcline") else {})


def _holds_components(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(isinstance(item, dict) for item in items)


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _check(kind: str, component: Any, where: str) -> None:
    if not isinstance(component, dict):
        raise InputError(f"{where} is not an object")
    optional = f"{_OPTIONAL} {_SETTINGS.get(kind, '')}".split()
    for name in (*_REQUIRED[kind].split(), *(key for key in optional if key in component)):
        if name not in component:
            raise InputError(f"{where} has no {name}")
        value = component[name]
        if not (_is_number(value) or (value is None and name in _MAY_BE_NULL)):
            raise InputError(f"{where}: {name} is {json.dumps(value)[:40]}, not a number")
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            component[name] = int(value)  # `powerio` takes no 1.0 for a bus, status or model.
        if name in _BUS_NUMBERS and not (isinstance(component[name], int) and value >= 0):
            raise InputError(f"{where}: {name} is {value}, not a bus number")
    if "cost" in component or "model" in component:
        _check_cost(component, where)
    if kind == "bus" and component["bus_type"] not in (1, 2, 3, 4):
        raise InputError(f"{where}: bus_type is {component['bus_type']}, not 1, 2, 3 or 4")
    if kind == "dcline" and not component["loss1"] < 1:
        raise InputError(f"{where}: loss1 must be below 1")


def _check_cost(component: dict[str, Any], where: str) -> None:
    cost, model = component.get("cost"), component.get("model")
    if model not in (1, 2) or not isinstance(cost, list) or not all(map(_is_number, cost)):
        raise InputError(f"{where}: a cost needs model 1 or 2, and a list of numbers")
    count = len(cost) / 2 if model == 1 else len(cost)
    if component.setdefault("ncost", int(count)) != count:
        raise InputError(f"{where}: ncost does not match the {len(cost)} numbers of cost")


def _limit_sending_end(line: dict[str, Any]) -> None:
    """PowerModels limits both ends, tied by pt = loss0 - (1 - loss1) pf. MATPOWER limits pf."""
    low, high = ((line["loss0"] - line[key]) / (1 - line["loss1"]) for key in ("pmaxt", "pmint"))
    line["pminf"], line["pmaxf"] = max(line["pminf"], low), min(line["pmaxf"], high)
    line["pminf"] -= max(0, min(line["pminf"] - line["pmaxf"], 1e-12))  # Crossed by rounding.
    line.pop("mp_pmin", None)
    line.pop("mp_pmax", None)
