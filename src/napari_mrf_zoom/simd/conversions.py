"""Conversions of lanes within a kernel: into double precision, or into one number."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .lanes import Lanes, _address, _indices, _unpack, intrinsic


@intrinsic
def load_widened(_: Any, array: Any, index: Any) -> Any:
    """Real lanes of float64, from an array of either precision."""
    kind = Lanes(types.float64, 0, False)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(array.dtype), kind.vector.count)
        place = _indices(context, builder, index, args[1])
        slot = _address(context, builder, array, args[0], place, stored.as_pointer())
        return cgutils.pack_array(
            builder, [builder.fpext(builder.load(slot, align=4), kind.vector)]
        )

    return kind(array, index), emit


def _widened(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """For the arguments (array, index, value): the value's lanes as float64, and their address."""
    array, index, value = signature.args
    wide = ir.VectorType(ir.DoubleType(), value.vector.count)
    place = _indices(context, builder, index, args[1])
    slot = _address(context, builder, array, args[0], place, wide.as_pointer())
    lanes = _unpack(context, builder, args[2], value, value)[0].parts[0].code
    return builder.fpext(lanes, wide), slot


@intrinsic
def store_widened(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write real lanes of float32 into an array of float64, where they fill two registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(*_widened(context, builder, signature, args), align=8)

    return types.void(array, index, value), emit


@intrinsic
def add_widened(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Add real lanes of either precision to their places in an array of float64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes, slot = _widened(context, builder, signature, args)
        builder.store(builder.fadd(builder.load(slot, align=8), lanes), slot, align=8)

    return types.void(array, index, value), emit


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """The sum of real lanes, which are added in pairs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _unpack(context, builder, args[0], value, value)[0].parts[0].code
        while half := lanes.type.count // 2:
            kind = ir.VectorType(ir.IntType(32), half)
            halves = (ir.Constant(kind, list(range(first, first + half))) for first in (0, half))
            lanes = builder.fadd(*(builder.shuffle_vector(lanes, lanes, each) for each in halves))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return value.dtype(value), emit
