"""Plain Python values in and out of HDF5, for results and traces."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# A file of a few bytes can declare a dataset of any size.
_LARGEST_DATASET = 100_000_000


def write_attributes(node: Any, values: Mapping[str, Any]) -> None:
    """Store numbers, text and lists of text. None becomes an empty attribute."""
    import h5py

    for name, value in values.items():
        if value is None:
            node.attrs[name] = h5py.Empty("f8")
        elif isinstance(value, list | tuple):
            node.attrs[name] = np.array(value, dtype=h5py.string_dtype())
        else:
            node.attrs[name] = _storable(value) if isinstance(value, str) else value


def read_attributes(node: Any) -> dict[str, Any]:
    import h5py

    return {
        name: None if isinstance(value, h5py.Empty) else np.asarray(value).tolist()
        for name, value in node.attrs.items()
    }


def read_array(dataset: Any) -> np.ndarray:
    """Return a whole dataset, with text as `str` objects."""
    import h5py

    if dataset.size > _LARGEST_DATASET:
        raise ValueError(f"{dataset.name} has more than {_LARGEST_DATASET:,} entries")
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr()[()], dtype=object)
    return np.asarray(dataset[()])


def _storable(text: str) -> str:
    # A case named after a file can hold the bytes that Python could not decode.
    return text.encode(errors="replace").decode()
