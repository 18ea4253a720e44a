"""Mutated model files and expressions give a result or an InputError, and nothing else.

A fixed number of seeded cases runs by default. FUZZ_SECONDS makes each test go on that long.
"""

import copy
import itertools
import os
import random
import shutil
import time
from importlib.resources import files

import pytest
from landscapes import raster
from ruamel.yaml import YAML

import flintpy

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

TOKENS = [
    *[
        "x",
        "t",
        "zone",
        "stand",
        "k",
        "v",
        "year",
        "month",
        "value",
        "land",
        "min",
        "max",
        "clip",
        "date",
        "previous",
        "log",
        "and",
        "or",
        "not",
        "if",
        "else",
        "in",
    ],
    *[
        "0",
        "1",
        "2",
        "1.5",
        "1e308",
        "007",
        "2001",
        "-1",
        "True",
        "1_0",
        ".",
        ",",
        "(",
        ")",
        "[",
        "]",
        "+",
        "-",
        "*",
        "/",
        "**",
        "//",
        "%",
        "<",
        "==",
        "!=",
        "=",
        "^",
        ":",
        "`",
        "'",
        '"',
        "\\",
        "#",
        "é",
        "٣",
        "\x00",
    ],
    *[
        '"Oak"',
        "t.v[zone]",
        "t.name[zone]",
        "stand.k",
        "date(2001, 2, 3)",
        "2001-02-03",
        "n0",
        "t1",
    ],
]
JUNK = [
    None,
    True,
    -1,
    0,
    1,
    2.5,
    1e308,
    float("nan"),
    10**400,
    "",
    "x",
    "1,5",
    "a.b.c",
    "..",
    "\0",
]
JUNK += [
    [],
    [1],
    [[]],
    [None],
    ["x", "x"],
    {},
    {"x": 1},
    {"table": 1},
    {"raster": []},
    {"random_date": 1},
]
JUNK += [
    "all",
    "row",
    "pixel",
    "year",
    "month",
    "t",
    "zone",
    "a",
    "2001-06-01",
    "t.v",
    "add",
    "auto",
]


def cases(default):
    seconds = float(os.environ.get("FUZZ_SECONDS", 0))
    end = time.monotonic() + seconds
    for seed in itertools.count():
        if seed >= default and time.monotonic() >= end:
            return
        yield seed, random.Random(seed)


def outcome(run, what):
    try:
        tables = run().tables
    except flintpy.InputError as error:
        assert str(error), what
        return "refused"
    except Exception as error:
        error.add_note(f"for {what}")
        raise
    assert tables, what
    return "ran"


@pytest.fixture
def whole(tmp_path):
    """A small model that uses nearly every key."""
    zone = raster(tmp_path, "zone", [[1, 2, 2], [1, 1, 2]])
    rows = [
        {"id": 1, "v": 2, "name": "Oak", "on": "2001-03-04"},
        {"id": 2, "v": 3, "name": "Ash", "on": "2002-01-01"},
    ]
    growth = {"max": "100 * x", "k": "stand.k", "m": 0.5, "root_to_shoot": 0.2}
    return {
        "name": "All keys",
        "time": {"start": 2001, "end": "2002-06-30", "step": "month", "apply": "each_module"},
        "land": {"grid": dict(zone), "max_excluded": 5},
        "variables": {
            "x": 2,
            "zone": zone,
            "stand": {"k": 0.1},
            "t": {"table": rows, "key": "id"},
            "day": {"random_date": ["2001-01-01", "2001-01-03"], "where": "zone == 1"},
        },
        "domains": "t.name[zone]",
        "categories": {"late": "year > 2001 and zone == 1"},
        "pools": {
            "atmosphere": None,
            "above_ground": 0,
            "below_ground": 0,
            "a": {"initial": "zone", "gas": "CH4"},
        },
        "gwp": "AR5",
        "modules": [
            {
                "module": "chapman_richards",
                "name": "g",
                **growth,
                "carbon_frac_ag": 0.5,
                "carbon_frac_bg": 0.5,
            },
            {
                "module": "transfer",
                "src": "a",
                "sink": "atmosphere",
                "rate": "t.v[zone]",
                "where": "x > 0",
            },
        ],
        "events": [
            {"event": "plant", "date": "day", "where": "zone == 1", "module": "g"},
            {"event": "clear", "each": "t", "match": {"id": "zone"}, "date": "t.on"},
            {"event": "plant", "every": "year", "date": "date(year, 5, 1)"},
        ],
        "uncertainty": {
            "iterations": 3,
            "level": 90,
            "max_iterations": 4,
            "sources": {
                "p": {"variable": "x", "distribution": "normal", "sd": 0.1, "lower": 0},
                "q": {
                    "variable": "stand.k",
                    "distribution": "empirical",
                    "values": [0.1, "value"],
                    "weights": [1, 2],
                },
                "r": {
                    "variable": "t.v",
                    "where": {"name": "Oak"},
                    "distribution": "manual",
                    "values": [1, 2, 3],
                },
                "s": {
                    "variable": "t.v",
                    "per": ["row", "year"],
                    "combine": "add",
                    "group": "g",
                    "distribution": "uniform",
                    "min": 0,
                    "max": "id",
                },
            },
            "correlations": [{"between": ["p", "q"], "r": 0.5}],
        },
        "scenarios": {"base": {}, "more": {"x": "2 * x"}},
        "results": {
            "e": {
                "flux": {"sink": "atmosphere"},
                "years": [2001, 2002],
                "annual": True,
                "by": ["year", "late"],
                "unit": "tCO2e",
            },
            "f": {
                "stock": ["a"],
                "year": 2002,
                "scenario": "base",
                "domains": ["Oak"],
                "where": "late",
            },
            "g": {"net": "a", "where": {"late": [0, 1]}},
            "h": "e - f * x",
        },
        "deductions": {"h": "fcpf", "g": {"excess_over": 10, "before": "median"}},
    }


def places(data):
    for key in list(data) if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


def test_models_with_values_changed_moved_or_removed(whole):
    assert outcome(lambda: flintpy.run(flintpy.Model(**whole)), "the model itself") == "ran"
    seen = set()
    for seed, rng in cases(250):
        data = copy.deepcopy(whole)
        for _ in range(rng.choice([1, 1, 2])):
            every = list(places(data))
            (owner, key), (other, its_key), choice = (
                rng.choice(every),
                rng.choice(every),
                rng.random(),
            )
            if choice < 0.15:
                del owner[key]
            elif choice < 0.3 and isinstance(owner, dict):
                owner[str(its_key)] = copy.deepcopy(other[its_key])
            else:
                owner[key] = copy.deepcopy(other[its_key] if choice < 0.5 else rng.choice(JUNK))
        seen.add(
            outcome(
                lambda data=data: flintpy.run(flintpy.Model(**data), iterations=3), f"seed {seed}"
            )
        )
    assert seen == {"ran", "refused"}


def test_model_files_with_characters_changed(tmp_path):
    shutil.copyfile(files("flintpy.examples") / "forest" / "model.yaml", tmp_path / "model.yaml")
    text = (tmp_path / "model.yaml").read_bytes()
    assert "uncertainty" in YAML().load(text)
    signs = [bytes([sign]) for sign in b":-[]{},&*!|>'\"%@`?#\t\n \\\0\xff09."]
    signs += [
        b"<<: ",
        b"&a ",
        b"*a",
        b"!!",
        b"\n---\n",
        b'"\\U99999999"',
        b"%YAML 1.1\n---\n",
        b"!!int ",
    ]
    seen = set()
    for seed, rng in cases(150):
        data = bytearray(text)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.choice([0, 1, 1, 8])] = rng.choice([b"", *signs])
        (tmp_path / "model.yaml").write_bytes(data)
        seen.add(
            outcome(lambda: flintpy.run(tmp_path / "model.yaml", iterations=2), f"seed {seed}")
        )
    assert seen == {"ran", "refused"}


def test_expressions_of_random_tokens(whole):
    small = {key: whole[key] for key in ("land", "variables", "pools")}
    small["time"] = {"start": 2001, "end": 2002}
    values = [
        "x",
        "zone",
        "t.v[zone]",
        "t.name[zone]",
        "t.on[zone]",
        "year",
        "0",
        "1e308",
        '"Oak"',
        "day",
    ]
    forms = [
        "{} + {}",
        "{} / {}",
        "{} ** {}",
        "({} < {})",
        "({} == {})",
        "t.v[{}]",
        "log({})",
        "(not {})",
    ]
    forms += [
        "({} if {} else {})",
        "date({}, {}, {})",
        "clip({}, {}, {})",
        "({} in ({}, {}))",
        "({} and {})",
    ]

    def grown(rng, depth):
        if not depth or rng.random() < 0.3:
            return rng.choice(TOKENS if rng.random() < 0.1 else values)
        return rng.choice(forms).format(*(grown(rng, depth - 1) for _ in range(3)))

    seen = set()
    for seed, rng in cases(300):
        text = (
            grown(rng, 3)
            if seed % 2
            else rng.choice(["", " "]).join(rng.choices(TOKENS, k=rng.randint(1, 7)))
        )
        module = {"module": "transfer", "src": "a", "sink": "atmosphere", "rate": 1}
        data = small | {"modules": [module]}
        role = rng.choice(["rate", "where", "domains", "categories"])
        (module if role in ("rate", "where") else data)[role] = (
            {"c": text} if role == "categories" else text
        )
        seen.add(outcome(lambda data=data: flintpy.run(flintpy.Model(**data)), f"{role}: {text!r}"))
    assert seen == {"ran", "refused"}
