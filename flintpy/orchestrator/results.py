"""A model's results in each iteration: sums over the ledger, and formulas over those."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, compress, product

import numpy as np

from flintpy.arrays import Array, Index, cut
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Formula, Item, Sum
from flintpy.engine.batching import ELEMENTS
from flintpy.engine.recorders.ledger import Group, Ledger
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.estimators.statistics import root_mean_square
from flintpy.expressions.codes import Labels, encode, label, sort_key
from flintpy.expressions.row_sums import GroupKey, faultless
from flintpy.expressions.scope import Scope
from flintpy.uncertainty.plan import Plan

Key = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Keyed:
    """A result in one scenario."""

    by: tuple[str, ...]
    keys: Sequence[Key]
    values: Array
    """As (key, iteration)."""
    error: Array | None = None
    """For each key, what a sample of the land adds to an iteration's value."""


Results = dict[str, dict[str, Keyed]]
"""By result, and then by scenario."""


Booked = Mapping[Group, Set[Item]]
"""The groups that have land, and the items of each. These decide which rows a result has."""


def labels_of(program: Program) -> dict[str, Labels]:
    """For each column by which a result can be split, how its codes are spelt."""
    labels: dict[str, Labels] = {"year": {}, "localdomain_id": program.domain.node.labels}
    for scenario in (part for s in reversed(program.scenarios) for part in (*s.national, s)):
        for name, category in scenario.categories.items():
            labels[name] = {**labels.get(name, {}), **category.node.labels}
    labels |= {"process": program.process_labels} if program.by_process else {}
    for column, spellings in program.row_groups.items():
        labels[column] = {**spellings, **labels.get(column, {})}
    return labels


def group_columns(program: Program) -> list[str]:
    """The names of the codes in a ledger's `Group`."""
    return ["localdomain_id", *program.scenarios[0].categories]


def process_code(program: Program, name: str) -> float:
    code = _text_code(name)
    program.process_labels[code] = name
    return code


@cache
def _text_code(name: str) -> float:
    return float(encode([f"process {name}"], match_case=True)[0][0])


def booked_in(*plans: Mapping[str, Ledger]) -> Booked:
    """In any scenario of any of these plans. The draws may meet what the central run does not."""
    booked: dict[Group, set[Item]] = {}
    for ledger in (ledger for ledgers in plans for ledger in ledgers.values()):
        for key in ledger.present:
            booked.setdefault(key, set()).update(ledger.accounts.get(key, ()))
    return booked


def evaluate_results(
    program: Program, plan: Plan, ledgers: Mapping[str, Ledger], booked: Booked | None = None
) -> Results:
    """Plans whose results are compared row by row must be given the same `booked`."""
    booked = booked_in(ledgers) if booked is None else booked
    results = _evaluated(program, plan, ledgers, booked)
    errors = {name: ledger.errors for name, ledger in ledgers.items() if ledger.errors}
    if not errors:
        return results
    erring = {name: _with_errors(ledgers[name], own) for name, own in errors.items()}
    count = len(next(iter(errors.values())).rows)
    try:
        moved = _evaluated(program, replace(plan, count=count), erring, booked)
    except InputError:  # the error takes a formula out of its range
        moved = None
    for name, scenarios in results.items():
        for scenario, keyed in scenarios.items():
            other = moved[name][scenario].values if moved else np.nan
            error = root_mean_square(other - keyed.values[:, :count])
            scenarios[scenario] = replace(keyed, error=error)
    return results


def _with_errors(ledger: Ledger, errors: Ledger) -> Ledger:
    first = Ledger(ledger.years, errors.rows, present=ledger.present)
    for key, items in ledger.accounts.items():
        for item, amounts in items.items():
            first.account(key, item)[:] = amounts[:, : len(errors.rows)]
    first.merge(errors)
    return first


def _evaluated(
    program: Program, plan: Plan, ledgers: Mapping[str, Ledger], booked: Booked
) -> Results:
    results: Results = {}
    for name, result in program.results.items():
        results[name] = {
            scenario: _sum(program, result, ledgers[scenario], booked)
            if isinstance(result, Sum)
            else _formula(program, result, scenario, plan, results)
            for scenario in result.scenarios
        }
    return results


def selected_groups(program: Program, selector: Sum, groups: Iterable[Group]) -> list[Group]:
    groups, columns = sorted(groups), group_columns(program)
    codes = np.array(groups).reshape(len(groups), len(columns))
    wanted = np.isin(codes[:, 0], list(selector.domains or codes[:, 0]))
    wanted &= selector.selects(dict(zip(columns, codes.T, strict=True)), len(groups))
    return list(compress(groups, wanted))


def _keys(program: Program, selector: Sum, booked: Booked) -> list[Key]:
    """Every year and domain gets a row, so that results with another `where` line up with this."""
    selected, by = selected_groups(program, selector, booked), selector.by
    if not selected:
        warn(f"{selector.place}: no land meets this `where`, so `{selector.name}` sums nothing")
    _warn_of_absent_processes(selector, booked)
    parts: list[Iterable[Key]] = []
    if "year" in by:
        parts.append([(float(year),) for year in selector.years])
    if "localdomain_id" in by:
        parts.append({g[:1] for g in booked if not selector.domains or g[0] in selector.domains})
    if positions := [at for at, name in enumerate(group_columns(program)) if at and name in by]:
        parts.append({tuple(key[at] for at in positions) for key in selected})
    if program.by_process and "process" in by:
        counted = {item for key in selected for item in booked[key] if selector.weight(item)}
        parts.append({(process_code(program, item[-1]),) for item in counted})
    labels = labels_of(program)
    return sorted(
        (tuple(chain(*own)) for own in product(*parts)),
        key=lambda key: [sort_key(code, labels[name]) for code, name in zip(key, by, strict=True)],
    )


def _warn_of_absent_processes(selector: Sum, booked: Booked) -> None:
    if selector.processes:
        met = sorted({item[-1] for items in booked.values() for item in items if len(item) == 4})
        for name in (name for name in selector.processes if name not in met):
            warn(f"{selector.place}: the process `{name}` moves nothing; {suggest(name, met)}")


def _sum(program: Program, selector: Sum, ledger: Ledger, booked: Booked) -> Keyed:
    keys = _keys(program, selector, booked)
    row_of = {key: row for row, key in enumerate(keys)}
    positions = [at for at, name in enumerate(group_columns(program)) if name in selector.by]
    by_process = program.by_process and "process" in selector.by

    values = np.zeros((len(keys), len(ledger.rows)))
    for key in selected_groups(program, selector, ledger.present):
        counted: dict[Key, dict[Item, Array]] = {}
        for item, amounts in ledger.accounts.get(key, {}).items():
            if selector.weight(item):
                process = [process_code(program, item[-1])] if by_process else []
                counted.setdefault((*(key[at] for at in positions), *process), {})[item] = amounts
        for (own, items), (year, share) in product(counted.items(), selector.years.items()):
            row = row_of.get((year, *own) if "year" in selector.by else own)
            if row is not None:
                at = year - ledger.years.start
                in_year = {item: amounts[at] for item, amounts in items.items()}
                values[row] = selector.apply(values[row], in_year, share)
    return Keyed(selector.by, keys, values)


def _formula(
    program: Program, formula: Formula, scenario: str, plan: Plan, results: Results
) -> Keyed:
    homes = {
        n: scenario if len(results[n]) > 1 else next(iter(results[n])) for n in formula.operands
    }
    operands = {name: results[name][home] for name, home in homes.items()}
    parts = {
        (name, part): _deducted(program, plan, results, name, homes[name], part)
        for name, part in formula.deducted
    }
    sums = formula.row_sums(scenario)
    groups = {
        f"#{at}": Keyed(own.by, own.keys, np.empty(0)) for at, own in enumerate(sums) if own.by
    }
    by, keys, rows_of = _aligned(program, formula, operands | groups)
    codes = dict(zip(by, np.reshape(keys, (len(keys), len(by))).T, strict=True))
    width = max(len(keys), 1, *(own.count // 8 for own in sums))
    values = np.empty((len(keys), plan.count))
    for rows in cut(range(plan.count), max(ELEMENTS // width, 1)):
        columns = slice(rows.start, rows.stop)
        bound: dict[object, Array] = {
            name: operand.values[rows_of[name] if operand.by else [0], columns].T
            for name, operand in operands.items()
        }
        for (name, part), own in parts.items():
            bound[name, part] = own[rows_of[name] if operands[name].by else [0], columns].T
        bound |= {(GroupKey, column): own for column, own in codes.items()}
        scope = Scope({}, bound=bound).with_draws(plan.interceptor(program, rows))
        value = faultless(scope, formula.nodes[scenario])
        values[:, columns] = np.broadcast_to(value, (len(rows), len(keys))).T
    for row, column in np.argwhere(~np.isfinite(values))[:1].tolist():
        where = f" for {_spelt(program, by, keys[row])}" if by else ""
        where += f" in iteration {plan.first + column + 1:,}" if plan.active else ""
        raise InputError(
            f"{formula.place}: the result `{formula.name}` is {values[row, column]}{where}; look "
            "for a division by 0, or a log or root of a negative number, and truncate the source "
            "that causes it" + ". A `mean` also needs a row that meets its `where`" * bool(sums)
        )
    return Keyed(by, keys, values)


def _deducted(
    program: Program, plan: Plan, results: Results, name: str, scenario: str, part: str
) -> Array:
    """What a step takes of a result, or what is left `after` all, as (key, iteration).

    Each step keeps its settled rate, and takes that of its own base in each iteration.
    """
    keyed = results[name][scenario]
    left = keyed.values
    # Until the deductions are settled, the whole result stands in.
    for settled in program.deducted.get((name, scenario), ()):
        step, base = settled.step, left
        if other := step.amount_from or step.spec.of:
            own = results[other][
                scenario if len(results[other]) > 1 else next(iter(results[other]))
            ]
            row_of = {key: row for row, key in enumerate(own.keys)}
            shared = [keyed.by.index(column) for column in own.by]
            base = own.values[[row_of[tuple(key[at] for at in shared)] for key in keyed.keys]]
        elif step.spec.amount is not None:
            base = np.full(left.shape, step.figures[scenario])
        if plan.active:
            taken = settled.rate[:, None] * base
            left = left - taken
        else:
            taken, left = (
                np.broadcast_to(figure[:, None], left.shape)
                for figure in (settled.before - settled.after, settled.after)
            )
        if step.name == part:
            return np.asarray(taken)
    return left


def _aligned(
    program: Program, formula: Formula, operands: Mapping[str, Keyed]
) -> tuple[tuple[str, ...], list[Key], dict[str, Index]]:
    """The rows that all operands have, matched by the keys that they share."""
    joined: list[tuple[dict[str, float], dict[str, int]]] = [({}, {})]
    known: set[str] = set()
    for name, operand in operands.items():
        shared = [column for column in operand.by if column in known]
        partners: dict[Key, list[tuple[dict[str, float], int]]] = {}
        for row, key in enumerate(operand.keys):
            own = dict(zip(operand.by, key, strict=True))
            partners.setdefault(tuple(own[column] for column in shared), []).append((own, row))
        wanted = {tuple(key[column] for column in shared) for key, _ in joined}
        for lone in sorted(wanted ^ partners.keys())[: 1 if shared else 0]:
            raise InputError(
                f"{formula.place}: of the results in `{formula.name}`, only some have a row for "
                f"{_spelt(program, shared, lone)}; give them the same years, domains and classes"
            )
        joined = [
            (key | own, rows | {name: row})
            for key, rows in joined
            for own, row in partners.get(tuple(key[column] for column in shared), [])
        ]
        known |= set(operand.by)
    labels = labels_of(program)
    by = tuple(column for column in labels if column in known)
    joined.sort(key=lambda entry: [sort_key(entry[0][column], labels[column]) for column in by])
    rows_of = {name: np.array([rows[name] for _, rows in joined], np.intp) for name in operands}
    return by, [tuple(key[column] for column in by) for key, _ in joined], rows_of


def _spelt(program: Program, columns: Sequence[str], key: Key) -> str:
    labels = labels_of(program)
    return listing(f"{c} {label(code, labels[c])}" for c, code in zip(columns, key, strict=True))
