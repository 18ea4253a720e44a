"""Mutated configs give a result or an `InputError`. FUZZ_SECONDS makes the search longer."""

import copy
import itertools
import json
import os
import random
import time
from contextlib import suppress
from pathlib import Path

import pytest

from flintpy.compiler.compiler import compile_model
from flintpy.errors import InputError, collect_warnings
from flintpy.flint.model_file import model_text
from flintpy.flint.translation import translate
from flintpy.model.schema import Model

ODD = [
    *(
        None,
        True,
        False,
        0,
        -1,
        2,
        0.5,
        1e300,
        -1e300,
        1e-300,
        10**30,
        "",
        " ",
        "x",
        "0.5",
        "1e999",
    ),
    *("a b", "a.b", "year", "table", "`", '"', "\n", "é", "..", "x" * 300, "0001/01/01"),
    *("9999/12/31", "forest_types", "reporting_classifiers", "soil", "gez", "rainfall", "monthly"),
    *([], [None], [[]], [1, "x"], {}, {"id": []}, {"transform": 1}, {"flintdata": {"type": 1}}),
]
POINTS = ["manual_point_forest", "manual_point_rothc", "uncert_point_rothc_example"]


def rounds(least):
    end = time.monotonic() + float(os.environ.get("FUZZ_SECONDS", 0))
    seeds = itertools.takewhile(lambda n: n < least or time.monotonic() < end, itertools.count())
    return map(random.Random, seeds)


def slots(value):
    """Every container with each of its keys, but few of a long list's."""
    keys = [*value] if isinstance(value, dict) else range(len(value) if len(value) < 30 else 2)
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def mutated(config, rng):
    config = copy.deepcopy(config)
    for _ in range(rng.choice([1, 1, 2, 3])):
        every = list(slots(config))
        (owner, key), (other, other_key) = rng.choices(every, k=2)
        kind = rng.random()
        if kind < 0.15:
            del owner[key]
        elif kind < 0.3 and isinstance(owner, dict):
            owner[str(rng.choice([*ODD, other_key]))] = owner.pop(key)
        else:
            owner[key] = copy.deepcopy(rng.choice(ODD) if kind < 0.8 else other[other_key])
    Path("config.json").write_text(json.dumps(config))


@pytest.fixture
def small(example):
    """The point examples, cut to three months and two iterations."""
    configs = [example(name) for name in POINTS]
    for config in configs:
        domain = config["LocalDomain"]
        domain["end_date"] = domain["start_date"][:4] + "/03/31"
        config["Uncertainty"]["iterations"] = 2
    for event, day in zip(configs[0].events, ("2000/01/10", "2000/03/01"), strict=True):
        event["date"]["$date"] = day
    configs[0]["Modules"] |= example("point_forest_config")["Modules"]
    return configs


def test_mutated_configs_translate_into_a_model_file_or_are_refused(small, example, island):
    tiled = example("uncert_forest_config") | example("forest_provider")
    outcomes = set()
    for rng in rounds(100):
        mutated(rng.choice([*small, tiled, tiled]), rng)
        with collect_warnings():
            try:
                translation = translate([Path("config.json")])
                compile_model(translation.model)
            except InputError as error:
                assert str(error).startswith("config.json")
                outcomes.add("refused")
            else:
                Path("model.yaml").write_text(model_text(translation, Path()), "utf-8")
                compile_model(Model.read("model.yaml"))
                outcomes.add("translated")
    assert outcomes == {"refused", "translated"}


def test_mutated_points_run_or_exit_2(small, run):
    codes = set()
    for rng in rounds(25):
        mutated(rng.choice(small), rng)
        if "9999/12/31" not in Path("config.json").read_text():
            codes.add(run("config.json").code)
    assert codes == {0, 2}


def test_damaged_bytes_translate_or_are_refused(configs):
    whole = (configs / "manual_point_forest.json").read_bytes()
    refused = 0
    for rng in rounds(200):
        at = rng.randrange(len(whole))
        patch = rng.choice([b"", rng.randbytes(1), bytes([rng.choice(b'{}[]",:\\\n-e.')])])
        Path("config.json").write_bytes(whole[:at] + patch + whole[at + rng.choice([0, 1, 40]) :])
        refused += 1
        with collect_warnings(), suppress(InputError):
            translate([Path("config.json")])
            refused -= 1
    assert refused > 0
