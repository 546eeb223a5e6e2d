"""The decorators that every CPU kernel and per-element function goes through."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Function = TypeVar("Function", bound=Callable[..., Any])

_REORDER = {"contract", "reassoc", "nsz"}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, cache it on disk, and release the GIL while it runs."""
    return _compile(function, _REORDER)


def finite_kernel(function: Function) -> Function:
    """A kernel that never tests for Inf or NaN, so that maxima vectorize and zero seeds fold.

    A NaN in its input still reaches its sums, which the Python caller can test.
    """
    return _compile(function, _REORDER | {"nnan", "ninf"})


def _compile(function: Function, fastmath: set[str]) -> Function:
    # Numba's cache notices edits to the function's own file only. The digest in the name makes it
    # notice edits to the kernel modules that the file imports from.
    function.__qualname__ += "_" + _imports_digest(function.__module__)
    return njit(cache=True, nogil=True, error_model="numpy", fastmath=fastmath)(function)


def element(function: Function) -> Function:
    """Mark a plain function that CPU kernels, CUDA kernels and the interpreter can all call.

    It allocates nothing and returns no array, so passing it arrays costs no reference counting.
    """
    return register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function)


@cache
def _imports_digest(module: str) -> str:
    found, pending = {module}, [module]
    while pending:
        for value in list(vars(sys.modules[pending.pop()]).values()):
            name = str(getattr(value, "__module__", None) or getattr(value, "__name__", ""))
            if name.startswith(f"{__package__}.") and name not in found:
                found.add(name)
                pending.append(name)
    sources = (Path(str(sys.modules[name].__file__)).read_bytes() for name in sorted(found))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
