"""Take a PYPOWER or pandapower case dictionary."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from rspace.case.columns import INPUT_WIDTH, Branch
from rspace.case.features import is_set, unread
from rspace.case.foreign.shunts import move_to_buses
from rspace.case.limits import MAX_NESTING
from rspace.errors import InputError

#: What pandapower adds to a MATPOWER case, and cannot be left out of the network.
_PANDAPOWER = {
    **dict.fromkeys(("svc", "ssc", "tcsc"), "FACTS devices"),
    **dict.fromkeys(("vsc", "bus_dc", "branch_dc", "source_dc"), "a DC grid"),
    **{f"branch_{part}_asym": "branches whose two ends differ" for part in "rxgb"},
}
#: Its bus columns for the shares of load at constant current and impedance.
_LOAD_SHARES = [13, 14, 16, 17]


def copied(source: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Return the fields, sharing no memory with `source`."""
    if "ext_grid" in source:
        raise InputError(
            "this is a pandapower network, not a case dictionary; "
            'convert it with pandapower\'s to_ppc(net, init="flat", mode="opf")'
        )

    def copy(value: Any, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise InputError(f"{origin}: nested deeper than the limit of {MAX_NESTING}")
        if value is None or isinstance(value, str | Real):
            return value
        if isinstance(value, Mapping):
            return {key: copy(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [copy(item, depth + 1) for item in value]
        if hasattr(value, "toarray"):
            return value.copy()
        if np.ma.is_masked(value):
            raise InputError(f"{origin}: an array has masked entries; fill or remove them")
        return np.array(value) if hasattr(value, "__array__") else unread("an object")

    return dict(copy(source, 0))


def from_pandapower(fields: dict[str, Any], base_mva: float, origin: str) -> None:
    """Reduce what `to_ppc` or `to_mpc` made to MATPOWER's fields. The tables must be arrays."""
    internal = fields.get("internal")
    if not (isinstance(internal, Mapping) and "branch_is" in internal):
        return
    del fields["internal"]

    def refuse(where: str, values: Any, meaning: str) -> None:
        if is_set(values):
            raise InputError(f"{origin}: pandapower's {where} ({meaning}) is not supported")

    for name, meaning in _PANDAPOWER.items():
        refuse(name, fields.pop(name, 0), meaning)
    branch = fields["branch"]
    conductance = fields.pop("branch_g", np.zeros(len(branch)))
    is_numeric = isinstance(conductance, np.ndarray | float) and np.result_type(conductance) == "d"
    if not is_numeric or np.size(conductance) != len(branch):
        raise InputError(f"{origin}: pandapower's branch_g needs one number for each branch")
    extra = branch[:, Branch.MU_ANGMAX + 1 :]
    refuse("branch data after column 21", extra, "conductance, or ends that differ")
    move_to_buses(fields, base_mva, np.outer(conductance, [0.5 + 0j, 0.5]), origin)
    if "f" not in fields:  # An optimal power flow overwrites these columns with its prices.
        shares = [column for column in _LOAD_SHARES if column < fields["bus"].shape[1]]
        refuse("bus data after column 13", fields["bus"][:, shares], "voltage-dependent loads")
    for name in ("bus", "gen", "branch"):
        fields[name] = np.ascontiguousarray(fields[name][:, : INPUT_WIDTH[name]])
