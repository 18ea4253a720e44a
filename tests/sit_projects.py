"""Synthetic SIT projects, and what libcbm and flintpy make of any project."""

import csv
import json
import os
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import flintpy
from flintpy.api.opening import lasting, open_model
from flintpy.errors import collect_warnings
from flintpy.model.schema import Model, origin_of

SPECIES = {
    "SB": "Black spruce",
    "PJ": "Jack pine",
    "FD": "Douglas-fir and Rocky Mountain Douglas-fir",
    "AT": "Trembling aspen",
    "MS": "Sugar maple",
    "NF": "Gleysolic",
}
TYPES = {
    "fire": "Wildfire",
    "cut": "Clearcut harvesting with salvage",
    "thin": "30% commercial thinning",
    "bugs": "Generic 40% mortality",
    "clear": "Deforestation",
    "plant": "Afforestation",
}
PLACES = {
    "on": ("Ontario", "Boreal Shield East"),
    "bc": ("British Columbia", "Montane Cordillera"),
    "ns": ("Nova Scotia", "Atlantic Maritime"),
    "ab": ("Alberta", "Boreal Plains"),
}
NO_AGES = [False, -1, -1, -1, -1]


def need_libcbm():
    if not find_spec("libcbm"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs libcbm")


def event(kind, step, target, sort=3, target_type="A", sets="???", ages=NO_AGES, limits=(), **more):
    cells = [dict(limits).get(at, -1) for at in range(21)]
    return [*sets, *ages, *cells, more.get("efficiency", 1), sort, target_type, target, kind, step]


def write_project(folder, inventory, yields, events=(), transitions=(), size=10, **mapping):
    """The classifiers are a place, a species and a site."""
    values = {"Place": PLACES, "Species": SPECIES, "Site": ["good", "poor"]}
    classifiers = [
        [number, *cells, "", ""]
        for number, (name, own) in enumerate(values.items(), 1)
        for cells in [("_CLASSIFIER", name), *((value, value) for value in own)]
    ]
    tables = {
        "classifiers": [*classifiers, [2, "conifer", "conifer", "SB", "PJ"]],
        "disturbance_types": [[name, name] for name in TYPES],
        "age_classes": [[f"A{at}", size * bool(at)] for at in range(len(yields[0]) - 4)],
        "inventory": inventory,
        "yield": yields,
        "events": events,
        "transitions": transitions,
    }
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        if rows:
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([[f"c{at}" for at in range(len(rows[0]))], *rows])

    def pairs(name, mapped):
        return [{f"user_{name}": own, f"default_{name}": to} for own, to in mapped.items()]

    units = {name: {"admin_boundary": a, "eco_boundary": e} for name, (a, e) in PLACES.items()}
    config = {
        "import_config": {
            name: {"type": "csv", "params": {"path": f"{name}.csv"}}
            for name, rows in tables.items()
            if rows
        },
        "mapping_config": {
            "nonforest": None,
            "species": {
                "species_classifier": "Species",
                "species_mapping": pairs("species", SPECIES),
            },
            "spatial_units": {
                "mapping_mode": "JoinedAdminEcoClassifier",
                "spu_classifier": "Place",
                "spu_mapping": pairs("spatial_unit", units),
            },
            "disturbance_types": pairs("dist_type", TYPES),
        }
        | mapping,
    }
    (folder / "sit_config.json").write_text(json.dumps(config, indent=1))
    return folder / "sit_config.json"


def random_project(folder, seed, stands=30, years=12):
    random = np.random.default_rng(seed)
    size, trees = int(random.choice([5, 10, 20])), [*SPECIES][:-1]
    ages = np.arange(int(random.integers(100, 250)) // size + 1) * size

    def one(*choices):
        return choices[random.integers(len(choices))]

    def volumes():
        rate, shape = random.uniform(0.015, 0.05), random.uniform(1.5, 5)
        fall = np.exp(-one(0, 0, 0.008) * np.maximum(ages - 80, 0))
        grown = random.uniform(60, 600) * (1 - np.exp(-rate * ages)) ** shape * fall
        return (grown.round(1) * (ages <= one(90, 999, 999))).tolist()

    yields = [["?", "NF", "?", "NF", *[0] * len(ages)]]
    for key in [*(["?", own, "?"] for own in trees), ["bc", "?", "poor"], ["?", "SB", "good"]]:
        yields += [[*key, own, *volumes()] for own in random.permutation(trees)[: one(1, 1, 2, 3)]]
    inventory = [[one(*PLACES), "NF", "good", False, 0, 40, 0, 1, "fire", "fire"]]
    for _ in range(stands):
        history = one(
            *[[False, int(random.integers(260)), 0, 0, one("fire", "bugs"), one("fire", "cut")]]
            * 8,
            [False, 0, int(random.integers(1, 15)), 0, "fire", "cut"],
            [False, 0, int(random.integers(1, 20)), 11, "fire", "clear"],
        )
        history.insert(2, round(random.uniform(1, 200), 2))
        inventory.append([one(*PLACES), one(*trees), one("good", "poor"), *history])
    inventory.insert(3, ["on", "PJ", "good", True, "A2", 55, 0, 0, "fire", "fire"])

    events = [event("plant", 2, 25, sets=["?", "NF", "?"])]
    for _ in range(2 * years):
        kind, sort = (
            one("fire", "cut", "cut", "thin", "bugs", "clear"),
            one(1, 2, 3, 7, 8, 9, 10, 11, 12),
        )
        target = one(("A", 90.5), ("M", 2500), ("P", 0.3) if sort == 1 else ("A", 400))
        limit = int(random.integers(3, 21))
        events.append(
            event(
                kind,
                int(random.integers(1, years + 1)),
                target[1],
                sort,
                target[0],
                [one("?", "?", "?", *PLACES), one("?", "?", "conifer", "AT"), "?"],
                one([False, 15, -1, 15, -1], [True, "A2", "A5", "A2", "A5"]),
                one({}, {0: 5}, {1: 90}, {2: "fire"}, *[{limit: random.uniform(0, 30)}] * 3),
                efficiency=one(1, 1, 0.85),
            )
        )
    transitions = [
        ["?", "NF", "?", *NO_AGES, "plant", "?", "PJ", "?", 0, 0, 100],
        ["?", "conifer", "?", *NO_AGES, "cut", "?", "SB", "good", 0, 0, 55],
        ["?", "conifer", "?", *NO_AGES, "cut", "?", "AT", "?", 2, 0, 20],
        ["bc", "?", "?", False, 60, 999, 60, 999, "bugs", "?", "?", "poor", 0, 12, 100],
    ]
    return write_project(folder, inventory, yields, events, transitions, size)


def by_libcbm(config, years):
    """Pools and libcbm's indicators in t C/ha, by step and stand."""
    from libcbm.input.sit import sit_cbm_factory as factory
    from libcbm.model.cbm import cbm_simulator

    sit, steps = factory.load_sit(str(config)), {}

    def keep(step, own):
        for pool in ("CO2", "CH4", "CO", "NO2", "Products") if not step else ():
            own.pools[pool].assign(0.0)  # spin-up has filled them
        figures = own.pools.to_pandas().join(own.flux.to_pandas()).drop(columns="Input")
        steps[step] = figures.set_index(own.inventory.to_pandas()["inventory_id"].rename("stand"))

    with factory.initialize_cbm(sit) as cbm:
        rules = factory.create_sit_rule_based_processor(sit, cbm).pre_dynamics_func
        cbm_simulator.simulate(cbm, years, *factory.initialize_inventory(sit), keep, rules)
    return pd.concat(steps, names=["step"]).drop(0)


def changed(model, **keys):
    """The model with some sections replaced."""
    own = {key: getattr(model, key) for key in model.model_fields_set}
    return Model(origin_of(model), **own | keys)


def imported(config, years):
    with collect_warnings():
        return open_model(lasting(config, years))[0]


def by_flintpy(config, years, indicators):
    """The same, from the ledger. `indicators` is the file that defines libcbm's."""
    result = flintpy.run(changed(imported(config, years), domains="stand"), workers=1)
    figures, flux = (
        table.pivot(index=["year", "localdomain_id"], columns=keys, values="central").fillna(0)
        for table, keys in [
            (result.stock, "pool"),
            (result.flux, ["src_pool", "sink_pool", "process"]),
        ]
    )
    processes, sums = {"Disturbance": "disturbance", "Decay": "decay"}, {}
    for name, process, sources, sinks in pd.read_csv(indicators).itertuples(index=False):
        wanted = processes.get(process, "growth" if name.startswith("Delta") else "turnover")
        own = [
            a in sources.split() and b in sinks.split() and c == wanted for a, b, c in flux.columns
        ]
        sums[name] = flux.loc[:, own].sum(axis=1)
    areas = result.area.set_index("localdomain_id").area_ha
    return figures.join(pd.DataFrame(sums)).fillna(0).div(areas, axis=0, level=1), areas


def largest_gap(found, expected):
    own = found.reindex(columns=expected.columns, fill_value=0).loc[expected.index]
    return np.abs(own.to_numpy() - expected.to_numpy()).max()
