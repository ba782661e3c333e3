"""Scalar Python on vectors: a function is run once, on values that write out the LLVM instructions for it.

A compiler's own vectoriser would not do. It must prove that rows of a work array do not overlap, and gives up silently.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 64  # values in a row of a work array
VECTOR = 16  # of them are computed at once, in as many registers as the processor needs for that
_FLAGS = ("contract", "nsz")
_INTEGERS = ir.VectorType(ir.IntType(32), VECTOR)


def _arithmetic(name: str, reflected: bool = False) -> Callable[["Vector", Any], "Vector"]:
    def apply(self: "Vector", other: Any) -> "Vector":
        pair = self.value, self.like(other)
        return Vector(self.builder, getattr(self.builder, name)(*pair[:: -1 if reflected else 1], flags=_FLAGS))

    return apply


def _comparison(sign: str) -> Callable[["Vector", Any], "Vector"]:
    return lambda self, other: Vector(self.builder, self.builder.fcmp_ordered(sign, self.value, self.like(other)))


@dataclass(frozen=True, eq=False)
class Vector:
    builder: Any
    value: Any

    __array_ufunc__ = None  # so that numpy's scalars leave the arithmetic to this class
    __add__, __radd__ = _arithmetic("fadd"), _arithmetic("fadd", reflected=True)
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __mul__, __rmul__ = _arithmetic("fmul"), _arithmetic("fmul", reflected=True)
    __truediv__ = _arithmetic("fdiv")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value, flags=_FLAGS))

    def __bool__(self) -> bool:
        raise TypeError("a vector cannot choose a branch; use `where`")

    def like(self, other: Any) -> Any:
        return other.value if isinstance(other, Vector) else ir.Constant(self.value.type, [float(other)] * VECTOR)


def where(condition: Vector, a: Vector, b: Any) -> Vector:
    return Vector(a.builder, a.builder.select(condition.value, a.value, a.like(b)))


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * VECTOR)


def _exactly(name: str, x: Vector) -> Vector:
    signature = ir.FunctionType(x.value.type, [x.value.type])
    function = cgutils.get_or_insert_function(x.builder.module, signature, f"llvm.{name}.v{VECTOR}f64")
    return Vector(x.builder, x.builder.call(function, [x.value]))


def log(x: Vector) -> Vector:
    """A polynomial in float32, and the library's own in float64."""
    builder, floats = x.builder, x.value.type
    if floats.element == ir.DoubleType():
        return _exactly("log", x)
    # x = 2^e m with m between 1/sqrt(2) and sqrt(2); log m = 2 atanh((m - 1) / (m + 1))
    bits = builder.bitcast(x.value, _INTEGERS)
    exponent = builder.ashr(builder.sub(bits, _integers(0x3F3504F3)), _integers(23))
    mantissa = Vector(builder, builder.bitcast(builder.sub(bits, builder.shl(exponent, _integers(23))), floats))
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    whole = Vector(builder, builder.sitofp(exponent, floats))
    return whole * math.log(2) + s * (2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7))))


def exp(x: Vector) -> Vector:
    """A polynomial in float32, where it holds the argument within 60 of zero, and the library's own in float64."""
    builder, floats = x.builder, x.value.type
    if floats.element == ir.DoubleType():
        return _exactly("exp", x)
    # exp x = 2^n exp r with |r| <= log(2) / 2. Adding 1.5 * 2^23 rounds n, and leaves it in the lowest bits.
    x = where(x > -60, x, -60)
    x = where(x < 60, x, 60)
    rounded = x * (1 / math.log(2)) + 1.5 * 2**23
    r = x - (rounded - 1.5 * 2**23) * math.log(2)
    z = r * r
    series = (1 + r) + z * ((1 / 2 + r * (1 / 6)) + z * ((1 / 24 + r * (1 / 120)) + z * (1 / 720)))
    power = builder.shl(builder.bitcast(rounded.value, _INTEGERS), _integers(23))
    return Vector(builder, builder.bitcast(builder.add(builder.bitcast(series.value, _INTEGERS), power), floats))


@dataclass(frozen=True)
class Rows:
    """One vector of each row of a work array, counted from some row on. Indexing reads, and assigning writes."""

    builder: Any
    address: Any
    element: Any

    def _pointer(self, row: int) -> Any:
        address = self.builder.gep(self.address, [cgutils.intp_t(row * LANES)], inbounds=True)
        return self.builder.bitcast(address, ir.VectorType(self.element, VECTOR).as_pointer())

    def __getitem__(self, rows: int | range) -> Any:
        if isinstance(rows, range):
            return tuple(self[row] for row in rows)
        return Vector(self.builder, self.builder.load(self._pointer(rows), align=4))

    def __setitem__(self, rows: int | range, values: Any) -> None:
        for row, value in zip(rows, values, strict=True) if isinstance(rows, range) else [(rows, values)]:
            self.builder.store(value.value, self._pointer(row), align=4)

    def add(self, rows: int | range, values: Any) -> None:
        for row, value in zip(rows, values, strict=True) if isinstance(rows, range) else [(rows, values)]:
            self[row] = self[row] + value


def lanewise(*stages: Callable[..., None]) -> Any:
    """A function `(work, width, first_rows)` for numba that applies each stage in turn to the first `width` lanes.

    A stage gets one `Rows` for each number in the tuple `first_rows`. `width` is a multiple of `VECTOR`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, (work, width, first_rows) = signature.args[0], arguments
        data, element = context.make_array(array)(context, builder, work).data, context.get_data_type(array.dtype)
        starts = [builder.mul(row, row.type(LANES)) for row in cgutils.unpack_tuple(builder, first_rows)]
        builder.assume(builder.icmp_signed(">", width, width.type(0)))
        for stage in stages:
            with cgutils.for_range_slice(builder, width.type(0), width, width.type(VECTOR)) as (lane, _):
                addresses = (builder.gep(data, [builder.add(start, lane)], inbounds=True) for start in starts)
                stage(*(Rows(builder, address, element) for address in addresses))
        return context.get_dummy_value()

    def typed(_: Any, work: Any, width: Any, first_rows: Any) -> Any:
        return types.none(work, types.intp, types.UniTuple(types.intp, len(first_rows))), generate

    return intrinsic(typed)
