"""A program with its land surveyed, ready to run any plan of draws."""

from collections.abc import Sequence

from flintpy.engine.interceptor import check_manual
from flintpy.engine.ledger import Ledger
from flintpy.engine.plan import Plan
from flintpy.engine.tasks import Ledgers, run_task, steps_of_work, tasks_of
from flintpy.engine.workers import Stage, Workers
from flintpy.land.chunks import DEFAULT_SIZE, chunks_of
from flintpy.land.survey import ChunkReport, Survey, survey_chunk
from flintpy.model.drawn import Use
from flintpy.model.evaluation import walk

# Only to decide whether processes are worth starting.
_SECONDS_A_PIXEL = 2e-8
_SECONDS_A_STEP = 1e-8


class Simulation:
    def __init__(self, workers: Workers, chunk_size: int | None = None) -> None:
        self.workers, self.program = workers, workers.program
        self.chunk_size = chunk_size or DEFAULT_SIZE
        self.survey = self._survey() if self.program.time else Survey()

    def _survey(self) -> Survey:
        program, grid = self.program, self.program.grid

        def merge(survey: Survey, report: ChunkReport | None) -> None:
            survey.merge(program, report)

        pixels = grid.width * grid.height if grid else 0
        seconds = pixels * (len(program.layers) + 2) * _SECONDS_A_PIXEL
        chunks = chunks_of(program, self.chunk_size)
        survey = self.workers.fold(
            Stage("Reading the land", survey_chunk, chunks, merge, seconds), Survey()
        )
        survey.join_parts(program)
        survey.judge(program)
        return survey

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
            work = (
                self.survey.unit_count * sum(plan.count for plan in plans) * steps_of_work(program)
            )
            tasks = list(tasks_of(program, self.survey, plans))
            stage = Stage("Simulating", run_task, tasks, _merge, work * _SECONDS_A_STEP)
            ledgers = self.workers.fold(stage, ledgers)
        return [
            {scenario.name: ledgers[position, scenario.name] for scenario in program.scenarios}
            for position in range(len(plans))
        ]

    def check(self, plans: Sequence[Plan]) -> None:
        """Refuse at once what would fail only in the last iterations."""
        for use in walk(self.program.roots()):
            if isinstance(use, Use) and use.source.distribution == "manual":
                for plan in plans:
                    if use.source.name in plan.active:
                        check_manual(
                            use, plan.first + plan.offsets.get(use.source.name, 0) + plan.count
                        )


def _merge(ledgers: Ledgers, partial: Ledgers) -> None:
    for key, ledger in partial.items():
        ledgers[key].merge(ledger)
