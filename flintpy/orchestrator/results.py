"""A model's results in each iteration: sums over the ledger, and formulas over those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from flintpy.arrays import Array, Index, cut
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Formula, Sum
from flintpy.engine.batching import ELEMENTS
from flintpy.engine.recorders.ledger import Group, Ledger
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.codes import Labels, label, sort_key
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


Results = dict[str, dict[str, Keyed]]
"""By result, and then by scenario."""


def labels_of(program: Program) -> dict[str, Labels]:
    """For each column by which a result can be split, how its codes are spelt."""
    labels: dict[str, Labels] = {"year": {}, "localdomain_id": program.domain.node.labels}
    for scenario in reversed(program.scenarios):
        for name, category in scenario.categories.items():
            labels[name] = {**labels.get(name, {}), **category.node.labels}
    return labels


def evaluate_results(program: Program, plan: Plan, ledgers: Mapping[str, Ledger]) -> Results:
    groups = sorted({key for ledger in ledgers.values() for key in ledger.present})
    results: Results = {}
    for name, result in program.results.items():
        results[name] = {
            scenario: _sum(program, result, ledgers[scenario], groups)
            if isinstance(result, Sum)
            else _formula(program, result, scenario, plan, results)
            for scenario in result.scenarios
        }
    return results


def _sum(program: Program, selector: Sum, ledger: Ledger, groups: Sequence[Group]) -> Keyed:
    labels = labels_of(program)
    columns = list(labels)[1:]
    codes = np.array(groups).reshape(len(groups), len(columns))
    in_domains = np.isin(codes[:, 0], list(selector.domains or codes[:, 0]))
    selected = in_domains & selector.selects(dict(zip(columns, codes.T, strict=True)), len(groups))
    if not selected.any():
        warn(f"{selector.place}: no land meets this `where`, so `{selector.name}` sums nothing")
    positions = [columns.index(name) for name in selector.by if name != "year"]

    # Every year and domain gets a row, so that results with another `where` line up with this.
    years = [(float(year),) for year in selector.years] if "year" in selector.by else [()]
    domains = {(code,) for code in codes[in_domains, 0].tolist()} if 0 in positions else {()}
    classes = {tuple(row) for row in codes[selected][:, [p for p in positions if p]].tolist()}
    keys = [
        (*a, *b, *c) for a, b, c in product(years, domains, classes if any(positions) else [()])
    ]
    keys.sort(
        key=lambda key: [
            sort_key(code, labels[by]) for code, by in zip(key, selector.by, strict=True)
        ]
    )
    row_of = {key: row for row, key in enumerate(keys)}

    values = np.zeros((len(keys), len(ledger.rows)))
    for key in (key for key, wanted in zip(groups, selected, strict=True) if wanted):
        own, items = tuple(key[position] for position in positions), ledger.accounts.get(key, {})
        counted = {item: amounts for item, amounts in items.items() if item in selector.weights}
        for year, share in selector.years.items():
            row = row_of[(year, *own) if "year" in selector.by else own]
            in_year = {
                item: amounts[year - ledger.years.start] for item, amounts in counted.items()
            }
            values[row] = selector.apply(values[row], in_year, share)
    return Keyed(selector.by, keys, values)


def _formula(
    program: Program, formula: Formula, scenario: str, plan: Plan, results: Results
) -> Keyed:
    operands = {
        name: results[name][scenario]
        if len(results[name]) > 1
        else next(iter(results[name].values()))
        for name in formula.operands
    }
    by, keys, rows_of = _aligned(program, formula, operands)
    values = np.empty((len(keys), plan.count))
    for rows in cut(range(plan.count), ELEMENTS // max(len(keys), 1)):
        columns = slice(rows.start, rows.stop)
        bound: dict[object, Array] = {
            name: operand.values[rows_of[name], columns].T for name, operand in operands.items()
        }
        scope = Scope({}, bound=bound).with_draws(plan.interceptor(program, rows))
        with np.errstate(all="ignore"):
            value = scope.value(formula.nodes[scenario])
        for fault in value.faults:
            if fault.where.any():
                first = [float(np.ravel(code)[0]) for code in fault.codes]
                item = f" ({fault.describe(tuple(first))[0]})" if fault.describe else ""
                raise InputError(fault.message + item)
        values[:, columns] = np.broadcast_to(value.array, (len(rows), len(keys))).T
    for row, column in np.argwhere(~np.isfinite(values))[:1].tolist():
        where = f" for {_spelt(program, by, keys[row])}" if by else ""
        where += f" in iteration {plan.first + column + 1:,}" if plan.active else ""
        raise InputError(
            f"{formula.place}: the result `{formula.name}` is {values[row, column]}{where}; look "
            "for a division by 0, or a log or root of a negative number, and truncate the source "
            "that causes it"
        )
    return Keyed(by, keys, values)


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
