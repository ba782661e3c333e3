"""A logarithm and an exponential that vectorise: polynomials in float32, the library's own in float64."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

f4, i4 = np.float32, np.int32
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy"}


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """The same 32 bits as the other of float32 and int32."""
    result = types.int32 if value == types.float32 else types.float32

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), generate


def log(x: float) -> float:
    return math.log(x)


def exp(x: float) -> float:
    return math.exp(x)


@overload(log, jit_options={**OPTIONS, "forceinline": True})
def _log(x: Any) -> Any:
    def series(x: Any) -> Any:
        # x = 2^e m with m between 1/sqrt(2) and sqrt(2); log m = 2 atanh((m - 1) / (m + 1))
        bits = _reinterpret(x)
        exponent = i4(i4(bits - i4(0x3F3504F3)) >> i4(23))
        mantissa = _reinterpret(i4(bits - i4(exponent << i4(23))))
        s = (mantissa - f4(1)) / (mantissa + f4(1))
        z = s * s
        return f4(exponent) * f4(math.log(2)) + s * (f4(2) + z * (f4(2 / 3) + z * (f4(2 / 5) + z * f4(2 / 7))))

    def exact(x: Any) -> Any:
        return math.log(x)

    return series if x == types.float32 else exact


@overload(exp, jit_options={**OPTIONS, "forceinline": True})
def _exp(x: Any) -> Any:
    def series(x: Any) -> Any:
        # exp x = 2^n exp r with |r| <= log(2) / 2
        x = x if x > f4(-60) else f4(-60)
        x = x if x < f4(60) else f4(60)
        biased = i4(x * f4(1 / math.log(2)) + f4(127.5))
        r = x - (f4(biased) - f4(127)) * f4(math.log(2))
        z = r * r
        tail = (f4(1 / 24) + r * f4(1 / 120)) + z * f4(1 / 720)
        return ((f4(1) + r) + z * ((f4(1 / 2) + r * f4(1 / 6)) + z * tail)) * _reinterpret(i4(biased << i4(23)))

    def exact(x: Any) -> Any:
        return math.exp(x)

    return series if x == types.float32 else exact
