"""Survey a program's land, and simulate any plans of draws on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

from flintpy.compiler.program import Program
from flintpy.engine.batching import Backend
from flintpy.engine.recorders.ledger import Ledger
from flintpy.errors import InputError, warn
from flintpy.expressions.scope import walk
from flintpy.files.digests import digest_ahead
from flintpy.files.folder import check_writable
from flintpy.files.lock import hidden_paths, locked
from flintpy.land.candidates import Gathering
from flintpy.land.chunks import DEFAULT_SIZE, Chunk, chunks_of
from flintpy.land.survey import ChunkReport, Survey, join_reports, survey_chunk
from flintpy.model.schema import Model, Uncertainty
from flintpy.orchestrator import checkpoint_format as stored
from flintpy.orchestrator.backends import Choice, chosen
from flintpy.orchestrator.capacity import Capacity
from flintpy.orchestrator.fingerprint import Fingerprint
from flintpy.orchestrator.national import with_national
from flintpy.orchestrator.options import Options
from flintpy.orchestrator.results import Booked, Results, booked_in, evaluate_results
from flintpy.orchestrator.sample import iterations
from flintpy.orchestrator.sample.choice import REPLICATES, LandSample
from flintpy.orchestrator.tasks import SECONDS_A_STEP, Ledgers, Tasks, run_task
from flintpy.parallel.checkpoint import Checkpoints, Codec
from flintpy.parallel.workers import Stage, Workers
from flintpy.uncertainty.plan import Plan
from flintpy.uncertainty.sources import Source, SourceNode

# Only to decide whether processes are worth starting before any task has been timed.
_SECONDS_A_PIXEL = 1e-8

_USUAL_ROWS = 1000
"""What `iterations: auto` is taken to need."""

MOST_SAMPLE = 50_000
"""Of a domain that has more units. Its one regression must fit in memory."""
FIRST_SAMPLE = 512
"""The units in a domain with which `land_sample: auto` begins."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one plan gave."""

    plan: Plan
    ledgers: Mapping[str, Ledger]
    """For each scenario. A model of formulas alone has empty ones."""
    results: Results
    sample: LandSample | None = None
    """The land on which it ran, if that was a sample."""

    def shown(self, program: Program) -> Outcome:
        """With the ledgers of `program.shown`."""
        if (plain := program.shown) is program:
            return self
        codes, own = slice(1 + len(plain.scenarios[0].categories)), self.ledgers.items()
        return replace(
            self, ledgers={n: each.regrouped(codes, plain.by_process) for n, each in own}
        )


@dataclass(frozen=True, eq=False)
class Orchestrator:
    program: Program
    settings: Uncertainty
    """The model's, with what the options set instead."""
    workers: Workers
    chunk_size: int
    tell: Callable[[str], None] = warn
    backend: Choice = "auto"

    @property
    def sample_size(self) -> int | None:
        """The units in a domain on which the iterations first run, if those are a sample."""
        program, size = self.program, self.settings.land_sample
        if not (size and program.time and program.sources):
            return None
        if source := per_pixel(program):
            raise InputError(
                f"{source.place}: `{source.name}` is drawn `per: pixel`. Such errors partly cancel "
                "over all the land, and the weights of `land_sample` would inflate them; leave "
                "out `land_sample`, or this source"
            )
        return FIRST_SAMPLE if size == "auto" else size

    def survey(self, sample_size: int | None = None, rows: int | None = None) -> Survey:
        """Read all the land, and refuse the run for its faults. `rows` is as for `backend_for`."""
        if not self.program.time:
            return Survey()
        land = Survey(gathering=Gathering(min(sample_size, MOST_SAMPLE)) if sample_size else None)
        land = self.read(chunks_of(self.program, self.chunk_size), land)
        land.judge(self.program)
        land.backend = self.backend_for(land.unit_count, len(land.domains), rows)
        return land

    def backend_for(self, units: float, domains: float, rows: int | None = None) -> Backend:
        """`rows` counts the runs of the model that are to come, if not its iterations."""
        settings = self.settings
        if rows is None:
            rows = _USUAL_ROWS if settings.iterations == "auto" else settings.iterations
            rows *= bool(self.program.sources)
        size = FIRST_SAMPLE if settings.land_sample == "auto" else settings.land_sample
        iterated = min(units, size * domains) if size else units
        return chosen(self.backend, self.program, units + iterated * rows)

    def read(self, chunks: Sequence[Chunk], land: Survey) -> Survey:
        """The survey with these chunks added."""
        program, size = self.program, land.gathering.size if land.gathering else None

        def merge(land: Survey, report: ChunkReport | None) -> None:
            land.merge(program, report)

        pack, unpack = partial(stored.pack_survey, chunks), partial(stored.unpack_survey, chunks)
        codec: Codec[Survey] = Codec(
            pack, unpack, lambda: ["survey", len(chunks), *filter(None, [size])]
        )
        seconds, safe = guessed_seconds(program, chunks), reads_in_threads(program)
        read, join = partial(survey_chunk, sample=size), partial(join_reports, sample=size)
        stage = Stage("Reading the land", read, chunks, merge, seconds, codec, 0.0, safe, join)
        land = self.workers.fold(stage, land)
        land.finish(program)
        return land

    def simulate(
        self, land: Survey | LandSample, *plans: Plan, booked: Booked | None = None
    ) -> list[Outcome]:
        """All the outcomes' results have the same rows: those of `booked`, if it is given."""
        program, ledgers = self.program, self.ledgers(land, *plans)
        booked = booked or booked_in(*ledgers)
        sample = land if isinstance(land, LandSample) else None
        return [
            Outcome(plan, own, evaluate_results(program, plan, own, booked), sample)
            for plan, own in zip(plans, ledgers, strict=True)
        ]

    def ledgers(self, land: Survey | LandSample, *plans: Plan) -> list[dict[str, Ledger]]:
        """For each plan, each scenario's ledger."""
        found = zip(plans, self.land_ledgers(land, *plans), strict=True)
        return [with_national(self.program, plan, ledgers) for plan, ledgers in found]

    def land_ledgers(self, land: Survey | LandSample, *plans: Plan) -> list[dict[str, Ledger]]:
        """Without the national modules."""
        if isinstance(land, LandSample):
            return self._on_sample(land, plans)
        program, names = self.program, [scenario.name for scenario in self.program.scenarios]
        years = program.time.years if program.time else range(0)
        whole = {
            (at, n): Ledger(years, range(p.count)) for at, p in enumerate(plans) for n in names
        }
        self.check(plans)
        if program.time:
            tasks, capacity = Tasks(program, land, plans), Capacity(program, land, plans)
            capacity.check_ahead()
            whole = self._summed("Simulating", run_task, tasks, capacity, whole)
        return [{name: whole[at, name] for name in names} for at in range(len(plans))]

    def _on_sample(self, sample: LandSample, plans: Sequence[Plan]) -> list[dict[str, Ledger]]:
        program = self.program
        if sample.units is None:
            return [
                iterations.without_error(own, iterations.probed(program, plan))
                for plan, own in zip(plans, self.land_ledgers(sample.survey, *plans), strict=True)
            ]
        self.check(plans)
        tasks = iterations.SampleTasks(program, sample, plans)
        capacity, run = self.capacity_on_sample(sample.survey, plans), iterations.run_sample_task
        sums = self._summed("Simulating the sample", run, tasks, capacity, tasks.blank())
        return tasks.totals(sums, plans)

    def capacity_on_sample(self, land: Survey, plans: Sequence[Plan]) -> Capacity:
        """The sample's errors take memory too, and so does the ledger that gives the results'."""
        probed = sum(iterations.probed(self.program, plan) for plan in plans)
        return Capacity(self.program, land, plans, 2 * probed + REPLICATES)

    def _summed(
        self,
        name: str,
        run: Callable[[Program, Any], Ledgers],
        tasks: Tasks | iterations.SampleTasks,
        capacity: Capacity,
        whole: Ledgers,
    ) -> Ledgers:
        def merge(whole: Ledgers, part: Ledgers) -> None:
            capacity.check_growth(whole, part)
            for key, ledger in part.items():
                whole[key].merge(ledger)

        unpack = partial(stored.unpack_ledgers, with_areas=self.program.books_areas)
        codec = Codec(stored.pack_ledgers, unpack, tasks.identity)
        seconds = tasks.work * SECONDS_A_STEP
        stage = Stage(name, run, tasks, merge, seconds, codec, tasks.result_bytes)
        return self.workers.fold(stage, whole)

    def check(self, plans: Sequence[Plan]) -> None:
        """Refuse at once what would fail only in the last iterations."""
        for node, plan in product(walk(self.program.roots()), plans):
            if isinstance(node, SourceNode) and (name := node.source.name) in plan.active:
                node.check(plan.first + plan.offsets.get(name, 0) + plan.count)


@contextmanager
def orchestrated(model: Model, program: Program, options: Options) -> Iterator[Orchestrator]:
    """Any worker processes end with the block. No other run may write `options.out` meanwhile.

    If the block ends well, it is taken to have written that folder, and the checkpoints go.
    """
    settings, size = options.settings(model), options.chunk_size or DEFAULT_SIZE
    if not program.all_sources and (options.iterations or model.uncertainty):
        fix = "; add an `uncertainty` section, without which not even a `sample` is drawn"
        warn(
            f"{program.file}: no source of uncertainty is used, so there is only the central "
            f"run{fix * (model.uncertainty is None)}"
        )
    with ExitStack() as stack:
        kept, backend = None, options.backend
        if options.out:
            check_writable(options.out, over_run=True)
            fingerprint = Fingerprint(model, settings, program, size, backend)
            stack.enter_context(locked(options.out))
            folders = hidden_paths(options.out, "checkpoint")
            kept = stack.enter_context(
                Checkpoints(folders, fingerprint, options.resume, options.tell)
            )
            backend = fingerprint.backend
        workers = Workers(program, options.workers, options.progress, options.client, kept)
        if options.out:
            digest_ahead(program.files)
        yield Orchestrator(
            program, settings, stack.enter_context(workers), size, options.tell, backend
        )


def per_pixel(program: Program) -> Source | None:
    """The first source that has a draw for each pixel."""
    nodes = (node for node in walk(program.roots()) if isinstance(node, SourceNode))
    return next((node.source for node in nodes if node.cells), None)


def guessed_seconds(program: Program, chunks: Sequence[Chunk]) -> float:
    """For their survey."""
    pixels = sum(len(c) if isinstance(c, range) else c.height * c.width for c in chunks)
    return pixels * (len(program.layers) + 2) * _SECONDS_A_PIXEL


def reads_in_threads(program: Program) -> bool:
    layers = [*program.layers.values(), *filter(None, [program.land_layer])]
    return all(layer.thread_safe for layer in layers)
