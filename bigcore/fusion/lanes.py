"""Eight doubles handled as one value inside numba kernels, on any processor.

Most pairs of cells are either fused or far apart, and need no square root. LLVM's own vectorizer
cannot branch on that, so the sweep states its vectors outright. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from bigcore._util.typing import Floats

WIDTH = 8
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="bigcore_lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(size: int) -> Floats:
    """A vector that straddles two cache lines costs twice as much to load or store."""
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % (8 * WIDTH) // 8
    return raw[skip : skip + size]


def _operation(result: Any, build: Callable[..., Any], *takes: Any) -> Any:
    """A function for kernels, whose code is ``build(builder, *arguments)``."""

    def typed() -> Any:
        return result(*takes), lambda _context, builder, _signature, args: build(builder, *args)

    # numba counts a function's parameters, so there is no *args.
    return intrinsic((lambda _, a: typed()) if len(takes) == 1 else (lambda _, a, b: typed()))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = args[0]
    if isinstance(signature.args[0], types.Array):
        data = context.make_array(signature.args[0])(context, builder, data).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, start: Any) -> Any:
    """The eight values of a C-contiguous array, or of `registers`, from a flat position."""
    return _LANES(array, types.intp), lambda *call: call[1].load(_address(*call), align=8)


def _store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Write ``values`` where `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), emit


def _registers(_: Any, items: Any) -> Any:
    """Room for one vector for each item of a tuple, which LLVM may keep in registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_VECTOR, len(items)))
        return builder.bitcast(room, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(items), emit


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, WIDTH), None))


def _total(builder: Any, values: Any) -> Any:
    result = builder.extract_element(values, _INT(0))
    for lane in range(1, WIDTH):
        result = builder.fadd(result, builder.extract_element(values, _INT(lane)))
    return result


def _sqrt(builder: Any, values: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [values])


def _above(builder: Any, values: Any, bound: Any) -> Any:
    """A bit for each lane in which ``values`` exceeds ``bound``."""
    return builder.bitcast(builder.fcmp_ordered(">", values, bound), ir.IntType(WIDTH))


def _at_most(builder: Any, values: Any, bound: Any) -> Any:
    """1 in the lanes in which ``values`` does not exceed ``bound``, and 0 in the others."""
    zero, one = (ir.Constant(_VECTOR, [value] * WIDTH) for value in (0.0, 1.0))
    return builder.select(builder.fcmp_ordered(">", values, bound), zero, one)


def _pick(comparison: str, builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)


def _overload_pair(function: Any, build: Callable[..., Any]) -> None:
    operation = _operation(_LANES, build, _LANES, _LANES)

    @overload(function)
    def implementation(left, right):  # type: ignore[no-untyped-def]
        # numba requires this signature and the lambda's to match, annotations included.
        if left == _LANES and right == _LANES:
            return lambda left, right: operation(left, right)
        return None


def _put(array: Floats, start: int, values: Floats) -> None:
    array.flat[start : start + WIDTH] = values


def _either(compiled: Any, plain: Callable[..., Any]) -> Any:
    """Under NUMBA_DISABLE_JIT, NumPy stands in."""
    return plain if config.DISABLE_JIT else compiled  # type: ignore[attr-defined]


load = _either(intrinsic(_load), lambda array, start: array.flat[start : start + WIDTH])
store = _either(intrinsic(_store), _put)
registers = _either(intrinsic(_registers), lambda items: np.empty(len(items) * WIDTH))
splat = _either(_operation(_LANES, _splat, types.float64), lambda value: np.full(WIDTH, value))
total = _either(_operation(types.float64, _total, _LANES), sum)
sqrt = _either(_operation(_LANES, _sqrt, _LANES), np.sqrt)
above = _either(
    _operation(types.uint8, _above, _LANES, _LANES), lambda x, y: (x > y) @ 2 ** np.arange(WIDTH)
)
at_most = _either(_operation(_LANES, _at_most, _LANES, _LANES), lambda x, y: 1.0 - (x > y))
smaller = _either(_operation(_LANES, partial(_pick, "<"), _LANES, _LANES), np.minimum)
larger = _either(_operation(_LANES, partial(_pick, ">"), _LANES, _LANES), np.maximum)
_overload_pair(operator.add, ir.IRBuilder.fadd)
_overload_pair(operator.sub, ir.IRBuilder.fsub)
_overload_pair(operator.mul, ir.IRBuilder.fmul)
_overload_pair(operator.truediv, ir.IRBuilder.fdiv)
