"""Before any simulation: which land lacks data that it needs, and which has a fault."""

from collections.abc import Iterator

import numpy as np

from flintpy.arrays import Array, Index, Mask, group
from flintpy.compiler.program import Program
from flintpy.dates import Cadence, day_number, day_text
from flintpy.errors import warn
from flintpy.expressions.nodes import NOT_YET
from flintpy.expressions.scope import LandFault, Scope
from flintpy.land.findings import MOST_CODES, Findings, Totals
from flintpy.land.narrowing import Narrowing
from flintpy.land.units import Units
from flintpy.model import clock


def screen(program: Program, units: Units, scope: Scope, findings: Findings) -> Mask:
    """Add to the findings, and say which units are kept. Each has one entry, its domain's."""
    count = len(units)
    missing: dict[str, Mask] = {}
    touched: dict[str, dict[tuple[tuple[float, ...], str, str], Index]] = {}
    for fault in _faults(program, scope, Narrowing(scope.keys, count)):
        where = np.broadcast_to(fault.where, (count,))
        if fault.missing:
            missing[fault.message] = missing.get(fault.message, False) | where
        elif where.any() and (fault.message in touched or len(touched) < MOST_CODES):
            _note(fault, np.flatnonzero(where), count, touched.setdefault(fault.message, {}))

    kept = np.ones(count, bool)
    for name, where in missing.items():
        findings.totals.add(("missing", name), units.area_ha[where].sum())
        if where.any():
            findings.examples[name] = int(units.pixel[where].min())
        kept &= ~where
    for message, items in touched.items():
        for item, at in items.items():
            if len(at := at[kept[at]]):
                findings.faults.setdefault(message, Totals()).add(item, units.area_ha[at].sum())
                findings.examples.setdefault(message, int(units.pixel[at[0]]))
    _count(program, units, scope, kept, findings.totals)
    return kept


def _faults(program: Program, scope: Scope, narrowing: Narrowing) -> Iterator[LandFault]:
    """Those of all that a run reads, at every moment at which it can differ."""
    assert program.time
    domain = scope.value(program.domain.node)
    yield from domain.faults
    if not domain.faults:
        message = f"{program.domain.place}: `domains` is not a number or a name here; correct it"
        yield LandFault(~np.isfinite(domain.array), message)
    for scenario in program.scenarios:
        scope = scope.at(clock.opening(program.time))
        for node in scenario.at_opening:
            yield from _known(scope.value(node).faults)
        for cadence in Cadence:
            nodes = [node for node in scenario.in_steps if node.cadence == cadence]
            refused: set[int] = set()
            for step in clock.steps(program.time, cadence) if nodes else ():
                scope = scope.at(step.when)
                for position, node in enumerate(nodes):
                    faults = () if position in refused else _known(narrowing.faults(node, scope))
                    yield from faults
                    # A series that has run out would say so again for every later date.
                    if any(not fault.missing and not fault.codes for fault in faults):
                        refused.add(position)
        for event in scenario.events:
            date = scope.value(event.date)
            invalid = np.isnan(date.array)
            for fault in date.faults:
                invalid = invalid & ~fault.where
            subject = f"{event.place}: the event `{event.name}`"
            yield LandFault(
                invalid,
                f"{subject} has a `date` or `where` that is no number, or a day that does not "
                "exist; correct it",
            )
            yield LandFault(
                date.array < day_number(program.time.start),
                f"{subject} falls before the run starts on {program.time.start}; start earlier, or "
                "leave these out with `where`",
                codes=(np.floor(date.array),),
                describe=_describe_day,
            )


def _known(faults: tuple[LandFault, ...]) -> tuple[LandFault, ...]:
    return tuple(fault for fault in faults if fault.message != NOT_YET.message)


def _describe_day(codes: tuple[float, ...]) -> tuple[str, str]:
    return day_text(codes[0]), ""


def _note(
    fault: LandFault, at: Index, count: int, items: dict[tuple[tuple[float, ...], str, str], Index]
) -> None:
    codes: list[Array] = [np.broadcast_to(code, (count,))[at] for code in fault.codes]
    of_row, first = group(codes, len(at))
    for number, row in enumerate(first[:MOST_CODES]):
        code = tuple(float(column[row]) for column in codes)
        text, hint = fault.describe(code) if fault.describe else ("", "")
        item = (tuple(np.nan_to_num(code).tolist()), text, hint)
        if item in items:
            items[item] = np.union1d(items[item], at[of_row == number])
        elif len(items) < MOST_CODES:
            items[item] = at[of_row == number]


def _count(program: Program, units: Units, scope: Scope, kept: Mask, totals: Totals) -> None:
    assert program.time
    area, domain = units.area_ha, [units.domain]
    totals.add_by(("area",), domain, area, kept)
    totals.add_by(("pixels",), domain, units.pixels, kept)
    totals.add_by(("excluded",), domain, area, ~kept)
    for scenario in program.scenarios:
        if scenario.drawn_area and scenario.drawn_area.mapped_class:
            mapped = scope.value(scenario.drawn_area.mapped_class).array
            totals.add_by(("mapped", scenario.name), [mapped], area, kept)
        if classes := [scope.value(period.mapped_class).array for period in scenario.periods]:
            totals.add_by(("mapped", scenario.name), classes, area, kept)
        for event in scenario.events:
            date = scope.value(event.date).array
            happens = date < day_number(program.time.end) + 1
            for name, where in ("happens", happens), ("late", ~happens & np.isfinite(date)):
                totals.add((name, scenario.name, event.entry), area[kept & where].sum())
            if event.strays and (kept & happens & (scope.value(event.strays).array > 0)).any():
                warn(
                    f"{event.place}: `{event.name}` falls outside the year or month for which "
                    "`every` read its `date` and `where`, but its other inputs are read when it "
                    "happens; use `previous` in them, or list the events in a table, with `each`"
                )
            if event.record:
                totals.add_by(
                    ("record", event.entry), [scope.value(event.record).array], area, kept
                )
    for layer_id, layer in program.layers.items():
        for labels in layer.tally(units.keys[layer_id]):
            for name, amounts in ("tally area", area), ("tally pixels", units.pixels):
                totals.add_by(
                    (name, layer_id, tuple(labels)), [*domain, *labels.values()], amounts, kept
                )
