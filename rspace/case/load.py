"""Load a case from a name, a file or a dictionary."""

import os
import struct
import warnings
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rspace.case.build import build_case, normalized
from rspace.case.foreign import dictionary, mat5, octave_text
from rspace.case.foreign.pandapower import entry as pandapower
from rspace.case.layout import tables_of
from rspace.case.limits import MAX_LOADS, check_limits
from rspace.case.matlab.budget import Budget
from rspace.case.matlab.interpreter import case_among, run
from rspace.case.matlab.syntax import Refusal
from rspace.case.matlab.values import Value, exported
from rspace.case.names import find_case, find_loaded_case
from rspace.case.saved import json_file
from rspace.case.stored import read_stored
from rspace.case.tables import Case
from rspace.case.text import decode, read_bytes
from rspace.errors import InputError, RspaceWarning

Source = Case | str | os.PathLike[str] | Mapping[str, Any]

#: What NumPy, zlib and h5py raise when a file's contents make no sense.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OSError, RuntimeError, OverflowError)


def load_case(source: Source) -> Case:
    """Return the case that `source` names or holds, or raise InputError.

    `source` is the name of a bundled or installed case, a pandapower network, a PYPOWER or
    PowerModels dictionary, or the path of a MATPOWER `.m` or `.mat` file, a PSS/E `.raw` file, a
    pandapower or PowerModels `.json` file, or a saved result.
    """
    if isinstance(source, Case):
        return normalized(source)
    if pandapower.is_net(source):
        return _from_net(source)
    if isinstance(source, Mapping):
        origin = "the case dictionary"
        is_wrapped = isinstance(source.get("mpc"), Mapping)  # As pandapower's to_mpc returns it.
        return build_case(_fields(source["mpc"] if is_wrapped else source, origin), "case", origin)
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        taken = "a name, a path, a dictionary, a pandapower network or a Case"
        raise InputError(f"a case is {taken}, not {kind}")
    path = find_case(source)
    try:
        case = _read_case(path)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    try:
        check_limits(tables_of(case) | case.fields)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return case


def _from_net(net: Any) -> Case:
    origin, name = "the pandapower network", net.get("name")
    fields = pandapower.read_net(net, origin)
    return build_case(fields, name if isinstance(name, str) and name else "net", origin)


def _fields(content: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Return the fields of a case from any tool's dictionary, sharing no memory with it."""
    if pandapower.is_net(content):
        return pandapower.read_net(content, origin)
    from rspace.case.foreign.powermodels import convert as powermodels

    if powermodels.is_powermodels(content):
        return powermodels.read(content, origin)
    return dictionary.copied(content, origin)


def _read_case(path: Path) -> Case:
    suffix, origin = path.suffix.lower(), str(path)
    if suffix in (".h5", ".hdf5"):
        return normalized(read_stored(path))
    if suffix == ".py":
        raise InputError(f"{path}: Python files are not run; pass its dictionary to load_case")
    if suffix in (".p", ".pkl", ".pickle", ".xlsx", ".sqlite"):
        raise InputError(f"{path}: not read as a case; save a pandapower network with to_json")
    if suffix == ".csv":
        raise InputError(f"{path}: CSV files are not read as cases; save as .json, .h5, .m or .mat")
    if suffix not in (".json", ".raw"):
        return build_case(exported(read_struct(path)), path.stem, origin)
    text, assumed = decode(read_bytes(path), origin)
    if suffix == ".raw":
        from rspace.case.foreign import psse

        fields = psse.read(text, origin)
    else:
        fields = _json_object(text, origin)
        if "format" in fields and "format_version" in fields:
            return normalized(read_stored(path))
        fields = _fields(fields, origin)
    return build_case(_named(fields, assumed, origin), path.stem, origin)


def _json_object(text: str, origin: str) -> dict[str, Any]:
    try:
        content = json_file.parse(text)
    except ValueError as error:
        raise InputError(f"{origin}: not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{origin}: not a case: it holds no JSON object")
    return content


def read_struct(path: Path, budget: Budget | None = None) -> dict[str, Value]:
    """Return the case in a `.m` or `.mat` file, as the evaluator holds it."""
    data, budget = read_bytes(path), budget or Budget()
    if data[124:128] in (b"\0\1IM", b"\1\0MI"):
        return _read_mat(mat5.read, data, path, budget)
    if data[124:128] in (b"\0\2IM", b"\2\0MI"):
        from rspace.case.foreign import mat73  # Importing h5py takes long.

        return _read_mat(mat73.read, data, path, budget)
    if data.startswith(b"# Created by Octave") and path.suffix != ".m":
        return _read_mat(octave_text.read, data, path, budget)
    if path.suffix.lower() == ".mat":
        raise InputError(f"{path}: not a MAT-file of version 5 or later; write it with save -v7")
    text, assumed = decode(data, str(path))
    return _named(
        run(text, str(path), partial(load_beside, path, budget), budget), assumed, str(path)
    )


def _read_mat(
    read: Callable[[bytes, Budget], dict[str, Value]], data: bytes, path: Path, budget: Budget
) -> dict[str, Value]:
    try:
        with np.errstate(all="ignore"):
            return case_among(read(data, budget))
    except Refusal as refusal:
        raise InputError(f"{path}: {refusal}") from None
    except (*_DAMAGE, struct.error, zlib.error) as error:
        raise InputError(f"{path}: the MAT-file is damaged: {error}") from None


def load_beside(caller: Path, budget: Budget, name: str) -> dict[str, Value] | None:
    """Return the case that the file `caller` asks for by name."""
    if (path := find_loaded_case(name, caller.parent)) is None:
        return None
    budget.loads += 1
    if budget.loads > MAX_LOADS:
        raise Refusal(f"the file loads more than the limit of {MAX_LOADS} other cases")
    return read_struct(path, budget)


def _named(fields: dict[str, Value], assumed: bool, origin: str) -> dict[str, Value]:
    """Return `fields`, with a warning if a guess at the code page has decided any name in them."""
    if assumed and not str(exported(fields)).isascii():
        message = f"{origin} is not UTF-8, so its names were read as Windows-1252."
        warnings.warn(message, RspaceWarning, stacklevel=2)
    return fields
