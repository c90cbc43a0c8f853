"""Complex numbers as pairs of 16-bit integers, which processors multiply twice as fast as floats.

A pair takes the place of one float32, in an array or in a lane, and so does a 32-bit sum of their
products. Such a float only carries the bits: no arithmetic but that of this module may touch it.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .lanes import CPU_FEATURES, _function, _Number
from .vectors import Dual, Vector

#: The integer that stands for one. No element of a unit vector, and no product of two such
#: vectors, can then overflow.
ONE = 32000

_INSTRUCTIONS = {
    16: ("+avx512bw", "llvm.x86.avx512.pmaddw.d.512"),
    8: ("+avx2", "llvm.x86.avx2.pmadd.wd"),
}


class _Bits:
    """The lanes of a real number, as integers."""

    def __init__(self, number: Dual) -> None:
        self.builder, self._floats = number.parts[0].builder, number.parts[0].code.type
        self.count = self._floats.count
        self.kind = ir.VectorType(ir.IntType(32), self.count)
        self.whole = self.builder.bitcast(number.parts[0].code, self.kind)

    def constant(self, value: int) -> Any:
        return ir.Constant(self.kind, [value] * self.count)

    def halves(self) -> Any:
        return self.builder.bitcast(self.whole, ir.VectorType(ir.IntType(16), 2 * self.count))

    def half(self, which: int) -> Any:
        """The first or the second of each pair, widened."""
        pick = ir.Constant(self.kind, [*range(which, 2 * self.count, 2)])
        picked = self.builder.shuffle_vector(self.halves(), self.halves(), pick)
        return self.builder.sext(picked, self.kind)

    def paired(self, first: Any, second: Any) -> Dual:
        low = self.builder.and_(first, self.constant(0xFFFF))
        return self.carried(self.builder.or_(low, self.builder.shl(second, self.constant(16))))

    def carried(self, code: Any) -> Dual:
        return Dual([Vector(self.builder, self.builder.bitcast(code, self._floats))])


def _add_dot(total: _Bits, a: _Bits, b: _Bits) -> Dual:
    builder, (feature, name) = total.builder, _INSTRUCTIONS[total.count]
    if feature in CPU_FEATURES:
        signature = ir.FunctionType(total.kind, [a.halves().type] * 2)
        function = cgutils.get_or_insert_function(builder.module, signature, name)
        dot = builder.call(function, [a.halves(), b.halves()])
    else:
        dot = builder.add(*(builder.mul(a.half(which), b.half(which)) for which in (0, 1)))
    return total.carried(builder.add(total.whole, dot))


@_function(is_complex=True)
def spread(pair: _Number) -> _Number:
    """A pair z and the pair −i·z, which is the form that ``add_pair_product`` takes."""
    bits = _Bits(pair[0])
    low = bits.builder.lshr(bits.whole, bits.constant(16))
    return pair[0], bits.paired(low, bits.builder.neg(bits.whole))


@_function(is_complex=True)
def add_pair_product(total: _Number, z: _Number, pair: _Number) -> _Number:
    """total + z·conj(pair), for a ``spread`` z. The total starts from zero."""
    x, y = (_add_dot(_Bits(total[k]), _Bits(z[k]), _Bits(pair[0])) for k in (0, 1))
    return x, y


@_function(is_complex=True)
def value_of_total(total: _Number) -> _Number:
    """The number that a total of ``add_pair_product`` stands for."""
    builder, floats = total[0].parts[0].builder, total[0].parts[0].code.type
    x, y = (Vector(builder, builder.sitofp(_Bits(part).whole, floats)) for part in total)
    return Dual([x * ONE**-2]), Dual([y * ONE**-2])


@_function(is_complex=False)
def as_pair(z: _Number) -> _Number:
    """The pair that is nearest to a number whose modulus is at most one."""
    bits = _Bits(z[0])
    x, y = (bits.builder.fptosi((part.parts[0] * ONE).call("rint").code, bits.kind) for part in z)
    return bits.paired(x, y), z[1]
