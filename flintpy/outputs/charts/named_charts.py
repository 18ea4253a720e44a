"""The report's charts by name, for Python."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions.codes import label
from flintpy.outputs.charts import figure_charts
from flintpy.outputs.charts.axes import headed
from flintpy.outputs.charts.choices import choose, matching
from flintpy.outputs.charts.drivers import Drivers
from flintpy.outputs.charts.figures import Figure, figures_of, titled
from flintpy.outputs.charts.flows import flows_chart
from flintpy.outputs.charts.net_emissions import NetEmissions, air_pools
from flintpy.outputs.charts.svg import Chart, grid
from flintpy.outputs.charts.time_charts import MOST_SCENARIOS, Timelines, in_pairs
from flintpy.outputs.language import _
from flintpy.outputs.tables.ledgers import POOL_COLUMNS

if TYPE_CHECKING:
    from flintpy.methods.run import Run

_OF_A_FIGURE = {
    "iterations": figure_charts.iterations_chart,
    "histogram": figure_charts.histogram_chart,
    "convergence": figure_charts.convergence_chart,
}
NAMES = ("net", "flows", "flux", "stock", *_OF_A_FIGURE, "drivers", "scenarios")


def chart(run: Run, name: str, /, **choices: object) -> Chart:
    """One of `NAMES`. `choices` are key columns of the tables, each with the value to show."""
    if name not in NAMES:
        raise InputError(f"there is no chart `{name}`; {suggest(name, NAMES)}")
    if name in ("flux", "stock"):
        return _over_time(run, name, choices)
    if name in ("net", "flows"):
        return _of_all_the_land(run, name, choices)
    figures = figures_of(run)
    if name == "scenarios":
        return _scenarios(figures, choices)
    rows = [{"result": f.result, "scenario": f.scenario, **f.keys} for f in figures]
    figure = figures[choose(rows, choices)]
    drawn = _drivers(run, figure) if name == "drivers" else _OF_A_FIGURE[name](figure)
    return headed(figure.name, drawn)


def _of_all_the_land(run: Run, name: str, choices: Mapping[str, object]) -> Chart:
    net, names = NetEmissions.of(run), list(run.central.ledgers)
    if name == "net":
        for unknown in choices:
            raise InputError(f"this chart shows every scenario, and takes no `{unknown}`")
        if net is None:
            raise InputError("this chart needs fluxes to or from a pool called `atmosphere`")
        return net.chart()
    scenario = names[choose([{"scenario": own} for own in names], choices)]
    if flows := flows_chart(run, scenario, air_pools(run) if net else []):
        return flows
    raise InputError("no carbon moved between this model's pools, so there are no flows to chart")


def _drivers(run: Run, figure: Figure) -> Chart:
    if not figure.varies:
        raise InputError(f"{figure.name} does not vary between iterations, so nothing drives it")
    drivers = Drivers(run)
    if drivers.obstacle:
        raise InputError(
            f"this run cannot show what drives {figure.name}: {drivers.obstacle}; "
            "`flintpy.sensitivity` measures it with runs of its own"
        )
    for source, reason in drivers.left_out.items():
        warn(f"`{source}` has no bar, since {reason}; its effect is in what is not explained")
    return drivers.chart(figure)


def _scenarios(figures: list[Figure], choices: Mapping[str, object]) -> Chart:
    figures = [figure for figure in figures if figure.scenario]
    if not figures:
        raise InputError("this chart compares `scenarios`, and the model has none")
    chosen = figures[choose([{"result": f.result, **f.keys} for f in figures], choices)]
    return figure_charts.scenarios_chart([f for f in figures if f.subject == chosen.subject])


def _over_time(run: Run, kind: str, choices: Mapping[str, object]) -> Chart:
    if not run.program.time:
        raise InputError(f"the model has no `time` and `pools`, so it has no {kind} to chart")
    by_process = kind == "flux" and run.program.by_process and "process" in choices
    columns = [*POOL_COLUMNS[kind], *["process"] * by_process]
    known = ("scenario", "localdomain_id", *columns)
    for unknown in (key for key in choices if key not in known):
        raise InputError(f"this chart takes no `{unknown}`; the choices are {listing(known)}")
    rest = dict(choices)
    scenario, domain = rest.pop("scenario", None), rest.pop("localdomain_id", None)
    names = list(run.central.ledgers)
    kept = matching([{"scenario": name} for name in names], {"scenario": scenario})
    if len(kept) > MOST_SCENARIOS:
        raise InputError(f"a chart holds {MOST_SCENARIOS} scenarios; choose one with `scenario`")
    lines = Timelines(run, [names[at] for at in kept])

    code = None
    if domain is not None:
        codes, labels = list(lines.groups), run.program.domain.node.labels
        domains = [{"localdomain_id": label(code, labels)} for code in codes]
        code = codes[choose(domains, {"localdomain_id": domain})]
    items = lines.items(kind, by_process)
    rows = [dict(zip(columns, item[1:], strict=True)) for item in items]
    items = [items[at] for at in matching(rows, rest)]
    wide = in_pairs(len(items))
    panels = [lines.panel(item, code, wide) for item in items]
    title = titled(
        _("Fluxes") if kind == "flux" else _("Stocks at each year's end"),
        {"localdomain_id": "" if domain is None else str(domain)},
    )
    return headed(title, grid(title, panels, 2 if wide else 3, lines.keys()))
