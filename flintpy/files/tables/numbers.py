"""Numbers as people write them, and which decimal mark a file uses."""

import re
from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, Mask
from flintpy.files.tables.calendar import may_be_date
from flintpy.files.tables.cells import Cells
from flintpy.files.tables.options import Mark
from flintpy.files.tables.sheet import TEXT, Text, holds_nothing


class Form(IntFlag):
    """How a cell can be read as a number. No flag means that it is none."""

    POINT = 1  # with a decimal point
    COMMA = 2  # with a decimal comma
    MARKED = 4  # it holds a point or a comma, so the two readings differ
    GROUPED = 8  # it can only be read with a point or comma between thousands
    UNUSUAL = 16  # it is not spelled as `float` takes it
    LEDGER = 32  # negative as accountants write it: (12) or 12-


_EITHER = Form.POINT | Form.COMMA
_MAYBE_DATE = 64
_LONGEST = 400
_ASCII = str.maketrans("０１２３４５６７８９．，＋－−–‐‑’", "0123456789.,+-----'")
_ONES = bytes.maketrans(b"23456789", b"11111111")
_LEDGER = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if group == "," else ""
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}((?P=group)\d{{3}})*{lakhs}"
    grouped = rf"({whole})([{mark}]\d*)?"
    bare = rf"(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    return re.compile(rf"([+-] ?)?({bare}|{grouped})", re.ASCII)


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")
_TO_PLAIN = {
    Form.POINT: _ASCII | str.maketrans("(", "-", ",， '’)"),
    Form.COMMA: _ASCII | str.maketrans("(,，", "-..", ".． '’)"),
}


def form_of(cell: str) -> int:
    """The flags of `Form` for one cell."""
    if len(cell) > _LONGEST:
        return 0
    text = cell if cell.isascii() else cell.translate(_ASCII)
    ledger = _LEDGER.fullmatch(text)
    if ledger:
        text = ledger[1] or ledger[2]
    point, comma = bool(_WITH_POINT.fullmatch(text)), bool(_WITH_COMMA.fullmatch(text))
    if not (point or comma):
        return 0
    return (
        Form.POINT.value * point
        + Form.COMMA.value * comma
        + Form.MARKED.value * ("." in text or "," in text)
        + Form.GROUPED.value * (("," in text and not comma) or ("." in text and not point))
        + Form.UNUSUAL.value * (text != cell or any(sign in text for sign in ", '"))
        + Form.LEDGER.value * bool(ledger)
    )


@dataclass(frozen=True, eq=False)
class Survey:
    """What a column's spellings allow, before the decimal mark is settled."""

    cells: Cells
    forms: NDArray[np.uint8]
    shown: frozenset[Mark]
    """The decimal marks that some cell can only be read with."""
    mostly_numbers: bool
    maybe_dates: Mask
    filled: Mask

    def having(self, flags: Form) -> Mask:
        return np.asarray(self.forms & flags.value == flags.value)


def survey(cells: Cells) -> Survey:
    # Cells that differ only in their digits from 1 to 9 have the same form, so few are looked at.
    shapes = "\n".join(cells.text.tolist()).encode().translate(_ONES).split(b"\n")
    known = {
        shape: form_of(text := shape.decode()) or _MAYBE_DATE * may_be_date(text)
        for shape in set(shapes)
    }
    forms = np.fromiter(map(known.__getitem__, shapes), np.uint8, len(cells.text))
    maybe_dates = forms == _MAYBE_DATE
    forms[maybe_dates] = 0
    vacant = np.zeros(len(forms), bool)
    vacant[forms == 0] = holds_nothing(cells.text[forms == 0])
    filled = np.count_nonzero(~vacant)
    ledger = forms & Form.LEDGER.value > 0
    if np.count_nonzero(forms) < filled:  # among words, (1) and 80- are names
        forms[ledger] = 0
    readings = forms[~cells.stored] & _EITHER.value
    marks: dict[Mark, Form] = {".": Form.POINT, ",": Form.COMMA}
    shown = frozenset(mark for mark, form in marks.items() if (readings == form.value).any())
    mostly_numbers = bool(2 * np.count_nonzero(forms) > filled)
    # With nothing else in its column, `NA` may as well be Namibia.
    occupied = ~vacant if filled else cells.text != ""
    return Survey(cells, forms, shown, mostly_numbers, maybe_dates, occupied)


def file_marks(surveys: list[Survey], likely: Mark | None) -> dict[Mark, Mark]:
    """For `1.205` and `1,205` (keyed by their sign), the decimal mark that the file shows.

    Codes (`3.1`) and lists (`1,2`) also look like decimals. So when the kind of file suggests that
    a sign is the decimal mark, only clear thousands elsewhere can make it a thousands mark.
    """
    witnesses = [column for column in surveys if column.mostly_numbers]
    shown = {mark for column in witnesses for mark in column.shown}
    if len(shown) != 1:
        return {".": "."} if likely == "." else {}
    mark = shown.pop()
    if likely in (None, mark) or any(column.having(Form.GROUPED).any() for column in witnesses):
        return {".": mark, ",": mark}
    return {mark: mark}


def read_numbers(
    column: Survey, stated: Mark | None, shown_by_file: dict[Mark, Mark]
) -> tuple[Text, Array, Mask]:
    """A column's plain spellings, its numbers, and the cells that have two readings."""
    text, stored = column.cells.text, column.cells.stored
    point, comma = column.having(Form.POINT), column.having(Form.COMMA) & ~stored
    marked, unusual = column.having(Form.MARKED), column.having(Form.UNUSUAL)
    if stated == ".":
        comma[:] = False
    elif stated == ",":
        point &= stored | ~marked
    elif (twofold := np.flatnonzero(point & comma & marked)).size:
        marks = shown_by_file
        if column.shown:
            own = next(iter(column.shown))
            marks = {".": own, ",": own} if len(column.shown) == 1 else {}
        has_point = np.strings.find(text[twofold], ".") >= 0
        for sign, mark in marks.items():
            (comma if mark == "." else point)[twofold[has_point == (sign == ".")]] = False
    comma &= marked | ~point
    doubtful = point & comma
    rewritten = {Form.POINT: point & ~comma & unusual, Form.COMMA: comma & ~point}
    for form, rows in rewritten.items():
        if rows.all():  # picking strings by a mask is slow
            text = np.array(_plain(text.tolist(), form), TEXT)
        elif rows.any():
            text = text.copy()
            text[rows] = _plain(text[rows].tolist(), form)
    numbers = np.full(len(text), np.nan)
    with np.errstate(over="ignore", under="ignore"):
        np.copyto(numbers, text, casting="unsafe", where=point ^ comma)
    numbers[np.isinf(numbers)] = np.nan
    return text, numbers, doubtful


def _plain(cells: list[str], form: Form) -> list[str]:
    whole = "\n".join(cells).translate(_TO_PLAIN[form]) + "\n"
    if "-\n" in whole:
        whole = re.sub(r"(?m)^(.*)-$", r"-\1", whole)
    return whole.split("\n")[:-1]
