"""Ten times the pools, events, results and so on: does the CPU time grow only in step?

    python benchmarks/growth.py [NAME ...]

Each model is synthetic. It is run and written in this process, so no start-up hides the growth.
"""

import datetime as dt
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from measure import verdict

import flintpy

Keys = dict[str, Any]
STAND = {"module": "chapman_richards", "max": "200 * factor", "k": 0.05, "m": 0.3, "forest": True}
STAND |= {"root_to_shoot": 0.2, "carbon_frac_ag": 0.47, "carbon_frac_bg": 0.47}
POOLS = ["atmosphere", "above_ground", "below_ground"]
NORMAL = {"distribution": "normal", "sd": 0.05}
BASE = {
    "time": {"start": 2001, "end": 2020},
    "pools": POOLS,
    "modules": [STAND],
    "uncertainty": {"iterations": 100, "sources": {"factor": {"variable": "factor", **NORMAL}}},
}


def names(count: int) -> list[str]:
    return [f"p{number}" for number in range(count)]


def days(count: int) -> list[str]:
    return [str(dt.date(2001, 1, 1) + dt.timedelta(7300 * at // count)) for at in range(count)]


def land(count: int) -> Keys:
    return {"table": [{"stand": at, "ha": 1} for at in range(count)], "area": "ha"}


def pools(count: int) -> Keys:
    """Each decays into the next."""
    chain = [*names(count), "atmosphere"]
    decay = {"module": "decay", "rate": "0.1 * factor"}
    modules = [decay | {"src": chain[at], "sink": chain[at + 1]} for at in range(count)]
    return {"pools": dict.fromkeys(chain, 10), "modules": modules}


def matrix_rows(count: int) -> Keys:
    rows = [{"src": pool, "sink": "atmosphere", "share": 0.1} for pool in names(count)]
    fire = {"event": "disturbance", "matrix": "fire", "intensity": "factor / 2"}
    return {
        "variables": {"fire": {"table": rows}},
        "pools": dict.fromkeys(names(count), 10) | dict.fromkeys(POOLS),
        "events": [fire | {"every": "year", "date": "date(year, 8, 1)"}],
    }


def each(count: int) -> Keys:
    return {
        "variables": {"cuts": {"table": [{"date": day} for day in days(count)]}},
        "events": [{"event": "plant", "each": "cuts", "date": "cuts.date"}],
    }


def matched_rows(count: int) -> Keys:
    """A stand for every four rows."""
    rows = [{"date": day, "id": at % (count // 4)} for at, day in enumerate(days(count))]
    cut = {"event": "plant", "each": "cuts", "match": {"id": "stand"}, "date": "cuts.date"}
    return {"land": land(count // 4), "variables": {"cuts": {"table": rows}}, "events": [cut]}


def rows_for_each_stand(count: int) -> Keys:
    """Twenty stands, with the rows in no order."""
    dates = np.random.default_rng(0).permutation(days(count)).tolist()
    rows = [{"date": day, "id": at % 20} for at, day in enumerate(dates)]
    return matched_rows(80) | {"variables": {"cuts": {"table": rows}}}


def events(count: int) -> Keys:
    return {"events": [{"event": "plant", "date": day} for day in days(count)]}


def variables(count: int) -> Keys:
    return {"variables": {name: f"factor + {at}" for at, name in enumerate(names(count))}}


def results(count: int) -> Keys:
    return {"results": {name: {"net": "above_ground"} for name in names(count)}}


def scenarios(count: int) -> Keys:
    changes = {name: {"site": 1 + at / count} for at, name in enumerate(names(count))}
    return {"variables": {"site": 1}, "modules": [STAND | {"k": "site / 20"}], "scenarios": changes}


def categories(count: int) -> Keys:
    return {"land": land(count), "categories": {"kind": "stand"}}


def years(count: int) -> Keys:
    cut = {"event": "plant", "every": "year", "date": "date(year, 7, 1)"}
    return {"time": {"start": 2001, "end": 2000 + count}, "events": [cut]}


def spun_up_pools(count: int) -> Keys:
    keys = pools(count)
    keys["modules"].append({"module": "transfer", "src": "atmosphere", "sink": "p0", "rate": 1})
    return keys | {"pools": list(keys["pools"]), "spin_up": {"pools": names(count), "years": 2000}}


USUAL: dict[Callable[[int], Keys], int] = {
    pools: 50,
    matrix_rows: 50,
    each: 400,
    matched_rows: 2000,
    rows_for_each_stand: 2000,
    events: 400,
    variables: 500,
    results: 100,
    scenarios: 20,
    categories: 100,
    years: 200,
    spun_up_pools: 5,
}


def cpu_seconds(keys: Keys) -> float:
    keys = BASE | keys | {"variables": {"factor": 1} | keys.get("variables", {})}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        flintpy.run(flintpy.Model(**keys), workers=1).write(folder)
        return time.process_time() - start


def main(wanted: list[str]) -> bool:
    cpu_seconds({})  # the imports
    met = []
    for model, usual in USUAL.items():
        if not wanted or model.__name__ in wanted:
            small, large = cpu_seconds(model(usual)), cpu_seconds(model(10 * usual))
            name = f"{model.__name__}, {usual:,} in {small:.2f} s and ten times in {large:.2f} s"
            met.append(verdict(name, large / small, 11))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
