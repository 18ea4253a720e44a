"""The typed schema of a model, whether it comes from a file or from Python."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from flintpy.errors import InputError, described
from flintpy.model.document import Origin, read_yaml
from flintpy.model.importers import imported
from flintpy.model.inventory import Inventory
from flintpy.model.value_types import (
    Expression,
    FirstDay,
    LastDay,
    Period,
    Section,
    Text,
    Texts,
    explain,
    listed,
)

MAX_ITERATIONS = 100_000_000
MAX_STEPS = 400_000
MAX_SPIN_UP_YEARS = 200

Label = str | dict[str, str]
"""A text, or one for each language."""


def _label(value: Any) -> Label:
    texts = value if isinstance(value, dict) else {"en": value}
    for key, text in texts.items():
        if not (isinstance(text, str | int) and re.fullmatch("[a-z]{2}", str(key))):
            raise ValueError("must be a text, or one for each language: {en: Loss, fr: Perte}")
    return {key: str(text) for key, text in texts.items()} if texts is value else str(value)


def check_iterations(value: Any) -> int | Literal["auto"]:
    return _count_or_auto(value, 1, MAX_ITERATIONS)


def check_land_sample(value: Any) -> int | Literal["auto"] | None:
    return None if value is None else _count_or_auto(value, 2, 10**12)


def _count_or_auto(value: Any, least: int, most: int) -> int | Literal["auto"]:
    if isinstance(value, str) and value == "auto":
        return "auto"
    try:
        count = float(value)
    except (TypeError, ValueError, OverflowError):
        count = 0.0
    if isinstance(value, bool) or not (least <= count <= most and count.is_integer()):
        raise ValueError(f"must be `auto` or a whole number from {least} to {most:,}")
    return int(count)


def _short_form(key: str) -> BeforeValidator:
    """Let a bare value stand for a mapping with only this key."""
    return BeforeValidator(
        lambda value: value if isinstance(value, dict | Section) else {key: value},
        json_schema_input_type=Any,
    )


class Time(Section):
    """The days that are simulated, both ends included."""

    start: FirstDay
    end: LastDay
    step: Literal["year", "month", "day"] = "year"
    apply: Literal["each_module", "end_of_step"] = "each_module"

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"ends ({self.end}) before it starts ({self.start}); swap them")
        if self.end.year > 9998:
            raise ValueError("must end before the year 9999")
        if self.step == "day" and (self.end - self.start).days >= MAX_STEPS:
            raise ValueError(f"has over {MAX_STEPS:,} steps; use a longer step or a shorter run")
        return self

    @property
    def years(self) -> range:
        return range(self.start.year, self.end.year + 1)


class Adjust(Section):
    """Scale each mapped class to the area that a reference sample gives it."""

    sample: Text
    class_: Expression = Field(alias="class")


def _one_or_many(value: Any, _: Any) -> Adjust | list[Adjust] | None:
    """Checked as what it looks like, so that a fault is not listed once for each form."""
    if isinstance(value, list | tuple):
        return TypeAdapter(list[Adjust]).validate_python(value)
    return None if value is None else Adjust.model_validate(value)


class Land(Section):
    """A raster's cells, or a table with a row for each stratum."""

    grid: Any = None
    table: Any = None
    area: Text | None = None
    max_excluded: float = Field(1.0, ge=0, le=100)
    adjust: Annotated[Adjust | list[Adjust] | None, WrapValidator(_one_or_many)] = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if (self.grid is None) == (self.table is None):
            raise ValueError("needs either `grid` or `table`; leave it out for one hectare")
        if (self.table is None) != (self.area is None):
            raise ValueError("takes `table` and `area` (the column of hectares) together")
        if self.adjust and self.grid is None:
            raise ValueError("takes `adjust` only with a `grid`")
        return self


class PoolSpec(Section):
    initial: Expression | None = None
    gas: Literal["CO2", "CO", "CH4", "N2O"] = "CO2"


def _pools(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    pools: dict[str, Any] = {}
    for item in value:
        for name, spec in (item if isinstance(item, dict) else {str(item): None}).items():
            if str(name) in pools:
                raise ValueError(f"names `{name}` twice; remove one")
            pools[str(name)] = spec
    return pools


def _pool_list(value: Any) -> Any:
    if isinstance(value, list) and any(item is None or isinstance(item, list) for item in value):
        raise ValueError("must be a list of names")
    return _pools(value)


class ModuleSpec(Section):
    """The other keys are the module's inputs, settings and pools."""

    model_config = ConfigDict(extra="allow")

    module: Any
    name: Text | None = None
    where: Expression | None = None


class NationalSpec(ModuleSpec):
    """A module whose amounts are totals. `category` is a class of land, or a `from` and a `to`."""

    category: Texts = Field([], max_length=2)


class EventSpec(Section):
    """The other keys are the event's inputs."""

    model_config = ConfigDict(extra="allow")

    event: Text
    date: Any
    where: Expression | None = None
    module: Text | None = None
    every: Literal["year", "month"] | None = None
    each: Text | None = None
    match: dict[str, Expression] = {}


class SpinUpSpec(Section):
    """Open these pools at the equilibrium of some years, repeated for ever."""

    pools: Texts = Field(min_length=1)
    years: Annotated[
        Period,
        BeforeValidator(
            lambda value: value if isinstance(value, list | tuple) else [value, value],
            json_schema_input_type=int | list[int],
        ),
    ]

    @model_validator(mode="after")
    def _check_years(self) -> Self:
        first, last = self.years
        if not 1 <= first <= last <= 9998:
            raise ValueError("needs `years` as one year, or as [first, last]")
        if last - first >= MAX_SPIN_UP_YEARS:
            raise ValueError(
                f"spans over {MAX_SPIN_UP_YEARS} years; its years repeat until equilibrium, so "
                "name only those of a typical climate"
            )
        return self

    @property
    def span(self) -> range:
        return range(self.years[0], self.years[1] + 1)


class SourceSpec(Section):
    """The other keys are the distribution's parameters."""

    model_config = ConfigDict(extra="allow")

    variable: Text
    distribution: Text
    where: dict[str, Texts] = {}
    per: Texts | None = None
    range: float | None = Field(None, gt=0)
    group: Text | None = None
    citation: Text | None = None
    combine: Literal["add", "multiply"] | None = None
    data: Any = None
    column: Text | None = None
    columns: dict[str, Text] = {}
    stratum: Text | None = None
    stratum_area: Text | None = None
    cluster: Text | None = None
    cost: Expression | None = None
    skip_empty: bool = False


class Correlation(Section):
    between: list[Text] = Field(min_length=2, max_length=2)
    r: float | None = Field(None, ge=-1, le=1)
    data: Any = None
    columns: list[Text] | None = Field(None, min_length=2, max_length=2)
    skip_empty: bool = False

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if (self.r is None) == (self.data is None) or (self.data is None) != (not self.columns):
            raise ValueError("needs either `r`, or `data` with its two `columns`")
        return self


class Uncertainty(Section):
    iterations: Annotated[
        int | Literal["auto"],
        PlainValidator(check_iterations),
        WithJsonSchema({"anyOf": [{"type": "integer"}, {"const": "auto"}]}),
    ] = 1000
    seed: int = Field(1, ge=0, lt=2**63)
    draws: Literal["random", "sobol"] = "random"
    level: float = Field(90.0, ge=50, lt=100)
    tolerance: float = Field(0.5, gt=0)
    max_iterations: int = Field(1_000_000, ge=2, le=MAX_ITERATIONS)
    land_sample: Annotated[
        int | Literal["auto"] | None,
        PlainValidator(check_land_sample),
        WithJsonSchema({"anyOf": [{"type": "integer"}, {"const": "auto"}, {"type": "null"}]}),
    ] = None
    map_iterations: int | None = Field(None, ge=1, le=MAX_ITERATIONS)
    sources: dict[str, SourceSpec] = {}
    correlations: list[Correlation] = []
    calibration: Text | None = None
    categories: Literal["central", "drawn"] | None = None


class ObservationSpec(Section):
    """Measurements of a result. The other keys are the parameters of their error."""

    model_config = ConfigDict(extra="allow")

    result: Text | None = None
    data: Any
    column: Text
    where: dict[str, Texts] = {}
    skip_empty: bool = False
    match: dict[str, Expression] = {}
    coordinates: list[Text] | None = Field(None, min_length=2, max_length=2)
    crs: Text | None = None
    distribution: Text = "normal"
    group: Text | None = None
    replicates: Texts = []
    se: Text | None = None
    n: Text | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.crs and not self.coordinates:
            raise ValueError("takes `crs` only with `coordinates`")
        if self.n and not self.se:
            raise ValueError("takes `n` only with `se`")
        if self.se and self.replicates:
            raise ValueError("takes `se` for rows that are means, or `replicates`, not both")
        return self


class FluxPair(Section):
    src: Texts | None = None
    sink: Texts | None = None
    process: Texts | None = None
    subtract: bool = False


def _flux_terms(value: Any, _: Any) -> Any:
    """Apart, so that a fault is not told once for each form."""
    if isinstance(value, list | tuple):
        return TypeAdapter(Annotated[list[FluxPair], Field(min_length=1)]).validate_python(value)
    return None if value is None else FluxPair.model_validate(value)


class Selector(Section):
    """A sum over the ledger, or (`value`) an expression over earlier results."""

    flux: Annotated[FluxPair | list[FluxPair] | None, WrapValidator(_flux_terms)] = None
    net: Texts | None = None
    stock: Texts | None = None
    area: bool = False
    state: Text | None = None
    value: Expression | None = None
    year: int | None = None
    years: Period | None = None
    annual: bool = False
    domains: Texts | None = None
    process: Texts | None = None
    scenario: Text | None = None
    where: Expression | dict[str, Texts] | None = None
    unit: Text | None = None
    by: Texts = []
    label: Annotated[Label, PlainValidator(_label, json_schema_input_type=Label)] | None = None

    @property
    def terms(self) -> list[FluxPair]:
        return [self.flux] if isinstance(self.flux, FluxPair) else self.flux or []

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        kinds = (self.flux, self.net, self.stock, self.area or None, self.state, self.value)
        if sum(kind is not None for kind in kinds) != 1:
            raise ValueError("needs exactly one of `flux`, `net`, `stock`, `area` and `value`")
        if self.year is not None and self.years:
            raise ValueError("takes `year` or `years`, not both")
        if self.value is not None:
            for key in ("year", "years", "annual", "domains", "process", "where"):
                if getattr(self, key):
                    raise ValueError(
                        f"is an expression, so `{key}` belongs on what it refers to"
                        + ", as in sum(table.column, where=CONDITION)" * (key == "where")
                    )
        return self


class Deduction(Section):
    """One step: a programme's rule, the excess over an uncertainty, a percentage or an amount."""

    rule: Literal["fcpf", "art_trees"] | None = None
    excess_over: float | None = Field(None, ge=0)
    percent: Expression | None = None
    amount: Expression | None = None
    before: Literal["central", "median"] = "central"
    name: Text | None = None
    of: Text | None = None
    uncertainty_of: Text | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        kinds = [self.rule, self.excess_over, self.percent, self.amount]
        if sum(kind is not None for kind in kinds) != 1:
            raise ValueError("needs either `rule`, `excess_over`, `percent` or `amount`")
        if self.uncertainty_of and kinds[:2] == [None, None]:
            raise ValueError("is fixed, so takes no `uncertainty_of`")
        if self.of and self.amount is not None:
            raise ValueError("is an `amount`, so takes no `of`")
        return self


_Step = Annotated[Deduction, _short_form("rule")]


def _one_or_more(value: Any, _: object) -> Any:
    """Not as a union, whose faults would be listed once for each member."""
    if not isinstance(value, list | tuple):
        return TypeAdapter(_Step).validate_python(value)
    return TypeAdapter(Annotated[list[_Step], Field(min_length=1)]).validate_python(value)


Chain = Annotated[
    Deduction | list[Deduction],
    WrapValidator(_one_or_more, json_schema_input_type=Deduction | str | list[Deduction | str]),
]
_Steps = Annotated[list[_Step], BeforeValidator(listed, json_schema_input_type=Any)]


def steps_of(chain: Deduction | list[Deduction]) -> list[Deduction]:
    return chain if isinstance(chain, list) else [chain]


class MonitoringPeriod(Section):
    """What it leaves out is that of `credits`."""

    years: Annotated[Period, BeforeValidator(lambda v: [v, v] if isinstance(v, int) else v)]
    name: Text | None = None
    reference_level: Text | None = None
    emissions: Text | None = None
    deductions: _Steps | None = None
    transferred: float | None = Field(None, ge=0)


class Earlier(Section):
    """The totals before the first period that is listed."""

    reductions: float = 0.0
    credits: float = Field(0.0, ge=0)


class Credits(Section):
    """Monitoring periods, each credited with its reference level less its emissions."""

    reference_level: Text | None = None
    emissions: Text | None = None
    periods: list[Annotated[MonitoringPeriod, _short_form("years")]] = Field(min_length=1)
    deductions: _Steps = []
    basis: Literal["period", "cumulative"] = "period"
    earlier: Earlier = Field(default_factory=Earlier)


class Model(Section):
    """A model, with the keys of a model file: `Model(time={...}, pools=[...], ...)`.

    Its paths start at the working directory. Those of `Model.read(path)` start at the file.
    """

    name: Text | None = None
    time: Time | None = None
    land: Land | None = None
    variables: dict[str, Any] = {}
    domains: Expression | None = None
    categories: dict[str, Expression] = {}
    processes: bool = False
    pools: Annotated[
        dict[str, Annotated[PoolSpec, _short_form("initial")]],
        BeforeValidator(_pool_list, json_schema_input_type=list[Any] | dict[str, Any]),
    ] = {}
    modules: list[ModuleSpec] = []
    spin_up: SpinUpSpec | None = None
    national: list[NationalSpec] = []
    events: list[EventSpec] = []
    uncertainty: Uncertainty | None = None
    results: dict[str, Annotated[Selector, _short_form("value")]] = {}
    scenarios: dict[str, dict[str, Any] | None] = {}
    deductions: dict[str, Chain] = {}
    credits: Credits | None = None
    maps: dict[str, Selector] = {}
    observations: dict[str, ObservationSpec] = {}
    inventory: Inventory | None = None
    gwp: Literal["AR4", "AR5", "AR6"] | None = None
    match_case: bool = False

    _origin: Origin = PrivateAttr(default_factory=Origin)

    def __init__(self, origin: Origin | None = None, /, **keys: Any) -> None:
        if not isinstance(origin, Origin | None):
            raise InputError(
                "`Model` takes a model's keys by name, as in Model(**keys); for a file, use "
                "Model.read(path)"
            )
        origin = origin or Origin()
        try:
            # A section that is left empty, perhaps with its lines commented out, is absent.
            unset = {key for key in type(self).model_fields if keys.get(key) is None}
            super().__init__(**{key: value for key, value in keys.items() if key not in unset})
        except ValidationError as error:
            raise InputError(*dict.fromkeys(explain(error, Model, origin))) from None
        self._origin = origin

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read and check a model file, or another program's project."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"`path` must be a model file's path, not {described(path)}")
        if project := imported([Path(path)]):
            model: Self = project.model
            return model
        data, origin = read_yaml(Path(path))
        if not isinstance(data, dict):
            raise InputError(
                f"{origin.name}:1: a model file is keys with values, such as `time:` and `pools:`; "
                "`flintpy example` has some to start from"
            )
        return cls(origin, **data)


def origin_of(model: Model) -> Origin:
    return model._origin
