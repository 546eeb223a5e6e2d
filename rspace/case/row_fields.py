"""The fields that have an entry for each row of a table, and must stay in step with it."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rspace.case.tables import Case

#: The columns of text that users see, and the fields that hold them, for each table.
_LABELS = {
    "bus": {"name": "bus_name"},
    "gen": {"name": "gen_name", "id": "gen_id", "element": "gen_element", "fuel": "genfuel"},
    "branch": {"name": "branch_name", "id": "branch_id", "element": "branch_element"},
    "dcline": {"name": "dcline_name"},
}
_OTHERS = {
    "bus": ("bus_zip",),
    "gen": ("gentype", "gen_fixed_q", "gen_unlimited_q", "gen_holds_vg"),
    "branch": ("branch_shunt", "branch_limit"),
    "dcline": ("dcline_loss", "dcline_fixed_q"),
}
#: The table of each field.
ROW_FIELDS = {
    name: table for table in _LABELS for name in (*_LABELS[table].values(), *_OTHERS[table])
}


def labels_of(case: "Case", table: str) -> dict[str, list[str]]:
    """Return the names and ids that the case has for the rows of `table`, if they are in step."""
    count = len(getattr(case, table))
    found = {column: case.fields.get(field) for column, field in _LABELS[table].items()}
    return {
        column: [name.strip() for name in names]
        for column, names in found.items()
        if _length(names) == count and names is not None and all(isinstance(n, str) for n in names)
    }


def name_row(case: "Case", table: str, row: int) -> str:
    """Name a branch or a generator by its row from 1, and as the tool that it came from does."""
    names = case.fields.get(_LABELS[table]["element"], ())
    is_named = _length(names) == len(getattr(case, table))
    kind = "generator" if table == "gen" else table
    return f"{kind} {row + 1}" + (f" {str(names[row])!r}" if is_named else "")


def out_of_step(case: "Case") -> list[str]:
    """Return a sentence for each field whose length is not that of its table."""
    sentences = []
    for name, value in case.fields.items():
        if name in ROW_FIELDS and (length := _length(value)):
            table = getattr(case, ROW_FIELDS[name])
            if length != (rows := 0 if table is None else len(table)):
                sentences.append(
                    f"mpc.{name} is out of step: it has {length} rows, and {ROW_FIELDS[name]} has "
                    f"{rows}. Add or remove the same rows in case.fields[{name!r}]."
                )
    return sentences


def _length(value: object) -> int | None:
    is_rows = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return len(value) if is_rows else None  # type: ignore[arg-type]
