"""Names for what only a run knows: a pool's stock, and the state that a module offers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from flintpy.compiler import plugins
from flintpy.compiler.inputs import Inputs
from flintpy.errors import InputError, suggest
from flintpy.expressions.lookups import LookupTable
from flintpy.expressions.nodes import Live
from flintpy.expressions.parser import Members, Written
from flintpy.expressions.scope import Node, walk
from flintpy.model.schema import ModuleSpec
from flintpy.module import Input, State, TableInput, declared

Bind = Callable[[Any, str], Node]


class LiveNames:
    def __init__(self, inputs: Inputs, bind: Bind, table: Callable[[Any], LookupTable]) -> None:
        self.inputs, self.bind, self.table = inputs, bind, table
        self.binding: set[int] = set()
        """The modules whose classes are being looked up, since those may read the module."""

    def find(self, word: str) -> Node | Members | None:
        """With a dot at its end, `word` is wanted for its members."""
        model, dotted, word = self.inputs.model, word.endswith("."), word.removesuffix(".")
        specs = [*model.modules]
        if word not in map(name_of, specs) and word in plugins.installed(plugins.MODULES):
            specs += [ModuleSpec(module=word) for event in model.events if event.event == word][:1]
        offers = [_Offers(self, at, spec) for at, spec in enumerate(specs) if name_of(spec) == word]
        offers = [offer for offer in offers if offer.states]
        if len(offers) > 1:
            raise InputError(f"`{word}` has two meanings; give the module a `name` of its own")
        if offers:
            return offers[0]
        if word in model.pools and not (dotted and word == "pools"):
            return Live(word)
        return _Stocks(list(model.pools)) if word == "pools" and model.pools else None


def name_of(spec: ModuleSpec) -> str:
    return (spec.name or str(getattr(spec.module, "__name__", spec.module))).rpartition(":")[2]


def refuse_live(node: Node) -> None:
    for part in walk([node] if node.live else []):
        if isinstance(part, Live):
            raise InputError(
                f"{part.text} is known only as the run goes, so it cannot be read here; the "
                "inputs of modules and events, an event's `where` and `categories` can read it"
            )


class _Stocks:
    usage = "pools.NAME"

    def __init__(self, pools: Sequence[str]) -> None:
        self.pools = pools

    def member(self, name: str, keys: Sequence[Node], written: Written) -> Node:
        if keys:
            raise InputError(f"`pools` is no table, so `{written.text}` takes no [key]")
        if name not in self.pools:
            raise InputError(f"there is no pool `{name}`; {suggest(name, self.pools)}")
        return Live(name)


class _Offers:
    def __init__(self, names: LiveNames, position: int, spec: ModuleSpec) -> None:
        self.names, self.position, self.spec, self.name = names, position, spec, name_of(spec)
        with names.inputs.faults.at("modules", position, "module", passing_on=True):
            self.kind = plugins.class_of(plugins.find_module(spec.module, names.inputs.file))
        states = declared(self.kind, State).items()
        self.states = {name.rstrip("_"): (name, state) for name, state in states if state.offered}

    @property
    def usage(self) -> str:
        return " or ".join(f"{self.name}.{name}" for name in self.states)

    def member(self, name: str, keys: Sequence[Node], written: Written) -> Node:
        if name not in self.states or keys:
            raise InputError(f"`{self.name}` does not offer that; write {self.usage}")
        own, state = self.states[name]
        node = Live((self.name, own))
        if not state.unit and self.position not in self.names.binding:
            self.names.binding.add(self.position)
            with suppress(InputError):  # the module reports its own
                node.take_kind_of(*self._classes())
                node.labels = {**self._listed(), **node.labels}
            self.names.binding.remove(self.position)
        return node

    def _listed(self) -> dict[float, str]:
        """The classes in the module's tables, to which an event may lead."""
        given = self.spec.model_extra or {}
        tables = (
            self.names.table(given[key]) for key in declared(self.kind, TableInput) if key in given
        )
        columns = (
            (t, c) for t in tables for c in t.sheet.columns if c.kind == "text" and not c.ambiguity
        )
        return {code: text for t, c in columns for code, text in t.column(c.name)[2].items()}

    def _classes(self) -> list[Node]:
        given, origin = self.spec.model_extra or {}, self.names.inputs.origin
        return [
            self.names.bind(given[key], origin.place("modules", self.position, key))
            for key, spec in declared(self.kind, Input).items()
            if spec.code and key in given
        ]
