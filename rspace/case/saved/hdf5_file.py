"""A result as HDF5: the header in attributes, a dataset for each table, a group of other fields."""

from pathlib import Path
from typing import Any

import numpy as np

from rspace.case.atomic import atomic_path
from rspace.case.hdf5 import create_file, read_array, read_attributes, write_attributes
from rspace.case.layout import (
    FORMAT,
    FORMAT_VERSION,
    TABLES,
    Summary,
    check_format,
    column_names,
    header_of,
    tables_of,
)
from rspace.case.plain import cell_rows, is_names
from rspace.case.tables import Case, Table


def write(case: Case, path: Path, summary: Summary) -> None:
    with atomic_path(path) as temporary, create_file(temporary) as file:
        write_attributes(file, header_of(case, summary))
        for name, table in tables_of(case).items():
            file.create_dataset(name, data=table, fletcher32=table.size > 0)
            write_attributes(file[name], {"columns": column_names(name, table.shape[1])})
        _store(file, "fields", case.fields)


def read(path: Path) -> tuple[dict[str, Any], dict[str, Table], dict[str, Any]]:
    """Return the header, the tables and the fields."""
    import h5py

    with h5py.File(path, "r") as file:
        header = read_attributes(file)
        check_format(header, FORMAT, FORMAT_VERSION, path)
        tables = {name: read_array(file[name]).astype(float) for name in TABLES if name in file}
        return header, tables, _load(file["fields"], set())


def _store(parent: Any, name: str, value: Any) -> None:
    import h5py

    if isinstance(value, str) or (isinstance(value, list) and all(map(is_names, cell_rows(value)))):
        parent[name] = np.array(value, dtype=h5py.string_dtype())
    elif isinstance(value, dict):
        group = parent.create_group(name, track_order=True)
        for key, item in value.items():
            _store(group, key, item)
    elif isinstance(value, list):
        group = parent.create_group(name)
        shape = group.attrs["cell_shape"] = (len(value), len(value[0]))
        for i, j in np.ndindex(shape):
            _store(group, f"{i + 1},{j + 1}", value[i][j])
    else:
        parent[name] = value


def _load(node: Any, seen: set[Any]) -> Any:
    import h5py

    if node in seen:
        raise ValueError(f"{node.name} is linked more than once")
    seen.add(node)
    if isinstance(node, h5py.Dataset):
        array = read_array(node)
        if array.dtype == object:
            return array.tolist()
        return array.astype(float) if array.ndim else float(array)
    if "cell_shape" not in node.attrs:
        return {name: _load(node[name], seen) for name in node}
    height, width = node.attrs["cell_shape"]
    return [[_load(node[f"{i + 1},{j + 1}"], seen) for j in range(width)] for i in range(height)]
