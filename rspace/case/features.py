"""What a case's other fields ask for: extensions to refuse, and data that goes unused."""

from collections.abc import Mapping, Sized
from numbers import Real
from typing import Any

import numpy as np

from rspace.case.tables import Case
from rspace.errors import InputError

#: Fields that change MATPOWER's problem whenever they are present.
_ALWAYS_APPLIED = {
    "A": "user-defined linear constraints",
    "N": "user-defined costs",
    "user_constraints": "user-defined nonlinear constraints",
    "userfcn": "callbacks that extend the problem",
}

#: Fields that count in MATPOWER only once they are switched on.
_OPTIONAL = {
    "reserves": "reserve requirements",
    "if": "interface limits",
    "softlims": "soft limits",
}

#: Labels, and what a solver records about an earlier run. No one expects these to be used.
_DESCRIPTIVE = {"areas", "rspace", "order", "raw", "om", "x", "mu", "var", "lin", "nle", "nli"}
_DESCRIPTIVE |= {"nln", "qdc", "nlc", "cost", "g", "dg", "et", "iterations", "task"}

_UNREAD = "not read by rspace: "


def unread(what: str) -> str:
    """Return the text that stands in a field for a value which no format could save again."""
    return _UNREAD + what


def refuse_extensions(case: Case) -> None:
    """Raise InputError if a field would make MATPOWER solve a problem that rspace cannot state."""
    for name, meaning in _ALWAYS_APPLIED.items():
        value = case.fields.get(name)
        if not _is_empty(value):
            status = value.get("status") if isinstance(value, Mapping) else None
            if isinstance(status, Mapping) and status:
                meaning += ": " + ", ".join(map(str, status))
            raise InputError(
                f"{case.name}: mpc.{name} ({meaning}) is not supported; "
                "remove it to solve the case without it"
            )


def unused_data(case: Case, dclines: bool) -> list[str]:
    """Return one sentence for each table that is present and has no effect on the solution."""
    sentences = []
    if not dclines and case.dcline is not None and (count := len(case.dcline)):
        lines = "1 DC line" if count == 1 else f"{count} DC lines"
        sentences.append(f"mpc.dcline ({lines}) is not used, because DC lines are not switched on.")
    for name, value in case.fields.items():
        if name in _OPTIONAL and not _is_empty(value):
            sentences.append(f"mpc.{name} ({_OPTIONAL[name]}) is not used.")
        elif name not in _DESCRIPTIVE and name not in _ALWAYS_APPLIED and _is_table(value):
            sentences.append(f"mpc.{name} is not used.")
    return sentences


def dclines_switched_on(fields: dict[str, Any]) -> bool:
    """Take out `userfcn` if it holds just what `toggle_dcline` put there, and return the switch."""
    stages = fields.get("userfcn")
    if not isinstance(stages, Mapping) or not isinstance(stages.get("status"), Mapping):
        return False
    on = [name for name, state in stages["status"].items() if is_set(state)]
    callbacks = (_callback_count(stage) for name, stage in stages.items() if name != "status")
    if on not in ([], ["dcline"]) or max(callbacks, default=0) > len(on):
        return False
    del fields["userfcn"]
    return bool(on)


def is_set(value: object) -> bool:
    """Tell whether a field holds anything but zeros."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiubc":
        return bool(value.any())
    return value != 0 if isinstance(value, Real) else not _is_empty(value)


def _callback_count(stage: Any) -> int:
    # An array of structs comes as a cell array of them, or as one struct of cell arrays.
    functions = stage.get("fcn") if isinstance(stage, Mapping) else stage
    if not isinstance(functions, list):
        return 0 if _is_empty(functions) else 1
    return sum(len(row) if isinstance(row, list) else 1 for row in functions)


def _is_empty(value: object) -> bool:
    if hasattr(value, "shape"):
        return 0 in value.shape
    return value is None or (isinstance(value, Sized) and len(value) == 0)


def _is_table(value: object) -> bool:
    """Tell numbers in bulk from names, notes and single values."""
    if isinstance(value, str):
        return value.startswith(_UNREAD)
    if isinstance(value, list):
        if value and isinstance(value[0], str):  # Names: too many to look through at each solve.
            return False
        cells = (cell for row in value for cell in (row if isinstance(row, list) else [row]))
        return any(not (isinstance(cell, str) or _is_empty(cell)) for cell in cells)
    if isinstance(value, np.ndarray):
        return value.size > 0 and not isinstance(value.flat[0], str)
    return (isinstance(value, Mapping) or hasattr(value, "toarray")) and not _is_empty(value)
