"""Shortcuts to a kernel's first call, which use private parts of Numba.

So they are taken on the releases that they were checked with, and others go the ordinary way.
"""

from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

CHECKED = numba.version_info.short in {(0, 68)}
#: No kernel has an array expression or a closure.
_UNUSED = NopythonRewrites, InlineClosureLikes


class _BitcodeApart(CompileResultCacheImpl):
    """Parses a kernel's bitcode only when a caller is compiled. It is most of the time to load.

    All that Numba reads from it otherwise is the name of the entry point.
    """

    def reduce(self, compiled: Any) -> Any:
        (name, kind, (machine_code, bitcode)), *rest = super().reduce(compiled)
        entry = _bitcode_defining(compiled.fndesc.llvm_cpython_wrapper_name)
        return bitcode, ((name, kind, (machine_code, entry)), *rest)

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        bitcode, rest = payload
        compiled = super().rebuild(target_context, rest)
        compiled.library._get_module_for_linking = partial(binding.parse_bitcode, bitcode)
        return compiled


def _bitcode_defining(name: str) -> bytes:
    module, byte = ir.Module(), ir.IntType(8)
    ir.GlobalVariable(module, byte, name).initializer = byte(0)
    return binding.parse_assembly(str(module)).as_bitcode()


class QuickCache(FunctionCache):
    """Loads machine code without loading Numba's compiler, which takes longer than a small solve.

    Kernels without reference counts need nothing that the compiler sets up.
    """

    _impl_class = _BitcodeApart

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run a compilation, and no more
            super().save_overload(sig, data)


class LeanCompiler(Compiler):
    """Leaves out the passes that a kernel has no use for, and those that LLVM would repeat."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.state.library = self._library()

    def _library(self) -> JITCodeLibrary:
        library = _OptimizedOnce(self.state.targetctx.codegen(), "kernel")
        library.enable_object_caching()
        return library

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0] not in _UNUSED]
        pipeline.finalize()
        return [pipeline]


class InlinedCompiler(LeanCompiler):
    """Makes no machine code for a function that is only ever inlined. Its callers optimize it."""

    def _library(self) -> JITCodeLibrary:
        return _LinkOnly(self.state.targetctx.codegen(), "inlined")


class _OptimizedOnce(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _LinkOnly(_OptimizedOnce):
    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, env: None)

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
