"""10,000 distinct stands for 100 years with spin-up, beside libcbm. It needs the extra `cbm`.

The synthetic SIT project has 5 species on 4 sites, in as many spatial units as the argument says
(12). With a second argument, `events`, there is a harvest and a fire in every year.
"""

import csv
import json
import resource
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from measure import FLINTPY, measure, verdict

STANDS, YEARS, ITERATIONS = 10_000, 100, 1_000
SPECIES = ["Black spruce", "Jack pine", "Balsam fir", "Trembling aspen", "White birch"]
TYPES = {"fire": "Wildfire", "cut": "Clearcut harvesting with salvage"}
DRAWN = {
    "decay.base_decay_rate": "row",
    "turnover.stem_turnover": "row",
    "turnover.fine_root": "all",
    "growth": "curve",
}
SOURCES = "\nuncertainty:\n  sources:\n" + "".join(
    f"    {name}: {{variable: {name}, per: {per}, distribution: normal, percent: 20, level: 95}}\n"
    for name, per in DRAWN.items()
)


def write_project(folder: Path, count: int, events: bool) -> Path:
    from flintpy.modules.cbm.projects.defaults import Defaults, installed

    known = Defaults(installed()).part("spatial_units").sheet
    places = [*zip(known.labels("admin_boundary"), known.labels("eco_boundary"), strict=True)]
    places = places[:: len(places) // count][:count]
    values = {"Place": [f"P{at}" for at in range(count)], "Species": SPECIES, "Site": [*"abcd"]}
    random, ages = np.random.default_rng(1), np.arange(0, 201, 10)
    kinds = [*product(*values.values(), range(200), TYPES)]
    chosen = [kinds[at] for at in random.choice(len(kinds), min(STANDS, len(kinds)), replace=False)]

    def volumes() -> list[float]:
        most, rate, shape = random.uniform([150, 0.02, 2], [450, 0.04, 4])
        return (most * (1 - np.exp(-rate * ages)) ** shape).round(1).tolist()

    tables = {
        "classifiers": [
            [number, *cells]
            for number, (name, own) in enumerate(values.items(), 1)
            for cells in [("_CLASSIFIER", name), *zip(own, own, strict=True)]
        ],
        "disturbance_types": [[name, name] for name in TYPES],
        "age_classes": [[f"A{age}", min(age, 10)] for age in ages],
        "inventory": [
            [*sets, False, age, round(random.uniform(1, 50), 2), 0, 0, "fire", last]
            for *sets, age, last in chosen
        ],
        "yield": [["?", own, site, own, *volumes()] for own in SPECIES for site in "abcd"],
    }
    if events:
        tables["events"] = [
            [*"???", False, *[-1] * 25, 1, sort, "A", area, kind, year]
            for year in range(1, YEARS + 1)
            for kind, sort, area in [("cut", 3, 2000), ("fire", 7, 500)]
        ]
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([[f"c{at}" for at in range(len(rows[0]))], *rows])

    def pairs(name: str, mapped: dict) -> list[dict]:
        return [{f"user_{name}": own, f"default_{name}": to} for own, to in mapped.items()]

    units = {f"P{at}": {"admin_boundary": a, "eco_boundary": e} for at, (a, e) in enumerate(places)}
    mapping = {
        "species": {
            "species_classifier": "Species",
            "species_mapping": pairs("species", dict(zip(SPECIES, SPECIES, strict=True))),
        },
        "spatial_units": {
            "mapping_mode": "JoinedAdminEcoClassifier",
            "spu_classifier": "Place",
            "spu_mapping": pairs("spatial_unit", units),
        },
        "disturbance_types": pairs("dist_type", TYPES),
    }
    listed = {name: {"type": "csv", "params": {"path": f"{name}.csv"}} for name in tables}
    (path := folder / "sit_config.json").write_text(
        json.dumps({"import_config": listed, "mapping_config": mapping})
    )
    return path


def run_libcbm(config: str) -> None:
    """It keeps only the totals of each step, and writes no file."""
    from libcbm.input.sit import sit_cbm_factory as factory
    from libcbm.model.cbm import cbm_simulator

    sit, totals = factory.load_sit(config), []

    def keep(_: int, own) -> None:
        area = own.inventory["area"].to_numpy()
        totals.append((area @ own.pools.to_numpy(), area @ own.flux.to_numpy()))

    with factory.initialize_cbm(sit) as cbm:
        rules = factory.create_sit_rule_based_processor(sit, cbm).pre_dynamics_func
        rules = rules if sit.sit_data.disturbance_events is not None else None
        cbm_simulator.simulate(cbm, YEARS, *factory.initialize_inventory(sit), keep, rules)
    print(totals[-1][0][1:22].sum())


def timed(name: str, *command: object) -> tuple[float, float, str]:
    """CPU seconds, since libcbm uses one core, and megabytes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run = measure(*command, one_thread=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(f"{name}: {seconds:.1f} CPU s, {run.megabytes:.0f} MB", flush=True)
    return seconds, run.megabytes, run.output


def with_sources(config: Path, folder: Path) -> Path:
    measure(*FLINTPY, "convert", config, "--years", YEARS, "--out", folder)
    text = (model := folder / "model.yaml").read_text()
    text = text.replace("variables:\n", "variables:\n  growth: 1\n")
    model.write_text(
        text.replace("module: cbm\n", "module: cbm\n    yield_factor: growth\n") + SOURCES
    )
    return model


def main(units: int = 12, events: bool = False) -> bool:
    import flintpy

    with tempfile.TemporaryDirectory() as scratch:
        config, out = write_project(Path(scratch), units, events), Path(scratch, "out")
        peer, _, printed = timed("libcbm", sys.executable, __file__, config)
        run = (*FLINTPY, "run", "--out", out, "--workers", 1)
        central, *_ = timed("one central run", *run, config, "--years", YEARS)
        ours = flintpy.load(out).results.set_index(["result", "year"]).central["ecosystem", YEARS]
        model = with_sources(config, Path(scratch, "model"))
        drawn, megabytes, _ = timed("iterations", *run, model, "--iterations", ITERATIONS)
    gap = abs(ours / float(printed.split()[-1]) - 1)
    met = [
        verdict("gap in the last stock, in millionths", 1e6 * gap, 0.1),
        verdict("one run, times as fast", peer / central, 5, at_least=True),
        verdict("iterations, times as fast", ITERATIONS * peer / drawn, 100, at_least=True),
        verdict("their megabytes", megabytes, 2000),
    ]
    return all(met)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].endswith(".json"):
        run_libcbm(sys.argv[1])
    else:
        sys.exit(not main(*map(int, sys.argv[1:2]), events="events" in sys.argv))
