"""Text tables: their encoding, their delimiter and their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat
from typing import Any

from flintpy.errors import InputError, warn
from flintpy.files.tables.cells import Block, Piece, assemble, pieces_of
from flintpy.files.tables.numbers import form_of
from flintpy.files.tables.options import Mark, ReadOptions
from flintpy.files.tables.sheet import clean_text, quoted

MAX_LINE_BYTES = 10_000_000
_SAMPLE_LINES = 200
_BATCH_LINES = 4096
_BATCH_WIDTH = 256
_END = "\ud800"  # no UTF-8 text holds this
_NO_DELIMITER = "\x1f"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LIKELY_MARK: dict[str, Mark] = {",": ".", ";": ",", " ": ".", _NO_DELIMITER: "."}
# What other encodings look like when read as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{4}|[\x80-\x9f]|[a-z][‚ƒ„†‡ˆ‰Š‹ŒŽ˜Ÿ¡¢£¤][a-z]")
_SEARCHED_CHARACTERS = 1_000_000
# Python's codec refuses five bytes that Windows lets through.
_WINDOWS_1252 = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))


def read_delimited(data: bytes, name: str, options: ReadOptions) -> Block:
    data = _as_utf8(data, name, options.encoding)
    if re.match(rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)[\s>]", data):
        raise InputError(
            f"{name} is XML or a web page; open it in a spreadsheet, and save it as .xlsx or .csv"
        )
    _check_line_lengths(data, name)
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", newline="")
    head = list(islice(lines, min(options.header or 0, len(data)) + _SAMPLE_LINES))
    # GIS exports hold whole polygons in a cell.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    declared = re.fullmatch(r'"?sep=([^"\r\n\0])"?[,;\s]*', head[0], re.I) if head else None
    skipped = max(bool(declared), min((options.header or 1) - 1, len(head)))
    head[:skipped] = ["\n"] * skipped
    delimiter = options.delimiter or (declared[1] if declared else _sniff(head, name))
    _name_row_names(head, delimiter, name)
    widths: set[int] = set()
    columns, numbers = assemble(name, _pieces(chain(head, lines), delimiter, name, widths))
    return Block(
        name,
        columns,
        numbers,
        uneven_delimiter=delimiter if len(widths) > 1 else None,
        likely_mark=_LIKELY_MARK.get(delimiter),
    )


def _check_line_lengths(data: bytes, name: str) -> None:
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        end = max(data.rfind(sign, start, start + MAX_LINE_BYTES + 1) for sign in (b"\n", b"\r"))
        if end < 0:
            raise InputError(
                f"{name} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes; check that "
                "it is a table, and remove any column of shapes"
            )
        start = end + 1


def _as_utf8(data: bytes, name: str, stated: str | None) -> bytes:
    encoding = stated or _wide_encoding(data)
    if encoding:
        try:
            return data.decode(encoding).rstrip("\x1a").encode()
        except LookupError:
            raise InputError(
                f"{name}: `{encoding}` is not an encoding; set `encoding` to one such as utf-8, "
                "cp1252 or cp1251"
            ) from None
        except ValueError:
            raise InputError(
                f"{name} is not valid {encoding} text; set `encoding`, or save it as CSV UTF-8"
            ) from None
    start = data[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > 2 + len(start) // 100:
        raise InputError(f"{name} is not a table that can be read; save it as CSV or .xlsx")
    try:
        data.decode()
    except UnicodeDecodeError:
        return _from_windows(data, name)
    return data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_windows(data: bytes, name: str) -> bytes:
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.decode(errors="ignore").isascii():
        text = _as_windows(data)
    else:  # a program that writes UTF-8 has added some lines
        text = "".join(map(_as_either, data.splitlines(keepends=True)))
    if garbled := _GARBLED.search(text, 0, _SEARCHED_CHARACTERS):
        line = text.count("\n", 0, garbled.start()) + 1
        around = clean_text(text[max(garbled.start() - 10, 0) : garbled.end() + 10])
        warn(
            f"{name}:{line}: read as Windows-1252, the file holds {quoted(around)}; if that is "
            "garbled, set `encoding` or save the file as CSV UTF-8"
        )
    return text.encode()


def _as_windows(data: bytes) -> str:
    return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0]


def _as_either(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return _as_windows(line)


def _sniff(head: list[str], name: str) -> str:
    """The delimiter that parts the most lines. A comma loses ties, as numbers hold commas."""
    lines = [line[:100_000] for line in head if line.strip() and not line.startswith("# ")]
    widths = [len(row) for row in _rows(lines, " ")]
    even = len(set(widths[1:])) == 1 and widths[1] > 1 and widths[1] - widths[0] in (0, 1)
    # R quotes its names, and parts them by spaces whatever the file is called.
    if even and re.fullmatch(r'"[^"]*"( "[^"]*")+', lines[0].strip()):
        return " "
    scores = {delimiter: _score(lines, delimiter) for delimiter in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best][0]:
        return best
    if even and widths[0] == 1:
        even = all(re.match(r'"[^"]*" ', line) for line in lines[1:])
    elif all(form_of(clean_text(line)) for line in lines[1:]):  # 1 205 may be one number
        even = False
    return " " if even and re.search(r"\.(txt|dat|prn|tab)\b", name.lower()) else _NO_DELIMITER


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return list(_reader(lines, delimiter))
    except csv.Error:
        return []


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = map(_as_spaced, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _as_spaced(line: str) -> str:
    """With plain spaces, and a quote inside a cell doubled, which R writes after a backslash."""
    if line == _END:
        return line
    line = line.replace("\t", " ").strip()
    if line.count('\\"') and (line.count('"') - line.count('\\"')) % 2 == 0:
        line = line.replace('\\"', '""')
    return line + "\n"


def _name_row_names(head: list[str], delimiter: str, name: str) -> None:
    """R's `write.table` starts each row with its name, and gives that column no name."""
    filled = [at for at, line in enumerate(head) if line.strip()]
    lines = [head[at] for at in filled]
    rows = _rows(lines, delimiter)
    if len(rows) < 2 or {len(row) for row in rows[1:]} != {len(rows[0]) + 1}:
        return
    names = [row[0] for row in rows[1:]]
    if len(set(names)) < len(names) or not any(row[-1] for row in rows[1:]):
        return
    if not all(line.startswith('"') for line in lines) or not lines[0].rstrip().endswith('"'):
        # A comma too many may be a decimal mark.
        if delimiter == "," or names != [str(n) for n in range(1, len(rows))]:
            return
        warn(
            f"{name}: each row has one cell more than the header, so the first is taken as the "
            "row's number; if it is not, name every column"
        )
    head[filled[0]] = f'""{delimiter}{lines[0]}'


def _score(lines: list[str], delimiter: str) -> tuple[int, int]:
    """How many rows a delimiter parts, and how many of them into the commonest number of cells."""
    rows = _rows(lines, delimiter)
    parted = [at for at, row in enumerate(rows) if len(row) > 1]
    if not parted:
        return 0, 0
    if parted[0] > 0:  # under a title, or under the name of the only column?
        numbers = all(form_of(clean_text(delimiter.join(rows[at]))) for at in parted)
        if (numbers and delimiter == ",") or len(parted) == 1 < len(rows) - parted[0]:
            return 0, 0
    elif len(parted) == 1 and len(rows) > 2:  # the name of the only column holds it
        return 0, 0
    return len(parted), max(Counter(len(rows[at]) for at in parted).values())


def _pieces(lines: Iterator[str], delimiter: str, name: str, widths: set[int]) -> Iterator[Piece]:
    """Even lines with no quotes are split in one go, which is much faster than `csv`."""
    first = 1
    while batch := list(islice(lines, _BATCH_LINES)):
        text = "".join(batch)
        if '"' in text or delimiter == " ":  # a quoted cell may run on past the batch
            yield from pieces_of(_records(chain(batch, lines), first, delimiter, name, widths))
            return
        counts = set(map(str.count, batch, repeat(delimiter)))
        width = counts.pop() + 1
        if counts or not batch[-1].strip(delimiter + "\r\n") or width > _BATCH_WIDTH:
            yield from pieces_of(_records(batch, first, delimiter, name, widths))
        else:
            widths.add(width)
            text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
            cells = text.replace("\n", delimiter).split(delimiter)
            columns = [cells[column::width] for column in range(width)]
            yield Piece(range(first, first + len(batch)), width, iter(columns))
        first += len(batch)


def _records(
    lines: Iterable[str], first: int, delimiter: str, name: str, widths: set[int]
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it starts. Fills `widths`."""
    reader = _reader(chain(lines, [_END]), delimiter)
    line = first
    try:
        for row in reader:
            last = first + reader.line_num - 1
            if row and row[-1].endswith(_END):
                if row != [_END] or last > line:
                    raise InputError(
                        f'{name}:{line}: a quote (") opens here and never closes; add the other'
                    )
            elif any(row):
                if last > line:
                    _warn_of_swallowed_rows(row, delimiter, name, line, last)
                widths.add(len(row))
                yield line, row
            line = last + 1
    except csv.Error:
        raise InputError(
            f"{name}:{line}: a cell is longer than the limit of {MAX_LINE_BYTES:,} "
            'characters; look for a quote (") that never closes'
        ) from None


def _warn_of_swallowed_rows(
    row: list[str], delimiter: str, name: str, first: int, last: int
) -> None:
    inside = sum(cell.count(delimiter) for cell in row if "\n" in cell or "\r" in cell)
    if inside >= (len(row) - 1) * (last - first) > 0:
        warn(
            f'{name}:{first}: quotes (") make lines {first} to {last} one row, though each looks '
            "like a row of its own; remove the quotes if they are stray"
        )
