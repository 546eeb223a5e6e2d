"""Write a MAT-file that holds one struct, `mpc`."""

from pathlib import Path
from typing import Any

import numpy as np

from rspace.case.atomic import atomic_path
from rspace.case.layout import Summary, as_mpc
from rspace.case.plain import cell_rows
from rspace.case.tables import Case


def write(case: Case, path: Path, summary: Summary) -> None:
    from scipy.io import savemat

    content = {"mpc": _for_savemat(as_mpc(case, summary))}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        savemat(file, content, long_field_names=True, do_compression=True)


def _for_savemat(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _for_savemat(item) for name, item in value.items()}
    if not isinstance(value, list):
        return value
    rows = cell_rows(value)
    cell = np.empty((len(rows), len(rows[0]) if rows else 0), dtype=object)
    for i, j in np.ndindex(cell.shape):
        cell[i, j] = _for_savemat(rows[i][j])
    return cell
