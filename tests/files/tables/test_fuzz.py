"""Seeded fuzzing of table sniffing. FUZZ_SECONDS=600 runs each test on for that long."""

import csv
import gzip
import io
import itertools
import os
import random
import time
from contextlib import suppress

from flintpy.errors import InputError, collect_warnings
from flintpy.files.tables.sheet import canonical

CELLS = [
    *[
        "1",
        "007",
        "-3",
        "12.5",
        "12,5",
        "1,205",
        "1.205",
        "1.234,5",
        "(3)",
        "3-",
        "1e999",
        "1e308",
        "−",
        "１",
        "²",
        "٣",
        ".",
        ",",
        "-",
        "#",
        "NA",
        "true",
    ],
    *[
        "03/04/2020",
        "13/04/20",
        "2020-02-30",
        "2020-01",
        "1-Jan-69",
        "mars",
        "43904",
        "20200131",
        "t/ha",
        "Total",
    ],
    *["", "", " ", "1 205", "a b c d", "Source:", "# a", "```", "é", "İ", '="1"', '="', "9" * 500],
    *["2020-01-01 25:00", "1 mai 2020 1:00 pm", "name", "name", "sep=;"],
]
NOISE = [b'"', b"\n", b"\r", b"\0", b",", b";", b"\t", b"\xff\xfe", b"\x81", b"\x1f", b"PK\3\4"]
OPTIONS = {
    "decimal": [".", ","],
    "delimiter": [",", " ", "1", "é"],
    "date_order": ["dmy", "mdy"],
    "header": [1, 2, 5, 10**30],
    "encoding": ["utf-16", "cp1251", "utf-7", "hex", "idna", "unicode_escape", "\0", ""],
}


def seeds(least):
    end = time.monotonic() + float(os.environ.get("FUZZ_SECONDS", 0))
    return itertools.takewhile(lambda n: n < least or time.monotonic() < end, itertools.count())


def mangled_table(rng):
    delimiter, width = rng.choice(",;\t| "), rng.randint(1, 4)
    pools = [rng.sample(CELLS, rng.randint(1, 4)) for _ in range(width)]
    rows = [
        [rng.choice(pool if rng.random() < 0.8 else CELLS) for pool in pools]
        for _ in range(rng.randint(0, 7))
    ]
    text = "\n".join(delimiter.join(row[: rng.choice([1, 9, 9, 9])]) for row in rows)
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
    if rng.random() < 0.05:
        data = gzip.compress(data, mtime=0)
    for _ in range(rng.choice([0, 0, 1, 3])):
        at = rng.randint(0, len(data))
        data = data[:at] + rng.choice([*NOISE, rng.randbytes(2)]) + data[at + rng.randint(0, 2) :]
    return data


def test_any_bytes_give_a_sheet_or_an_input_error(read):
    sheets = 0
    for seed in seeds(500):
        rng = random.Random(seed)
        options = {key: rng.choice(some) for key, some in OPTIONS.items() if rng.random() < 0.1}
        with collect_warnings(), suppress(InputError):
            sheet = read(mangled_table(rng), rng.choice(["t.csv", "t.txt"]), **options)
            sheets += 1
            for column in sheet.columns:
                assert len(column.text) == len(column.numbers) == len(sheet), seed
                for text, number in zip(column.text, column.numbers, strict=True):
                    if number == number and len(text) < 16 and text != "true":
                        assert canonical(text) == number or (text.isalpha() and number in (0, 1)), (
                            seed
                        )
                for use in sheet.numbers, sheet.labels, sheet.dates:
                    with suppress(InputError):
                        assert len(use(column.name)) == len(sheet), seed
    assert sheets > 100


def test_a_table_saved_in_any_convention_is_read_rightly_or_called_ambiguous(read):
    for seed in seeds(300):
        rng = random.Random(seed)
        decimals, group = rng.randint(0, 4), rng.choice(["", ","])
        delimiter = rng.choice(",;\t")
        # Between commas, 1.205 has a decimal point unless the file shows otherwise.
        conventions = [",.", " ,"] if delimiter == "," and not decimals else [",.", " ,", ".,"]
        marks = str.maketrans(",.", rng.choice(conventions))
        count = rng.randint(1, 6)
        values = [
            round(rng.uniform(-1, 1) * 10 ** rng.randint(0, 7), decimals) for _ in range(count)
        ]
        names = rng.choices(["oak", "NA", "dry, open", "a;b", "forêt", 'the "bog"', "7"], k=count)
        columns = [["name", *names], ["v", *(f"{v:{group}.{decimals}f}" for v in values)]]
        columns[1] = [cell.translate(marks) for cell in columns[1]]
        rng.shuffle(columns)
        text = io.StringIO()
        text.write(rng.choice(["", "Stocks\n", "Stocks by cover\n\n", "Source: survey\n\n"]))
        csv.writer(text, delimiter=delimiter).writerows(zip(*columns, strict=True))
        sheet = read(text.getvalue().encode(rng.choice(["utf-8", "utf-16", "cp1252"])))
        assert sheet.labels("name") == names, seed
        if ambiguity := sheet.find("v").ambiguity:
            assert "--decimal" in ambiguity and (decimals == 3 or (group and not decimals)), seed
        else:
            assert sheet.numbers("v").tolist() == values, seed
