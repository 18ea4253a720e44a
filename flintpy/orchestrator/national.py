"""Run the national modules: each group of them is a model of one hectare, whose area is dropped."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from flintpy.compiler.program import NATIONAL, Program
from flintpy.compiler.selectors import AREA
from flintpy.engine.recorders.ledger import Ledger
from flintpy.land.units import Units
from flintpy.orchestrator.tasks import Task, run_task
from flintpy.uncertainty.plan import Plan


def with_national(program: Program, plan: Plan, land: Mapping[str, Ledger]) -> dict[str, Ledger]:
    """Each scenario's ledger, with the accounts of the domain `national`."""
    ledgers, first, one = dict(land), np.zeros(1, np.intp), np.ones(1)
    unit = Units({}, first, first, NATIONAL.value.reshape(1), one, one)
    task = Task(unit, range(1), [(0, plan, range(plan.count))], {})
    for scenario in program.scenarios:
        own = ledgers[scenario.name]
        totals = Ledger(own.years, own.rows)
        for part in scenario.national:
            alone = replace(program, scenarios=(part,), grid=None, land_table=None)
            totals.merge(run_task(alone, task)[0, scenario.name])
        for items in totals.accounts.values():
            items.pop(AREA, None)
        if scenario.national:
            accounts, present = own.accounts | totals.accounts, own.present | totals.present
            ledgers[scenario.name] = replace(own, accounts=accounts, present=present)
    return ledgers
