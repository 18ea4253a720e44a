"""RothC in flintpy, beside a hand-written, batched NumPy loop of the same work on one core.

    python benchmarks/rothc.py [UNITS ITERATIONS YEARS REPEATS]

Both spin up, step by month, and sum each year's fluxes between the pools by domain and iteration,
from the same synthetic inputs and draws; the script fails if the sums differ. flintpy is timed as
a whole command, with its start-up and its files. The loop is timed without either.
"""

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import FLINTPY, measure, verdict
from threadpoolctl import threadpool_limits

from flintpy.arrays import Array

BATCH, WIDTH = 16_000, 2_000
ZONES, DOMAINS, FIRST_YEAR, DEPTH, DPM_RPM = 40, 5, 2001, 30, 1.44
ACTIVE = ("dpm", "rpm", "bio", "hum")
CENTRAL = {"k_dpm": 10, "k_rpm": 0.3, "k_bio": 0.66, "k_hum": 0.02, "vigour": 1}

Fluxes = dict[tuple[str, str], Array]
"""Each as (year, iteration, domain)."""


class Work(NamedTuple):
    land: pd.DataFrame
    climate: pd.DataFrame
    """By year, month and zone. Its first year is the spin-up's."""
    draws: dict[str, Array]


def synthetic_work(units: int, iterations: int, years: int) -> Work:
    rng = np.random.default_rng(0)
    land = pd.DataFrame(
        {
            "zone": rng.integers(0, ZONES, units),
            "province": np.arange(units) % DOMAINS,
            "clay": rng.uniform(5, 50, units),
            "litter": rng.uniform(0.1, 0.4, units),
            "hectares": rng.uniform(1, 100, units),
        }
    )
    climate = pd.MultiIndex.from_product(
        [range(FIRST_YEAR - 1, FIRST_YEAR + years), range(1, 13), range(ZONES)],
        names=["year", "month", "zone"],
    ).to_frame(index=False)
    summer = -np.cos((climate["month"] - 1) * np.pi / 6)
    climate["temperature"] = 4 + climate["zone"] / 3 + 9 * summer + rng.normal(0, 1, len(climate))
    climate["rain"] = rng.gamma(6, 12, len(climate))
    climate["evaporation"] = 65 + 60 * summer
    draws = {name: value * rng.uniform(0.8, 1.2, iterations) for name, value in CENTRAL.items()}
    return Work(land, climate, draws)


def write_model(work: Work, folder: Path) -> Path:
    work.land.to_csv(folder / "land.csv", index=False)
    work.climate.to_csv(folder / "climate.csv", index=False)
    rothc = {
        "module": "rothc",
        "clay": "clay",
        "depth": DEPTH,
        "covered": "month != 9",
        "plant_input": "litter * vigour",
        "spin_up": FIRST_YEAR - 1,
        **{key: f"climate.{key}[zone]" for key in ("temperature", "rain", "evaporation")},
        **{f"{pool}_rate": f"k_{pool}" for pool in ACTIVE},
    }
    climate = {"table": "climate.csv", "time": ["year", "month"], "key": "zone"}
    sources = {
        name: {"variable": name, "distribution": "manual", "values": values.tolist()}
        for name, values in work.draws.items()
    }
    model = {
        "time": {"start": FIRST_YEAR, "end": int(work.climate["year"].max()), "step": "month"},
        "land": {"table": "land.csv", "area": "hectares"},
        "variables": {"climate": climate, **CENTRAL},
        "domains": "province",
        "pools": ["atmosphere", *ACTIVE, "iom"],
        "modules": [rothc],
        "uncertainty": {"iterations": len(work.draws["vigour"]), "sources": sources},
    }
    path = folder / "model.yaml"
    path.write_text(json.dumps(model))
    return path


def rate_factors(climate: dict[str, Array], zone: Array, clay: Array) -> Array:
    """a * b * c as (month, unit). No draw touches it, so all iterations share it."""
    largest = -(20 + 1.3 * clay - 0.01 * clay**2) * DEPTH / 23
    heat = climate["temperature"]
    factors = np.where(heat < -5, 0, 47.91 / (1 + np.exp(106.06 / (heat + 18.27))))[:, zone]
    balance = (climate["rain"] - 0.75 * climate["evaporation"])[:, zone]

    def dried(deficit: Array, month: int) -> Array:
        floor = np.minimum(0.556 * largest, deficit) if month % 12 == 8 else largest
        return np.maximum(floor, np.minimum(deficit + balance[month], 0))

    deficit, before = np.zeros(len(clay)), np.ones(len(clay))
    while not np.array_equal(deficit, before):
        before = deficit
        for month in range(12):
            deficit = dried(deficit, month)
    for month in range(len(factors)):
        deficit = dried(deficit, month)
        b = np.minimum(0.2 + 0.8 * (largest - deficit) / (0.556 * largest), 1)
        factors[month] *= b * (1 if month % 12 == 8 else 0.6)
    return factors


def spun_up(kept: list[list[Array]], inputs: list[Array], bio: Array, hum: Array) -> list[Array]:
    """The yearly equilibrium. `kept` is what each month leaves of each pool."""
    fresh = []
    for pool in 0, 1:
        gain, left = np.zeros(()), np.ones(())
        for month in kept:
            gain, left = gain * month[pool] + inputs[pool], left * month[pool]
        fresh.append(gain / (1 - left))
    dpm, rpm = fresh
    fed, from_bio, from_hum = [0.0, 0.0], [1.0, 0.0], [0.0, 1.0]
    for month in kept:
        dpm_left, rpm_left = dpm * month[0], rpm * month[1]
        feed = dpm - dpm_left + rpm - rpm_left
        dpm, rpm = dpm_left + inputs[0], rpm_left + inputs[1]
        for pair in fed, from_bio, from_hum:
            b, h = pair[0] * month[2], pair[1] * month[3]
            loss = pair[0] - b + pair[1] - h
            loss = loss + feed if pair is fed else loss
            pair[:] = b + loss * bio, h + loss * hum
    determinant = (1 - from_bio[0]) * (1 - from_hum[1]) - from_hum[0] * from_bio[1]
    return [
        *fresh,
        (fed[0] * (1 - from_hum[1]) + fed[1] * from_hum[0]) / determinant,
        (fed[1] * (1 - from_bio[0]) + fed[0] * from_bio[1]) / determinant,
    ]


def rothc_loop(work: Work) -> Fluxes:
    """In place, and with a year's losses divided among their sinks only in the sum by domain."""
    climate = {name: work.climate[name].to_numpy().reshape(-1, ZONES) for name in work.climate}
    years, iterations = len(climate["rain"]) // 12 - 1, len(work.draws["vigour"])
    lost = np.zeros((4, years, iterations, 3 * DOMAINS))
    added = np.zeros((2, years, iterations, DOMAINS))
    height = BATCH // min(len(work.land), WIDTH)
    for left in range(0, len(work.land), WIDTH):
        land = {name: work.land[name].to_numpy()[left : left + WIDTH] for name in work.land}
        area = np.eye(DOMAINS)[land["province"]] * land["hectares"][:, None]
        x = 1.67 * (1.85 + 1.60 * np.exp(-0.0786 * land["clay"]))
        co2, bio, hum = x / (1 + x), 0.46 / (1 + x), 0.54 / (1 + x)
        weights = np.hstack([area * share[:, None] for share in (co2, bio, hum)])
        factors = rate_factors(climate, land["zone"], land["clay"])
        for top in range(0, iterations, height):
            rows = slice(top, top + height)
            rates = [work.draws[f"k_{pool}"][rows, None] / -12 for pool in ACTIVE]
            plant = work.draws["vigour"][rows, None] * land["litter"]
            inputs = [plant * (DPM_RPM / (1 + DPM_RPM)), plant / (1 + DPM_RPM)]
            kept = [[np.exp(factor * rate) for rate in rates] for factor in factors[:12]]
            pools = spun_up(kept, inputs, bio, hum)
            for year in range(years):
                changes = [np.zeros_like(plant) for _ in ACTIVE]
                for factor in factors[12 * year + 12 : 12 * year + 24]:
                    total = None
                    for pool, rate, so_far in zip(pools, rates, changes, strict=True):
                        change = factor * rate
                        np.expm1(change, out=change)
                        change *= pool
                        pool += change
                        so_far += change
                        total = change if total is None else np.add(total, change, out=total)
                    pools[0] += inputs[0]
                    pools[1] += inputs[1]
                    pools[2] -= total * bio
                    pools[3] -= total * hum
                for pool, change in enumerate(changes):
                    lost[pool, year, rows] -= change @ weights
            for pool, amount in enumerate(inputs):
                added[pool, :, rows] += 12 * (amount @ area)
    fluxes = {("atmosphere", pool): amount for pool, amount in zip(ACTIVE, added, strict=False)}
    for src, amounts in zip(ACTIVE, lost, strict=True):
        parts = zip(("atmosphere", "bio", "hum"), np.split(amounts, 3, axis=-1), strict=True)
        fluxes |= {(src, sink): part for sink, part in parts if sink != src}
    return fluxes


def disagreement(fluxes: Fluxes, table: pd.DataFrame) -> float:
    """The largest relative difference in any flux's mean or sd."""
    rows = dict(list(table.groupby(["src_pool", "sink_pool"])))
    if rows.keys() != fluxes.keys():
        return np.inf
    ratios = [
        rows[pair][["mean", "sd"]].to_numpy().T
        / [amounts.mean(axis=1).ravel(), amounts.std(axis=1, ddof=1).ravel()]
        for pair, amounts in fluxes.items()
    ]
    return float(np.abs(np.array(ratios) - 1).max())


def main(units: int = 4_000, iterations: int = 1_000, years: int = 30, repeats: int = 3) -> bool:
    work, rounds = synthetic_work(units, iterations, years), []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        command = (*FLINTPY, "run", write_model(work, Path(folder)), "--out", out)
        for _ in range(repeats):
            with threadpool_limits(1), np.errstate():
                np.setbufsize(128)  # as in the engine, so that NumPy does not copy to broadcast
                start = time.perf_counter()
                fluxes = rothc_loop(work)
                seconds = time.perf_counter() - start
            alone, default = measure(*command, "--workers", 1), measure(*command)
            rounds.append((seconds, alone.seconds, default.seconds))
        difference = disagreement(fluxes, pd.read_csv(out / "flux.csv"))
    loop, one, many = map(statistics.median, zip(*rounds, strict=True))
    print(f"{units:,} units, {iterations:,} iterations, {years} years by month")
    print(f"loop {loop:.1f} s; flintpy {one:.1f} s with one worker, {many:.1f} s by default")
    print(f"flintpy over the loop, one worker: {one / loop:.2f}")
    return all(
        [
            verdict("difference in the fluxes, parts per billion", difference * 1e9, 1),
            verdict("flintpy over the loop, default workers", many / loop, 1.5),
        ]
    )


if __name__ == "__main__":
    # A large block, once freed, stops glibc from handing each batch's memory back to the system.
    np.empty(2_000_000)
    sys.exit(not main(*map(int, sys.argv[1:])))
