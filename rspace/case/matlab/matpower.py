"""MATPOWER's functions that a case file may call: column names and switches."""

from collections.abc import Iterable
from enum import IntEnum

from rspace.case.columns import Branch, Bus, BusType, Cost, CostModel, DcLine, Gen
from rspace.case.matlab.functions import Call, Function
from rspace.case.matlab.syntax import Refusal
from rspace.case.matlab.values import Value, matrix, struct_of, text


def _numbered(members: Iterable[IntEnum], first: int = 1) -> dict[str, Value]:
    return {member.name: matrix(member + first) for member in members}


# The outputs come in the order of format version 1, with the columns of version 2 after them.
_GEN, _BRANCH = list(Gen), list(Branch)
_OUTPUTS = {
    "idx_bus": _numbered(BusType, 0) | _numbered(Bus),
    "idx_gen": _numbered(_GEN[: Gen.PC1] + _GEN[Gen.MU_PMAX :]) | _numbered(Gen),
    "idx_brch": _numbered(_BRANCH[: Branch.ANGMIN] + _BRANCH[Branch.PF : Branch.MU_ANGMIN])
    | _numbered(Branch),
    "idx_cost": _numbered(CostModel, 0) | _numbered(Cost),
}
_DCLINE = _numbered(DcLine)

#: The variables that `define_constants` sets.
CONSTANTS = {name: value for outputs in _OUTPUTS.values() for name, value in outputs.items()}

_EXTENSIONS = {
    "toggle_reserves": "reserve requirements",
    "toggle_iflims": "interface limits",
    "toggle_softlims": "soft limits",
}


def _switch(state: Value) -> bool:
    if text(state).lower() not in ("on", "off"):
        raise Refusal("the switch must be 'on' or 'off'")
    return bool(state.lower() == "on")


def _toggle_dcline(call: Call, case: Value, state: Value) -> Value:
    """Keep the switch in the struct, where a file that rspace wrote has it too."""
    if "dcline" not in struct_of(case) and _switch(state):
        raise Refusal("toggle_dcline needs a dcline table")
    marks = struct_of(case.get("rspace", {}))
    return case | {"rspace": marks | {"dclines_on": matrix(_switch(state))}}


def _toggle_extension(call: Call, case: Value, state: Value) -> Value:
    if _switch(state):
        raise Refusal(
            f"{call.name} switches on {_EXTENSIONS[call.name]}, which rspace does not model; "
            "remove this line to solve the case without them"
        )
    return case


FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(_OUTPUTS, lambda call: tuple(_OUTPUTS[call.name].values())),
    "idx_dcline": lambda call: _DCLINE,
    "toggle_dcline": _toggle_dcline,
    **dict.fromkeys(_EXTENSIONS, _toggle_extension),
}
