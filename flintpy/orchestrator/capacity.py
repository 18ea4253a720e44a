"""Refuse a ledger that would not fit in memory, before the work that would fill it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from flintpy.compiler.program import Program
from flintpy.errors import InputError
from flintpy.land.survey import Survey
from flintpy.land.units import Units, take_keys
from flintpy.orchestrator.tasks import Ledgers, Task, run_task, units_of
from flintpy.uncertainty.plan import Plan

HARMLESS_BYTES = 200e6
TABLE_VALUES = 40
"""A row of the tables takes as much memory as this many iterations of it, while it is written."""
_SAFE_SHARE = 0.8
_TRIAL_UNITS = 10_000
_CLASSES = 30
"""Assumed for each category, only to tell whether a ledger is harmless."""


def free_bytes() -> float:
    """Within any limit that a container or a batch job sets."""
    import psutil

    used = psutil.Process().memory_info().rss
    return float(min([psutil.virtual_memory().available, *(most - used for most in _limits())]))


def _limits(root: Path = Path("/")) -> Iterator[int]:
    """Those of Linux's control groups, version 1 or 2, for this process's group and all above."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, kinds, group = line.split(":", 2)
        if kinds in ("", "memory"):
            name = "memory.limit_in_bytes" if kinds else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in own, *own.parents:
                if (limit := _text(root / "sys/fs/cgroup" / kinds / folder / name)).isdigit():
                    yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):,.0f} MB"


class Capacity:
    """For one call of the engine. A *line* is one year of one account, in every iteration."""

    def __init__(
        self, program: Program, survey: Survey, plans: Sequence[Plan], more: int = 0
    ) -> None:
        """`more` counts rows beside those of the plans."""
        assert program.time
        self.program, self.survey, self.plans = program, survey, plans
        self.rows = sum(plan.count for plan in plans) + more
        # A later round of `iterations: auto` is then joined to the earlier ones, in a copy.
        self.earlier = plans[0].first if len(plans) == 1 else 0
        self.bytes_a_line = 8 * (
            self.rows + (self.earlier + self.rows if self.earlier else 0) + TABLE_VALUES
        )
        pools = len(program.pools)
        groups = len(survey.domains) * sum(_CLASSES ** len(s.categories) for s in program.scenarios)
        causes = _CLASSES if program.by_process else 1
        most_lines = groups * pools * (pools + 1) * causes * len(program.time.years)
        self.harmless = most_lines * self.bytes_a_line < HARMLESS_BYTES
        self._values = 0

    @cached_property
    def _room(self) -> float:
        return _SAFE_SHARE * free_bytes()

    def lines(self) -> float:
        """As one iteration on some of the land suggests."""
        program, survey = self.program, self.survey
        middle = survey.chunks[len(survey.chunks) // 2]
        units = survey.units or units_of(program, [middle])
        units = spread(units, _TRIAL_UNITS)
        rows = [(0, max(self.plans, key=lambda plan: plan.count), range(1))]
        trial = run_task(program, Task(units, range(len(units)), rows, survey.mapped))
        lines = sum(len(amounts) for ledger in trial.values() for amounts in ledger.arrays())
        return lines * len(survey.domains) / len(np.unique(units.domain))

    def check_ahead(self) -> None:
        """A run that is hardly more than its trial would be is only watched as it grows."""
        small = self.rows * self.survey.unit_count <= 4 * _TRIAL_UNITS
        if not self.harmless and not (small and self.rows == len(self.survey.domains) == 1):
            self.check(self.lines())

    def check_growth(self, ledgers: Ledgers, partial: Ledgers) -> None:
        """Before a merge, for accounts that the trial did not meet."""
        if self.harmless:
            return
        new = sum(
            len(amounts) * len(ledgers[key].rows)
            for key, ledger in partial.items()
            for group, items in ledger.accounts.items()
            for item, amounts in items.items()
            if item not in ledgers[key].accounts.get(group, ())
        )
        self._values += new
        self.check(self._values / self.rows)

    def check(self, lines: float) -> None:
        need = lines * self.bytes_a_line
        if need <= self._room:
            return
        fitting = (self._room / lines / 8 - TABLE_VALUES + self.earlier) / (
            2 if self.earlier else 1
        )
        fitting *= max(plan.count for plan in self.plans) / self.rows
        key = "`max_iterations`" if self.earlier else "`iterations`"
        fewer = f"lower {key} to {float(f'{0.9 * fitting:.2g}'):,.0f}, " if fitting > 10 else ""
        domains = len(self.survey.domains)
        raise InputError(
            f"{self.program.file}: the ledger needs about {size_text(need)} for "
            f"{domains:,} domain{'s' * (domains != 1)}, {lines:,.0f} yearly fluxes and stocks in "
            f"all and {self.earlier + self.rows:,} runs of the model, but this machine can spare "
            f"{size_text(self._room)}; {fewer}use fewer domains or categories, or start the run "
            "on a machine with more memory"
        )


def spread(units: Units, most: int) -> Units:
    """Every so many units."""
    step = -(-len(units) // most)
    kept, entries = slice(None, None, step), units.unit % step == 0
    return Units(
        take_keys(units.keys, kept),
        units.pixel[kept],
        units.unit[entries] // step,
        units.domain[entries],
        units.area_ha[entries],
        units.pixels[entries],
    )
