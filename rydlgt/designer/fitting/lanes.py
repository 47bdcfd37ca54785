"""Sixteen single-precision numbers as one value in compiled code.

Compilers do not vectorise rotations between near entries of an array, so the kernel spells its vectors out.
LLVM turns them into whatever instructions the processor has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANE_BITS = 4
LANES = 1 << LANE_BITS

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="DriveLanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return `array[index : index + LANES]` of a contiguous float32 array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set `array[index : index + LANES]`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """Return `value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * LANES))

    return _lanes(types.float32), emit


def _partner(builder: Any, value: Any, bit: int) -> Any:
    return builder.shuffle_vector(value, value, _INDICES([lane ^ (1 << bit) for lane in range(LANES)]))


@intrinsic(prefer_literal=True)
def partner(typing: Any, value: Any, bit: Any) -> Any:
    """Return the lanes exchanged with those whose number differs in the constant `bit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _partner(builder, arguments[0], bit.literal_value)

    return _lanes(_lanes, bit), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for bit in range(LANE_BITS):
            sums = builder.fadd(sums, _partner(builder, sums, bit))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_lanes), emit


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _lanes(_lanes, _lanes), emit

    @overload(operation)
    def choose(left: Any, right: Any) -> Any:
        def both_lanes(left: Any, right: Any) -> Any:
            return apply(left, right)

        return both_lanes if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
