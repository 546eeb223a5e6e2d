"""Short vectors of doubles as values in CPU kernels.

LLVM maps them to the widest registers that the machine has. They add, subtract and multiply with
the usual operators, also with a double, and a product feeding a sum fuses. Loads and stores take
a flat offset into a C-contiguous array of any shape, and check no bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from rspace_kernels.jit import Floats

intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic
_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
#: How annotations name a value of `Lanes`.
Vector = Floats


def aligned(size: int) -> Floats:
    """Return `size` unset doubles that start on a cache line, so that no vector straddles two."""
    room = np.empty(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size]


class Lanes(types.Type):
    """Numba's type for a vector of `count` doubles."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes{count}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_DOUBLE, lanes.count))


def _address(context: Any, builder: Any, signature: Any, args: Any, count: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(_DOUBLE, count).as_pointer())


def _pick(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _splat(builder: Any, scalar: Any, count: int) -> Any:
    blank = ir.Constant(ir.VectorType(_DOUBLE, 1), ir.Undefined)
    one = builder.insert_element(blank, scalar, _INT32(0))
    return _pick(builder, one, one, [0] * count)


def loader(count: int, lanes: Sequence[int] | None = None) -> Callable[..., Any]:
    """Make `load(array, offset)`, which reads `count` doubles and keeps the given lanes."""
    kept = range(count) if lanes is None else lanes

    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = builder.load(_address(context, builder, signature, args, count), align=8)
            return _pick(builder, value, value, kept)

        return Lanes(len(kept))(array, offset), generate

    return load


def shuffler(lanes: Sequence[int]) -> Callable[..., Any]:
    """Make `shuffle(a, b)`, which picks the given lanes of a followed by b."""

    @intrinsic
    def shuffle(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _pick(builder, args[0], args[1], lanes)

        return Lanes(len(lanes))(first, second), generate

    return shuffle


def splatter(count: int) -> Callable[..., Any]:
    """Make `splat(x)`, which puts x in each of `count` lanes."""

    @intrinsic
    def splat(typing: Any, scalar: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _splat(builder, args[0], count)

        return Lanes(count)(types.float64), generate

    return splat


def constant(*values: float) -> Callable[..., Any]:
    """Make a function that returns these lanes."""

    @intrinsic
    def lanes(typing: Any) -> Any:
        return Lanes(len(values))(), lambda *_: ir.VectorType(_DOUBLE, len(values))(list(values))

    return lanes


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the lanes of `value` to array.flat[offset:]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, value.count), align=8)
        return context.get_dummy_value()

    return types.none(array, offset, value), generate


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for the 16 doubles from array.flat[offset] on, which need not exist, to be cached."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        first = _address(context, builder, signature, args, 8)
        for line in (first, builder.gep(first, [_INT32(1)])):
            address = builder.bitcast(line, cgutils.voidptr_t)
            builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])
        return context.get_dummy_value()

    return types.none(array, offset), generate


@intrinsic
def magnitude(typing: Any, value: Any) -> Any:
    """Return the absolute value of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.VectorType(_INT64, value.count)
        unsigned = builder.and_(builder.bitcast(args[0], bits), bits([2**63 - 1] * value.count))
        return builder.bitcast(unsigned, args[0].type)

    return value(value), generate


@intrinsic
def maximum(typing: Any, first: Any, second: Any) -> Any:
    """Return the larger of each two lanes, or the second if one is NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return first(first, second), generate


@intrinsic
def equal(typing: Any, first: Any, second: Any) -> Any:
    """Return 1 in the lanes that are equal, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one, zero = (args[0].type([value] * first.count) for value in (1.0, 0.0))
        return builder.select(builder.fcmp_ordered("==", *args), one, zero)

    return first(first, second), generate


@intrinsic
def where(typing: Any, flag: Any, first: Any, second: Any) -> Any:
    """Return the first's lanes where `flag` is not 0, and the second's elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.fcmp_unordered("!=", args[0], args[0].type([0.0] * flag.count))
        return builder.select(chosen, *args[1:])

    return first(flag, first, second), generate


def _extreme(name: str) -> Callable[..., float]:
    """Make a max or min of two finite doubles. Unlike the built-in ones, these vectorize."""

    @intrinsic
    def extreme(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE])
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.call(function, args, fastmath=("nnan", "nsz"))

        return types.float64(types.float64, types.float64), generate

    return extreme


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def result(first: Any, second: Any) -> Lanes | None:
        kinds = {first, second} - {types.float64}
        kind = kinds.pop() if len(kinds) == 1 else None
        return kind if isinstance(kind, Lanes) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = signature.return_type.count
        wide = (_splat(builder, x, count) if x.type == _DOUBLE else x for x in args)
        return getattr(builder, instruction)(*wide, flags=("contract",))

    for function in operators:
        type_callable(function)(lambda context: result)
        for kinds in ((Lanes, Lanes), (Lanes, types.float64), (types.float64, Lanes)):
            lower_builtin(function, *kinds)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)

larger, smaller = _extreme("llvm.maxnum.f64"), _extreme("llvm.minnum.f64")
load4, load8, load16 = loader(4), loader(8), loader(16)
splat4, splat8 = splatter(4), splatter(8)
