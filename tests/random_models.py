"""Random synthetic models in which series, sources, scenarios, events and grids all meet.

An expression is a number, a name, or a tuple of an operation and its operands. `plain_loop.py`
computes the same description that `Case.model` hands to flintpy.
"""

import datetime as dt
import random
from dataclasses import dataclass, field

import numpy as np
from spatial_files import write_raster

from flintpy import Model

YEARS = range(1997, 2005)
SHAPE = (2, 4)
GRIDS = {"land": (1, 0), "coarse": (2, 0), "shifted": (2, 1)}
"""Land pixels to a cell's side, and land pixels by which its corner lies to the north-west."""
ZONES = (1, 2, 3)


@dataclass
class Traits:
    """What the generator must know of an expression to write only models with one meaning."""

    series: set = field(default_factory=set)
    """Of `year`, `month` and `maps`."""
    back: int = 0
    maps: set = field(default_factory=set)
    """Those whose numbers make it up."""
    tables: set = field(default_factory=set)
    picks: bool = False

    def __or__(self, other):
        return Traits(
            self.series | other.series,
            max(self.back, other.back),
            self.maps | other.maps,
            self.tables | other.tables,
            self.picks or other.picks,
        )

    def as_condition(self):
        return Traits(self.series, self.back)


def cell_of(grid, pixel):
    size, shift = GRIDS[grid]
    return tuple((position + shift) // size for position in pixel)


def text(expression):
    if not isinstance(expression, tuple):
        return str(expression)
    operation, *operands = expression
    if operation == "cell":
        return f"{operands[0]}[{text(operands[1])}]"
    parts = [*map(text, operands)]
    if operation == "if":
        return "({2} if {0} > {1} else {3})".format(*parts)
    if operation.isalpha():
        return f"{operation}({', '.join(parts)})"
    return f"({f' {operation} '.join(parts)})"


class Case:
    def __init__(self, seed):
        self.seed, self.random = seed, random.Random(seed)
        self.on_grid, self.monthly = self.chance(0.6), self.chance(0.35)
        self.start = dt.date(2001, self.random.choice([1, 1, 1, 3]) if self.monthly else 1, 1)
        self.end = dt.date(2002, 3, 31) if self.monthly else dt.date(2003, 12, 31)
        self.make_data()
        self.formulas, self.traits = {}, {}
        for name in "f", "h":
            self.formulas[name] = self.expression(2, self.family())
            self.traits[name] = self.traits_of(self.formulas[name])
        self.opening = self.expression(2, self.family(), previous=False)
        self.rate = ("+", *(self.expression(2, self.family()) for _ in range(2)))
        self.where = ("if", self.expression(1, self.family()), 12, 1, 0) if self.chance(0.2) else 1
        self.make_events()
        self.make_scenario()
        self.make_sources()

    def chance(self, probability):
        return self.random.random() < probability

    def number(self, low=5, high=20):
        return self.random.randint(4 * low, 4 * high) / 4

    def make_data(self):
        choice = self.random.choice
        self.constants = {"c": self.number(), "d": self.number()}
        self.tables = {
            "y": {(year,): {"v": self.number(), "se": self.number(1, 2)} for year in YEARS},
            "m": {
                (year, month): {"v": self.number(), "se": self.number(1, 2)}
                for year in YEARS
                for month in range(1, 13)
                if self.monthly
            },
            "t": {
                (zone,): {"v": self.number(), "se": self.number(1, 2), "kind": 10 + zone % 2}
                for zone in ZONES
            },
        }
        if not self.on_grid:
            self.pixels = [0, 1, 2]
            self.rows = [
                {"ha": choice([0.5, 1, 1.5]), "zone": choice(ZONES), "g": self.number()}
                for _ in self.pixels
            ]
            return
        self.pixels = list(np.ndindex(SHAPE))
        self.maps, self.mixed = {}, self.chance(0.3)
        for name in "zone", "g", "b", "stock", "use":
            grid = choice(list(GRIDS))
            for year in (None,) if name in ("zone", "g") else range(2000, 2004):
                grid = choice(list(GRIDS)) if name == "b" and self.mixed else grid
                shape = [last + 1 for last in cell_of(grid, self.pixels[-1])]
                draw = (lambda: choice(ZONES)) if name in ("zone", "use") else self.number
                self.maps[name, year] = (
                    grid,
                    np.reshape([draw() for _ in np.ndindex(*shape)], shape),
                )

    def family(self):
        """The kind of series that an expression reads, so that it has one period before it."""
        return self.random.choice(["year", *["month"] * self.monthly, *["maps"] * self.on_grid])

    def expression(self, depth, family, previous=True):
        if depth and self.chance(0.85):
            a, b, c = (self.expression(depth - 1, family, previous) for _ in range(3))
            operation = self.random.choice(["+", "-", "*", "*", "if", "previous", "previous"])
            if operation == "previous":
                inner = self.traits_of(("*", a, b))
                fits = previous and inner.series and inner.back < (1 if self.on_grid else 2)
                return ("previous", ("*", a, b)) if fits else ("*", a, b)
            return ("if", a, 12, b, c) if operation == "if" else (operation, a, b)
        own = {
            "year": ["y.v", *["b"] * self.on_grid],
            "month": ["m.v", "m.v"],
            "maps": ["stock", ("cell", "t.v", "use")],
        }[family]
        formulas = [
            name
            for name, traits in self.traits.items()
            if traits.series <= {family} and (previous or not traits.back)
        ]
        drawn_key = ("cell", "t.v", ("if", "c", 12, 1, 2))
        fixed = ["c", "d", "g", ("cell", "t.v", "zone"), drawn_key]
        return self.random.choice(fixed + 2 * own + 2 * formulas)

    def traits_of(self, expression):
        if isinstance(expression, tuple):
            operation, *operands = expression
            parts = [self.traits_of(operand) for operand in operands[operation == "cell" :]]
            if operation == "cell":
                return parts[0].as_condition() | Traits(tables={expression}, picks=True)
            if operation == "if":
                parts[0] = parts[0].as_condition()
            whole = Traits()
            for part in parts:
                whole |= part
            whole.back += operation == "previous"
            return whole
        series = {"y.v": "year", "b": "year", "m.v": "month", "stock": "maps", "use": "maps"}
        if expression in self.traits:
            return self.traits[expression]
        return Traits(
            {series[expression]} if expression in series else set(),
            maps={expression} & {"g", "b", "stock"} if self.on_grid else set(),
            tables={expression} & ({"y.v", "m.v"} if self.on_grid else {"y.v", "m.v", "g"}),
        )

    def make_events(self):
        kinds = ["once", "random", "yearly", "each", *["monthly"] * self.monthly]
        self.events = {
            kind: ("clip", ("+", 0.5, ("/", self.expression(1, self.family()), 500)), 0, 1)
            for kind in self.random.sample(kinds, self.random.randint(0, 2))
        }
        self.cuts = [
            {
                "season": year,
                "place": self.random.choice(ZONES),
                "date": dt.date(year, 4, 2) + dt.timedelta(self.random.randrange(400)),
                "part": self.random.randint(1, 9) / 10,
            }
            for year in (2001, 2001, 2001, 2002, 2002)
        ]

    def make_scenario(self):
        names = ["c", "d", "f", "h", *["g", "b", "stock"] * self.on_grid]
        self.project = {
            name: ("*", name, 0.5) if self.chance(0.5) else ("*", 0.75, name)
            for name in self.random.sample(names, self.random.randint(0, 2))
        }
        if self.chance(0.3):
            self.project[self.random.choice("cd")] = self.number()
        self.samples = {}
        """The units of each zone, by the name of the sample's source."""
        for name in ("act", "act.project")[: self.on_grid * self.random.choice([0, 0, 1, 2])]:
            self.samples[name] = [self.random.randint(20, 40) for _ in ZONES]

    def make_sources(self):
        targets = ["c", "d", "f", "h", "g", "y.v", "t.v", *["m.v"] * self.monthly]
        targets += ["b", "stock"] if self.on_grid else ["ha"]
        targets += ["fire.share"] * bool(self.events) + ["cuts.part"] * ("each" in self.events)
        self.sources = {}
        for number in range(self.random.randint(1, 5)):
            self.sources[f"s{number}"] = self.source(self.random.choice(targets))
        a, b = self.sources.get("s0"), self.sources.get("s1")
        self.r = None
        if b and a["per"] == b["per"] and not {"row", "pixel", "kind"} & {*a["per"]}:
            rowless = "where" not in a and "where" not in b and "zone" not in a["per"]
            self.r = self.random.choice([-0.5, 0.75, 1]) if rowless else None

    def source(self, target):
        earlier = any(other["variable"] == target for other in self.sources.values())
        times = [[], [], ["year"], ["year"], *[["year", "month"], ["month"]] * self.monthly]
        yearly = target == "y.v" and "yearly" in self.events  # its `where` is read once a year
        per = [] if target == "ha" else self.random.choice(times[: 4 if yearly else None])
        source = {"variable": target, "per": per}
        if target in ("fire.share", "cuts.part"):
            per += ["row"] * self.chance(0.5)
            return source | {"combine": "multiply", "sd": 0.01}
        per += self.random.choice([[], *self.places(target, "year" in per)])
        if earlier or self.chance(0.3):
            source["combine"] = self.random.choice(["add", "multiply"])
        if target == "t.v" and self.chance(0.3):
            source["where"] = {"kind": 11}
        own = ("cell", target, "zone") if target == "t.v" else target
        spreads = [1.5, ("abs", "value"), ("abs", own), "d", "g"]
        if target != "ha":
            spreads += ["y.se", ("-", "year", 1990), *["m.se"] * (self.monthly and not yearly)]
            spreads += ["b"] * self.on_grid + ["se"] * ("." in target)
        if self.traits.get(target, Traits()).back:  # maps go only one year back
            spreads = [spread for spread in spreads if spread != ("abs", own)]
        source["sd"] = ("+", 0.01, ("/", self.random.choice(spreads), 100))
        return source

    def places(self, target, by_year):
        """Each `per` by place that has one meaning for this value."""
        found = [["zone"]] + [["use"]] * self.on_grid
        traits = self.traits.get(target) or self.traits_of(target)
        if "." in target or (not self.on_grid and (not traits.tables or "g" in traits.tables)):
            found += [["row"]]
        found += [["kind"]] * (target == "t.v")
        one_grid = len(traits.maps) + traits.picks <= 1
        if "b" in traits.maps and self.mixed:
            one_grid &= by_year and not traits.back
        return found + [["pixel"]] * 2 * (self.on_grid and one_grid)

    def model(self, folder):
        variables = self.constants | self.provided(folder)
        variables |= {name: text(formula) for name, formula in self.formulas.items()}
        dates = {
            "once": {"date": "2001-07-10"},
            "random": {"date": "day"},
            "yearly": {"every": "year", "where": "y.v > 12", "date": "date(year, 5, 20)"},
            "monthly": {"every": "month", "date": "date(year, month, 15)"},
            "each": {
                "every": "year",
                "each": "cuts",
                "match": {"season": "year", "place": "zone"},
                "date": "cuts.date",
            },
        }
        sources = {
            name: source
            | {"distribution": "normal", "sd": text(source["sd"]), "per": source["per"] or "all"}
            for name, source in self.sources.items()
        }
        transfer = {"module": "transfer", "src": "forest", "sink": "air", "rate": text(self.rate)}
        project = {name: text(change) for name, change in self.project.items()}
        land = {"table": self.rows, "area": "ha"} if not self.on_grid else {}
        land = land or {"grid": self.raster(folder, "land", "land", np.ones(SHAPE))}
        for name, owner in zip(self.samples, [variables, project], strict=False):
            units = [
                zone for zone, n in zip(ZONES, self.samples[name], strict=True) for _ in range(n)
            ]
            owner["act"] = {
                "sample": [{"unit": name, "stratum": "all", "reference": zone} for zone in units],
                "strata": [{"stratum": "all", "area": len(self.pixels)}],
            }
            land["adjust"] = {"sample": "act", "class": "zone"}
        return Model(
            time={"start": self.start, "end": self.end, "step": ["year", "month"][self.monthly]},
            land=land,
            variables=variables,
            pools={"forest": text(self.opening), "air": 0},
            modules=[transfer | {"where": text(self.where)}],
            events=[
                {"event": "disturbance", "matrix": "fire", **dates[kind]}
                | {"intensity": text(self.intensity(kind))}
                for kind in self.events
            ],
            scenarios={"base": None, "project": project},
            uncertainty={
                "iterations": 3,
                "seed": self.seed,
                "sources": sources,
                "correlations": [{"between": ["s0", "s1"], "r": self.r}] if self.r else [],
            },
            results={"left": {"stock": "forest", "by": "year"}},
        )

    def intensity(self, kind):
        return ("*", "cuts.part", self.events[kind]) if kind == "each" else self.events[kind]

    def provided(self, folder):
        def rows(name, *keys):
            table = self.tables[name].items()
            return [dict(zip(keys, key, strict=True)) | row for key, row in table]

        variables = {
            "y": {"table": rows("y", "year"), "time": "year"},
            "t": {"table": rows("t", "id"), "key": "id"},
            "fire": {"table": [{"src": "forest", "sink": "air", "share": 0.25}]},
            "cuts": {"table": self.cuts},
            "day": {"random_date": ["2001-04-01", "2002-02-01"]},
        }
        if self.monthly:
            variables["m"] = {"table": rows("m", "year", "month"), "time": ["year", "month"]}
        for (name, year), (grid, values) in self.maps.items() if self.on_grid else ():
            file = self.raster(folder, f"{name}_{year}", grid, values)
            if year is None:
                variables[name] = {"raster": file}
            else:
                dated = {} if name == "b" else {"as_of": "end"}
                variables.setdefault(name, {"raster": {}, **dated})["raster"][year] = file
        return variables

    def raster(self, folder, name, grid, values):
        """In an equal-area projection, so that a land pixel is one hectare."""
        size, shift = (100 * count for count in GRIDS[grid])
        cells = (size, 0, -shift, 0, -size, shift)
        return str(write_raster(folder / f"{name}.tif", values, cells, "EPSG:6933", "float32"))
