"""A checked model with its names bound and its inputs open: what the engine runs.

All of it can be pickled, and none of it holds a raster's pixels.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from flintpy.arrays import Array
from flintpy.compiler.calibration.sets import Observations
from flintpy.compiler.plugins import ModuleFile, class_of
from flintpy.compiler.selectors import AREA, Crediting, Formula, Settled, Step, Sum
from flintpy.compiler.sources.samples import Sampled
from flintpy.dates import Cadence
from flintpy.draws.sobol import SCRAMBLES, Dimensions
from flintpy.expressions.codes import Labels, encode
from flintpy.expressions.lookups import LookupTable
from flintpy.expressions.nodes import Constant
from flintpy.expressions.pixels import RandomDate
from flintpy.expressions.scope import Node
from flintpy.files.elsewhere import Elsewhere
from flintpy.files.tables.sheet import Sheet
from flintpy.geo.grid import Grid
from flintpy.model.schema import Label, Time
from flintpy.module import HOOKS, Event, Input, Module, State, declared
from flintpy.provider import Layer
from flintpy.uncertainty.scores import Posterior
from flintpy.uncertainty.sources import Source
from flintpy.uncertainty.stated import Provided

_CODES, _LABELS = encode(["national"], match_case=False)
NATIONAL = Constant(_CODES[0], "text", _LABELS)
"""The domain of the totals that belong to no hectare."""

HIDDEN = "#land", "#subdivision"
"""The categories that an inventory adds after the model's. Only its own tables show them."""


@dataclass(frozen=True, eq=False)
class BoundInput:
    place: str
    name: str
    spec: Input
    node: Node
    given: bool = True


@dataclass(frozen=True, eq=False)
class BoundTable:
    table: LookupTable
    drawn: Mapping[str, Node]
    """The columns that sources replace, each as (iteration, row)."""
    place: str


@dataclass(frozen=True, eq=False)
class Arguments:
    """What a module, or one of its events, is given."""

    inputs: Mapping[str, BoundInput]
    settings: Mapping[str, Any]
    tables: Mapping[str, BoundTable]

    def nodes(self) -> Iterator[Node]:
        yield from (bound.node for bound in self.inputs.values())
        for table in self.tables.values():
            yield from table.drawn.values()

    @cached_property
    def steady(self) -> list[str]:
        """Those that never change."""
        tables = [n for n, t in self.tables.items() if not any(c.cadence for c in t.drawn.values())]
        return tables + [name for name, bound in self.inputs.items() if _is_steady(bound.node)]


def _is_steady(node: Node) -> bool:
    return not (node.cadence or node.live)


@cache
def _events(kind: type) -> Mapping[str, Event]:
    """Not kept on a bound module, since the functions of a user's file cannot be pickled."""
    return declared(kind, Event)


@dataclass(frozen=True, eq=False)
class BoundModule:
    name: str
    place: str
    origin: type[Module] | ModuleFile
    arguments: Arguments
    pools: Mapping[str, str]
    """Each role's pool."""
    given: frozenset[str]
    period: tuple[dt.date, dt.date]
    where: BoundInput | None = None
    ever: Node | None = None
    """For a module that has a `start`: the land where `where` holds at any time."""
    links: Mapping[str, Sequence[tuple[int, str]]] = field(default_factory=dict)
    """For each state that it shares, the other modules' positions and their names for it."""

    def nodes(self) -> list[Node]:
        return [*self.arguments.nodes(), *([self.where.node] if self.where else [])]

    @cached_property
    def live(self) -> bool:
        """Whether an input reads a stock or a state, and so is read anew for every call."""
        return any(node.live for node in self.nodes())

    @property
    def kind(self) -> type[Module]:
        return class_of(self.origin)

    @cached_property
    def states(self) -> Mapping[str, State]:
        return declared(self.kind, State)

    @property
    def events(self) -> Mapping[str, Event]:
        return _events(self.kind)  # type: ignore[arg-type]

    @cached_property
    def hooks(self) -> frozenset[str]:
        """The methods that it overrides."""
        return frozenset(n for n in HOOKS if getattr(self.kind, n) is not getattr(Module, n))

    @cached_property
    def cadence(self) -> Cadence:
        return max((node.cadence for node in self.nodes()), default=Cadence.NEVER)


@dataclass(frozen=True, eq=False)
class Occurrence:
    """An event that happens at most once to each unit."""

    name: str
    place: str
    entry: int
    """Its position among the model's `events`."""
    date: Node
    """Infinite where it does not happen."""
    handlers: tuple[tuple[int, Arguments], ...]
    """The position of each module that takes it, with the arguments."""
    records: Sheet | None = None
    record: Node | None = None
    """With `each`: its row of `records`."""
    condition: BoundInput | None = None
    """A `where` that reads stocks or states. `date` is then finite wherever that could hold."""
    strays: Node | None = None
    """With `every`: where it falls in a period in which its inputs are not those of its own."""


@dataclass(frozen=True, eq=False)
class SpinUp:
    place: str
    pools: tuple[str, ...]
    years: range
    states: tuple[tuple[int, str], ...]
    """Those that settle, each with its module's position."""


@dataclass(frozen=True, eq=False)
class DrawnArea:
    """Hectares that replace the mapped ones: a land table's row's, or else a mapped class's."""

    area: BoundInput
    mapped_class: Node | None = None
    sample: LookupTable | None = None


@dataclass(frozen=True, eq=False)
class SampledPeriod:
    """One of several reference samples to which the land is adjusted."""

    place: str
    name: str
    mapped_class: Node
    codes: Array
    """The sample's classes. The next three follow their order."""
    central: Array
    errors: Array
    areas: tuple[Node, ...]
    """With their draws."""
    labels: Labels


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    initial: Mapping[str, BoundInput]
    modules: tuple[BoundModule, ...]
    events: tuple[Occurrence, ...]
    categories: Mapping[str, BoundInput]
    step: Cadence
    """The step that the engine takes: the model's, or a year where that gives the same result."""
    at_opening: tuple[Node, ...]
    in_steps: tuple[Node, ...]
    """With `at_opening`, all that a run reads, each under the condition on which it is read."""
    drawn_area: DrawnArea | None = None
    spin_up: SpinUp | None = None
    periods: tuple[SampledPeriod, ...] = ()
    """In place of `drawn_area`."""
    national: tuple["Scenario", ...] = ()
    """The modules whose amounts are totals, by their category."""

    @cached_property
    def live(self) -> bool:
        """Whether a module's input or an event reads a stock or a state."""
        taken = (node for e in self.events for _, own in e.handlers for node in own.nodes())
        conditions = any(event.condition for event in self.events)
        return conditions or any(m.live for m in self.modules) or any(n.live for n in taken)

    @cached_property
    def watchers(self) -> list[int]:
        """The modules that have a `disturbed`, if there are events which they do not take."""
        takers = {tuple(at for at, _ in event.handlers) for event in self.events}
        watching = [at for at, module in enumerate(self.modules) if "disturbed" in module.hooks]
        return [at for at in watching if any(at not in own for own in takers)]

    @cached_property
    def cadence(self) -> Cadence:
        """How often anything that it reads may change."""
        return max([Cadence(bool(self.categories)), *(module.cadence for module in self.modules)])


@dataclass(frozen=True, eq=False)
class Program:
    name: str
    file: str
    """What to call the model in a message."""
    time: Time | None
    pools: tuple[str, ...]
    gases: Mapping[str, str]
    """Of each pool."""
    scenarios: tuple[Scenario, ...]
    """Without `scenarios`, one whose name is empty."""
    domain: BoundInput
    sources: Mapping[str, Source]
    """Those that something reads."""
    seed: int
    results: Mapping[str, Sum | Formula]
    maps: Mapping[str, Sum]
    mixing: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For each correlated source, its weights on the independent normals of its set."""
    sobol: Dimensions | None = None
    """With `draws: sobol`."""
    grid: Grid | None = None
    land_layer: Layer | None = None
    land_table: LookupTable | None = None
    area_column: str | None = None
    max_excluded: float = 1.0
    layers: Mapping[str, Layer] = field(default_factory=dict)
    """Those that something reads."""
    layer_names: Mapping[str, str] = field(default_factory=dict)
    random_dates: tuple[RandomDate, ...] = ()
    """In an order in which each needs only earlier ones."""
    files: tuple[Path, ...] = ()
    elsewhere: Elsewhere = field(default_factory=Elsewhere)
    deductions: Mapping[str, tuple[Step, ...]] = field(default_factory=dict)
    crediting: Crediting | None = None
    deducted: dict[tuple[str, str], list[Settled]] = field(default_factory=dict)
    """By result and scenario, each step. Filled in when the iterations have settled them."""
    samples: Mapping[str, Sampled] = field(default_factory=dict)
    """The sources that more sample units would shrink."""
    provided: tuple[Provided, ...] = ()
    by_process: bool = False
    """Whether the ledger keeps the processes of a flux apart."""
    process_labels: dict[float, str] = field(default_factory=dict)
    """Filled in as results meet them, since a module names a process only as it runs."""
    drawn_categories: bool = False
    observations: tuple[Observations, ...] = ()
    all_sources: Mapping[str, Source] = field(default_factory=dict)
    """`sources`, and those that only observations read."""
    posterior: Posterior | None = None
    labels: Mapping[str, Label] = field(default_factory=dict)
    """Of the results that have one."""
    inventory_pools: Mapping[str, str] = field(default_factory=dict)
    """With an `inventory`, what each pool is in its tables."""

    shows_processes: bool = False
    """The model's `processes`. An inventory books them whatever that says."""

    @cached_property
    def shown(self) -> "Program":
        """As the ordinary tables have it: without what only an inventory books."""

        def plain(scenario: Scenario) -> Scenario:
            kept = {name: own for name, own in scenario.categories.items() if name not in HIDDEN}
            return replace(scenario, categories=kept, national=tuple(map(plain, scenario.national)))

        if not self.inventory_pools:
            return self
        scenarios = tuple(map(plain, self.scenarios))
        return replace(
            self, scenarios=scenarios, by_process=self.shows_processes, inventory_pools={}
        )

    @cached_property
    def books_areas(self) -> bool:
        sums = (result for result in self.results.values() if isinstance(result, Sum))
        return bool(self.scenarios[0].categories) or any(AREA in own.weights for own in sums)

    @cached_property
    def row_groups(self) -> Mapping[str, Labels]:
        """The tables' columns by which results are split, and how their codes are spelt."""
        found: dict[str, Labels] = {}
        for formula in (own for own in self.results.values() if isinstance(own, Formula)):
            for own in (own for name in formula.scenarios for own in formula.row_sums(name)):
                found |= {c: {**spelt, **found.get(c, {})} for c, spelt in own.spellings.items()}
        return found

    def roots(self) -> Iterator[Node]:
        return roots(self.domain, self.scenarios, self.results)

    @property
    def scrambles(self) -> int:
        """The independent sequences that the iterations take in turn, or 0 if each is its own."""
        return SCRAMBLES if self.sobol else 0

    @property
    def modules(self) -> list[BoundModule]:
        parts = (part for scenario in self.scenarios for part in (scenario, *scenario.national))
        return [module for part in parts for module in part.modules]

    @property
    def worker_files(self) -> list[Path]:
        """Workers read only a grid's layers. Tables and the source of `file.py:Class` travel."""
        carried = {Path(m.origin.path) for m in self.modules if isinstance(m.origin, ModuleFile)}
        carried.add(Path(self.file).resolve())
        return [path for path in self.files if self.grid and path not in carried]

    @property
    def worker_code(self) -> list[str]:
        """The importable Python modules that define the model's modules."""
        kinds = (module.origin for module in self.modules if isinstance(module.origin, type))
        return sorted({kind.__module__ for kind in kinds} - {"__main__"})

    def load(self) -> object:
        """Run users' files, whose imports a worker may lack."""
        return [module.kind for module in self.modules]

    def describe_pixel(self, pixel: int) -> str:
        if self.grid:
            return self.grid.describe_cell(*divmod(pixel, self.grid.width))
        return self.land_table.sheet.place(pixel) if self.land_table else "the one hectare"


def roots(
    domain: BoundInput, scenarios: Sequence[Scenario], results: Mapping[str, Sum | Formula]
) -> Iterator[Node]:
    """Every expression that a run reads."""
    yield domain.node
    for scenario in (part for whole in scenarios for part in (whole, *whole.national)):
        yield from (*scenario.at_opening, *scenario.in_steps)
        for module in scenario.modules:
            yield from module.arguments.nodes()
        for event in scenario.events:
            yield from (node for _, arguments in event.handlers for node in arguments.nodes())
    for result in results.values():
        yield from result.nodes.values() if isinstance(result, Formula) else ()
