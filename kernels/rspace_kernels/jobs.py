"""Pack a function and its arguments into two addresses, which any compiled code can call.

Code that only hands jobs around is compiled once, whatever they do and take.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from rspace_kernels.simd import intrinsic

#: The addresses of a function and of its arguments. They last until the job's maker returns.
Job = tuple[int, int]
_JOB, _INT64 = types.UniTuple(types.int64, 2), ir.IntType(64)


class _Call:
    """A call that an intrinsic makes, to an element or to the type of one."""

    def __init__(self, typing: Any, function: Any, *kinds: Any) -> None:
        typed = isinstance(function, types.Type)
        self._function = function if typed else typing.resolve_value_type(function)
        self._signature = typing.resolve_function_type(self._function, kinds, {})
        self.result = self._signature.return_type

    def emit(self, context: Any, builder: Any, *values: Any) -> Any:
        return context.get_function(self._function, self._signature)(builder, values)


def _function_type(context: Any, result: Any) -> Any:
    return context.call_conv.get_function_type(result, [types.int64, types.int64])


def _pack(context: Any, builder: Any, arguments: Any, result: Any, body: Callable[..., Any]) -> Any:
    """Emit a `Job` whose code is what `body(builder, part, *arguments)` emits."""
    stored, module = cgutils.alloca_once_value(builder, arguments), builder.module
    function = ir.Function(module, _function_type(context, result), module.get_unique_name("job"))
    function.linkage = "internal"
    function.attributes.add("noinline")
    inner = ir.IRBuilder(function.append_basic_block())
    part, address = context.call_conv.get_arguments(function)
    values = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(address, stored.type)))
    context.call_conv.return_value(inner, body(inner, part, *values))
    addresses = [builder.ptrtoint(pointer, _INT64) for pointer in (function, stored)]
    return context.make_tuple(builder, _JOB, addresses)


@intrinsic
def job_of(typing: Any, work: Any, arguments: Any) -> Any:
    """Return a `Job` whose part k is `work(k, *arguments)`."""
    call = _Call(typing, work, types.int64, *arguments)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pack(context, builder, args[1], call.result, partial(call.emit, context))

    return _JOB(work, arguments), generate


def runner(result: Any) -> Callable[..., Any]:
    """Make `run(job, k)`, which does part k of a job whose work returns the type `result`."""

    @intrinsic
    def run(typing: Any, job: Any, part: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = _function_type(context, result)
            function, arguments = cgutils.unpack_tuple(builder, args[0])
            value, error = (cgutils.alloca_once(builder, slot.pointee) for slot in kind.args[:2])
            callee = builder.inttoptr(function, kind.as_pointer())
            builder.call(callee, [value, error, args[1], arguments])
            return builder.load(value)

        return result(_JOB, types.int64), generate

    return run


run = runner(types.none)


def dealer(whole: Callable, part: Callable, deal: Callable) -> Callable[..., Any]:
    """Make `over(split, work, arguments, size)` from three elements.

    If `split` is None, it returns `work(arguments, *whole(size))`. Otherwise it returns
    `deal(split, job)`, where the job's part k is `work(arguments, *part(split, k))`.
    With an `if`, Numba would compile `work` for both.
    """

    @intrinsic
    def over(typing: Any, split: Any, work: Any, arguments: Any, size: Any) -> Any:
        alone = split == types.none
        share = _Call(typing, whole, size) if alone else _Call(typing, part, split, types.int64)
        call = _Call(typing, work, arguments, *share.result)

        def work_on(context: Any, builder: Any, given: Any, *which: Any) -> Any:
            ranges = cgutils.unpack_tuple(builder, share.emit(context, builder, *which))
            return call.emit(context, builder, given, *ranges)

        def at_once(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return work_on(context, builder, args[2], args[3])

        def in_parts(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def body(inner: Any, k: Any, cuts: Any, given: Any) -> Any:
                return work_on(context, inner, given, cuts, k)

            stored = cgutils.make_anonymous_struct(builder, [args[0], args[2]])
            job = _pack(context, builder, stored, call.result, body)
            return _Call(typing, deal, split, _JOB).emit(context, builder, args[0], job)

        return call.result(split, work, arguments, size), at_once if alone else in_parts

    return over
