"""Bind a model's `results`, `maps` and `deductions`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.inputs import provider_key
from flintpy.compiler.names import Names, TableMembers
from flintpy.compiler.program import Scenario
from flintpy.compiler.selectors import AREA, Deducted, Formula, Item, Sum
from flintpy.dates import Cadence
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions.codes import encode, is_text, wanted_codes
from flintpy.expressions.nodes import Apply, Chain, Live, Slot
from flintpy.expressions.parser import Members, Written, as_number, conjunction
from flintpy.expressions.row_sums import GroupKey, RowSum
from flintpy.expressions.scope import Node, walk
from flintpy.model import clock
from flintpy.model.error_list import Reported
from flintpy.model.schema import Model, Selector, Time, steps_of

GAS_PER_TONNE = {"CO2": 44 / 12, "CO": 44 / 12, "CH4": 16 / 12, "N2O": 44 / 28}
"""Pools hold carbon, or nitrogen for N2O. CO counts as the CO2 that it soon becomes."""

GWP = {
    "AR4": {"CH4": 25.0, "N2O": 298.0},
    "AR5": {"CH4": 28.0, "N2O": 265.0},
    "AR6": {"CH4": 27.0, "N2O": 273.0},
}
"""Over 100 years. AR6 gives methane two values; land's methane is the non-fossil one."""

_TAKEN = {"scenario", "result", "source", "rule", "unit", "level", "iteration", "value"}
_TAKEN |= {"mean", "sd", "median", "central", "before", "after", "of", "base"}


def bind_results(names: Sequence[Names], scenarios: Sequence[Scenario]) -> dict[str, Sum | Formula]:
    model, faults = names[0].inputs.model, names[0].inputs.faults
    results: dict[str, Sum | Formula] = {}
    for name, spec in model.results.items():
        with faults.at("results", name) as place:
            _check_scenario(spec, model)
            if spec.value is None:
                results[name] = _sum(name, spec, place, names[0], scenarios)
            else:
                results[name] = _formula(name, spec, place, names, results)
    for name in model.deductions:
        with faults.at("deductions", name):
            if name not in model.results:
                raise InputError(f"there is no result `{name}`; {suggest(name, model.results)}")
    return results


def bind_maps(names: Names, scenarios: Sequence[Scenario]) -> dict[str, Sum]:
    maps = {}
    for name, spec in names.inputs.model.maps.items():
        with names.inputs.faults.at("maps", name) as place:
            _check_scenario(spec, names.inputs.model)
            if names.inputs.grid is None:
                raise InputError("a map needs `land: {grid: FILE}`")
            if spec.value is not None or spec.area or set(spec.by) - {"year"}:
                raise InputError(
                    "a map takes `flux`, `net`, `stock` or `state`, and no `by` but `year`"
                )
            if any(scenario.national for scenario in scenarios):
                warn(f"{place}: a map shows the land, so it leaves out the `national` modules")
            bind = _sum if spec.state is None else _state
            maps[name] = bind(name, spec, place, names, scenarios)
    return maps


def _state(
    name: str, spec: Selector, place: str, names: Names, scenarios: Sequence[Scenario]
) -> Sum:
    """Like a stock, it is read at a year's end."""
    node = names.bind(spec.state, place, live=True)
    if not isinstance(node, Live) or spec.state in names.inputs.model.pools or node.kind == "text":
        raise InputError("`state` must be a number that a module offers, written as MODULE.NAME")
    as_stock = spec.model_copy(
        update={"stock": [*names.inputs.model.pools][:1], "state": None, "unit": None}
    )
    found = _sum(name, as_stock, place, names, scenarios)
    return replace(found, weights={}, unit=spec.unit or "", state=node)


def _check_scenario(spec: Selector, model: Model) -> None:
    if spec.scenario is not None and spec.scenario not in model.scenarios:
        hint = suggest(spec.scenario, model.scenarios)
        raise InputError(f"there is no scenario `{spec.scenario}`; {hint}")


def _sum(name: str, spec: Selector, place: str, names: Names, scenarios: Sequence[Scenario]) -> Sum:
    model = names.inputs.model
    if model.time is None or not model.pools:
        raise InputError("a selector needs the model to have `time` and `pools`")
    if spec.state is not None:
        raise InputError("a `state` cannot be summed, only mapped; move this to `maps`")
    keys = ["year", "localdomain_id", *model.categories, *["process"] * model.processes]
    named = spec.process is not None or any(term.process is not None for term in spec.terms)
    if named or ("process" in spec.by and "process" not in model.categories):
        _check_processes(spec, model)
    for key in spec.by:
        if key not in keys:
            raise InputError(f"`by` cannot be `{key}`; {suggest(key, keys)}")
    if spec.area and spec.unit not in (None, "ha"):
        raise InputError(f"an area's `unit` is `ha`, not `{spec.unit}`")
    if not spec.area and spec.unit not in (None, "t", "tCO2e"):
        raise InputError(f"a selector's `unit` is `t` or `tCO2e`, not `{spec.unit}`")
    weights = _weights(spec, model)
    if spec.unit != "tCO2e" and not spec.area:
        _warn_of_mixed_elements(spec, model, place)
    domains = None
    if spec.domains is not None:
        domains = dict(
            zip(encode(spec.domains, model.match_case)[0].tolist(), spec.domains, strict=True)
        )
    return Sum(
        name,
        place,
        weights,
        _years(spec, model.time),
        (spec.unit or ("ha" if spec.area else "t")) + ("/yr" if spec.annual else ""),
        tuple(each.name for each in scenarios if spec.scenario in (None, each.name)),
        tuple(key for key in keys if key in spec.by),
        domains,
        _where(spec, place, names, scenarios),
        None if spec.process is None else tuple(spec.process),
    )


def _check_processes(spec: Selector, model: Model) -> None:
    if not model.processes:
        raise InputError("to select or split by `process`, the model needs `processes: true`")
    if spec.flux is None and spec.net is None:
        raise InputError("only a flux has a `process`; use `flux` or `net`")
    if [] in (spec.process, *(term.process for term in spec.terms)):
        raise InputError("the list of processes is empty; name at least one")


def _weights(spec: Selector, model: Model) -> dict[Item, float]:
    def pools(listed: Sequence[str] | None) -> list[str]:
        for pool in listed or []:
            if pool not in model.pools:
                raise InputError(f"there is no pool `{pool}`; {suggest(pool, model.pools)}")
        if listed is not None and not listed:
            raise InputError("a list of pools is empty; name at least one")
        return list(model.pools) if listed is None else list(dict.fromkeys(listed))

    def weight(pool: str) -> float:
        gas = model.pools[pool].gas
        if spec.unit != "tCO2e":
            return 1.0
        if gas in ("CO2", "CO"):
            return GAS_PER_TONNE[gas]
        if model.gwp is None:
            raise InputError(f"`{pool}` holds {gas}, so tCO2e needs `gwp: AR4`, `AR5` or `AR6`")
        return GAS_PER_TONNE[gas] * GWP[model.gwp][gas]

    if spec.area:
        return {AREA: 1.0}
    if spec.stock is not None:
        return {("stock", pool): weight(pool) for pool in pools(spec.stock)}
    if spec.flux is not None:
        found: dict[Item, float] = {}
        for term in spec.terms:
            pairs = [(a, b) for a in pools(term.src) for b in pools(term.sink) if a != b]
            if not pairs:
                raise InputError("no pool has a flux to itself; change `src` or `sink`")
            for a, b in pairs:
                own = weight(a if model.pools[b].gas == "CO2" else b) * (-1) ** term.subtract
                found.setdefault(pair := ("flux", a, b), 0.0)
                for item in {(*pair, name) for name in term.process or ()} or [pair]:
                    found[item] = found.get(item, 0.0) + own
        return found
    inside = {pool: weight(pool) for pool in pools(spec.net)}
    net = {(a, b): inside.get(b, 0) - inside.get(a, 0) for a in model.pools for b in model.pools}
    return {("flux", *pair): factor for pair, factor in net.items() if factor}


def _warn_of_mixed_elements(spec: Selector, model: Model, place: str) -> None:
    ends = [end for own in spec.terms for end in (own.src, own.sink)] or [spec.stock or spec.net]
    if all(len({model.pools[p].gas == "N2O" for p in end or model.pools}) > 1 for end in ends):
        warn(
            f"{place}: this adds tonnes of nitrogen to tonnes of carbon; set `unit: tCO2e`, or "
            "name pools of one gas"
        )


def _years(spec: Selector, time: Time) -> dict[int, float]:
    if spec.stock is not None or spec.area:
        what, fix = (
            ("an area", "remove that") if spec.area else ("a stock", "use `net` for its change")
        )
        if spec.annual:
            raise InputError(f"{what} has no `annual` figure; {fix}")
        if spec.year is None and "year" not in spec.by:
            raise InputError(f"{what} needs one `year`, or `by: year`")
    first, last = spec.years or [time.start.year, time.end.year]
    if spec.year is not None:
        first = last = spec.year
    if last < first:
        raise InputError(f"`years` run from {first} back to {last}; swap them")
    if not time.start.year <= first <= last <= time.end.year:
        raise InputError(
            f"this asks for {first} to {last}, but the run covers {time.start.year} to "
            f"{time.end.year}; change the years, or `time`"
        )
    lengths = {
        step.when.date.year: step.years
        for step in clock.steps(time, Cadence.YEAR)
        if first <= step.when.date.year <= last
    }
    if not spec.annual:
        return dict.fromkeys(lengths, 1.0)
    if "year" in spec.by:
        return {year: 1 / length for year, length in lengths.items()}
    return dict.fromkeys(lengths, 1 / sum(lengths.values()))


def _where(spec: Selector, place: str, names: Names, scenarios: Sequence[Scenario]) -> Node | None:
    def category(name: str) -> Node:
        if name not in names.inputs.model.categories:
            hint = suggest(name, names.inputs.model.categories)
            raise InputError(f"`where` reads categories, and there is no `{name}`; {hint}")
        if not all(name in scenario.categories for scenario in scenarios):
            raise Reported
        slot = Slot(name)
        parts = (part for scenario in scenarios for part in (scenario, *scenario.national))
        slot.take_kind_of(*(part.categories[name].node for part in parts))
        return slot

    if not isinstance(spec.where, dict):
        return None if spec.where is None else as_number(names.bind(spec.where, place, category))
    tests = []
    for name, wanted in spec.where.items():
        slot = category(name)
        codes = wanted_codes(wanted, slot.kind == "number", names.inputs.model.match_case)
        for word, code in zip(wanted, codes, strict=True):
            if is_text(code) and code not in slot.labels:
                raise InputError(
                    f"`{name}` is never `{word}`; {suggest(word, slot.labels.values())}"
                )
        tests.append(Apply(partial(_is_among, codes), slot))
    return conjunction(*tests)


def _is_among(codes: Array, values: Array) -> Array:
    return np.isin(values, codes).astype(np.float64)


def _formula(
    name: str,
    spec: Selector,
    place: str,
    every: Sequence[Names],
    earlier: Mapping[str, Sum | Formula],
) -> Formula:
    model = every[0].inputs.model
    before = list(model.results)[: list(model.results).index(name)]

    def resolve(names: Names, word: str) -> Node | Members:
        if word.endswith(".") and word[:-1] in before:
            return _Deductions(word[:-1], model, before)
        if word in before and (word,) in names.defined:
            raise InputError(f"`{word}` is both a result and a variable; rename one")
        if word in before:
            if word not in earlier:
                raise Reported
            return Slot(word)
        if word in spec.by and (word,) not in names.defined:
            tables = (
                names.variable(own)
                for own in names.defined
                if provider_key(names.defined[own].spec)
            )
            for found in (*tables, names.land):
                if isinstance(found, TableMembers) and found.table.sheet.find(word):
                    return GroupKey(word, found.table)
        if word in model.results and (word,) not in names.defined:
            raise InputError(f"the result `{word}` is not defined yet; move it above this one")
        if (word,) not in names.defined and suggest(word, before).endswith("?"):
            raise InputError(f"there is no result or variable `{word}`; {suggest(word, before)}")
        return names.resolve(word)

    nodes = {
        names.scenario: as_number(
            names.bind(spec.value, place, partial(resolve, names), by=spec.by)
        )
        for names in every
        if spec.scenario in (None, names.scenario)
    }
    if any(node.spatial or node.cadence for node in nodes.values()):
        raise InputError(
            "a result can read only variables that are the same everywhere and at all times; sum "
            "over land and years with a module and a selector"
        )
    node = next(iter(nodes.values()))
    operands = list(dict.fromkeys(str(n.name) for n in walk([node]) if isinstance(n, Slot)))
    pinned = [earlier[operand].scenarios for operand in operands]
    if len(nodes) > 1 and pinned and all(len(scenarios) == 1 for scenarios in pinned):
        plain = every[0].plain()
        plain.bind(spec.value, place, partial(resolve, plain))
        if not any(plain.used & names.overridden for names in every):
            nodes = {pinned[0][0] if len(set(pinned)) == 1 else "": node}
    for own in nodes.values():
        _check_groups(own, spec.by, earlier)
    by = tuple(dict.fromkeys([*spec.by, *(key for own in operands for key in earlier[own].by)]))
    unit = _unit(node, earlier, place)
    if {unit.removesuffix("/yr"), (spec.unit or "").removesuffix("/yr")} == {"t", "tCO2e"}:
        warn(
            f"{place}: this is in {unit}, and a formula's `unit` converts nothing; set `unit` on "
            "the selectors that it reads"
        )
    return Formula(name, place, nodes, operands, spec.unit or unit, by)


class _Deductions:
    """`RESULT.after` and `RESULT.STEP`, in a formula."""

    def __init__(self, result: str, model: Model, before: Sequence[str]) -> None:
        self.result, self.usage = result, f"{result}.after"
        self.steps = steps_of(model.deductions.get(result, []))
        named = (own for step in self.steps for own in (step.of, step.uncertainty_of, step.amount))
        self.later = [own for own in named if own in model.results and own not in before]

    def member(self, name: str, keys: Sequence[Node], written: Written) -> Node:
        parts = ["after", *filter(None, (step.name or step.rule for step in self.steps))]
        if not self.steps:
            raise InputError(f"`{self.result}` has no `deductions`, so it has no fields")
        if name not in parts or keys or parts.count(name) > 1:
            raise InputError(f"`{written.text}` is not one named step; {suggest(name, parts)}")
        if self.later:
            raise InputError(f"`{written.text}` needs `{self.later[0]}`; move that above this one")
        return Deducted(self.result, name)


def _check_groups(node: Node, by: Sequence[str], earlier: Mapping[str, Sum | Formula]) -> None:
    sums = [part for part in walk([node]) if isinstance(part, RowSum)]
    for column in by:
        if not any(column in own.by for own in sums):
            raise InputError(
                f"no table that this expression sums has a column `{column}`, so `by` belongs on "
                "what it refers to"
            )
        if column in _TAKEN:
            raise InputError(f"the outputs have a column `{column}` already; rename the table's")
    for part in walk(own.children[0] for own in sums):
        if isinstance(part, GroupKey):
            raise InputError(f"inside a sum, write `{part.column}` as TABLE.{part.column}")
        if isinstance(part, Slot) and earlier[str(part.name)].by:
            raise InputError(f"`{part.name}` has rows of its own, so move it out of the sum")


def _unit(node: Node, earlier: Mapping[str, Sum | Formula], place: str) -> str:
    """Results that are only added and subtracted keep their unit. Warns of any sum of two units."""
    if isinstance(node, Slot):
        return earlier[str(node.name)].unit
    if not any(isinstance(part, Slot) for part in walk([node])):
        return ""
    units = [_unit(child, earlier, place) for child in node.children]
    if isinstance(node, Apply) and node.function is np.negative:
        return units[0]
    if not isinstance(node, Chain):
        return ""
    unit = units[0]
    for operator, other in zip(node.operators, units[1:], strict=True):
        adds = operator in (np.add, np.subtract)
        if adds and unit and other and unit != other:
            if unit.removesuffix("/yr") == other.removesuffix("/yr") and _by_year(node, earlier):
                unit = other = unit.removesuffix("/yr")
            else:
                both = listing(sorted([unit, other]))
                warn(f"{place}: this adds results in different units ({both})")
        unit = unit if adds and unit == other else ""
    return unit


def _by_year(node: Node, earlier: Mapping[str, Sum | Formula]) -> bool:
    """Whether each result in it is either a yearly rate or for single years, and so also one."""
    read = [earlier[str(part.name)] for part in walk([node]) if isinstance(part, Slot)]
    return all(
        result.unit.endswith("/yr")
        or (
            "year" in result.by or len(result.years) == 1
            if isinstance(result, Sum)
            else any("year" in own.by for own in result.row_sums(result.scenarios[0]))
        )
        for result in read
    )
