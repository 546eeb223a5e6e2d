"""Results files: one HDF5 group for each measurement. docs/benchmarks.md gives the layout."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from filelock import FileLock

from rspace.case.atomic import atomic_path
from rspace.case.hdf5 import read_array, read_attributes, write_attributes
from rspace.case.layout import check_format
from rspace.case.stored import read_errors

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "results"
FORMAT, VERSION = "rspace-experiment", 1

#: What was measured (its key), the figures and arrays, and `measured`, `commit` and `machine`.
Row = dict[str, Any]


class Rows(list[Row]):
    def where(self, **wanted: Any) -> "Rows":
        return Rows(row for row in self if wanted.items() <= row.items())

    def one(self, **wanted: Any) -> Row:
        """Return the latest row that matches, or an empty one."""
        return max(self.where(**wanted), key=lambda row: row["measured"], default={})

    def distinct(self, name: str) -> list[Any]:
        return list(dict.fromkeys(row[name] for row in self))


def load(name: str, folder: Path = RESULTS) -> Rows:
    """Return the rows of `name`.h5, or none if there is no such file."""
    path = Path(folder, f"{name}.h5")
    if not path.exists():
        return Rows()
    with _opened(path) as file:
        machines = {label: read_attributes(group) for label, group in file["machines"].items()}
        rows = Rows()
        for group in file["rows"].values():
            row = read_attributes(group) | {name: read_array(data) for name, data in group.items()}
            rows.append(row | {"machine": machines[row["machine"]]})
        return rows


def save(name: str, folder: Path, key: Mapping[str, Any], row: Row) -> None:
    """Add or replace the row of `key`. A kill at any moment leaves the old file or the new."""
    path = Path(folder, f"{name}.h5")
    machine = hashlib.sha256(json.dumps(row["machine"], sort_keys=True).encode()).hexdigest()[:8]
    values = {**key, **row, "machine": machine}
    label = ",".join(f"{part}={quote(str(key[part]), safe='')}" for part in sorted(key))
    with (
        FileLock(path.with_name(".lock")),
        atomic_path(path) as temporary,
        h5py.File(temporary, "w") as file,
    ):
        write_attributes(file, {"format": FORMAT, "format_version": VERSION})
        rows = file.create_group("rows")
        if path.exists():
            _copy_others(path, file, label)
        if machine not in file.require_group("machines"):
            write_attributes(file["machines"].create_group(machine), row["machine"])
        group = rows.create_group(label)
        for part, value in values.items():
            if isinstance(value, np.ndarray):
                group.create_dataset(part, data=value, compression=9 if value.size > 999 else None)
            else:
                write_attributes(group, {part: value})


def _copy_others(path: Path, target: h5py.File, label: str) -> None:
    """Copy all but the row `label`. Removing it from a whole copy would not free its space."""
    with _opened(path) as source:
        target.attrs.update(source.attrs)
        for name in source.keys() - {"rows"}:
            source.copy(name, target)
        for name in sorted(source["rows"].keys() - {label}):
            source.copy(f"rows/{name}", target["rows"])


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    with read_errors(path), h5py.File(path, "r") as file:
        check_format(read_attributes(file), FORMAT, VERSION, path)
        yield file
