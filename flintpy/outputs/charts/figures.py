"""The figures that a report opens with: the results or, in a model with none, the fluxes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flintpy.arrays import Array
from flintpy.estimators.statistics import summarise_result
from flintpy.expressions.codes import label
from flintpy.orchestrator.results import labels_of
from flintpy.outputs.language import _, exact_percent, label_in, unit_name
from flintpy.outputs.tables.results import result_rows

if TYPE_CHECKING:
    from flintpy.methods.run import Run

_PERIOD = re.compile(r"((?:19|2[01])\d\d)(?:(?:\s*[-–/_]\s*| to )(?:\d\d){1,2})?")


@dataclass(frozen=True, eq=False)
class Figure:
    result: str
    scenario: str
    keys: Mapping[str, str]
    """Its row, in a result that has `by`."""
    unit: str
    level: float
    central: float
    values: Array | None
    """In each iteration."""
    scrambles: int = 0
    label: str = ""
    """What a page calls the result, if not by its name."""

    @property
    def subject(self) -> str:
        """Its name without the scenario."""
        return titled(self.label or self.result, self.keys)

    @property
    def name(self) -> str:
        return titled(self.label or self.result, {"scenario": self.scenario, **self.keys})

    @property
    def varies(self) -> bool:
        """By more than the rounding of sums."""
        if self.values is None:
            return False
        return bool(np.ptp(self.values) > 1e-12 * np.abs(self.values).max())

    @property
    def exact(self) -> bool:
        """Whether there are iterations, and no source of error has reached it in them."""
        if self.values is None or len(self.values) < 2:
            return False
        return bool(np.isfinite(self.values).all()) and not self.varies

    @property
    def range(self) -> tuple[float, ...]:
        """Its two ends, if it has any."""
        ends = (self.statistics[f"percentile_{end}"] for end in ("low", "high"))
        return tuple(ends) if self.varies else ()

    @property
    def spans_zero(self) -> bool:
        low, high = self.statistics["percentile_low"], self.statistics["percentile_high"]
        return self.varies and low < high and low <= 0 <= high

    @cached_property
    def statistics(self) -> dict[str, float]:
        """The columns of `results.csv`."""
        values = None if self.values is None else self.values[None]
        columns = summarise_result(values, np.array([self.central]), self.level, self.scrambles)
        return {name: float(column[0]) for name, column in columns.items()}


def titled(result: str, keys: Mapping[str, str]) -> str:
    parts = [
        _("domain {name}", name=key) if column == "localdomain_id" else key
        for column, key in keys.items()
        if key
    ]
    return f"{result} ({', '.join(parts)})" if parts else result


def figures_of(run: Run) -> list[Figure]:
    return _results(run) if run.program.results else _fluxes(run)


def foremost(figures: Sequence[Figure], most: int, first: Collection[str] = ()) -> list[Figure]:
    """Each result's latest and largest rows. None crowds out another, and `first` are preferred."""
    places = {result: at for at, result in enumerate(dict.fromkeys(f.result for f in figures))}
    ordered = sorted(figures, key=lambda f: (places[f.result], *_standing(f)))
    seen: Counter[tuple[str, str]] = Counter()
    ranks = []
    for at, figure in enumerate(ordered):
        ranks.append((seen[figure.result, figure.scenario], figure.result not in first, at))
        seen[figure.result, figure.scenario] += 1
    return [ordered[at] for at in sorted(rank[-1] for rank in sorted(ranks)[:most])]


def _standing(figure: Figure) -> tuple[int, int, float]:
    """Scenarios of a result that has one row keep their order."""
    spans = (
        _PERIOD.fullmatch(key)
        for column, key in figure.keys.items()
        if column == "period" or (column != "localdomain_id" and not key.isdigit())
    )
    start = max((int(span[1]) for span in spans if span), default=0)
    size = abs(figure.central) if figure.keys and np.isfinite(figure.central) else 0.0
    return -int(figure.keys.get("year", 0)), -start, -size


def range_name(level: float) -> str:
    return _("{level} range", level=exact_percent(level))


def pair_name(src: str, sink: str) -> str:
    return _("{src} to {sink}", src=src, sink=sink)


def pool_unit(run: Run, *pools: str) -> str:
    if any(run.model.pools[pool].gas == "N2O" for pool in pools):
        return "t N"
    # With no process, the pools only sum their maps, which may be of dry biomass.
    return "t C" if run.program.modules else "t"


def result_unit(run: Run, name: str) -> str:
    """The tables' bare `t` could be read as CO2, so it gains its element where that is sure."""
    unit, spec = run.program.results[name].unit, run.model.results[name]
    from_pools = unit in ("t", "t/yr") and (spec.value is None or spec.unit is None)
    if from_pools and run.program.pools and pool_unit(run, *run.program.pools) == "t C":
        unit = unit.replace("t", "t C")
    return unit_name(unit)


def _results(run: Run) -> list[Figure]:
    labels = labels_of(run.program)
    return [
        Figure(
            row.result,
            row.scenario,
            {column: label(code, labels[column]) for column, code in row.key.items()},
            result_unit(run, row.result),
            run.settings.level,
            row.central,
            row.values,
            run.program.scrambles,
            label_in(run.model.results[row.result].label),
        )
        for row in result_rows(run.central.results, run.drawn.results if run.drawn else None)
    ]


def _fluxes(run: Run) -> list[Figure]:
    figures = []
    for scenario, ledger in run.central.ledgers.items():
        central = ledger.whole_run()
        drawn = run.drawn.ledgers[scenario].whole_run() if run.drawn else {}
        zeros = np.zeros(run.drawn.plan.count if run.drawn else 1)
        figures += [
            Figure(
                " to ".join(item[1:]),
                scenario,
                {},
                pool_unit(run, *item[1:]),
                run.settings.level,
                float(central.get(item, zeros)[0]),
                drawn.get(item, zeros) if run.drawn else None,
                run.program.scrambles,
                pair_name(*item[1:]),
            )
            for item in {*central, *drawn}
            if item[0] == "flux"
        ]
    return sorted(figures, key=lambda figure: (-abs(figure.central), figure.result))
