"""Bind a model's `observations`: pick their rows, and tie each to a row of a result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.compiler.calibration.sets import RESULT, ROW, VALUE, Observations, behind
from flintpy.compiler.names import Names
from flintpy.compiler.program import NATIONAL
from flintpy.compiler.selectors import Formula, Sum
from flintpy.compiler.sources.data import observations
from flintpy.compiler.sources.keys import picked_rows
from flintpy.dates import day_number, day_text
from flintpy.draws import measurement
from flintpy.draws.keys import keys_of
from flintpy.errors import InputError, listing, suggest
from flintpy.expressions.codes import Labels, encode, label
from flintpy.expressions.lookups import Cell, LookupTable, as_class
from flintpy.expressions.nodes import Key, Slot
from flintpy.expressions.parser import Members, as_number
from flintpy.expressions.scope import Node, Scope, Value, walk
from flintpy.geo.crs import Crs
from flintpy.model.error_list import Reported
from flintpy.model.schema import ObservationSpec


def bind_observations(
    every: Sequence[Names], results: Mapping[str, Sum | Formula]
) -> list[Observations]:
    inputs, found = every[0].inputs, list[Observations]()
    for name, spec in inputs.model.observations.items():
        with inputs.faults.at("observations", name) as place:
            _check_keys(spec, inputs.model.results)
            if spec.result is not None and spec.result not in results:
                raise Reported
            table = inputs.table(name, spec.data, ("observations", name, "data"))
            found += _Binder(name, place, spec, table, every, results).by_scenario()
    return found


def _check_keys(spec: ObservationSpec, results: Mapping[str, object]) -> None:
    given, forms = spec.model_extra or {}, measurement.FORMS
    if spec.distribution not in forms:
        hint = suggest(spec.distribution, forms)
        raise InputError(f"observations have no `{spec.distribution}` error; {hint}")
    known = {"mean", *(key for form in forms[spec.distribution] for key in form)}
    for key in sorted(given.keys() - known):
        hint = suggest(key, [*sorted(known), *ObservationSpec.model_fields])
        raise InputError(f"unknown key `{key}` for a {spec.distribution} error; {hint}")
    measurement.check_form(spec.distribution, given)
    if spec.result is None and ("mean" not in given or spec.match or spec.coordinates):
        raise InputError("the key `result` is missing; name the result that predicts these rows")
    if spec.result is not None and spec.result not in results:
        raise InputError(f"there is no result `{spec.result}`; {suggest(spec.result, results)}")


@dataclass(eq=False)
class _Binder:
    name: str
    place: str
    spec: ObservationSpec
    table: LookupTable
    every: Sequence[Names]
    results: Mapping[str, Sum | Formula]

    def __post_init__(self) -> None:
        self.sheet, self.row, self.inputs = self.table.sheet, Key(ROW), self.every[0].inputs

    def by_scenario(self) -> Iterator[Observations]:
        spec, picked = self.spec, picked_rows(self.table, self.spec.where)
        observed = observations(self.table, [spec.column], spec.skip_empty, picked)[:, 0]
        rows, observed = np.flatnonzero(picked)[~np.isnan(observed)], observed[~np.isnan(observed)]
        if not len(rows):
            raise InputError(f"`{spec.column}` is empty in every row of {self.sheet.name}")
        if spec.distribution in measurement.POSITIVE:
            fix = "choose `normal` or `student_t`, or leave such rows out"
            self.refuse(
                rows, observed <= 0, f"a {spec.distribution} error needs values above 0", fix
            )
        for scenario, own in self.scenarios(rows).items():
            yield self.bound(scenario, rows[own], observed[own])

    def scenarios(self, rows: Index) -> dict[str, Mask]:
        result = self.spec.result
        choices = self.results[result].scenarios if result else ("",)
        if "scenario" not in self.spec.match:
            if len(choices) > 1:
                raise InputError(
                    f"`{result}` has a value in each scenario; set `scenario` on it, or say which "
                    f"was observed, as in match: {{scenario: '\"{choices[0]}\"'}}"
                )
            return {choices[0]: np.ones(len(rows), bool)}
        codes, labels = self.column("scenario", self.spec.match["scenario"], rows)
        known = encode(choices, self.inputs.model.match_case)[0]
        wrong = ~np.isin(codes, known)
        named = listing(f"`{label(code, labels)}`" for code in dict.fromkeys(codes[wrong].tolist()))
        fix = f"it is in {listing(choices)}" if any(choices) else "remove `scenario` from `match`"
        self.refuse(rows, wrong, f"`{result}` is in no scenario {named}", fix)
        return {n: codes == code for n, code in zip(choices, known, strict=True) if code in codes}

    def bound(self, scenario: str, rows: Index, observed: Array) -> Observations:
        spec = self.spec
        read = behind(self.results, spec.result, scenario)
        for formula in (result for result, _ in read if isinstance(result, Formula)):
            for name, part in formula.deducted:
                raise InputError(
                    f"`{formula.name}` reads `{name}.{part}`, but deductions are settled only in a "
                    f"whole run, so they cannot be observed; observe `{name}`, or write a fixed "
                    "share into the formula"
                )
        sums, wanted = [result for result, _ in read if isinstance(result, Sum)], self.wanted_keys()
        for own in sums if self.inputs.model.national and not spec.coordinates else ():
            on_land = own.domains and NATIONAL.labels.keys().isdisjoint(own.domains)
            if not (on_land or "localdomain_id" in own.by):
                raise InputError(
                    f"`{own.name}` includes the `national` modules, but observations are of land; "
                    "give it the land's `domains`, or `by: localdomain_id`"
                )
        keys, labels = dict[str, Array](), dict[str, Labels]()
        for key in (key for key in spec.match if key in wanted):
            keys[key], labels[key] = self.column(key, spec.match[key], rows)
        days = None
        if "date" in spec.match and "date" not in wanted:
            days = self.days(rows, sums)
            keys["year"] = days.astype("datetime64[D]").astype("datetime64[Y]").astype(float) + 1970
            labels["year"] = {}
        for own in (own for own in sums if "year" in own.by):
            fact = f"the year is not among those of `{own.name}`"
            fix = f"it covers {min(own.years)} to {max(own.years)}; leave them out with `where`"
            self.refuse(rows, ~np.isin(keys["year"], list(own.years)), fact, fix)
        for result, at in read:
            for total in result.row_sums(at) if isinstance(result, Formula) else ():
                found, known = (
                    zip(*(keys[key].tolist() for key in total.by), strict=True),
                    set(total.keys),
                )
                fact = f"`{result.name}` has no row for this {listing(total.by)}"
                wrong = np.array([key not in known for key in found], bool)
                self.refuse(rows, wrong, fact, "correct it, or leave it out with `where`")
        pixels = self.pixels(rows, sums) if spec.coordinates else None
        repeated = [self.column("replicates", f"`{c}`", rows)[0] for c in spec.replicates]
        groups = self.column("group", f"`{spec.group}`", rows) if spec.group else None
        return Observations(
            self.name,
            self.place,
            self.sheet,
            rows,
            observed,
            spec.result,
            scenario,
            keys,
            labels,
            days,
            pixels,
            spec.distribution,
            self.parameters(scenario, rows),
            "mean" in (spec.model_extra or {}),
            None if groups is None else [label(code, groups[1]) for code in groups[0].tolist()],
            keys_of(*repeated) if repeated else None,
            self.stated(rows),
        )

    def wanted_keys(self) -> list[str]:
        """Those by which the result is split. `match` must give each, and no other."""
        spec = self.spec
        wanted = list(self.results[spec.result].by) if spec.result else []
        given = {"year" if key == "date" and key not in wanted else key for key in spec.match}
        if len(given) < len(spec.match):
            raise InputError("`match` takes `year` or `date`, not both")
        if spec.coordinates and "localdomain_id" in given:
            raise InputError(
                "`coordinates` say where a row is; remove `localdomain_id` from `match`"
            )
        possible = [
            "localdomain_id",
            "year",
            "date",
            *self.inputs.model.categories,
            "process",
            *wanted,
        ]
        for key in sorted(given - {"scenario", *wanted}):
            if key not in possible:
                raise InputError(f"`match` cannot take `{key}`; {suggest(key, possible)}")
            raise InputError(f"`{spec.result}` is not split by `{key}`; add that to its `by`")
        for key in wanted:
            if key not in given and not (spec.coordinates and key == "localdomain_id"):
                raise InputError(
                    f"`{spec.result}` has a row for each `{key}`; say which each observation is "
                    f"of, as in match: {{{key}: COLUMN}}"
                )
        return wanted

    def days(self, rows: Index, sums: Sequence[Sum]) -> Array:
        written, time = self.spec.match["date"], self.inputs.model.time
        if not time or not any("year" in own.by for own in sums):
            raise InputError("`date` is for a sum over the land; match this result by `year`")
        if self.sheet.find(name := str(written).strip(" `")):
            days = self.sheet.take(rows).dates(name)
            if (self.sheet.column(name).numbers[rows] < 3000).any():
                raise InputError(
                    f"`{name}` holds years, not dates; write `match: {{year: {name}}}`"
                )
        else:
            days = self.column("date", written, rows)[0]
        outside = (days < day_number(time.start)) | (days >= day_number(time.end) + 1)
        fix = f"that covers {time.start} to {day_text(day_number(time.end))}; lengthen `time`"
        self.refuse(rows, outside, "the date is outside the run", fix)
        if any("year" in own.by and (own.processes or "process" in own.by) for own in sums):
            raise InputError("processes are kept by year only, so match them by `year`, not `date`")
        return np.floor(days)

    def pixels(self, rows: Index, sums: Sequence[Sum]) -> Index:
        spec, grid = self.spec, self.inputs.grid
        if grid is None or not sums:
            raise InputError("`coordinates` need `land: {grid: FILE}`, and a result that sums it")
        for own in (own for own in sums if own.domains):
            raise InputError(
                f"`coordinates` say where a row is; remove `domains` from `{own.name}`"
            )
        x, y = (self.column("coordinates", f"`{name}`", rows)[0] for name in spec.coordinates or ())
        with np.errstate(all="ignore"):
            down, across = grid.locate(Crs.checked(spec.crs).text if spec.crs else grid.crs, x, y)
        # A point on an edge goes east and south, as a pixel's centre does.
        down = np.floor(down + grid.NUDGE * np.sign(-grid.transform[4]))
        across = np.floor(across + grid.NUDGE * np.sign(grid.transform[0]))
        inside = (down >= 0) & (down < grid.height) & (across >= 0) & (across < grid.width)
        fix = "give `coordinates` as [east, north], and their `crs` if it is not the grid's"
        self.refuse(rows, ~inside, "the point is outside the land's grid", fix)
        return np.asarray(down * grid.width + across).astype(np.intp)

    def stated(self, rows: Index) -> tuple[Array, Array] | None:
        if self.spec.se is None:
            return None
        sheet, named = self.sheet.take(rows), self.spec.n
        se = sheet.numbers(self.spec.se, allow_empty=True)
        n = np.full(len(rows), 2.0) if named is None else sheet.numbers(named, allow_empty=True)
        self.refuse(rows, se < 0, "`se` is negative", "correct it")
        self.refuse(rows, ~np.isnan(se) & ~(n >= 1), "`n` is empty or under 1", "correct it")
        return se, n

    def parameters(self, scenario: str, rows: Index) -> dict[str, Node]:
        first = self.every[0]
        names = next((own for own in self.every if own.scenario == scenario), None)
        names = names or Names(self.inputs, first.defined, {}, "", first.sources)
        nodes = {}
        for key, written in ({"mean": VALUE} | (self.spec.model_extra or {})).items():
            with self.inputs.faults.at("observations", self.name, key, passing_on=True) as place:
                slot = Slot(RESULT if key == "mean" else VALUE)
                has_slot = key != "mean" or self.spec.result is not None
                nodes[key] = as_number(self.node(key, written, names, place, has_slot and slot))
                self.value(nodes[key], rows)
        return nodes

    def node(self, key: str, written: object, names: Names, place: str, slot: Slot | bool) -> Node:
        def resolve(word: str) -> Node | Members:
            if word == VALUE and isinstance(slot, Slot):
                return slot
            if not self.sheet.find(word):
                return names.resolve(word)
            if (word,) in names.defined and names.sources:
                raise InputError(
                    f"`{word}` is both a variable and a column of {self.sheet.name}; rename one"
                )
            return Cell(self.table, word, self.row, place)

        node = names.bind(written, place, resolve)
        land = (n for n in walk([node]) if n.spatial and not n.children and n is not self.row)
        if node.cadence or any(land):
            raise InputError(
                f"`{key}` can read the columns of {self.sheet.name}, and variables that are the "
                "same everywhere and at all times; look any other up in a table, by a column"
            )
        return node

    def column(self, key: str, written: object, rows: Index) -> tuple[Array, Labels]:
        """An expression that no draw changes, in some rows."""
        word = str(written).strip(" `")
        plain = word.isidentifier() and (word,) not in self.every[0].defined
        if self.sheet.find(word) or plain or str(written) == f"`{word}`":
            node: Node = Cell(self.table, word, self.row, self.place)
        else:
            node = self.node(key, written, self.every[0].plain(), self.place, False)
        node = as_number(node) if key in ("coordinates", "year", "date") else as_class(node)
        values = np.broadcast_to(self.value(node, rows).array, rows.shape)
        self.refuse(rows, np.isnan(values), f"`{key}` is no number", "correct it")
        return values + 0.0, node.labels

    def value(self, node: Node, rows: Index) -> Value:
        slots = dict.fromkeys([VALUE, RESULT], np.ones(1))
        with np.errstate(all="ignore"):
            value = Scope({ROW: [rows.astype(np.float64)]}, bound=slots).value(node)
        for fault in value.faults:
            if len(wrong := rows[np.broadcast_to(fault.where, rows.shape)]):
                raise InputError(f"{fault.message} ({listing(map(self.sheet.place, wrong), 5)})")
        return value

    def refuse(self, rows: Index, wrong: Mask, fact: str, fix: str) -> None:
        if wrong.any():
            raise InputError(f"{listing(map(self.sheet.place, rows[wrong]), 5)}: {fact}; {fix}")
