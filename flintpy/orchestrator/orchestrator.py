"""A program with its land surveyed, ready to run any plan of draws."""

from collections.abc import Sequence
from functools import partial

from flintpy.compiler.program import Program
from flintpy.engine.recorders.ledger import Ledger
from flintpy.expressions.scope import walk
from flintpy.land.chunks import DEFAULT_SIZE, Chunk, chunks_of
from flintpy.land.survey import ChunkReport, Survey, survey_chunk
from flintpy.orchestrator.capacity import Capacity
from flintpy.orchestrator.checkpoint_format import (
    pack_ledgers,
    pack_survey,
    unpack_ledgers,
    unpack_survey,
)
from flintpy.orchestrator.tasks import Ledgers, Tasks, run_task
from flintpy.parallel.checkpoint import Codec
from flintpy.parallel.workers import Stage, Workers
from flintpy.uncertainty.interceptor import check_manual
from flintpy.uncertainty.plan import Plan
from flintpy.uncertainty.sources import SourceNode

# Only to decide whether processes are worth starting before any task has been timed.
_SECONDS_A_PIXEL = 1e-8
SECONDS_A_STEP = 1e-8


class Simulation:
    def __init__(
        self, workers: Workers, chunk_size: int | None = None, survey: Survey | None = None
    ) -> None:
        """It surveys all the land, unless it is given a survey."""
        self.workers, self.program = workers, workers.program
        self.chunk_size = chunk_size or DEFAULT_SIZE
        self.survey = survey or Survey()
        if self.program.time and not survey:
            self.survey = surveyed(workers, chunks_of(self.program, self.chunk_size), Survey())
            self.survey.judge(self.program)

    def run(self, plans: Sequence[Plan]) -> list[dict[str, Ledger]]:
        """For each plan, each scenario's ledger. A model of formulas alone has empty ones."""
        program = self.program
        years = program.time.years if program.time else range(0)
        ledgers = {
            (position, scenario.name): Ledger(years, range(plan.count))
            for position, plan in enumerate(plans)
            for scenario in program.scenarios
        }
        self.check(plans)
        if program.time:
            capacity = Capacity(program, self.survey, plans)
            capacity.check_ahead()

            def merge(ledgers: Ledgers, part: Ledgers) -> None:
                capacity.check_growth(ledgers, part)
                for key, ledger in part.items():
                    ledgers[key].merge(ledger)

            tasks = Tasks(program, self.survey, plans)
            keeping = Codec(pack_ledgers, unpack_ledgers, tasks.identity)
            seconds = tasks.work * SECONDS_A_STEP
            ledgers = self.workers.fold(
                Stage("Simulating", run_task, tasks, merge, seconds, keeping, tasks.result_bytes),
                ledgers,
            )
        return [
            {scenario.name: ledgers[position, scenario.name] for scenario in program.scenarios}
            for position in range(len(plans))
        ]

    def check(self, plans: Sequence[Plan]) -> None:
        """Refuse at once what would fail only in the last iterations."""
        for use in walk(self.program.roots()):
            if isinstance(use, SourceNode) and use.source.distribution == "manual":
                for plan in plans:
                    if use.source.name in plan.active:
                        check_manual(
                            use, plan.first + plan.offsets.get(use.source.name, 0) + plan.count
                        )


def guessed_seconds(program: Program, chunks: Sequence[Chunk]) -> float:
    """For their survey."""
    pixels = sum(len(c) if isinstance(c, range) else c.height * c.width for c in chunks)
    return pixels * (len(program.layers) + 2) * _SECONDS_A_PIXEL


def reads_in_threads(program: Program) -> bool:
    """Our own layers can. A plug-in's may share an open file, and would then read wrong values."""
    layers = [*program.layers.values(), *filter(None, [program.land_layer])]
    return all(type(layer).__module__.startswith("flintpy.") for layer in layers)


def surveyed(workers: Workers, chunks: Sequence[Chunk], survey: Survey) -> Survey:
    """The survey with these chunks added."""
    program = workers.program

    def merge(survey: Survey, report: ChunkReport | None) -> None:
        survey.merge(program, report)

    seconds = guessed_seconds(program, chunks)
    keeping: Codec[Survey] = Codec(
        partial(pack_survey, chunks=chunks),
        partial(unpack_survey, chunks=chunks),
        lambda: ["survey", len(chunks)],
    )
    stage = Stage(
        "Reading the land",
        survey_chunk,
        chunks,
        merge,
        seconds,
        keeping,
        thread_safe=reads_in_threads(program),
    )
    survey = workers.fold(stage, survey)
    survey.join_parts(program)
    return survey
