"""Find the table in a text file or worksheet: its header, and the rows that are not data."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, warn
from flintpy.files.tables.cells import Block
from flintpy.files.tables.numbers import form_of
from flintpy.files.tables.sheet import Sheet, quoted

_HEAD_ROWS = 200
_NO_VALUE = {"na", "n/a", "#n/a", "nan", "nd", "n.d.", "ne", "no", "none", "null", "-", "?"}
_REMARK = re.compile(r"# |#$|##|```|.*:$")
_FOOTNOTE = re.compile(r"[#*]|(sources?|notes?|notas?|fuentes?|fontes?) ?:", re.IGNORECASE)
_TOTAL = re.compile(
    r"((grand|sub|sous)[- ]?)?(total|totals|totaux|totales|sum|suma|somme|summe|gesamt|jumlah)"
    r"( g[eé]n[eé]ral| geral)? ?:?",
    re.IGNORECASE,
)
_SUBTOTAL = re.compile(rf"\b(?:{_TOTAL.pattern})(?!\w)", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[]\D.*[)\]]|(?!n/[ad]$)[^\W\d][\w .]*/[^\W\d][\w ./]*|.*\b(ha|yr|m)(-1|⁻¹)|%|°c|-+|"
    r"[kmg]?t ?(c|co2e?|dm)?|[kmc]?m[23²³]?|[km]?g|k?ha|yrs?|years?|ans|años|days?|units?",
    re.IGNORECASE,
)

Row = list[str]


def find_table(block: Block, header: int | None) -> Block:
    """The block's named columns and rows of data. `header` is the line of the names, if stated."""
    filled = np.array([column.text != "" for column in block.columns])  # (column, row)
    rows = np.flatnonzero(filled.any(axis=0))
    if not rows.size and header is None:
        raise InputError(f"{block.name} is empty; it needs a row of column names, then the data")
    if header is None:
        head = rows[:_HEAD_ROWS]
        rows = rows[_header_position(_texts(block, head), block.lines[head].tolist()) :]
    else:
        rows = rows[block.lines[rows] >= header]
        if not rows.size or block.lines[rows[0]] != header:
            raise InputError(f"{block.name}:{header}: there are no column names; correct `header`")
    names, header_line = _texts(block, rows[:1])[0], int(block.lines[rows[0]])
    rows = _without_footnotes(block, rows, filled)[1:]
    rows = _without_units(block, _without_repeated_header(block, rows, names))
    width = max(at for at, name in enumerate(names) if name) + 1
    if block.uneven_delimiter:
        _refuse_split_cells(block, width, rows[filled[width:, rows].any(axis=0)])
    rows = rows[filled[:width, rows].any(axis=0)]  # a note beside the table makes no row
    kept = [at for at, name in enumerate(names) if name or filled[at, rows].any()]
    return replace(
        block,
        columns=[block.columns[at].take(rows) for at in kept],
        names=[names[at].removeprefix("# ") or f"column_{at + 1}" for at in kept],
        lines=block.lines[rows],
        header_line=header_line,
    )


def ends_in_total(sheet: Sheet) -> bool:
    """Whether the last row is called a total and is one. As data it would count land twice."""
    labelled = [
        column for column in sheet.columns if len(sheet) > 2 and _TOTAL.fullmatch(column.text[-1])
    ]
    if not labelled or (labelled[0].text[:-1] == labelled[0].text[-1]).any():
        return False
    row = f"{sheet.place(-1)}: the row {quoted(labelled[0].text[-1])}"
    if any(_sums_up(c.numbers[:-1], c.numbers[-1], str(c.text[-1])) for c in sheet.columns):
        warn(f"{row} sums the rows above, so it is left out")
        return True
    warn(f"{row} is not the sum of the rows above, so it is read as data; check it")
    return False


def refuse_subtotals(sheet: Sheet, areas: Array) -> None:
    """Refuse a row that is called a total, or is last and nameless, and sums other rows."""
    labels: dict[int, str] = {}
    for column in sheet.columns:
        if column.kind == "text":
            cells = enumerate(column.text.tolist())
            labels |= {row: cell for row, cell in cells if _SUBTOTAL.search(cell)}
    names = sheet.columns[0].text
    if len(sheet) > 2 and np.flatnonzero(names == "").tolist() == [len(sheet) - 1]:
        labels.setdefault(len(sheet) - 1, "(no name)")
    rows = [-1, *sorted(labels), len(sheet)]
    others = np.delete(areas, rows[1:-1])
    for before, row, after in zip(rows, rows[1:], rows[2:], strict=False):
        groups = areas[before + 1 : row], areas[row + 1 : after], others
        if any(_sums_up(parts, areas[row], f"{areas[row]:.15g}") for parts in groups):
            raise InputError(
                f"{sheet.place(row)}: the row {quoted(labels[row])} sums other rows, so their land "
                "would count twice; remove the totals, or rename it if it is a stratum"
            )


def _sums_up(parts: Array, total: float, written: str) -> bool:
    parts = parts[~np.isnan(parts)]
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(parts).sum()
        # Each part was rounded on its own, to as many decimals as the total.
        rounding = min(
            0.5 * 10.0 ** -len(written.partition(".")[2]) * (parts.size + 1), 0.01 * size
        )
        return bool(size > 0 and abs(parts.sum() - total) <= rounding + 1e-9 * size)


def _texts(block: Block, rows: Index) -> list[Row]:
    columns = [column.text[rows].tolist() for column in block.columns]
    return [list(row) for row in zip(*columns, strict=True)]


def _header_position(rows: list[Row], lines: list[int]) -> int:
    """The first row that spans the table, unless the rows around it show that it is no header."""
    used = [{at for at, cell in enumerate(row) if cell} for row in rows]
    lower = len(rows) // 2
    uses = Counter(at for columns in used[lower:] for at in columns)
    usual = {at for at, count in uses.items() if 2 * count >= len(rows) - lower}
    several = sum(len(columns) > 1 for columns in used) > 1 or len(used[0]) > 1

    def spans(at: int) -> bool:
        lacking = usual - used[at]
        if lacking and lacking == {min(usual)} and used[at] & usual:  # an index has no name
            return True
        return 4 * len(lacking) <= len(usual) and (len(used[at]) > 1 or not several)

    def has_numbers(at: int) -> bool:
        return any(form_of(cell) for cell in rows[at])

    wide = [
        at for at in range(len(rows)) if spans(at) and not _REMARK.match(rows[at][min(used[at])])
    ]
    if not wide:
        return 0
    first = wide[0]
    above = first - 1
    if first and has_numbers(first) and not has_numbers(above) and len(used[above]) > 1:
        adjoins = lines[above] + 1 == lines[first]
        if adjoins and not _are_years(rows[first]):
            return above  # a header that lacks some names
    for at in wide[1:]:
        if (has_numbers(at - 1) and at - 1 != first) or at + 1 == len(rows):
            break  # what lies above is a table, not a title
        names = [cell for cell in rows[at - 1] if cell]
        under_groups = at == first + 1 and len(set(names)) < len(names)
        after_gap = lines[at] > lines[at - 1] + 1
        if (under_groups or after_gap) and not has_numbers(at) and has_numbers(at + 1):
            is_data = any(cell.lower() in _NO_VALUE for cell in rows[at]) or not usual <= used[at]
            return first if is_data or _are_units(rows[at]) else at
    return first


def _are_years(row: Row) -> bool:
    """Whether a row holds several years, as the header of a table with a column a year does."""
    numbers = {cell for cell in row if form_of(cell)}
    return len(numbers) > 1 and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in numbers)


def _are_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return bool(cells) and all(len(cell) < 40 and _UNIT.fullmatch(cell) for cell in cells)


def _without_units(block: Block, rows: Index) -> Index:
    if rows.size < 2:
        return rows
    first, second = _texts(block, rows[:2])
    above_numbers = [cell for cell, below in zip(first, second, strict=True) if form_of(below)]
    if not (_are_units(first) and _are_units(above_numbers)):
        return rows
    units = quoted(", ".join(cell for cell in first if cell))
    warn(f"{block.place(rows[0])}: the row of units ({units}) is left out; no value is converted")
    return rows[1:]


def _without_repeated_header(block: Block, rows: Index, names: Row) -> Index:
    repeats = rows if sum(map(bool, names)) > 1 else rows[:0]
    for column, name in zip(block.columns, names, strict=True):
        repeats = repeats[(column.text == name)[repeats]]
    if not repeats.size or any(form_of(name) for name in names):
        return rows
    warn(f"{block.place(repeats[0])}: the column names are repeated here; that row is left out")
    return np.setdiff1d(rows, repeats)


def _without_footnotes(block: Block, rows: Index, filled: Mask) -> Index:
    """`rows`, which start with the header, less the notes under the table."""
    counts = filled.sum(axis=0)
    end = len(rows)
    for at in range(len(rows) - 1, max(len(rows) - 30, 0), -1):
        if counts[rows[at]] > 1:
            break
        cell = str(block.columns[int(filled[:, rows[at]].argmax())].text[rows[at]])
        apart = block.lines[rows[at]] > block.lines[rows[at - 1]] + 1
        note = _FOOTNOTE.match(cell) or (apart and cell.count(" ") >= 3)
        if cell == "```":
            end = at
        elif note and counts[rows[0]] > 1:
            end = at
            warn(f"{block.place(rows[at])}: the note {quoted(cell)} under the table is left out")
        elif form_of(cell):
            break
    return rows[:end]


def _refuse_split_cells(block: Block, width: int, beyond: Index) -> None:
    """A cell beyond the names means that a delimiter inside a value has shifted its row."""
    if beyond.size:
        cells = _texts(block, beyond[:1])[0]
        extra = next(cell for cell in cells[width:] if cell)
        raise InputError(
            f"{block.place(beyond[0])}: this row has more cells than the {width} that the header "
            f"names, so {quoted(extra)} has no column; put quotes around a value that holds "
            f"{block.uneven_delimiter!r}, name the column, or set `header` or `delimiter`"
        )
