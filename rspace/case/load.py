"""Load a case from a name, a file or a dictionary."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from rspace.case.build import build_case, normalized
from rspace.case.matlab.interpreter import run
from rspace.case.matlab.values import Budget, exported
from rspace.case.names import find_case
from rspace.case.tables import Case
from rspace.case.text import decode, read_bytes


def load_case(source: str | os.PathLike[str] | Mapping[str, Any] | Case) -> Case:
    """Return the case that `source` names or holds."""
    if isinstance(source, Case):
        return normalized(source)
    if isinstance(source, Mapping):
        copied = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in source.items()}
        return build_case(copied, "case", "the case dictionary")
    path = find_case(source)
    text, _ = decode(read_bytes(path), str(path))
    return build_case(
        exported(run(text, str(path), lambda name: None, Budget())), path.stem, str(path)
    )
