"""Write LLVM's text, with vectors that behave as numbers do."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

Element = Literal["double", "i64", "i1"]

PARAMETERS = "ptr %args, ptr %trouble, ptr %own, i64 %outer, i64 %first, i64 %count"
"""Of every kernel. It works on `count` lanes from `first`, at one place of the outer axis.

That place's `own` values lie side by side.
"""


class Target(NamedTuple):
    """A processor, by LLVM's names."""

    cpu: str
    features: str
    width: int
    """The lanes of one vector."""

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def fuses(self) -> bool:
        """Whether it multiplies and adds with one rounding."""
        return self.has("fma") or not self.has("sse2")


class Code:
    """The text of one function."""

    def __init__(self, target: Target, parameters: str = PARAMETERS) -> None:
        self.target, self.width = target, target.width
        self._lines = [f'define void @kernel({parameters}) nounwind "no-stack-arg-probe" #0 {{']
        self._declared: dict[str, None] = {}
        self._names: dict[str, str] = {}
        self.block = ""
        self.begin("entry")

    def text(self) -> str:
        attributes = 'attributes #0 = { "min-legal-vector-width"="512" }'
        return "\n".join([*self._lines, "ret void", "}", *self._declared, attributes])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        """The name of its result. A block computes each thing only once."""
        if instruction not in self._names:
            name = self._names[instruction] = f"%v{len(self._lines)}"
            self.do(f"{name} = {instruction}")
        return self._names[instruction]

    def begin(self, block: str) -> None:
        self.do(f"{block}:")
        self.block, self._names = block, {}

    def call(self, returns: str, function: str, *typed: str) -> str:
        """Each argument is written with its type, which ends at the first space outside `<>`."""
        kinds = (own[: own.index(" ", own.find(">") * own.startswith("<"))] for own in typed)
        self._declared[f"declare {returns} @{function}({', '.join(kinds)})"] = None
        return self.let(f"call {returns} @{function}({', '.join(typed)})")

    @contextmanager
    def loop(self, start: str | int, stop: str | int, step: int = 1) -> Iterator[str]:
        name, before = f"b{len(self._lines)}", self.block
        self.do(f"br label %{name}.test")
        self.begin(f"{name}.test")
        at = self.let(f"phi i64 [{start}, %{before}], [%{name}.next, %{name}.again]")
        more = self.let(f"icmp slt i64 {at}, {stop}")
        self.do(f"br i1 {more}, label %{name}.body, label %{name}.end")
        self.begin(f"{name}.body")
        yield at
        self.do(f"br label %{name}.again")
        self.begin(f"{name}.again")
        self.do(f"%{name}.next = add i64 {at}, {step}")
        self.do(f"br label %{name}.test")
        self.begin(f"{name}.end")

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        name = f"b{len(self._lines)}"
        self.do(f"br i1 {condition}, label %{name}.then, label %{name}.end")
        self.begin(f"{name}.then")
        yield
        self.do(f"br label %{name}.end")
        self.begin(f"{name}.end")

    # Memory is addressed in words of 8 bytes.

    def at(self, pointer: str, words: str | int) -> str:
        return self.let(f"getelementptr i64, ptr {pointer}, i64 {words}")

    def word(self, kind: str, pointer: str, words: str | int = 0) -> str:
        return self.let(f"load {kind}, ptr {self.at(pointer, words)}, align 8")

    def load(self, pointer: str, words: str | int) -> Vector:
        return self.vector(f"load {self.type()}, ptr {self.at(pointer, words)}, align 8")

    def store(self, values: Vector, pointer: str, words: str | int) -> None:
        """A block must not load again what it has stored, since `let` would give the old value."""
        self.do(f"store {values}, ptr {self.at(pointer, words)}, align 8")

    def type(self, element: str = "double") -> str:
        return f"<{self.width} x {element}>"

    def vector(self, instruction: str, element: Element = "double") -> Vector:
        return Vector(self, self.let(instruction), element)

    def splat(self, scalar: str, element: Element = "double") -> Vector:
        kind = self.type(element)
        one = self.let(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        spread = f"shufflevector {kind} {one}, {kind} poison, {self.type('i32')} zeroinitializer"
        return self.vector(spread, element)

    def constant(self, value: float, element: Element = "double") -> Vector:
        text = f"0x{bits_of(value):016X}" if element == "double" else str(int(value))
        return Vector(self, f"splat ({element} {text})", element)


def bits_of(value: float) -> int:
    bits: int = struct.unpack("Q", struct.pack("d", value))[0]
    return bits


class Vector:
    """Its operators write instructions. All round as IEEE 754 says, and none is rearranged."""

    def __init__(self, code: Code, name: str, element: Element) -> None:
        self.code, self.name, self.element = code, name, element

    def __str__(self) -> str:
        return f"{self.code.type(self.element)} {self.name}"

    def like(self, other: Vector | float) -> Vector:
        return other if isinstance(other, Vector) else self.code.constant(other, self.element)

    def _with(self, name: str, other: Vector | float) -> Vector:
        prefix = "f" * (self.element == "double")
        return self.code.vector(f"{prefix}{name} {self}, {self.like(other).name}", self.element)

    def __add__(self, other: Vector | float) -> Vector:
        return self._with("add", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self._with("sub", other)

    def __rsub__(self, other: float) -> Vector:
        return self.like(other) - self

    def __mul__(self, other: Vector | float) -> Vector:
        return self._with("mul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self._with("div", other)

    def __mod__(self, other: Vector | float) -> Vector:
        """With the sign of `self`, as in C."""
        return self._with("rem", other)

    def __and__(self, other: Vector | int) -> Vector:
        return self._with("and", other)

    def __or__(self, other: Vector | int) -> Vector:
        return self._with("or", other)

    def __xor__(self, other: Vector | int) -> Vector:
        return self._with("xor", other)

    def __lshift__(self, other: int) -> Vector:
        return self._with("shl", other)

    def __rshift__(self, other: int) -> Vector:
        return self._with("lshr", other)

    def __invert__(self) -> Vector:
        return self ^ -1

    def __neg__(self) -> Vector:
        return self.code.vector(f"fneg {self}")

    def __abs__(self) -> Vector:
        return self.intrinsic("fabs")

    def compared(self, how: str, other: Vector | float) -> Vector:
        kind = "fcmp" if self.element == "double" else "icmp"
        return self.code.vector(f"{kind} {how} {self}, {self.like(other).name}", "i1")

    def __lt__(self, other: Vector | float) -> Vector:
        return self.compared("olt", other)

    def __le__(self, other: Vector | float) -> Vector:
        return self.compared("ole", other)

    def __gt__(self, other: Vector | float) -> Vector:
        return self.compared("ogt", other)

    def __ge__(self, other: Vector | float) -> Vector:
        return self.compared("oge", other)

    def equals(self, other: Vector | float) -> Vector:
        return self.compared("oeq", other)

    @property
    def is_nan(self) -> Vector:
        return self.compared("uno", 0.0)

    def pick(self, yes: Vector | float, no: Vector | float) -> Vector:
        """For a mask: `yes` where it holds, and `no` elsewhere."""
        a = yes if isinstance(yes, Vector) else self.code.constant(yes)
        return self.code.vector(f"select {self}, {a}, {a.like(no)}", a.element)

    @property
    def number(self) -> Vector:
        return self.pick(1.0, 0.0) if self.element == "i1" else self

    @property
    def mask(self) -> Vector:
        return self if self.element == "i1" else self.compared("une", 0.0)

    @property
    def bits(self) -> Vector:
        return self.code.vector(f"bitcast {self} to {self.code.type('i64')}", "i64")

    @property
    def double(self) -> Vector:
        """The floats that have these bits."""
        return self.code.vector(f"bitcast {self} to {self.code.type()}")

    def intrinsic(self, name: str, *others: Vector | float) -> Vector:
        code, typed = self.code, (str(self.like(other)) for other in (self, *others))
        return Vector(
            code, code.call(code.type(), f"llvm.{name}.v{code.width}f64", *typed), "double"
        )

    def times_plus(self, factor: Vector | float, addend: Vector | float) -> Vector:
        """With one rounding where the processor can, and else two."""
        if self.code.target.fuses:
            return self.intrinsic("fma", factor, addend)
        return self * factor + addend

    def anywhere(self) -> str:
        """For a mask: one truth value."""
        return self.code.call("i1", f"llvm.vector.reduce.or.v{self.code.width}i1", str(self))
