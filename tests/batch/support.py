"""Read a batch file as docs/batches.md tells users to."""

import time

import h5py
import numpy as np
from numpy.testing import assert_array_equal

#: The batch that the `reference` fixture holds.
SAMPLES, SEED = 600, 3


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, node: found.update({name: node[()]} if hasattr(node, "dtype") else {})
        )
    return found


def assert_same_rows(found, reference, rows=slice(None)):
    assert found.keys() == reference.keys()
    for name in (name for name in found if not name.startswith("case/")):
        assert_array_equal(found[name][rows], reference[name][rows], err_msg=name)


def finished(path):
    if not path.exists():
        return 0
    with h5py.File(path) as file:
        return np.count_nonzero(file["status"][:] != b"pending")


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
