"""The module interface: how science is written.

A module declares its inputs, pools, state and events, and proposes transfers between pools. Every
array that it sees is read-only and broadcasts to (iteration, unit). The engine keeps what a method
does only for the land that the call is meant for, so a module never picks units itself.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from flintpy.arrays import Array, Mask, StandIn
from flintpy.errors import warn

__all__ = [
    "Input",
    "Module",
    "Pool",
    "PoolView",
    "Setting",
    "State",
    "Step",
    "TableInput",
    "TableView",
    "Transfer",
    "derived",
    "event",
    "warn_of_unlike_years",
]

T = TypeVar("T")


class PoolView(Protocol):
    """A pool of the model, as a module sees it."""

    @property
    def name(self) -> str: ...

    @property
    def gas(self) -> str:
        """`CO2`, `CO` or `CH4` for a pool of carbon, and `N2O` for one of nitrogen."""

    @property
    def stock(self) -> Array:
        """What the pool holds now, in t/ha."""

    @property
    def given(self) -> bool:
        """Whether the model's `pools` gives an initial stock other than 0."""

    @property
    def spun_up(self) -> bool:
        """Whether the model's `spin_up` sets its initial stock, after every `start`."""

    def open(self, stock: Array) -> None:
        """In `start`: add to the initial stock, which is no flux. A `given` pool keeps its own."""


class TableView(Protocol):
    """A whole table of the model, as a module sees it."""

    @property
    def name(self) -> str: ...

    def __len__(self) -> int: ...

    def has(self, column: str) -> bool: ...

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""

    def numbers(self, column: str, *, allow_empty: bool = False) -> Array:
        """A column with its draws, as (iteration, row)."""

    def central(self, column: str, *, allow_empty: bool = False) -> Array:
        """A column as the file has it, as (row,)."""

    def codes(self, column: str) -> Array:
        """A column of classes, as (row,), to compare with an `Input(code=True)`."""

    def labels(self, column: str) -> list[str]: ...


class _Move(NamedTuple):
    src: PoolView
    sink: PoolView
    amount: Array


class Transfer(_Move):
    """A move of `amount` t/ha from one pool to another. It unpacks as those three.

    `process` names it in the tables more finely than its event or module does.
    """

    process: str | None = None

    def __new__(
        cls, src: PoolView, sink: PoolView, amount: Array, process: str | None = None
    ) -> Self:
        transfer = super().__new__(cls, src, sink, amount)
        transfer.process = process
        return transfer

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "process": self.process, **changes})


class Step(NamedTuple):
    """A step of the clock, or the part of one that lies before or after an event."""

    years: Array
    """The length of this part."""
    step_years: float
    """The length of the whole step."""
    first: Mask
    """Whether this part begins the step."""
    last: Mask
    """Whether this part ends the step."""
    year: int
    month: int

    @property
    def share(self) -> Array:
        """This part's share of the step. The shares of a step sum to 1."""
        return self.years / self.step_years


class Unavailable(AttributeError):
    """A module read a declared value at a moment when it has none."""

    def __init__(self, declaration: object) -> None:
        super().__init__(f"{declaration} cannot be read here")
        self.declaration = declaration


class _Declared(Generic[T]):
    """A declaration on a class, which its instances read as a value of type T."""

    def __get__(self, module: object, owner: type | None = None) -> T:
        if module is not None:  # where the engine has set the value, that hides this method
            raise Unavailable(self)
        return self  # type: ignore[return-value]


@dataclass(frozen=True)
class Input(_Declared[Array]):
    """A number that the model gives as an expression. It may vary by land, time and iteration."""

    description: str
    _: KW_ONLY
    unit: str = ""
    default: float | None = None
    optional: bool = False
    """May be left out though it has no default. It is then NaN, and `Module.given` is false."""
    code: bool = False
    """A class, which may be text. It is only to be compared for equality."""
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None

    def allows(self, values: Array) -> Mask:
        allowed = np.isfinite(values)
        for bound, holds in (
            (self.at_least, np.greater_equal),
            (self.above, np.greater),
            (self.at_most, np.less_equal),
            (self.below, np.less),
        ):
            if bound is not None:
                allowed = allowed & holds(values, bound)
        return allowed

    @property
    def range(self) -> str:
        """The allowed values in words, or nothing if there are no bounds."""
        bounds = {name: getattr(self, name) for name in ("at_least", "above", "at_most", "below")}
        return " and ".join(
            f"{name.replace('_', ' ')} {bound:g}"
            for name, bound in bounds.items()
            if bound is not None
        )


@dataclass(frozen=True)
class Setting(_Declared[Any]):
    """A choice that holds for the whole run. The module gets it as the model file has it."""

    description: str
    _: KW_ONLY
    default: Any = None
    choices: Sequence[Any] = ()


@dataclass(frozen=True)
class TableInput(_Declared[TableView]):
    """A table variable, named in the model, that the module reads whole."""

    description: str
    _: KW_ONLY
    optional: bool = False
    """May be left out. `Module.given` is then false, and the table cannot be read."""


@dataclass(frozen=True)
class Pool(_Declared[PoolView]):
    """A role that a pool plays. It binds to `default`, or else to the pool of its own name."""

    description: str
    _: KW_ONLY
    default: str | None = None
    optional: bool = False
    """The model may lack this pool. `Module.given` is then false."""


@dataclass(frozen=True)
class State(_Declared[Array]):
    """Floats that a module remembers of each unit. Assign a new array, never change one."""

    description: str
    _: KW_ONLY
    unit: str = ""
    initial: float = 0.0
    offered: bool = False
    """The model may read it as `MODULE.NAME`, less any underscore at the end of the name.

    One with no `unit` is read as a class of the module's `code` inputs, if it has any.
    """
    shared: str = ""
    """A name under which other modules may declare it too. A change that one makes reaches all.

    Each then has its `update` called, and `Module.given` is true of this state. Modules that have
    one declaration in common, as two stands do, do not share with each other.
    """
    settles: bool = False
    """The model's `spin_up` brings it to equilibrium. Others stay as `start` leaves them."""


Argument = Input | Setting | TableInput


@dataclass(frozen=True)
class Event:
    """A method that the model's `events` can call by its name."""

    method: Callable[..., Iterable[Transfer] | None]
    arguments: Mapping[str, Argument]


def event(**arguments: Argument) -> Callable[[Callable[..., Iterable[Transfer] | None]], Event]:
    """Declare a method as an event. It takes these arguments, and may yield transfers."""
    return lambda method: Event(method, arguments)


class derived(Generic[T]):
    """A property computed from inputs alone, and again only when one of them has changed."""

    def __init__(self, method: Callable[[Any], T]) -> None:
        self.method = method

    def __get__(self, module: Module | None, owner: type | None = None) -> T:
        if module is None:
            return self  # type: ignore[return-value]
        value = vars(module)[self.method.__name__] = module._host.derive(module, self.method)
        return value


class Host(Protocol):
    """The engine's side of a module."""

    @property
    def given(self) -> frozenset[str]: ...

    @property
    def period(self) -> tuple[dt.date, dt.date]: ...

    @property
    def states(self) -> Mapping[str, State]: ...

    def pool(self, name: str) -> PoolView: ...

    def at(self, year: int, month: int, spin_up: bool, central: bool) -> Any: ...

    def refuse(self, where: Mask, message: str) -> None: ...

    def warn(self, where: Mask, message: str) -> None: ...

    def derive(self, module: Module, method: Callable[[Any], T]) -> T: ...


class Module:
    """The base of every module. Override the methods that the science needs."""

    _host: Host

    national_only: ClassVar[bool] = False
    """Whether its amounts are totals, so that a model must list it under `national`.

    Any module may stand there, and `given("national")` is then true.
    """

    @property
    def closed_form(self) -> bool:
        """True if `step` reads no pool, and gives the same total however time is cut.

        Where that holds for all modules and no input changes within a year, the engine takes each
        year as one step. A subclass does not inherit this.
        """
        return False

    def check(self, step: str) -> None:
        """Raise `InputError` if the keys given, or a step of `year`, `month` or `day`, will not do.

        Called once, before any run. Only settings, `given` and `period` can be used here.
        """

    def start(self) -> None:
        """Set the state, and open pools, from the inputs as they are when the run opens."""

    def update(self) -> None:
        """Refresh state that follows from the inputs. Called whenever they may have changed."""

    def before_step(self, step: Step) -> Iterable[Transfer]:
        """Yield what happens at once as a step begins, after its events and before all `step`s."""
        return ()

    def begin_step(self, step: Step) -> None:
        """Change state for what is due once a step, however events split that step."""

    def step(self, step: Step) -> Iterable[Transfer]:
        """Advance by `step.years`, and yield the transfers of that time."""
        return ()

    def end_step(self, step: Step) -> Iterable[Transfer]:
        """Yield what is due once a step, after any event inside it. `step` is the whole step."""
        return ()

    def disturbed(self, before: Callable[[PoolView], Array]) -> Iterable[Transfer]:
        """Answer the events of other modules. `before(pool)` is the stock that they found.

        Called after all the events of a moment, where one has yielded a transfer for a pool of
        this module, and this module has taken none.
        """
        return ()

    @property
    def period(self) -> tuple[dt.date, dt.date]:
        """The run's first and last day."""
        return self._host.period

    def given(self, name: str) -> bool:
        """Whether the model sets this input or setting, has this pool, or shares this state."""
        return name in self._host.given

    def pool(self, name: str) -> PoolView:
        """A pool by its name in the model, for pools that a table names."""
        return self._host.pool(name)

    def at(
        self, year: int, month: int = 1, *, spin_up: bool = False, central: bool = False
    ) -> Self:
        """A copy to read that has the inputs of another month.

        For a `spin_up`, land maps show none of the run's own changes. With `central`, no input is
        drawn.
        """
        twin: Self = self._host.at(year, month, spin_up, central)
        return twin

    def refuse(self, where: Mask, message: str) -> None:
        """Stop the run if `where` holds for any land in hand. The engine names that land."""
        self._host.refuse(where, message)

    def warn(self, where: Mask, message: str) -> None:
        """Add a warning to the run if `where` holds for any land in hand."""
        self._host.warn(where, message)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._host.states:
            raise AttributeError(
                f"{type(self).__name__} sets `{name}`, which is not declared as a State, so the "
                "engine could not keep it apart for each unit"
            )
        vars(self)[name] = read_only(value)


HOOKS = ("update", "before_step", "begin_step", "step", "end_step", "disturbed")
"""The methods that the engine calls as time passes."""


def warn_of_unlike_years(inputs: Mapping[int, Array], start: int, place: str = "") -> None:
    """For a spin-up that reaches into a run from the year `start`, with its carbon by year."""
    first = min(inputs)
    for year in sorted(year for year in inputs if year > first and year >= start):
        if np.any(abs(inputs[year] - inputs[first]) > np.maximum(inputs[year], inputs[first]) / 3):
            warn(
                f"{place}`spin_up` includes years of the run in which some land's carbon input is "
                f"far from that of {first}; if its use or management changes then, it opens as if "
                "that had happened long ago, so spin up on years before the change"
            )
            return


def instance(kind: type[Module], host: object, values: Mapping[str, Any]) -> Module:
    """A module that reads these as its declared values."""
    module = object.__new__(kind)
    vars(module).update(values, _host=host)
    return module


def read_only(values: Any) -> Array:
    traced: Any = isinstance(values, StandIn) and values
    array: Array = (
        np.asarray(values, np.float64) if traced is False else traced.astype(float, copy=False)
    )
    array.setflags(write=False)
    return array


def declared(module: type[Module], kind: type[T]) -> Mapping[str, T]:
    """A module's declarations of one kind, in the order of its source."""
    found = {name: own for base in module.__mro__[::-1] for name, own in vars(base).items()}
    return {name: value for name, value in found.items() if isinstance(value, kind)}
