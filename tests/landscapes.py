"""Small random landscapes, and a plain loop that simulates them without any flintpy code."""

import calendar
import datetime as dt
import math
from collections import defaultdict

import numpy as np
from spatial_files import write_raster

EQUAL_AREA = {"crs": "EPSG:6933", "transform": (100, 0, 0, 0, -100, 1_000_000)}
"""Cells of exactly one hectare."""

START, END = dt.date(2003, 2, 10), dt.date(2005, 11, 20)
TYPES = {1: (120.0, 0.08), 2: (60.0, 0.15), 3: (200.0, 0.03)}
POOLS = ["atmosphere", "above_ground", "below_ground", "litter"]


def raster(folder, name, values, **profile):
    values = np.atleast_2d(np.asarray(values, profile.pop("dtype", "float64")))
    return {"raster": str(write_raster(folder / f"{name}.tif", values, **EQUAL_AREA | profile))}


class Landscape:
    def __init__(self, folder, seed, shape=(5, 6), iterations=3):
        rng = np.random.default_rng(seed)
        days = (END - START).days
        # A few dates for all, so that events coincide, and fall on a step's first day too.
        dates = [0, 19, days, days + 40, *rng.integers(0, days, 4)]
        self.maps = {
            "district": rng.integers(1, 4, shape),
            "kind": rng.integers(1, 4, shape),
            "cover": rng.choice([10, 45, 80], shape),
            "cleared": rng.choice([-1, *dates], shape),
            "planted": rng.choice([-1, *dates], shape),
        }
        self.land = rng.random(shape) < 0.85
        self.land[0, 0] = True
        self.max_of_1 = rng.uniform(90, 150, iterations).tolist()
        self.threshold = rng.choice([5.0, 30.0, 60.0], iterations).tolist()
        self.fall = rng.uniform(0.05, 0.4, iterations).tolist()
        self.apply = ["each_module", "end_of_step"][seed % 2]
        self.grid = raster(folder, "land", np.where(self.land, 1, np.nan))
        self.layers = {name: raster(folder, name, values) for name, values in self.maps.items()}

    def model(self, sources=None, iterations=None):
        def manual(variable, values, **more):
            return {"variable": variable, "distribution": "manual", "values": values, **more}

        rows = [{"id": key, "max": most, "k": k} for key, (most, k) in TYPES.items()]
        first = f"date({START.year}, {START.month}, {START.day})"
        return {
            "time": {"start": START, "end": END, "step": "month", "apply": self.apply},
            "land": {"grid": self.grid},
            "variables": self.layers
            | {"types": {"table": rows, "key": "id"}, "threshold": 30, "fall": 0.2},
            "domains": "district",
            "pools": dict.fromkeys(POOLS) | {"litter": "cover / 10"},
            "modules": [
                {
                    "module": "chapman_richards",
                    "forest": "cover > threshold",
                    "age": 12,
                    "max": "types.max[kind] * cover / 100",
                    "k": "types.k[kind]",
                    "m": 0.5,
                    "root_to_shoot": 0.3,
                    "carbon_frac_ag": 0.5,
                    "carbon_frac_bg": 0.45,
                },
                {
                    "module": "transfer",
                    "src": "above_ground",
                    "sink": "litter",
                    "fraction": "fall * month / 12",
                },
                {
                    "module": "transfer",
                    "src": "litter",
                    "sink": "atmosphere",
                    "fraction": 0.6,
                    "where": "kind != 2 or year > 2003",
                },
            ],
            "events": [
                {
                    "event": "clear",
                    "where": "cleared >= 0 and cover > threshold",
                    "date": f"{first} + cleared",
                },
                {"event": "plant", "where": "planted >= 0", "date": f"{first} + planted"},
            ],
            "uncertainty": {
                "iterations": iterations or len(self.fall),
                "sources": sources
                or {
                    "max": manual("types.max", self.max_of_1, where={"id": 1}),
                    "threshold": manual("threshold", self.threshold),
                    "fall": manual("fall", self.fall),
                },
            },
        }

    def by_plain_loop(self):
        """Fluxes by (year, district, source, sink, iteration), and stocks likewise."""
        fluxes, stocks = defaultdict(float), defaultdict(float)
        for iteration in range(len(self.fall)):
            for at in zip(*np.nonzero(self.land), strict=True):
                pixel = {name: int(values[at]) for name, values in self.maps.items()}
                self._one_pixel(pixel, iteration, fluxes, stocks)
        return fluxes, stocks

    def _one_pixel(self, pixel, iteration, fluxes, stocks):
        most, k = TYPES[pixel["kind"]]
        most = (self.max_of_1[iteration] if pixel["kind"] == 1 else most) * pixel["cover"] / 100

        def biomass(age):
            return most * (1 - math.exp(-k * age)) ** 2

        forest = pixel["cover"] > self.threshold[iteration]
        events = [("clear", pixel["cleared"])] * forest + [("plant", pixel["planted"])]
        events = [(name, START + dt.timedelta(days)) for name, days in events if days >= 0]
        growing, age = forest, 12.0
        pool = dict.fromkeys(POOLS, 0.0) | {"litter": pixel["cover"] / 10}
        pool["above_ground"] = 0.5 * biomass(age) * forest
        pool["below_ground"] = 0.3 * 0.45 * biomass(age) * forest

        def move(src, sink, amount):
            pool[src] -= amount
            pool[sink] += amount
            fluxes[day.year, pixel["district"], src, sink, iteration + 1] += amount

        day, after_end = START, END + dt.timedelta(1)
        while day < after_end:
            for name in (name for name, date in events if date == day):
                growing, age = name == "plant", 0.0
                for part in ("above_ground", "below_ground") if name == "clear" else ():
                    move(part, "atmosphere", pool[part])
            next_month = (day.replace(day=1) + dt.timedelta(32)).replace(day=1)
            until = min([next_month, after_end, *(date for _, date in events if date > day)])
            years = (until - day).days / (365 + calendar.isleap(day.year))
            seen = dict(pool) if self.apply == "end_of_step" else pool
            rise = (biomass(age + years) - biomass(age)) * growing
            age += years
            move("atmosphere", "above_ground", 0.5 * rise)
            move("atmosphere", "below_ground", 0.3 * 0.45 * rise)
            fall = self.fall[iteration] * day.month / 12
            move("above_ground", "litter", seen["above_ground"] * (1 - (1 - fall) ** years))
            if pixel["kind"] != 2 or day.year > 2003:
                move("litter", "atmosphere", seen["litter"] * (1 - 0.4**years))
            if until.year != day.year or until == after_end:
                for name, stock in pool.items():
                    stocks[day.year, pixel["district"], name, iteration + 1] += stock
            day = until
