"""This module vectorises scalar Python: it runs a function once, on values that emit its LLVM instructions.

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

from hydroprob.hbv.step import VECTOR

LANES = 64  # values in a row of a work array
_FLAGS = ("contract", "nsz")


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
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", reflected=True)
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value, flags=_FLAGS))

    def __bool__(self) -> bool:
        raise TypeError("a vector cannot choose a branch; use `where`")

    def like(self, other: Any) -> Any:
        floats = self.value.type
        return other.value if isinstance(other, Vector) else ir.Constant(floats, [float(other)] * floats.count)

    def integers(self, value: int) -> Any:
        count = self.value.type.count
        return ir.Constant(ir.VectorType(ir.IntType(32), count), [value] * count)

    def bits(self) -> Any:
        return self.builder.bitcast(self.value, self.integers(0).type)


def where(condition: Vector, a: Vector, b: Any) -> Vector:
    return Vector(a.builder, a.builder.select(condition.value, a.value, a.like(b)))


def positive(x: Vector) -> Vector:
    """With a zero that has no sign, LLVM would turn the one instruction for a maximum into two."""
    return where(x > -0.0, x, -0.0)


def _exactly(name: str, x: Vector) -> Vector:
    signature = ir.FunctionType(x.value.type, [x.value.type])
    function = cgutils.get_or_insert_function(x.builder.module, signature, f"llvm.{name}.v{x.value.type.count}f64")
    return Vector(x.builder, x.builder.call(function, [x.value]))


def log(x: Vector) -> Vector:
    """In float32 a minimax polynomial, good to 3e-8; in float64 the library's own."""
    builder, floats = x.builder, x.value.type
    if floats.element == ir.DoubleType():
        return _exactly("log", x)
    # x = 2^e m with m between 1/sqrt(2) and sqrt(2); log m = 2 atanh((m - 1) / (m + 1))
    exponent = builder.ashr(builder.sub(x.bits(), x.integers(0x3F3504F3)), x.integers(23))
    mantissa = Vector(builder, builder.bitcast(builder.sub(x.bits(), builder.shl(exponent, x.integers(23))), floats))
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    whole = Vector(builder, builder.sitofp(exponent, floats))
    return whole * math.log(2) + s * (2.00000084 + z * (0.666440605 + z * 0.415183023))


def exp(x: Vector) -> Vector:
    """In float32 a minimax polynomial, good to 1e-7, of an argument held within 60 of zero."""
    builder, floats = x.builder, x.value.type
    if floats.element == ir.DoubleType():
        return _exactly("exp", x)
    # exp x = 2^n exp r with |r| <= log(2) / 2. Adding 1.5 * 2^23 rounds n, and leaves it in the lowest bits.
    x = where(x > -60, x, -60)
    x = where(x < 60, x, 60)
    rounded = x * (1 / math.log(2)) + 1.5 * 2**23
    r = x - (rounded - 1.5 * 2**23) * math.log(2)
    series = 1 + r * (0.999999708 + r * (0.499991494 + r * (0.166676362 + r * (0.0418979524 + r * 0.00829032415))))
    return Vector(
        builder, builder.bitcast(builder.add(series.bits(), builder.shl(rounded.bits(), x.integers(23))), floats)
    )


@dataclass(frozen=True)
class Rows:
    """One vector of each row of a work array, counted from some row on. Indexing reads, and assigning writes."""

    builder: Any
    address: Any
    vector: Any  # its type

    def _pointer(self, row: int) -> Any:
        address = self.builder.gep(self.address, [cgutils.intp_t(row * LANES)], inbounds=True)
        return self.builder.bitcast(address, self.vector.as_pointer())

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


def lanewise(*stages: Callable[..., None], count: int = VECTOR) -> Any:
    """A function `(work, width, first_rows)` for numba that applies each stage in turn to the first `width` lanes.

    A stage gets one `Rows` for each number in the tuple `first_rows`. `width` is a multiple of `VECTOR`.
    Long stages take a smaller `count` of lanes at once, or they run out of registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, (work, width, first_rows) = signature.args[0], arguments
        data, element = context.make_array(array)(context, builder, work).data, context.get_data_type(array.dtype)
        starts = [builder.mul(row, row.type(LANES)) for row in cgutils.unpack_tuple(builder, first_rows)]
        builder.assume(builder.icmp_signed(">", width, width.type(0)))
        for stage in stages:
            with cgutils.for_range_slice(builder, width.type(0), width, width.type(count)) as (lane, _):
                addresses = (builder.gep(data, [builder.add(start, lane)], inbounds=True) for start in starts)
                stage(*(Rows(builder, address, ir.VectorType(element, count)) for address in addresses))
        return context.get_dummy_value()

    def typed(_: Any, work: Any, width: Any, first_rows: Any) -> Any:
        return types.none(work, types.intp, types.UniTuple(types.intp, len(first_rows))), generate

    return intrinsic(typed)


@intrinsic
def fill(_: Any, work: Any, at: Any, value: Any) -> Any:
    """Write `value` to one vector of `work`, from the index `at` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(work)(context, builder, arguments[0]).data
        vector, first = ir.VectorType(arguments[2].type, VECTOR), ir.IntType(32)(0)
        single = builder.insert_element(vector(ir.Undefined), arguments[2], first)
        repeated = builder.shuffle_vector(single, single, ir.VectorType(first.type, VECTOR)(None))
        Rows(builder, builder.gep(data, [arguments[1]], inbounds=True), vector)[0] = Vector(builder, repeated)
        return context.get_dummy_value()

    return types.none(work, types.intp, work.dtype), generate


@intrinsic
def total(_: Any, work: Any, at: Any) -> Any:
    """The sum of one vector of `work`, from the index `at` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(work)(context, builder, arguments[0]).data
        vector = ir.VectorType(context.get_data_type(work.dtype), VECTOR)
        values = Rows(builder, builder.gep(data, [arguments[1]], inbounds=True), vector)[0].value
        while half := values.type.count // 2:
            values = builder.fadd(*(_picked(builder, values, list(range(first, first + half))) for first in (0, half)))
        return builder.extract_element(values, ir.IntType(32)(0))

    return work.dtype(work, types.intp), generate


def _reshaping(count: int, change: Callable[[Any, Any], Any]) -> Any:
    """A function `(work, target, source)` for numba that reads `count` values at one index and writes at the other."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = signature.args[0]
        data = context.make_array(array)(context, builder, arguments[0]).data
        target, source = (builder.gep(data, [at], inbounds=True) for at in arguments[1:])
        values = change(
            builder, Rows(builder, source, ir.VectorType(context.get_data_type(array.dtype), count))[0].value
        )
        Rows(builder, target, values.type)[0] = Vector(builder, values)
        return context.get_dummy_value()

    return intrinsic(lambda _, work, target, source: (types.none(work, types.intp, types.intp), generate))


def _picked(builder: Any, values: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(values, values, ir.VectorType(ir.IntType(32), len(places))(places))


def _sum_fours(builder: Any, values: Any) -> Any:
    for count in (VECTOR, VECTOR // 2):
        values = builder.fadd(*(_picked(builder, values, list(range(first, count, 2))) for first in (0, 1)))
    return values


sum_fours = _reshaping(VECTOR, _sum_fours)
repeat_fourfold = _reshaping(VECTOR // 4, lambda builder, few: _picked(builder, few, [i // 4 for i in range(VECTOR)]))


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Ask for a row's worth of a contiguous array, from the flat index `at` on, to be cached. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, integer = context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(32)
        start = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        hint = ir.FunctionType(ir.VoidType(), [start.type, integer, integer, integer])
        function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
        for line in range(0, LANES * array.dtype.bitwidth // 8, 64):
            builder.call(function, [builder.gep(start, [cgutils.intp_t(line)]), integer(0), integer(3), integer(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate
