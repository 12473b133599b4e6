"""Eight doubles handled as one value inside numba kernels.

LLVM will not vectorise the pair sweep by itself: the number of terms is known only at run time,
and the sweep's stores may overlap. These few operations let the sweep state its vectors outright.
LLVM lowers them to whatever the processor offers. Loads and stores are not bounds-checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

# Callers leave out an intrinsic's first argument, which type checkers cannot follow.
intrinsic: Any = _intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="bigcore_lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """The eight values of a C-contiguous array from the flat position ``start``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    """Write ``values`` where `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), emit


@intrinsic(prefer_literal=True)
def stack(typing: Any, count: Any) -> Any:
    """A pointer to room for a constant ``count`` of vectors, which LLVM may keep in registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_VECTOR, count.literal_value))
        return builder.bitcast(room, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(count), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], _INT(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, WIDTH), None))

    return _LANES(types.float64), emit


@intrinsic
def total(typing: Any, values: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = builder.extract_element(args[0], _INT(0))
        for lane in range(1, WIDTH):
            result = builder.fadd(result, builder.extract_element(args[0], _INT(lane)))
        return result

    return types.float64(_LANES), emit


def _any(builder: Any, flags: Any) -> Any:
    bits = builder.bitcast(flags, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@intrinsic
def any_above(typing: Any, values: Any, bound: Any) -> Any:
    """Whether some lane of ``values`` exceeds that of ``bound``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _any(builder, builder.fcmp_ordered(">", *args))

    return types.boolean(_LANES, _LANES), emit


@intrinsic
def any_between(typing: Any, values: Any, low: Any, high: Any) -> Any:
    """Whether some lane of ``values`` lies strictly between those of ``low`` and ``high``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], args[1])
        return _any(builder, builder.and_(above, builder.fcmp_ordered("<", args[0], args[2])))

    return types.boolean(_LANES, _LANES, _LANES), emit


@intrinsic
def at_most(typing: Any, values: Any, bound: Any) -> Any:
    """1 in the lanes where ``values`` does not exceed ``bound``, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero, one = (ir.Constant(_VECTOR, [value] * WIDTH) for value in (0.0, 1.0))
        return builder.select(builder.fcmp_ordered(">", *args), zero, one)

    return _LANES(_LANES, _LANES), emit


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def rough_inverse_sqrt(typing: Any, values: Any) -> Any:
    """1 / sqrt(v) to at least 14 bits, for v from 1 to the top of single precision's range."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # numba keys its cache by these same features, so the choice suits the machine it runs on.
        if "+avx512f" in context.codegen().magic_tuple()[2].split(","):
            every_lane = ir.IntType(WIDTH)(-1)
            return _call(builder, "llvm.x86.avx512.rsqrt14.pd.512", args[0], args[0], every_lane)
        singles = ir.VectorType(ir.FloatType(), WIDTH)
        root = _call(builder, f"llvm.sqrt.v{WIDTH}f32", builder.fptrunc(args[0], singles))
        return builder.fpext(builder.fdiv(ir.Constant(singles, [1.0] * WIDTH), root), _VECTOR)

    return _LANES(_LANES), emit


def _overload_pair(function: Any, build: Any) -> None:
    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _c, builder, _s, args: build(builder, *args)

    @overload(function)
    def implementation(left, right):  # type: ignore[no-untyped-def]
        # numba requires this signature and the lambda's to match, annotations included.
        if left == _LANES and right == _LANES:
            return lambda left, right: operation(left, right)
        return None


_overload_pair(operator.add, lambda b, x, y: b.fadd(x, y, flags=("contract",)))
_overload_pair(operator.sub, lambda b, x, y: b.fsub(x, y, flags=("contract",)))
_overload_pair(operator.mul, lambda b, x, y: b.fmul(x, y, flags=("contract",)))
_overload_pair(min, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_overload_pair(max, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
