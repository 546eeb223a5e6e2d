"""The decorators that every CPU kernel and per-element function goes through."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.caching import FunctionCache
from numba.extending import lower_builtin, overload, register_jitable, type_callable
from numpy.typing import NDArray

from rspace_kernels.numba_shortcuts import CHECKED, InlinedCompiler, LeanCompiler, QuickCache

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

_REORDER = {"contract", "reassoc", "nsz"}
#: No kernel allocates or returns an array, so none needs reference counts, which would double the
#: time of the loops over branches. None is called from C either.
_LEAN: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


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
    function.__qualname__ += "_" + imports_digest(function.__module__)
    cached = cache_folder() is not None
    options: dict[str, Any] = {"pipeline_class": LeanCompiler} if CHECKED else {"cache": cached}
    dispatcher: Any = njit(nogil=True, fastmath=fastmath, **_LEAN, **options)(function)
    if cached and CHECKED and dispatcher is not function:
        dispatcher._cache = QuickCache(function)
    return dispatcher


@cache
def cache_folder() -> Path | None:
    """Return where Numba caches the kernels, or None if it can write nowhere."""
    try:
        return Path(FunctionCache(kernel).cache_path)
    except RuntimeError:
        return None


def element(function: Function) -> Function:
    """Mark a plain function that CPU kernels, CUDA kernels and the interpreter can all call."""
    options = {"forceinline": True, **_LEAN}
    if CHECKED:
        on_cpu: Any = options | {"pipeline_class": InlinedCompiler}
        overload(function, on_cpu, strict=False, target="cpu")(lambda *_, **__: function)
    return register_jitable(**options)(function)


def keep_rolled() -> None:
    """Stop LLVM from unrolling or vectorizing the loop around this call, which does nothing.

    Most sparse loops run once or twice, and each further copy of one costs a mispredicted branch.
    """


@type_callable(keep_rolled)
def _keep_rolled_type(context: Any) -> Callable[[], Any]:
    return lambda: types.none


@lower_builtin(keep_rolled)
def _empty_assembly(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
    return context.get_dummy_value()


@cache
def imports_digest(module: str) -> str:
    """Digest the source of a kernel module, and of all those that it imports from."""
    found, pending = {module}, [module]
    while pending:
        for value in list(vars(sys.modules[pending.pop()]).values()):
            name = str(getattr(value, "__module__", None) or getattr(value, "__name__", ""))
            if name.startswith(f"{__package__}.") and name not in found:
                found.add(name)
                pending.append(name)
    sources = (Path(str(sys.modules[name].__file__)).read_bytes() for name in sorted(found))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
