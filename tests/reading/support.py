from pathlib import Path

import h5py
import numpy as np
from numpy.testing import assert_allclose

import rspace

INPUTS = Path(__file__).parents[1] / "inputs"
SAMPLES = Path(__file__).parent / "samples"
PLAIN = (INPUTS / "plain_9bus.m").read_text()
#: The number of the first line after PLAIN.
NEXT_LINE = PLAIN.count("\n") + 1
TABLES = ("bus", "gen", "branch", "gencost")


def load(folder, content, name="case.m"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return rspace.load_case(path)


def plain():
    return rspace.load_case(INPUTS / "plain_9bus.m")


def as_dict(case, **more):
    tables = {name: getattr(case, name) for name in TABLES}
    return {"version": "2", "baseMVA": case.base_mva, **tables, **more}


def assert_same_tables(case, expected, rtol=0.0):
    assert case.base_mva == expected.base_mva
    for name in TABLES:
        assert_allclose(getattr(case, name), getattr(expected, name), rtol=rtol, err_msg=name)


def save_73(path, variables):
    """Write a MAT-file of version 7.3 from dicts, lists (cell columns), text and numbers."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, list):
            pool = group.file.require_group("#refs#")
            links = [put(pool, str(len(pool)), item).ref for item in value]
            node, kind = group.create_dataset(name, data=[links], dtype=h5py.ref_dtype), "cell"
        else:
            kind = "char" if isinstance(value, str) else "double"
            array = np.frombuffer(value.encode("utf-16-le"), "<u2") if kind == "char" else value
            array = np.atleast_2d(array)
            node = group.create_dataset(name, data=array.T if array.size else array.shape)
            if not array.size:
                node.attrs["MATLAB_empty"] = 1
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
