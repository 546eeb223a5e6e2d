"""Load a case from a name, a file or a dictionary."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rspace.case.build import build_case, normalized
from rspace.case.names import find_case
from rspace.case.tables import Case
from rspace.errors import InputError


def load_case(source: str | os.PathLike[str] | Mapping[str, Any] | Case) -> Case:
    """Return the case that `source` names or holds."""
    if isinstance(source, Case):
        return normalized(source)
    if isinstance(source, Mapping):
        copied = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in source.items()}
        return build_case(copied, "case", "the case dictionary")
    path = find_case(source)
    text = re.sub(r"%.*", "", path.read_text(errors="replace"))
    struct: dict[str, Any] = {}
    form = r"\s*(?:function.*|mpc\.(\w+) = (?:\[([^\]]*)\]|\{([^}]*)\}|'(.*)'|([\d.]+));)"
    position = 0
    while match := re.compile(form).match(text, position):
        key, matrix, cells, string, number = match.groups()
        position = match.end()
        if matrix is not None:
            struct[key] = np.loadtxt(matrix.replace(";", "\n").splitlines(), ndmin=2)
        elif cells is not None:
            struct[key] = re.findall(r"'(.*)'", cells)
        elif key:
            struct[key] = string or float(number)
    if rest := text[position:].lstrip():
        line = text.count("\n", 0, len(text) - len(rest)) + 1
        raise InputError(f"{path}, line {line}: this statement is not supported")
    return build_case(struct, path.stem, str(path))
