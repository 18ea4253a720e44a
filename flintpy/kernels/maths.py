"""Exponentials, logarithms and powers as inline vector code, within 4 ulp of NumPy's.

Each reduces its argument by powers of two, and sums a Taylor series over what is left.
"""

from collections.abc import Sequence
from math import factorial, inf, nan

from flintpy.kernels.ir import Vector, bits_of

_LOG2_E = 1.4426950408889634
_LN2_HIGH = float.fromhex("0x1.62e42fep-1")
"""Short enough that its product with any exponent is exact."""
_LN2_LOW = float.fromhex("0x1.f473de6af278fp-30")
_TWO_THIRDS = 2 / 3, 2 / 3 * 2.0**-54
"""A float, and what it lacks."""
_ROUNDER = 1.5 * 2.0**52
"""A sum with this is rounded to a whole number, which then lies in its lowest bits."""
_EXPONENTIAL = [1 / factorial(n) for n in range(2, 14)]
_ATANH = [2 / n for n in range(3, 27, 2)]

Twofold = tuple[Vector, Vector]
"""A number as a float and its rounding error."""


def exp(x: Vector, tail: Vector | None = None) -> Vector:
    """Of `x + tail`, where the tail is tiny."""
    k, rest = _reduced(_within(x, -746.0, 710.0), tail)
    # In two factors, since a float holds neither 2 ** 1024 nor 2 ** -1075.
    half = k.times_plus(0.5, _ROUNDER) - _ROUNDER
    return (rest + 1.0) * _two_to(half) * _two_to(k - half)


def expm1(x: Vector) -> Vector:
    k, rest = _reduced(_within(x, -40.0, 710.0))
    scale = _two_to(k, -1)
    half = scale.times_plus(rest, scale - 0.5)
    return (half + half).intrinsic("copysign", x)


def tanh(x: Vector) -> Vector:
    rise = expm1(abs(x) * -2.0)
    return (rise / (rise + 2.0)).intrinsic("copysign", x)


def log(x: Vector, tail: Vector | None = None) -> Vector:
    """Plus `tail`, which is tiny."""
    k, f = _split(x)
    s = f / (f + 2.0)
    square, half = s * s, f * f * 0.5
    small = k * _LN2_LOW if tail is None else k.times_plus(_LN2_LOW, tail)
    # 2 atanh(s), with its first term 2 s written as f - half + s * half, which rounds less.
    small = s.times_plus(square.times_plus(_series(square, _ATANH[:11]), half), small)
    return _at_edges(x, k.times_plus(_LN2_HIGH, f - (half - small)))


def log1p(x: Vector) -> Vector:
    whole = x + 1.0
    return whole.equals(1.0).pick(x, log(whole, (x - (whole - 1.0)) / whole))


def power(x: Vector, y: Vector) -> Vector:
    size = abs(x)
    high, low = _long_log(size)
    product, error = _product(y, _at_edges(size, high))
    tail = (abs(product) < 1e3).pick(y.times_plus(low, error), 0.0)
    result = (size.equals(1.0) & ~y.is_nan).pick(1.0, exp(product, tail))
    whole = _is_whole(y)
    result = (whole & ~_is_whole(y * 0.5)).pick(result.intrinsic("copysign", x), result)
    result = ((x < 0.0) & (x > -inf) & ~whole).pick(nan, result)
    return (y.equals(0.0) | x.equals(1.0)).pick(1.0, result)


def _within(x: Vector, low: float, high: float) -> Vector:
    """NaN stays NaN."""
    x = (x < low).pick(low, x)
    return (x > high).pick(high, x)


def _reduced(x: Vector, tail: Vector | None = None) -> tuple[Vector, Vector]:
    """k and `rest` such that exp(x) = 2 ** k * (1 + rest)."""
    k = x.times_plus(_LOG2_E, _ROUNDER) - _ROUNDER
    r = k.times_plus(-_LN2_HIGH, x)
    r = k.times_plus(-_LN2_LOW, r) if tail is None else r + k.times_plus(-_LN2_LOW, tail)
    return k, (r * r).times_plus(_series(r, _EXPONENTIAL), r)


def _two_to(k: Vector, more: int = 0) -> Vector:
    return ((k + (_ROUNDER + 1023 + more)).bits << 52).double


def _series(x: Vector, coefficients: Sequence[float]) -> Vector:
    """The even and the odd terms are summed side by side, which halves the wait for each."""
    square, sums = x * x, []
    for own in coefficients[0::2], coefficients[1::2]:
        total = x.like(own[-1])
        for coefficient in own[-2::-1]:
            total = total.times_plus(square, coefficient)
        sums.append(total)
    return sums[1].times_plus(x, sums[0])


def _split(x: Vector) -> tuple[Vector, Vector]:
    """k and f such that x = 2 ** k * (1 + f), with 1 + f between the roots of 1/2 and 2."""
    tiny, root = x < 2.0**-1022, bits_of(0.5**0.5)
    bits = tiny.pick(x * 2.0**54, x).bits + (bits_of(1.0) - root)
    k = ((bits >> 52) | bits_of(2.0**52)).double - tiny.pick(2.0**52 + 1077, 2.0**52 + 1023)
    return k, ((bits & (2**52 - 1)) + root).double - 1.0


def _at_edges(x: Vector, logarithm: Vector) -> Vector:
    special = x.equals(0.0).pick(-inf, (x < 0.0).pick(nan, x))
    return ((x > 0.0) & (x < inf)).pick(logarithm, special)


def _long_log(x: Vector) -> Twofold:
    """To about 64 bits, since a power multiplies its error by up to 700."""
    k, f = _split(x)
    below, below_low = _sum(f.like(2.0), f)
    inverse = f.like(1.0) / below
    s = f * inverse
    back, back_low = _product(s, below)
    s_low = (f - back - back_low - s * below_low) * inverse
    square, square_low = _product(s, s)
    cube, cube_low = _product(square, s)
    cube_low = square_low.times_plus(s, (square * 3.0).times_plus(s_low, cube_low))
    second, second_low = _product(cube, s.like(_TWO_THIRDS[0]))
    second_low = cube.times_plus(_TWO_THIRDS[1], cube_low.times_plus(_TWO_THIRDS[0], second_low))
    small = (cube * square).times_plus(_series(square, _ATANH[1:]), second_low)
    series, series_low = _sum(s + s, second)
    high, low = _sum(k * _LN2_HIGH, series)
    return _sum(high, k.times_plus(_LN2_LOW, low + series_low + s_low.times_plus(2.0, small)))


def _sum(large: Vector, small: Vector) -> Twofold:
    """Exact if `large` is 0, or no smaller in size."""
    total = large + small
    return total, small - (total - large)


def _product(a: Vector, b: Vector) -> Twofold:
    product = a * b
    if a.code.target.fuses:
        return product, a.times_plus(b, -product)
    # Halves of 26 bits multiply without rounding (Dekker 1971).
    a_high, b_high = (((x.bits + 2**26) & -(2**27)).double for x in (a, b))
    a_low, b_low = a - a_high, b - b_high
    return product, a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low


def _is_whole(x: Vector) -> Vector:
    size = abs(x)
    return (size >= 2.0**52) | (size + 2.0**52 - 2.0**52).equals(size)
