"""What a kernel can do, by NumPy's names. Whole numbers and truth values are held as floats."""

import math
from collections.abc import Callable

from flintpy.kernels import maths
from flintpy.kernels.ir import Vector

Operation = Callable[..., Vector]

FROM_C = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "cbrt", "exp2", "hypot")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "log2": "log2",
    "log10": "log10",
}
"""Rare in a model, so the C library computes them, one lane at a time."""


def _from_c(function: str) -> Operation:
    def lane_by_lane(*operands: Vector) -> Vector:
        code = operands[0].code
        result = code.constant(0.0)
        for lane in range(code.width):
            own = (code.let(f"extractelement {each}, i32 {lane}") for each in operands)
            value = code.call("double", function, *(f"double {name}" for name in own))
            result = code.vector(f"insertelement {result}, double {value}, i32 {lane}")
        return result

    return lane_by_lane


def _remainder(a: Vector, b: Vector) -> Vector:
    rest = a % b
    signed = ((rest < 0.0) ^ (b < 0.0)).pick(rest + b, rest)
    return rest.equals(0.0).pick(a.like(0.0).intrinsic("copysign", b), signed)


def _floor_divide(a: Vector, b: Vector) -> Vector:
    rest = a % b
    near = (a - rest) / b
    near = (rest.mask & ((rest < 0.0) ^ (b < 0.0))).pick(near - 1.0, near)
    whole = near.intrinsic("floor")
    whole = (near - whole > 0.5).pick(whole + 1.0, whole)
    return b.equals(0.0).pick(a / b, whole.intrinsic("copysign", a / b))


def _rounding(name: str) -> Operation:
    return lambda a: a.intrinsic(name)


_ON_NUMBERS: dict[str, Operation] = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "fmod": lambda a, b: a % b,
    "positive": lambda a: a,
    "negative": lambda a: -a,
    "absolute": abs,
    "fabs": abs,
    "sign": lambda a: (a > 0.0).pick(1.0, (a < 0.0).pick(-1.0, abs(a))),
    "copysign": lambda a, b: a.intrinsic("copysign", b),
    "square": lambda a: a * a,
    "reciprocal": lambda a: a.like(1.0) / a,
    "minimum": lambda a, b: a.is_nan.pick(a, (a < b).pick(a, b)),
    "maximum": lambda a, b: a.is_nan.pick(a, (a > b).pick(a, b)),
    "fmin": lambda a, b: b.is_nan.pick(a, (a < b).pick(a, b)),
    "fmax": lambda a, b: b.is_nan.pick(a, (a > b).pick(a, b)),
    "less": lambda a, b: a < b,
    "less_equal": lambda a, b: a <= b,
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "equal": lambda a, b: a.equals(b),
    "not_equal": lambda a, b: a.compared("une", b),
    "isnan": lambda a: a.is_nan,
    "isinf": lambda a: abs(a).equals(math.inf),
    "isfinite": lambda a: abs(a) < math.inf,
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "exp": maths.exp,
    "expm1": maths.expm1,
    "log": maths.log,
    "log1p": maths.log1p,
    "tanh": maths.tanh,
    "power": maths.power,
    "float_power": maths.power,
    **{name: _rounding(name) for name in ("sqrt", "floor", "ceil", "trunc", "rint")},
    **{name: _from_c(function) for name, function in FROM_C.items()},
}


def _on_numbers(operation: Operation) -> Operation:
    return lambda *operands: operation(*(each.number for each in operands))


ELEMENTWISE: dict[str, Operation] = {
    **{name: _on_numbers(operation) for name, operation in _ON_NUMBERS.items()},
    "logical_and": lambda a, b: a.mask & b.mask,
    "logical_or": lambda a, b: a.mask | b.mask,
    "logical_xor": lambda a, b: a.mask ^ b.mask,
    "logical_not": lambda a: ~a.mask,
    "where": lambda mask, a, b: mask.mask.pick(a.number, b.number),
}

SPECIAL = ("whole", "take", "take_unchecked", "search_left", "search_right", "flag", "use")
"""These read tables, raise flags, or hand a value to a kernel of the driver."""

NAMES = (*ELEMENTWISE, *SPECIAL)
CODES = {name: code for code, name in enumerate(NAMES)}
