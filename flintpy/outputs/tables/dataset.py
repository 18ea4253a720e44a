"""Every iteration of a run, as arrays with named axes."""

from __future__ import annotations

import math
import mmap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.expressions.codes import Labels, as_column, sort_key
from flintpy.files.names import distinct
from flintpy.methods.run import Run
from flintpy.orchestrator.orchestrator import Outcome
from flintpy.orchestrator.results import booked_in, group_columns, labels_of, process_code
from flintpy.outputs.tables.ledgers import POOL_COLUMNS

if TYPE_CHECKING:
    import xarray as xr

Part = tuple[Mapping[str, Any], Array]
"""A code on some axes, and the values there. Their last axis is the iteration."""

_DENSE_AXES = "year", "localdomain_id", "iteration"
_LEDGER_VARIABLES = {
    "flux": ("flux", "flux during the year", "t"),
    "stock": ("stock", "stock at the end of the year", "t"),
    "area": ("category_area", "area at the end of the year", "ha"),
}


class Variable(NamedTuple):
    name: str
    title: str
    unit: str
    axes: tuple[str, ...]
    elsewhere: float
    """The value outside its parts."""
    parts: Callable[[], Iterator[Part]]


class Layout:
    """The axes and the variables. Without uncertainty there is one iteration, the central one."""

    def __init__(self, run: Run) -> None:
        self.run, program, labels = run, run.program, labels_of(run.program)
        axes: dict[str, Sequence[Any]] = {}
        if program.scenarios[0].name:
            axes["scenario"] = [scenario.name for scenario in program.scenarios]
        if program.time:
            axes["year"] = program.time.years
            groups = booked_in(run.central.ledgers, run.outcome.ledgers)
            for at, name in enumerate(group_columns(program)):
                order = partial(sort_key, labels=labels[name])
                axes[name] = sorted({key[at] for key in groups}, key=order)
        self._keys = tuple(axes)
        if program.time:
            axes |= {name: program.pools for names in POOL_COLUMNS.values() for name in names}
            if program.by_process:
                met = {item[3] for items in groups.values() for item in items if item[3:]}
                axes["process"] = [process_code(program, name) for name in sorted(met)]
        self._axis_of = self._result_axes(axes, labels)
        self._positions = {
            name: {code: at for at, code in enumerate(codes)} for name, codes in axes.items()
        }
        self.coordinates: dict[str, Any] = {
            name: as_column(codes, labels[name]) if name in labels else list(codes)
            for name, codes in axes.items()
        }
        self.coordinates["iteration"] = np.arange(1, run.outcome.plan.count + 1)

    def _result_axes(
        self, axes: dict[str, Sequence[Any]], labels: dict[str, Labels]
    ) -> dict[str, str]:
        """Add the columns of tables by which results are split, and say which axis each is."""
        axis_of = {}
        results = [keyed for own in self.run.central.results.values() for keyed in own.values()]
        for column in self.run.program.row_groups:
            split = (keyed for keyed in results if column in keyed.by)
            codes = {key[keyed.by.index(column)] for keyed in split for key in keyed.keys}
            if not codes <= set(axes.get(column, ())):
                name = axis_of[column] = f"result_{column}" if column in axes else column
                labels[name] = labels[column]
                axes[name] = sorted(codes, key=partial(sort_key, labels=labels[column]))
        return axis_of

    def variables(self) -> list[Variable]:
        central = [
            each._replace(
                name=f"{each.name}_central",
                title=f"{each.title}, with no value replaced",
                axes=each.axes[:-1],
            )
            for each in self._variables(self.run.central)
        ]
        found = [*self._variables(self.run.outcome), *central]
        names = distinct([*self.coordinates, *(each.name for each in found)])[-len(found) :]
        return [each._replace(name=name) for each, name in zip(found, names, strict=True)]

    def shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(len(self.coordinates[axis]) for axis in variable.axes)

    def pieces(self, variable: Variable) -> Iterator[tuple[tuple[int | slice, ...], Array]]:
        """Each part's index in the variable, and its values."""
        for codes, values in variable.parts():
            index = tuple(
                self._positions[axis][codes[axis]] if axis in codes else slice(None)
                for axis in variable.axes
            )
            yield index, values if "iteration" in variable.axes else values[..., 0]

    def _variables(self, outcome: Outcome) -> Iterator[Variable]:
        program = self.run.program
        for kind, about in _LEDGER_VARIABLES.items() if program.time else ():
            if kind != "area" or program.scenarios[0].categories:
                axes = (*self._keys, *self._item_axes(kind), "iteration")
                yield Variable(*about, axes, 0.0, partial(self._booked, outcome, kind))
        for name, scenarios in outcome.results.items():
            # One that is tied to a scenario, or spans them, has no such axis.
            by = [self._axis_of.get(column, column) for column in next(iter(scenarios.values())).by]
            axes = (*["scenario"] * (len(scenarios) > 1), *by, "iteration")
            unit, parts = self.run.program.results[name].unit, partial(_rows, outcome, name, by)
            yield Variable(f"result_{name}", name, unit, axes, np.nan, parts)

    def _item_axes(self, kind: str) -> list[str]:
        return [
            *POOL_COLUMNS[kind],
            *["process"] * (kind == "flux" and self.run.program.by_process),
        ]

    def _booked(self, outcome: Outcome, kind: str) -> Iterator[Part]:
        program = self.run.program
        axes = ["scenario", *group_columns(program), *self._item_axes(kind)]
        for scenario, ledger in outcome.ledgers.items():
            for key, items in ledger.accounts.items():
                for item, amounts in items.items():
                    if item[0] == kind:
                        process = (process_code(program, name) for name in item[3:])
                        codes = (scenario, *key, *item[1:3], *process)
                        yield dict(zip(axes, codes, strict=True)), amounts


def _rows(outcome: Outcome, result: str, by: Sequence[str]) -> Iterator[Part]:
    for scenario, keyed in outcome.results[result].items():
        for key, values in zip(keyed.keys, keyed.values, strict=True):
            yield {"scenario": scenario, **dict(zip(by, key, strict=True))}, values


def _zeros(axes: Sequence[str], shape: tuple[int, ...]) -> Array:
    """An array whose pages take memory only once they are written.

    Most pairs of pools are empty, so those axes go outermost, where an empty pair is whole pages.
    NumPy's own zeros would ask for huge pages.
    """
    if math.prod(shape) < 2**17:
        return np.zeros(shape)
    order = sorted(range(len(axes)), key=lambda at: axes[at] in _DENSE_AXES)
    pages = mmap.mmap(-1, 8 * math.prod(shape), access=mmap.ACCESS_COPY)
    if hasattr(mmap, "MADV_NOHUGEPAGE"):
        with suppress(OSError):
            pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages).reshape([shape[at] for at in order]).transpose(np.argsort(order))


def dataset(run: Run) -> xr.Dataset:
    import xarray as xr

    layout, variables = Layout(run), {}
    for variable in layout.variables():
        values = _zeros(variable.axes, layout.shape(variable))
        if variable.elsewhere:
            values[...] = variable.elsewhere
        for index, piece in layout.pieces(variable):
            values[index] = piece
        about = {"long_name": variable.title} | ({"units": variable.unit} if variable.unit else {})
        variables[variable.name] = xr.Variable(variable.axes, values, about)
    return xr.Dataset(variables, layout.coordinates, {"title": run.program.name})
