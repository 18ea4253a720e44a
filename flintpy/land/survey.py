"""A first pass over all the land: its areas, its faults, and its units if they are few enough."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from flintpy.compiler.program import NATIONAL, Program
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.codes import Labels, label
from flintpy.geo.grid import Window
from flintpy.land.candidates import Candidates, Gathering, candidates_of
from flintpy.land.chunks import Chunk, ChunkLand, read_chunk
from flintpy.land.findings import MOST_CODES, Findings, Totals
from flintpy.land.units import Units, concatenate
from flintpy.land.weights import MappedAreas

MOST_UNITS = 100_000
MOST_ENTRIES = 2_000_000
"""Up to these counts, a unit that occurs in many chunks is simulated once."""

_CODES_SHOWN = 15


class ChunkSurvey(NamedTuple):
    chunk: Chunk
    unit_count: int
    complete: bool
    """Whether no land was left out."""
    domain_count: int


class ChunkReport(NamedTuple):
    """Of one chunk, or of several that a worker has joined."""

    chunks: list[ChunkSurvey]
    """Those that have land to simulate."""
    findings: Findings
    units: Units | None
    candidates: Candidates | None = None


def survey_chunk(program: Program, chunk: Chunk, sample: int | None = None) -> ChunkReport | None:
    """`sample` is the size of a sample of the land for which to gather candidates."""
    land = read_chunk(program, chunk)
    if land is None:
        return None
    domains = len(land.findings.totals.under("area"))
    survey = ChunkSurvey(chunk, len(land.units), bool(land.unit.min() >= 0), domains)
    candidates = candidates_of(program, land.units, sample) if sample and land.units else None
    units = land.units if _few(land.units) else None
    return ChunkReport([survey] if land.units else [], land.findings, units, candidates)


def join_reports(
    program: Program, reports: Iterable[ChunkReport | None], sample: int | None = None
) -> ChunkReport:
    land = Survey(gathering=Gathering(sample) if sample else None)
    for report in reports:
        land.merge(program, report)
    land.join_parts(program)
    candidates = land.gathering.joined(program) if land.gathering and land.chunks else None
    return ChunkReport(land.chunks, land.findings, land.units, candidates)


def read_again(program: Program, surveyed: ChunkSurvey) -> ChunkLand:
    land = read_chunk(program, surveyed.chunk, screened=surveyed.complete)
    if land is None or len(land.units) != surveyed.unit_count:
        raise changed_input(program)
    return land


def changed_input(program: Program) -> InputError:
    return InputError(f"{program.file}: an input file changed during the run; start again")


def _few(units: Units) -> bool:
    return len(units) <= MOST_UNITS and len(units.unit) <= MOST_ENTRIES


@dataclass
class Survey:
    findings: Findings = field(default_factory=Findings)
    chunks: list[ChunkSurvey] = field(default_factory=list)
    """Those that have land to simulate."""
    parts: list[Units] | None = field(default_factory=list)
    """None once the units are too many to keep. The first part is already distinct."""
    waiting: int = 0
    gathering: Gathering | None = None
    """Only if the iterations run on a sample of the land."""
    backend: Literal["numpy", "compiled"] = "numpy"
    """What simulates this land, which the orchestrator chooses once it knows the size."""

    def merge(self, program: Program, report: ChunkReport | None) -> None:
        if report is None:
            return
        self.findings.merge(report.findings)
        if not report.chunks:
            return
        self.chunks += report.chunks
        if self.gathering and report.candidates:
            self.gathering.add(program, report.candidates)
        if report.units is None or self.parts is None:
            self.parts = None
            return
        self.parts.append(report.units)
        self.waiting += len(report.units.unit)
        if self.waiting > max(len(self.parts[0].unit), 20_000):
            self.join_parts(program)

    def join_parts(self, program: Program) -> None:
        if self.parts and len(self.parts) > 1:
            with np.errstate(all="ignore"):
                units = concatenate(self.parts).distinct(program)[0]
            self.parts = [units] if _few(units) else None
        self.waiting = 0

    def finish(self, program: Program) -> None:
        self.join_parts(program)
        if self.gathering and self.units:  # a unit that lies in many chunks is one candidate
            self.gathering.parts = [candidates_of(program, self.units, self.gathering.size)]

    @property
    def units(self) -> Units | None:
        """All the land's units, or None if each chunk must be simulated by itself."""
        return self.parts[0] if self.parts else None

    @property
    def unit_count(self) -> int:
        return len(self.units) if self.units else sum(chunk.unit_count for chunk in self.chunks)

    @property
    def totals(self) -> Totals:
        return self.findings.totals

    def total(self, *prefix: object) -> float:
        return sum(self.totals.under(*prefix).values())

    @property
    def domains(self) -> list[float]:
        return [code for (code,) in self.totals.under("area")]

    @property
    def mapped(self) -> MappedAreas:
        areas: MappedAreas = defaultdict(dict)
        for (scenario, *codes), area in self.totals.under("mapped").items():
            areas[scenario][codes[0] if len(codes) == 1 else tuple(codes)] = area
        return areas

    def faults(self, program: Program) -> list[str]:
        """Those that more land could not mend."""
        return [
            _listed(message, items, program.describe_pixel(self.findings.examples[message]))
            for message, items in self.findings.faults.items()
        ]

    def judge(self, program: Program) -> None:
        """Refuse the run for what was found on all the land, or warn of it."""
        faults = self.faults(program)
        kept, excluded = self.total("area"), self.total("excluded")
        if missing := self.totals.under("missing"):
            layers = listing(f"{name} ({area:,.1f} ha)" for (name,), area in missing.items())
            percent = 100 * excluded / (kept + excluded) if excluded else 0.0
            fact = (
                f"{program.file}: {excluded:,.1f} ha ({percent:.3g}% of the land) lack data in "
                f"{layers}"
            )
            rules = "".join(self._rules(program))
            if percent > program.max_excluded or not self.chunks:
                faults.append(
                    f"{fact}, and `land.max_excluded` allows {program.max_excluded:g}%; set `fill` "
                    "on the variable, read it only `where` it has data, or raise that limit" + rules
                )
            else:
                warn(f"{fact}, and are left out; area.csv counts them{rules}")
        elif not self.chunks:
            faults.append(f"{program.file}: every cell of the land grid is nodata; check that file")
        if faults:
            raise InputError(*faults[:20])
        self._check_selected_domains(program)
        self._warn_of_unused_records(program)
        self._check_adjustment(program)

    def _rules(self, program: Program) -> Iterator[str]:
        """For each layer that lacks data, a line on why it does at one pixel."""
        for layer_id, name in program.layer_names.items():
            if program.grid and (pixel := self.findings.examples.get(name)) is not None:
                window = Window(program.grid, *divmod(pixel, program.grid.width), 1, 1)
                if rule := program.layers[layer_id].why_missing(window):
                    yield f"\n  {name}, first at {program.describe_pixel(pixel)}: {rule}"

    def _check_selected_domains(self, program: Program) -> None:
        known = {*self.domains, *(NATIONAL.labels if program.scenarios[0].national else ())}
        for selector in (*program.results.values(), *program.maps.values()):
            for code, spelling in (getattr(selector, "domains", None) or {}).items():
                if code not in known:
                    names = listing(
                        label(code, program.domain.node.labels) for code in self.domains
                    )
                    raise InputError(
                        f"{selector.place}: no land is in the domain {spelling}; the domains are "
                        f"{names}"
                    )

    def _warn_of_unused_records(self, program: Program) -> None:
        events = {event.entry: event for each in program.scenarios for event in each.events}
        for event in events.values():
            if event.records is not None and event.record and not event.record.sources:
                # Several entries may each take some rows of one table.
                sharing = [at for at, other in events.items() if other.records is event.records]
                seen = {row for at in sharing for (row,) in self.totals.under("record", at)}
                if unseen := [row for row in range(len(event.records)) if row not in seen]:
                    places = listing((event.records.place(row) for row in unseen), 5)
                    warn(
                        f"{event.place}: no land matches {places}, so `{event.name}` does not "
                        "happen for these"
                    )

    def _check_adjustment(self, program: Program) -> None:
        for scenario in program.scenarios:
            mapped = self.mapped[scenario.name]
            if scenario.drawn_area and (sample := scenario.drawn_area.sample):
                areas = dict(zip(sample.key_columns[0].tolist(), sample.codes("area"), strict=True))
                labels = sample.column(sample.table.key[0])[2]
                self._check_sample(scenario.drawn_area.area.place, areas, labels, mapped)
            for at, period in enumerate(scenario.periods):
                areas = dict(zip(period.codes.tolist(), period.central, strict=True))
                self._check_sample(period.place, areas, period.labels, {key[at] for key in mapped})

    def _check_sample(
        self, place: str, areas: Mapping[float, float], labels: Labels, mapped: Collection[float]
    ) -> None:
        for code, area in areas.items():
            if area and code not in mapped:
                warn(
                    f"{place}: the sample gives `{label(code, labels)}` {area:,.1f} ha, but the "
                    "map has none of it that has data, so that area is not simulated"
                )
        land, total = self.total("area") + self.total("excluded"), sum(areas.values())
        if abs(total - land) > 0.05 * total:
            warn(
                f"{place}: the sample's strata cover {total:,.1f}, but the land is {land:,.1f} "
                "ha; are their areas in hectares?"
            )


def _listed(message: str, items: Totals, example: str) -> str:
    if [text for _, text, _ in items] == [""]:
        return f"{message} (on {sum(items.values()):,.1f} ha, first at {example})"
    ordered = sorted(items.items(), key=lambda item: (-item[1], item[0]))
    lines = [
        f"  {text}  ({area:,.1f} ha{'; ' + hint if hint else ''})"
        for (_, text, hint), area in ordered[:_CODES_SHOWN]
    ]
    if len(ordered) > _CODES_SHOWN:
        more = "many" if len(ordered) >= MOST_CODES else len(ordered) - _CODES_SHOWN
        lines.append(f"  and {more} more")
    return "\n".join([message, *lines])
