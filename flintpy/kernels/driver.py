"""The kernels that are the same for every model: the loop over tiles, and where values leave it."""

from flintpy.kernels.ir import Code, Target, Vector
from flintpy.kernels.leaves import TILE

PARTIAL_SUMS = 8
"""Across units, a sum is kept in this many parts, so it is the same on every processor."""


def drive(target: Target) -> Code:
    """Call a program's kernels for each tile of some lanes, at each of some outer places.

    A program is, for each call, the kernel, the number of its arguments, and those. It ends in 0.
    """
    ends = "i64 %top, i64 %bottom, i64 %left, i64 %right"
    code = Code(target, f"ptr %program, ptr %trouble, ptr %packed, i64 %stride, {ends}")
    with code.loop("%left", "%right", TILE) as first, code.loop("%top", "%bottom") as outer:
        left = code.let(f"sub i64 %right, {first}")
        count = code.call("i64", "llvm.smin.i64", f"i64 {left}", f"i64 {TILE}")
        own = code.at("%packed", code.let(f"mul i64 {outer}, %stride"))
        place, before = f"ptr {own}, i64 {outer}, i64 {first}, i64 {count}", code.block
        code.do("br label %next")
        code.begin("next")
        entry = code.let(f"phi ptr [%program, %{before}], [%after, %next]")
        kernel, args = code.word("ptr", entry), code.at(entry, 2)
        code.do(f"%after = getelementptr i64, ptr {args}, i64 {code.word('i64', entry, 1)}")
        code.do(f"call void {kernel}(ptr {args}, ptr %trouble, {place})")
        more = code.let(f"icmp ne i64 {code.word('i64', '%after')}, 0")
        code.do(f"br i1 {more}, label %next, label %done")
        code.begin("done")
    return code


def store(target: Target) -> Code:
    """Arguments: n, n addresses of the addresses of outer rows, and n slots."""
    code = Code(target)
    items, targets = code.word("i64", "%args"), code.at("%args", 1)
    with code.loop(0, items) as item:
        row = code.at(code.word("ptr", code.word("ptr", targets, item), "%outer"), "%first")
        slot = code.word("ptr", code.at(targets, items), item)
        with code.loop(0, "%count", code.width) as at:
            code.store(code.load(slot, at), row, at)
    return code


class _Booking:
    """The arguments: n, six addresses as below, and n slots.

    Unit u has the entries from `starts[u]` on, each with a group and a weight. `sums` is
    (group, item, lane or part). Where all units of a tile have one entry, and one group, that is
    in `tile_groups` and their weights are in `unit_weights`; any other tile has -1.
    """

    def __init__(self, code: Code) -> None:
        self.code, self.items, self.slots = code, code.word("i64", "%args"), code.at("%args", 7)
        self.sums, self.starts, self.groups, self.weights, self.tile_groups, self.unit_weights = (
            code.word("ptr", "%args", at) for at in range(1, 7)
        )

    def entries(self, unit: str) -> tuple[str, str]:
        own = self.code.at(self.starts, unit)
        return self.code.word("i64", own), self.code.word("i64", own, 1)

    def sum_of(self, group: str, item: str, size: int) -> str:
        code = self.code
        row = code.let(f"add i64 {code.let(f'mul i64 {group}, {self.items}')}, {item}")
        return code.at(self.sums, code.let(f"mul i64 {row}, {size}"))


def book_iterations(target: Target) -> Code:
    """Add one unit's weighted values to its groups' sums, where the lanes are iterations."""
    code = Code(target)
    own = _Booking(code)
    with code.loop(*own.entries("%outer")) as entry:
        group = code.word("i64", own.groups, entry)
        weight = code.splat(code.word("double", own.weights, entry))
        with code.loop(0, own.items) as item:
            sums, slot = own.sum_of(group, item, TILE), code.word("ptr", own.slots, item)
            # Lanes beyond the count hold leftovers, and their sums are not read.
            for at in range(0, TILE, code.width):
                code.store(code.load(sums, at) + code.load(slot, at) * weight, sums, at)
    return code


def book_units(target: Target) -> Code:
    """Add a tile's weighted values to their groups' sums, where the lanes are units."""
    code = Code(target._replace(width=PARTIAL_SUMS))
    own = _Booking(code)
    common = code.word("i64", own.tile_groups, code.let(f"udiv i64 %first, {TILE}"))
    with code.when(code.let(f"icmp sge i64 {common}, 0")):
        ahead = code.at(own.unit_weights, "%first")
        weights = {at: code.load(ahead, at) for at in range(0, TILE, PARTIAL_SUMS)}
        with code.loop(0, own.items) as item:
            sums, slot = own.sum_of(common, item, PARTIAL_SUMS), code.word("ptr", own.slots, item)
            parts: list[Vector] = [code.load(slot, at) * weight for at, weight in weights.items()]
            while len(parts) > 1:
                parts = [a + b for a, b in zip(parts[::2], parts[1::2], strict=True)]
            code.store(code.load(sums, 0) + parts[0], sums, 0)
    with (
        code.when(code.let(f"icmp slt i64 {common}, 0")),
        code.loop(0, "%count") as lane,
        code.loop(*own.entries(code.let(f"add i64 %first, {lane}"))) as entry,
    ):
        group, factor = code.word("i64", own.groups, entry), code.word("double", own.weights, entry)
        with code.loop(0, own.items) as item:
            sums = own.sum_of(group, item, PARTIAL_SUMS)
            value = code.word("double", code.word("ptr", own.slots, item), lane)
            share = code.let(f"fmul double {value}, {factor}")
            total = code.let(f"fadd double {code.word('double', sums)}, {share}")
            code.do(f"store double {total}, ptr {sums}")
    return code
