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
_INTRODUCTION = """\
`flintpy modules NAME` adds each input's allowed range, what the pools hold and which are optional,
and for most modules an example. It also describes [your own](guides/own-module.md).

An input is an expression, unless it is a setting or a table. The brackets give its unit or kind,
and its default. It is required unless it has a default or is optional. A pool's key binds it to
another pool of the model; by default it is the pool of that name, or the one in brackets. Every
module also takes `where` and `name`."""


class _Table(NamedTuple):
    """The first column holds names, and the last one their meanings."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def summary(module: type[Module]) -> str:
    """The first paragraph of a module's docstring, on one line."""
    return " ".join(_docstring(module).partition("\n\n")[0].split())


def as_text(name: str, module: type[Module]) -> str:
    blocks = [name]
    for part in _parts(module):
        if isinstance(part, _Table):
            blocks.append("\n".join(_aligned(part)))
        else:
            blocks.append(part)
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
        _INTRODUCTION,
    ]
    earlier: dict[str, type[Module]] = {}
    for name, module in own.items():
        blocks += f"## {name}", *filter(None, _section(module, earlier))
        earlier[name] = module
    return "\n\n".join(blocks) + "\n"


def _section(module: type[Module], earlier: Mapping[str, type[Module]]) -> Iterator[str]:
    """A module's paragraphs on the page. An input that an earlier one also has is only named."""
    paragraphs = _docstring(module).split("\n\n")
    yield from (_escaped(text) for text in paragraphs if not text.startswith("    "))
    inputs = dict(_inputs(module))
    for name, other in earlier.items():
        shared = [key for key, spec in _inputs(other).items() if inputs.get(key) is spec]
        if shared:
            yield f"As in [`{name}`](#{name}), it takes {', '.join(f'`{key}`' for key in shared)}."
            inputs = {key: spec for key, spec in inputs.items() if key not in shared}
    yield _bullets(inputs)
    pools = [
        f"`{role}`" + (f" (`{pool.default}`)" if pool.default not in (None, "", role) else "")
        for role, pool in declared(module, Pool).items()
    ]
    if pools:
        yield f"Pools: {', '.join(pools)}."
    if offered := _offered(module):
        yield f"It offers {', '.join(f'`{name}`' for name, _ in offered)}."
    for name, event in declared(module, Event).items():
        yield f"**Event `{name}`.** {_escaped(_docstring(event.method))}"
        yield _bullets(event.arguments)


def _bullets(arguments: Mapping[str, Argument]) -> str:
    lines = []
    for name, spec in arguments.items():
        unit, allowed, default = _facts(spec)
        quantity = isinstance(spec, Input) and not spec.code
        kind = unit if quantity else allowed.removeprefix("a ")
        facts = "; ".join(fact for fact in (kind, default) if fact not in ("", "required"))
        lines.append(f"- `{name}`{f' ({facts})' if facts else ''}: {_escaped(spec.description)}")
    return "\n".join(lines)


def _inputs(module: type[Module]) -> Mapping[str, Argument]:
    return declared(module, cast(type[Argument], Argument))


def _offered(module: type[Module]) -> list[tuple[str, str]]:
    states = declared(module, State).items()
    return [(name.rstrip("_"), state.description) for name, state in states if state.offered]


def _parts(module: type[Module]) -> Iterator[str | _Table]:
    pools = [
        (role, (pool.default or role) + (", if there" if pool.optional else ""), pool.description)
        for role, pool in declared(module, Pool).items()
    ]
    parts: list[str | _Table] = [
        _docstring(module),
        _arguments(_inputs(module)),
        _Table(("pool", "default", "meaning"), list(pools)),
        _Table(("offers", "meaning"), list(_offered(module))),
    ]
    for name, event in declared(module, Event).items():
        parts += f"Event `{name}`", _docstring(event.method), _arguments(event.arguments)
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
