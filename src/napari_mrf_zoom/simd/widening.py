"""From single to double precision within a kernel."""

from typing import Any

from llvmlite import ir
from numba import types

from .lanes import _address, _indices, _unpack, intrinsic


@intrinsic
def store_widened(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write real lanes of float32 into an array of float64, where they fill two registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        wide = ir.VectorType(ir.DoubleType(), value.vector.count)
        place = _indices(context, builder, index, args[1])
        slot = _address(context, builder, array, args[0], place, wide.as_pointer())
        lanes = _unpack(context, builder, args[2], value, value)[0].parts[0].code
        builder.store(builder.fpext(lanes, wide), slot, align=8)

    return types.void(array, index, value), emit
