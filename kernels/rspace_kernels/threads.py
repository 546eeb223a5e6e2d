"""Run the two halves of a kernel's work on two threads, without Python in between.

Waking a thread takes as long as many kernels do. So a helper waits inside `serve`, and watches a
mailbox. `both` offers it one half, and does that half too if the helper is away or has no core.
"""

import os
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from rspace_kernels.jit import Ints, element, kernel
from rspace_kernels.jobs import Job, run
from rspace_kernels.simd import intrinsic

#: The entries of a mailbox, which is int64 and starts as zeros. One thread offers jobs in it.
STATE, FUNCTION, ARGUMENTS, MAILBOX = range(4)
_EMPTY, _OFFERED, _TAKEN = range(3)
#: A waiting thread lets others have its core after so many looks, about 5 microseconds' worth.
_LOOKS = 256
#: The helper leaves after about a millisecond with nothing to do.
PATIENCE = 200 * _LOOKS
_INT64 = ir.IntType(64)


def _state_address(context: Any, builder: Any, kind: Any, mailbox: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, mailbox).data, [_INT64(STATE)])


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
