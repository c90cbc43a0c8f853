"""Arithmetic on LLVM vectors, with derivatives: the code generator behind ``lanes``.

These objects exist only while numba compiles. Each operation on them emits instructions.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

# These let LLVM fuse multiply-adds and drop the products of derivatives that are always zero.
# Sums are never reordered, so a voxel's result does not depend on the lane that it is in.
_FLAGS = ("nnan", "nsz", "contract")


@dataclass
class Vector:
    """One real number in each lane."""

    builder: Any
    code: Any

    @property
    def single(self) -> bool:
        return isinstance(self.code.type.element, ir.FloatType)

    def constant(self, value: float) -> "Vector":
        return Vector(self.builder, ir.Constant(self.code.type, [value] * self.code.type.count))

    def _emit(self, instruction: str, other: "Vector | float") -> "Vector":
        other = other if isinstance(other, Vector) else self.constant(other)
        emit = getattr(self.builder, instruction)
        return Vector(self.builder, emit(self.code, other.code, flags=_FLAGS))

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._emit("fadd", other)

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self._emit("fsub", other)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._emit("fmul", other)

    def __truediv__(self, other: "Vector | float") -> "Vector":
        return self._emit("fdiv", other)

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.code, flags=_FLAGS))

    def call(self, function: str, *others: "Vector") -> "Vector":
        """One of LLVM's own functions."""
        kind = self.code.type
        name = f"llvm.{function}.v{kind.count}f{32 if self.single else 64}"
        signature = ir.FunctionType(kind, [kind] * (1 + len(others)))
        callee = cgutils.get_or_insert_function(self.builder.module, signature, name)
        arguments = [self.code, *(other.code for other in others)]
        return Vector(self.builder, self.builder.call(callee, arguments, fastmath=("nnan", "nsz")))

    def where_above(self, other: "Vector", then: "Vector", otherwise: "Vector") -> "Vector":
        above = self.builder.fcmp_ordered(">", self.code, other.code)
        return Vector(self.builder, self.builder.select(above, then.code, otherwise.code))

    def polynomial(self, coefficients: tuple[float, ...]) -> "Vector":
        result = self.constant(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            result = result * self + coefficient
        return result

    def exp2(self) -> "Vector":
        """2**x for any x ≤ 60: the whole part goes into the exponent's bits, the rest by series."""
        bits, mantissa, bias, degree = (32, 23, 127, 4) if self.single else (64, 52, 1023, 9)
        x = self.call("maxnum", self.constant(-60.0))
        rounder = 1.5 * 2**mantissa + bias
        shifted = x + rounder
        fraction = x - (shifted - rounder)
        integers = ir.VectorType(ir.IntType(bits), x.code.type.count)
        shift = ir.Constant(integers, [mantissa] * integers.count)
        exponent = self.builder.shl(self.builder.bitcast(shifted.code, integers), shift)
        whole = Vector(self.builder, self.builder.bitcast(exponent, x.code.type))
        return fraction.polynomial((1.0, *_exp2_series(degree))) * whole

    def cos_sin(self) -> tuple["Vector", "Vector"]:
        """The cosine and sine of any number of whole turns."""
        cos, sin = _cos_sin_series(5 if self.single else 9)
        turn = self - self.call("rint")
        square = turn * turn
        return square.polynomial(cos), square.polynomial(sin) * turn


def _series(function: Callable[[Any], Any], degree: int, *domain: float) -> tuple[float, ...]:
    best = np.polynomial.Chebyshev.interpolate(function, degree, domain=domain)
    return tuple(float(c) for c in best.convert(kind=np.polynomial.Polynomial).coef)


@functools.cache
def _exp2_series(degree: int) -> tuple[float, ...]:
    """(2**x − 1) / x, which keeps the small loss in each TR of a long T1 or T2 accurate."""
    return _series(lambda x: np.expm1(x * math.log(2)) / x, degree, -0.5, 0.5 + 1e-9)


@functools.cache
def _cos_sin_series(degree: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """cos 2πx and (sin 2πx) / x, as polynomials in x²."""
    versine = _series(lambda u: -2 * (np.pi * np.sinc(np.sqrt(u))) ** 2, degree, 0, 0.25)
    return (1.0, *versine), _series(lambda u: 2 * np.pi * np.sinc(2 * np.sqrt(u)), degree, 0, 0.25)


@dataclass
class Dual:
    """A real value, ``parts[0]``, and its derivatives, which follow it by the chain rule."""

    parts: list[Vector]

    def __add__(self, other: "Dual") -> "Dual":
        return Dual([a + b for a, b in zip(self.parts, other.parts, strict=True)])

    def __neg__(self) -> "Dual":
        return Dual([-part for part in self.parts])

    def plus_product(self, a: "Dual", b: "Dual") -> "Dual":
        """self + a·b, as chains of multiply-adds."""
        (total, *slopes), (x, *dxs), (y, *dys) = self.parts, a.parts, b.parts
        slopes = [s + x * dy + dx * y for s, dx, dy in zip(slopes, dxs, dys, strict=True)]
        return Dual([total + x * y, *slopes])

    def zero(self) -> "Dual":
        return Dual([part.constant(0.0) for part in self.parts])

    def chain(self, value: Vector, derivative: Vector) -> "Dual":
        """f(self), given f and f′ at its value."""
        return Dual([value, *(derivative * slope for slope in self.parts[1:])])
