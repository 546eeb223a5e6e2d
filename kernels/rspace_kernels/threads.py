"""Run the two halves of a kernel's work on two threads, without Python in between.

Waking a thread takes as long as many kernels do. So a helper waits inside `serve`, and watches a
mailbox. `both` offers it one half, and does that half too if the helper is away or has no core.
"""

import os
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from rspace_kernels.jit import Floats, Ints, element, kernel
from rspace_kernels.simd import intrinsic, larger

#: The entries of a mailbox, which is int64 and starts as zeros. One thread offers jobs in it.
STATE, FUNCTION, ARGUMENTS, MAILBOX = range(4)
_EMPTY, _OFFERED, _TAKEN = range(3)
#: A waiting thread lets others have its core after so many looks, about 5 microseconds' worth.
_LOOKS = 256
#: The helper leaves after about a millisecond with nothing to do.
PATIENCE = 200 * _LOOKS
_INT64, _JOB = ir.IntType(64), types.UniTuple(types.int64, 2)

#: The addresses of a function and of its arguments.
Job = tuple[int, int]


def _state_address(context: Any, builder: Any, kind: Any, mailbox: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, mailbox).data, [_INT64(STATE)])


def _job_type(context: Any) -> Any:
    return context.call_conv.get_function_type(types.none, [types.int64, types.int64])


@intrinsic
def _state(typing: Any, mailbox: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_state_address(context, builder, mailbox, args[0]), "acquire", 8)

    return types.int64(mailbox), generate


@intrinsic
def _change(typing: Any, mailbox: Any, old: Any, new: Any) -> Any:
    """Set the state to `new` if it is `old`, and tell whether it was."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        state = _state_address(context, builder, mailbox, args[0])
        return builder.extract_value(builder.cmpxchg(state, *args[1:], "acq_rel", "acquire"), 1)

    return types.boolean(mailbox, types.int64, types.int64), generate


@intrinsic
def _rest(typing: Any, give_way: Any) -> Any:
    """Tell the processor, or else the operating system, that this thread only waits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def call(name: str, result: Any) -> None:
            kind = ir.FunctionType(result, [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

        if binding.get_process_triple().startswith("x86_64"):
            call("llvm.x86.sse2.pause", ir.VoidType())
        if os.name == "posix":
            with builder.if_then(args[0]):
                call("sched_yield", ir.IntType(32))
        return context.get_dummy_value()

    return types.none(types.boolean), generate


@intrinsic
def job_of(typing: Any, work: Any, arguments: Any) -> Any:
    """Return a `Job` whose part k is `work(k, *arguments)`. It lasts until the caller returns."""
    call = typing.resolve_function_type(work, (types.int64, *arguments), {})

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = cgutils.alloca_once_value(builder, args[1])
        job = ir.Function(builder.module, _job_type(context), builder.module.get_unique_name("job"))
        job.linkage = "internal"
        job.attributes.add("noinline")
        inner = ir.IRBuilder(job.append_basic_block())
        part, address = context.call_conv.get_arguments(job)
        values = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(address, stored.type)))
        context.get_function(work, call)(inner, [part, *values])
        context.call_conv.return_native_none(inner)
        addresses = [builder.ptrtoint(pointer, _INT64) for pointer in (job, stored)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return _JOB(work, arguments), generate


@intrinsic
def run(typing: Any, job: Any, part: Any) -> Any:
    """Do one part of a job on this thread."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, (function, arguments) = _job_type(context), cgutils.unpack_tuple(builder, args[0])
        outcome = [cgutils.alloca_once(builder, pointer.pointee) for pointer in kind.args[:2]]
        builder.call(builder.inttoptr(function, kind.as_pointer()), [*outcome, args[1], arguments])
        return context.get_dummy_value()

    return types.none(_JOB, types.int64), generate


@element
def both(mailbox: Ints, job: Job) -> None:
    """Do the parts 0 and 1 of a job, at the same time if a helper serves the mailbox."""
    mailbox[FUNCTION], mailbox[ARGUMENTS] = job
    _change(mailbox, _EMPTY, _OFFERED)
    run(job, 0)
    if _change(mailbox, _OFFERED, _EMPTY):
        run(job, 1)
    looks = 0
    while _state(mailbox) != _EMPTY:
        looks += 1
        _rest(looks % _LOOKS == 0)


@kernel
def serve(mailbox: Ints, patience: int) -> None:
    """Take the parts that `both` offers, until none has come in `patience` looks."""
    looks = 0
    while looks < patience:
        if _state(mailbox) == _OFFERED and _change(mailbox, _OFFERED, _TAKEN):
            run((mailbox[FUNCTION], mailbox[ARGUMENTS]), 1)
            _change(mailbox, _TAKEN, _EMPTY)
            looks = 0
        looks += 1
        _rest(looks % _LOOKS == 0)


class GridParts(NamedTuple):
    """Two runs of nodes, each with the edges and units inside it, then those between the two."""

    mailbox: Ints
    starts: Ints  # (3, 4) uint32: of each part's nodes, and of its entries in `edges` and `units`
    edges: Ints  # uint32
    units: Ints  # uint32


@element
def _on_part(k: int, parts: GridParts, work: Any, arguments: tuple) -> None:
    _, starts, edges, units = parts
    own_edges = edges[starts[1, k] : starts[1, k + 1]]
    own_units = units[starts[2, k] : starts[2, k + 1]]
    work(arguments, range(starts[0, k], starts[0, k + 1]), own_edges, own_units)


@element
def over_grid(parts: GridParts | None, work: Any, arguments: tuple, size: tuple) -> None:
    """Call `work(arguments, nodes, edges, units)` on each part, or once on `size` of the three.

    It may write to what is its own, and add to the nodes that its edges and units touch.
    """
    if parts is None:
        nodes, edges, units = np.uint32(size[0]), np.uint32(size[1]), np.uint32(size[2])
        work(arguments, range(nodes), range(edges), range(units))
    else:
        job = job_of(_on_part, (parts, work, arguments))
        both(parts[0], job)
        run(job, 2)


#: Three sums and three maxima.
Totals = tuple[tuple[float, float, float], tuple[float, float, float]]
NO_TOTALS: Totals = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
SPANS = 4


class Spans(NamedTuple):
    """A problem's variables and rows, cut into spans that go to the two threads in turn."""

    mailbox: Ints
    cuts: Ints  # (2, SPANS + 1) uint64: of the variables, and of the rows
    totals: Floats  # (SPANS, 16): room for each span's `Totals`, cache lines apart


@element
def _on_spans(k: int, spans: Spans, work: Any, arguments: tuple) -> None:
    _, cuts, totals = spans
    for span in range(k, SPANS, 2):
        variables = range(cuts[0, span], cuts[0, span + 1])
        sums, maxima = work(arguments, variables, range(cuts[1, span], cuts[1, span + 1]))
        for j in range(3):
            totals[span, j], totals[span, 3 + j] = sums[j], maxima[j]


@element
def _joined(totals: Floats) -> Totals:
    for span in range(1, SPANS):
        for j in range(3):
            totals[0, j] += totals[span, j]
            totals[0, 3 + j] = larger(totals[0, 3 + j], totals[span, 3 + j])
    return (totals[0, 0], totals[0, 1], totals[0, 2]), (totals[0, 3], totals[0, 4], totals[0, 5])


@element
def over_spans(spans: Spans | None, work: Any, arguments: tuple, n: int, m: int) -> Totals:
    """Call `work(arguments, variables, rows)` on each span, or once on n variables and m rows.

    Return the `Totals` of all its calls.
    """
    if spans is None:
        return work(arguments, range(np.uint64(n)), range(np.uint64(m)))
    mailbox, _, totals = spans
    both(mailbox, job_of(_on_spans, (spans, work, arguments)))
    return _joined(totals)
