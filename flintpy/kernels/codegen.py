"""A segment as one loop over the lanes of a tile."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flintpy.kernels.ir import Code, Target, Vector
from flintpy.kernels.leaves import CONSTANTS, HEADER, Kind
from flintpy.kernels.operations import ELEMENTWISE, NAMES
from flintpy.kernels.segments import FIRST_LEAF, NONE, argument_of

_EXACT = 2.0**52
_MOST_IN_REGISTERS = 64
"""AVX-512 picks from a table of up to this length several times as fast as it gathers."""


class _Table(NamedTuple):
    header: str
    values: str
    power: int | None
    """It is filled up to 2 ** power values. None for a `LANE_TABLE`."""


def loop_of(structure: bytes, target: Target) -> Code:
    code, rows = Code(target), np.frombuffer(structure, np.int32).reshape(-1, 5).tolist()
    with code.loop(0, "%count", code.width) as at:
        body = _Body(code, at)
        for operation, stored, *operands in rows:
            result = body.perform(NAMES[operation], [own for own in operands if own != NONE])
            body.values[body.done], body.done = result, body.done + 1
            if stored >= 0:
                code.store(result.number, code.word("ptr", "%args", stored), at)
        body.raise_flags()
    return code


class _Body:
    """Arguments are read where they are first used, which keeps few values in registers."""

    def __init__(self, code: Code, at: str) -> None:
        self.code, self.at, self.lane = code, at, code.let(f"add i64 %first, {at}")
        self.values = {NONE - 1 - n: code.constant(value) for n, value in enumerate(CONSTANTS)}
        self.tables: dict[int, _Table] = {}
        self.flags: dict[str, Vector] = {}
        self.done = 0

    def perform(self, name: str, operands: list[int]) -> Vector:
        if name in ELEMENTWISE:
            return ELEMENTWISE[name](*map(self.value, operands))
        first = self.value(operands[0])
        if name == "flag":
            self.flag(first.mask, *(self.pointer(cell) for cell in operands[1:]))
            return first
        first = first.number
        if name == "whole":
            self.flag(~(abs(first) < _EXACT))
            return first.intrinsic("trunc") + 0.0
        table = self.table(operands[1])
        if name.startswith("search"):
            return self.search(table, first, "ult" if name == "search_left" else "ule")
        if name == "take":
            length = self.code.splat(self.code.word("double", table.header))
            outside = ~(abs(first + 0.5) < length)
            self.flag(outside)
            first = (first < 0.0).pick(first + length, first)
            first = first if self.in_registers(table) else outside.pick(0.0, first)
        return self.entry(table, first)

    def pointer(self, operand: int) -> str:
        return self.code.word("ptr", "%args", argument_of(operand)[0])

    def value(self, operand: int) -> Vector:
        if operand <= FIRST_LEAF and operand not in self.values:
            self.values[operand] = self.loaded(operand)
        return self.values[operand]

    def loaded(self, operand: int) -> Vector:
        code, (position, kind) = self.code, argument_of(operand)
        if kind == Kind.SCALAR:
            return code.splat(code.word("double", "%args", position))
        if kind in (Kind.SLOT, Kind.LANES):
            return code.load(self.pointer(operand), self.at if kind == Kind.SLOT else self.lane)
        own = code.word("i64", "%args", position)
        if kind == Kind.OUTER:
            return code.splat(code.word("double", "%own", own))
        return code.load(code.word("ptr", "%own", own), self.lane)

    def flag(self, mask: Vector, cell: str = "%trouble") -> None:
        self.flags[cell] = self.flags[cell] | mask if cell in self.flags else mask

    def raise_flags(self) -> None:
        for cell, mask in self.flags.items():
            with self.code.when(mask.anywhere()):
                self.code.do(f"store i64 1, ptr {cell}")

    def table(self, operand: int) -> _Table:
        if operand not in self.tables:
            code, header, kind = self.code, self.pointer(operand), argument_of(operand)[1]
            values, power = code.at(header, HEADER), None
            if kind == Kind.LANE_TABLE:
                values = code.at(values, self.lane)
            elif kind < Kind.OUTER_TABLE:
                power = kind - Kind.TABLE
            else:
                power = kind - Kind.OUTER_TABLE
                values = code.at(values, code.let(f"shl i64 %outer, {power}"))
            self.tables[operand] = _Table(header, values, power)
        return self.tables[operand]

    def search(self, table: _Table, key: Vector, before: str) -> Vector:
        """The number of entries before each key, by bisection. NaN comes after them all."""
        code, found = self.code, key.like(0.0)
        for power in reversed(range(table.power or 0)):
            step = 2.0**power
            found = (
                self.entry(table, found + (step - 1))
                .compared(before, key)
                .pick(found + step, found)
            )
        length = code.splat(code.word("double", table.header))
        return (found < length).pick(found, length)

    def in_registers(self, table: _Table) -> bool:
        small = table.power is not None and 1 << table.power <= _MOST_IN_REGISTERS
        return small and self.code.target.has("avx512f")

    def entry(self, table: _Table, index: Vector) -> Vector:
        """The index is within the table, unless that is in registers."""
        code = self.code
        if table.power is None:
            lanes = Vector(code, f"<{', '.join(f'i64 {n}' for n in range(code.width))}>", "i64")
            whole = (index * code.splat(code.word("double", table.header, 1)) + _EXACT).bits + lanes
        else:
            whole = (index + _EXACT).bits
            if self.in_registers(table):
                return self.permuted(table.values, 1 << table.power, whole)
        cells = code.let(f"getelementptr double, ptr {table.values}, {whole & (2**52 - 1)}")
        name = f"llvm.masked.gather.v{code.width}f64.v{code.width}p0"
        typed = f"{code.type('ptr')} {cells}", "i32 8", f"{code.type('i1')} splat (i1 true)"
        return Vector(code, code.call(code.type(), name, *typed, f"{code.type()} poison"), "double")

    def permuted(self, values: str, length: int, index: Vector) -> Vector:
        """One instruction picks 8 lanes from 16 entries, by the lowest bits of their indices."""
        code = self.code
        if length > 16:
            upper = self.permuted(code.at(values, length // 2), length // 2, index)
            lower = self.permuted(values, length // 2, index)
            return (index & (length // 2)).compared("ne", 0).pick(upper, lower)
        low, high = (f"<8 x double> {code.word('<8 x double>', values, at)}" for at in (0, 8))
        result, lanes = code.constant(0.0), f"v{code.width}"
        for start in range(0, code.width, 8):
            at, pick = f"i64 {start}", "llvm.x86.avx512.vpermi2var.pd.512"
            own = code.call("<8 x i64>", f"llvm.vector.extract.v8i64.{lanes}i64", str(index), at)
            part = f"<8 x double> {code.call('<8 x double>', pick, low, f'<8 x i64> {own}', high)}"
            joined = code.call(
                code.type(), f"llvm.vector.insert.{lanes}f64.v8f64", str(result), part, at
            )
            result = Vector(code, joined, "double")
        return result
