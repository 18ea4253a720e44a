"""What a module declares, as text for the terminal and as the page docs/modules.md."""

import inspect
import sys
import textwrap
from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

from flintpy.compiler import plugins
from flintpy.module import Argument, Event, Input, Module, Pool, Setting, State, declared

REGENERATE = "python -m flintpy.outputs.module_reference > docs/modules.md"
_WIDTH = 100


class _Table(NamedTuple):
    """The first column holds names, and the last one their meanings."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


class _Heading(NamedTuple):
    text: str


def summary(module: type[Module]) -> str:
    """The first paragraph of a module's docstring, on one line."""
    return " ".join(_docstring(module).partition("\n\n")[0].split())


def as_text(name: str, module: type[Module]) -> str:
    blocks = [name]
    for part in _parts(module):
        if isinstance(part, _Table):
            blocks.append("\n".join(_aligned(part)))
        else:
            blocks.append(part.text if isinstance(part, _Heading) else part)
    return "\n\n".join(blocks)


def as_markdown(name: str, module: type[Module]) -> str:
    blocks = [f"## {name}"]
    for part in _parts(module):
        if isinstance(part, _Table):
            rows = [(f"`{key}`", *map(_escaped, rest)) for key, *rest in part.rows]
            lines = [part.header, ("---",) * len(part.header), *rows]
            cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
            blocks.append("\n".join(f"| {' | '.join(line)} |" for line in cells))
        else:
            blocks.append(f"### {part.text}" if isinstance(part, _Heading) else _escaped(part))
    return "\n\n".join(blocks)


def page() -> str:
    """The reference of flintpy's own modules, whatever plug-ins are installed."""
    own = {
        name: point.load()
        for name, claims in plugins.installed(plugins.MODULES).items()
        for point in claims
        if point.module.startswith("flintpy.modules.")
    }
    blocks = [
        f"<!-- Made from the modules' declarations by: {REGENERATE} -->",
        "# Modules",
        "`flintpy modules NAME` prints the same for any module, [your own](guides/own-module.md) "
        "included.\nAn input is an expression, unless it is a setting or a table. A pool's key "
        "binds it to another pool\nof the model. Every module also takes `where` and `name`.",
        "\n".join(f"- [`{name}`](#{name}): {_escaped(summary(own[name]))}" for name in own),
        *(as_markdown(name, module) for name, module in own.items()),
    ]
    return "\n\n".join(blocks) + "\n"


def _parts(module: type[Module]) -> Iterator[str | _Heading | _Table]:
    pools = [
        (role, (pool.default or role) + (", if there" if pool.optional else ""), pool.description)
        for role, pool in declared(module, Pool).items()
    ]
    offered = [
        (name.rstrip("_"), state.description)
        for name, state in declared(module, State).items()
        if state.offered
    ]
    parts: list[str | _Heading | _Table] = [
        _docstring(module),
        _arguments(declared(module, cast(type[Argument], Argument))),
        _Table(("pool", "default", "meaning"), list(pools)),
        _Table(("offers", "meaning"), list(offered)),
    ]
    for name, event in declared(module, Event).items():
        parts += _Heading(f"Event `{name}`"), _docstring(event.method), _arguments(event.arguments)
    return (part for part in parts if (part.rows if isinstance(part, _Table) else part))


def _arguments(arguments: Mapping[str, Argument]) -> _Table:
    rows = [(name, *_facts(spec), spec.description) for name, spec in arguments.items()]
    return _Table(("input", "unit", "allowed", "default", "meaning"), list(rows))


def _facts(spec: Argument) -> tuple[str, str, str]:
    """Its unit, what it allows and its default."""
    if isinstance(spec, Input):
        absent = "optional" if spec.optional else "required"
        default = absent if spec.default is None else f"{spec.default:g}"
        return spec.unit, "a class" if spec.code else spec.range, default
    if isinstance(spec, Setting):
        choices = ", ".join(map(_as_yaml, spec.choices))
        default = "optional" if spec.default is None else _as_yaml(spec.default)
        return "", f"a setting: {choices}" if choices else "a setting", default
    return "", "a table", "optional" if spec.optional else "required"


def _as_yaml(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _docstring(owner: object) -> str:
    return inspect.cleandoc(owner.__doc__ or "")


def _escaped(text: str) -> str:
    """Keep an equation's signs from being read as Markdown, outside code."""
    pieces = text.split("`")
    pieces[::2] = [piece.replace("*", r"\*").replace("<", "&lt;") for piece in pieces[::2]]
    lines = zip(text.split("\n"), "`".join(pieces).split("\n"), strict=True)
    return "\n".join(plain if plain.startswith("    ") else safe for plain, safe in lines)


def _aligned(table: _Table) -> Iterator[str]:
    lines = [tuple(title.upper() for title in table.header), *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for *facts, meaning in lines:
        head = "  " + "".join(f"{fact:<{n + 2}}" for fact, n in zip(facts, widths, strict=False))
        wrapped = textwrap.wrap(meaning, max(_WIDTH - len(head), 30))
        yield (head + ("\n" + " " * len(head)).join(wrapped)).rstrip()


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
