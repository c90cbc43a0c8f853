"""A numba number type that holds one value for each of many voxels, with optional derivatives.

Time is a recurrence, so the kernels vectorise across voxels or candidates. A ``Lanes`` value is a
vector of float32 or float64, real or complex: 512 bits wide with AVX-512, and 256 on other
CPUs. It may carry derivatives, which arithmetic propagates. A kernel is therefore written
once, as the physics of one spin, and the types of its arguments decide its precision and whether
it also gives the Jacobian. The functions that follow ``Lanes`` work in kernels only.
"""

import math
import operator
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model
from numpy.typing import DTypeLike, NDArray

from .memory import recycled
from .vectors import Dual, Vector

intrinsic: Any = extending.intrinsic  # callers leave out the first argument of what it wraps
_HOST_IS_TARGET = not {"NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"} & set(os.environ)
CPU_FEATURES = get_host_cpu_features().split(",") if _HOST_IS_TARGET else []
_BYTES = 64 if "+avx512f" in CPU_FEATURES else 32
_scratch = threading.local()
_Number = tuple[Dual, Dual]  # real and imaginary part; LLVM drops the second where it is zero


def lane_count(dtype: DTypeLike) -> int:
    return _BYTES // np.dtype(dtype).itemsize


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An empty array of shape (*shape, lanes), with each vector in one cache line."""
    size = math.prod(shape) * _BYTES
    memory = recycled((size + _BYTES,), np.uint8)
    start = -memory.ctypes.data % _BYTES
    return memory[start : start + size].view(dtype).reshape(*shape, lane_count(dtype))


def scratch(shape: tuple[int, ...], dtype: DTypeLike, name: str = "signals") -> NDArray[Any]:
    """As ``aligned``, but in memory that this thread's next call with this name takes back."""
    size, kept = math.prod(shape) * _BYTES, vars(_scratch)
    if len(kept.get(name, ())) <= size:
        kept[name] = aligned((size // _BYTES + 1,), np.uint8).reshape(-1)
    return np.ndarray((*shape, lane_count(dtype)), dtype, kept[name])


class Lanes(types.Type):
    def __init__(self, dtype: Any, slopes: int, is_complex: bool) -> None:
        self.dtype, self.slopes, self.is_complex = dtype, slopes, is_complex
        element = ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType()
        self.vector = ir.VectorType(element, 8 * _BYTES // dtype.bitwidth)
        super().__init__(f"Lanes({dtype}, {slopes}, {is_complex})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        count = (1 + kind.slopes) * (1 + kind.is_complex)
        super().__init__(manager, kind, ir.ArrayType(kind.vector, count))


def _number(builder: Any, vectors: list[list[Any]], like: Lanes) -> _Number:
    """A number from the vectors of its real and imaginary part, with zeros for what is missing."""
    zero = ir.Constant(like.vector, None)
    real, imag = (
        Dual([Vector(builder, v) for v in part + [zero] * (1 + like.slopes - len(part))])
        for part in [*vectors, []][:2]
    )
    return real, imag


def _unpack(context: Any, builder: Any, value: Any, kind: Any, like: Lanes) -> _Number:
    if isinstance(kind, Lanes):
        vectors, half = cgutils.unpack_tuple(builder, value), 1 + kind.slopes
        return _number(builder, [vectors[:half], vectors[half:]], like)
    scalar = context.cast(builder, value, kind, like.dtype)
    first = builder.insert_element(ir.Constant(like.vector, None), scalar, cgutils.int32_t(0))
    everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, like.vector.count), None)
    return _number(builder, [[builder.shuffle_vector(first, first, everywhere)]], like)


def _pack(builder: Any, number: _Number, kind: Lanes) -> Any:
    vectors = [v.code for part in number[: 1 + kind.is_complex] for v in part.parts]
    return cgutils.pack_array(builder, vectors)


def _operation(
    target: Callable[..., Any], rule: Callable[..., _Number], is_complex: bool | None = None
) -> Any:
    """Teach numba ``target`` on lanes, mixed with real scalars. ``rule`` emits its instructions."""

    class Typing(AbstractTemplate):
        key = target

        def generic(self, args: Any, kws: Any) -> Any:
            lanes = [kind for kind in args if isinstance(kind, Lanes)]
            if not lanes:
                return None
            slopes = max(kind.slopes for kind in lanes)
            imaginary = any(k.is_complex for k in lanes) if is_complex is None else is_complex
            return Lanes(lanes[0].dtype, slopes, imaginary)(*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = signature.return_type
        given = zip(args, signature.args, strict=True)
        return _pack(builder, rule(*(_unpack(context, builder, *g, result) for g in given)), result)

    infer_global(target, types.Function(Typing))
    scalar = types.Number
    pairs = (Lanes, Lanes), (Lanes, scalar), (scalar, Lanes)
    for kinds in (Lanes,), *pairs, *((Lanes, *pair) for pair in pairs):
        lower_builtin(target, *kinds)(lower)
    return target


def _function(is_complex: bool | None = None) -> Callable[[Callable[..., _Number]], Any]:
    return lambda rule: _operation(rule, rule, is_complex)


@_function()
def add_product(total: _Number, a: _Number, b: _Number) -> _Number:
    """total + a·b."""
    return (
        total[0].plus_product(a[0], b[0]).plus_product(-a[1], b[1]),
        total[1].plus_product(a[0], b[1]).plus_product(a[1], b[0]),
    )


@_function(is_complex=False)
def real(z: _Number) -> _Number:
    return z


@_function(is_complex=False)
def imag(z: _Number) -> _Number:
    return z[1], z[0]


@_function(is_complex=True)
def compose(x: _Number, y: _Number) -> _Number:
    """x + iy."""
    return x[0], y[0]


@_function()
def conj(z: _Number) -> _Number:
    return z[0], -z[1]


@_function()
def zero(like: _Number) -> _Number:
    return like[0].zero(), like[0].zero()


@_function()
def slopes(z: _Number) -> _Number:
    """Zero, with the derivatives of z."""
    x, y = (Dual([part.parts[0].constant(0.0), *part.parts[1:]]) for part in z)
    return x, y


@_function(is_complex=False)
def exp(x: _Number) -> _Number:
    value = (x[0].parts[0] * math.log2(math.e)).exp2()
    return x[0].chain(value, value), x[1]


@_function(is_complex=True)
def phasor(turns: _Number) -> _Number:
    """exp(2πi·turns)."""
    cos, sin = turns[0].parts[0].cos_sin()
    angle = Dual([part * (2 * math.pi) for part in turns[0].parts])
    return angle.chain(cos, -sin), angle.chain(sin, cos)


@_function(is_complex=False)
def modulus(z: _Number) -> _Number:
    """|z|, kept just above zero so that it has a derivative and a reciprocal."""
    square = z[0].zero().plus_product(z[0], z[0]).plus_product(z[1], z[1])
    return root((Dual([square.parts[0] + 1e-30, *square.parts[1:]]), z[1]))


@_function(is_complex=False)
def reciprocal(x: _Number) -> _Number:
    value = x[0].parts[0].constant(1.0) / x[0].parts[0]
    return x[0].chain(value, -value * value), x[1]


@_function(is_complex=False)
def root(x: _Number) -> _Number:
    value = x[0].parts[0].call("sqrt")
    return x[0].chain(value, value.constant(0.5) / value), x[1]


@_function(is_complex=False)
def larger(x: _Number, y: _Number) -> _Number:
    a, b = x[0].parts, y[0].parts
    return Dual([a[0].where_above(b[0], *pair) for pair in zip(a, b, strict=True)]), x[1]


@_function(is_complex=False)
def if_positive(x: _Number, then: _Number, otherwise: _Number) -> _Number:
    test, pairs = x[0].parts[0], zip(then[0].parts, otherwise[0].parts, strict=True)
    return Dual([test.where_above(test.constant(0.0), *pair) for pair in pairs]), x[1]


_operation(operator.add, lambda a, b: (a[0] + b[0], a[1] + b[1]))
_operation(operator.sub, lambda a, b: (a[0] + -b[0], a[1] + -b[1]))
_operation(operator.mul, lambda a, b: add_product(zero(a), a, b))
_operation(operator.neg, lambda a: (-a[0], -a[1]))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: list[Any], to: Any) -> Any:
    index = index + [cgutils.intp_t(0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, array)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), to)


def _indices(context: Any, builder: Any, kind: Any, index: Any) -> list[Any]:
    given = zip(cgutils.unpack_tuple(builder, index), kind, strict=True)
    return [context.cast(builder, value, source, types.intp) for value, source in given]


def _slots(context: Any, builder: Any, signature: Any, args: Any, kind: Lanes) -> list[list[Any]]:
    """The addresses of a number's vectors, which lie in the order (slopes, real and imaginary)."""
    index = _indices(context, builder, signature.args[1], args[1])
    first = _address(context, builder, signature.args[0], args[0], index, kind.vector.as_pointer())
    halves = 1 + kind.is_complex
    return [
        [builder.gep(first, [cgutils.intp_t(halves * k + half)]) for k in range(1 + kind.slopes)]
        for half in range(halves)
    ]


def _loader(array: Any, slopes: int, is_complex: bool, *others: Any) -> Any:
    kind = Lanes(array.dtype, slopes, is_complex)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slots = _slots(context, builder, signature, args, kind)
        vectors = [[builder.load(slot, align=4) for slot in part] for part in slots]
        return _pack(builder, _number(builder, vectors, kind), kind)

    return kind(array, *others), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The real lanes that start at ``array[index]``."""
    return _loader(array, 0, False, index)


@intrinsic
def load_real(_: Any, array: Any, index: Any, axes: Any) -> Any:
    """As ``load``, with a derivative for each of ``axes``."""
    return _loader(array, len(axes), False, index, axes)


@intrinsic
def load_complex(_: Any, array: Any, index: Any, axes: Any) -> Any:
    """The complex lanes that start at ``array[index]``, with a derivative for each of ``axes``."""
    return _loader(array, len(axes), True, index, axes)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes where ``load`` or ``load_complex`` finds them."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        number = _unpack(context, builder, args[2], value, value)
        for slots, part in zip(_slots(context, builder, signature, args, value), number):  # noqa: B905
            for slot, vector in zip(slots, part.parts, strict=True):
                builder.store(vector.code, slot, align=4)

    return types.none(array, index, value), emit


@intrinsic(prefer_literal=True)
def variable(_: Any, value: Any, slope: Any, axis: Any, axes: Any) -> Any:
    """A real parameter whose derivative is ``slope`` along ``axis``, and zero along other axes.

    If ``axes`` end before ``axis``, it is a constant.
    """
    if not isinstance(axis, types.IntegerLiteral):
        return None
    kind = Lanes(value.dtype, len(axes) if axis.literal_value < len(axes) else 0, False)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = _unpack(context, builder, args[0], value, kind)
        if kind.slopes:
            seed = _unpack(context, builder, args[1], slope, kind)[0].parts[0]
            number[0].parts[1 + axis.literal_value] = seed
        return _pack(builder, number, kind)

    return kind(value, slope, axis, axes), emit


@intrinsic
def part(_: Any, value: Any, which: Any) -> Any:
    """A number's value (part 0) or one of its derivatives, as a number that has none."""
    kind = Lanes(value.dtype, 0, value.is_complex)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = []
        for half in _unpack(context, builder, args[0], value, value):
            chosen.append([ir.Constant(kind.vector, None)])
            for k, vector in enumerate(half.parts):
                is_it = builder.icmp_signed("==", args[1], args[1].type(k))
                chosen[-1] = [builder.select(is_it, vector.code, *chosen[-1])]
        return _pack(builder, _number(builder, chosen, kind), kind)

    return kind(value, types.intp), emit


@intrinsic
def gather(_: Any, data: Any, rows: Any, column: Any, like: Any) -> Any:
    """``data[rows[lane], column]`` of a complex64 array, in the precision of ``like``."""
    kind = Lanes(like.dtype, 0, True)
    count = kind.vector.count

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = ir.Constant(ir.VectorType(ir.DoubleType(), count), None)  # 8 bytes: one complex64
        for lane in range(count):
            index = [cgutils.intp_t(lane)]
            row = _address(context, builder, rows, args[1], index, cgutils.intp_t.as_pointer())
            index = [builder.load(row), args[2]]
            pair = _address(context, builder, data, args[0], index, ir.DoubleType().as_pointer())
            pairs = builder.insert_element(
                pairs, builder.load(pair, align=4), cgutils.int32_t(lane)
            )
        mixed = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * count))
        halves = []
        for half in (0, 1):
            pick = ir.Constant(ir.VectorType(cgutils.int32_t, count), [*range(half, 2 * count, 2)])
            vector = builder.shuffle_vector(mixed, mixed, pick)
            halves.append(
                vector if vector.type == kind.vector else builder.fpext(vector, kind.vector)
            )
        return cgutils.pack_array(builder, halves)

    return kind(data, rows, types.intp, like), emit


@intrinsic
def transposed(_: Any, data: Any, rows: Any, column: Any, like: Any) -> Any:
    """``data[rows[lane], column + k]`` of a float32 array for four k, in the precision of ``like``.

    Each lane's four numbers are read at once, and then shuffled into place.
    """
    kind = Lanes(like.dtype, 0, False)
    count, result = kind.vector.count, types.UniTuple(kind, 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def pick(a: Any, b: Any, places: Any) -> Any:
            mask = ir.Constant(ir.VectorType(cgutils.int32_t, len(places)), list(places))
            return builder.shuffle_vector(a, b, mask)

        def four_of(lane: int) -> Any:
            index = [cgutils.intp_t(lane)]
            row = _address(context, builder, rows, args[1], index, cgutils.intp_t.as_pointer())
            to, index = ir.VectorType(ir.FloatType(), 4).as_pointer(), [builder.load(row), args[2]]
            return builder.load(_address(context, builder, data, args[0], index, to), align=4)

        def joined(parts: list[Any]) -> Any:
            if len(parts) == 1:
                return parts[0]
            a, b = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
            return pick(a, b, range(2 * a.type.count))

        def in_fours(a: Any, b: Any, *order: int) -> Any:
            """In each run of four lanes, these of a's (0 to 3) and of b's (4 to 7)."""
            return pick(
                a, b, [n + k % 4 + k // 4 * count for n in range(0, count, 4) for k in order]
            )

        a, b, c, d = (joined([four_of(lane) for lane in range(k, count, 4)]) for k in range(4))
        numbers = []
        for half in (0, 4, 1, 5), (2, 6, 3, 7):
            for order in (0, 1, 4, 5), (2, 3, 6, 7):
                lanes = in_fours(in_fours(a, b, *half), in_fours(c, d, *half), *order)
                lanes = lanes if lanes.type == kind.vector else builder.fpext(lanes, kind.vector)
                numbers.append(cgutils.pack_array(builder, [lanes]))
        return context.make_tuple(builder, result, numbers)

    return result(data, rows, types.intp, like), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have the processor fetch ``array[index]`` into its second-level cache, without waiting."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = _indices(context, builder, index, args[1])
        address = _address(context, builder, array, args[0], place, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])

    return types.none(array, index), emit


@intrinsic
def small_array(_: Any, shape: Any) -> Any:
    """An array of at most 32 doubles, on the stack. A step must not return it."""
    kind = types.Array(types.float64, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), 32))
        sizes, strides = _indices(context, builder, shape, args[0]), [cgutils.intp_t(8)]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(size, strides[0]))
        first = builder.bitcast(data, ir.DoubleType().as_pointer())
        context.populate_array(
            array, data=first, shape=sizes, strides=strides, itemsize=8, meminfo=None
        )
        return array._getvalue()

    return kind(shape), emit
