"""Bring the report's translations up to date: add each new message, and drop unused ones.

A new message has an empty `msgstr`, and shows in English until that is filled in.
"""

import ast
from collections.abc import Iterator

import jinja2
from babel.messages.catalog import Catalog
from babel.messages.pofile import read_po, write_po
from jinja2 import nodes

from flintpy.outputs.choices import LANGUAGES
from flintpy.outputs.language import TRANSLATIONS

PACKAGE = TRANSLATIONS.parents[1]
HEADER = "# flintpy's report. Translated by a language model; no person has reviewed it."


def messages() -> dict[str, str]:
    """Each with the first file that has it."""
    found: dict[str, str] = {}
    files = [*PACKAGE.glob("outputs/**/*.py"), *PACKAGE.glob("outputs/**/*.html")]
    for path in [*sorted(files), PACKAGE / "methods/listed_draws.py"]:
        text = path.read_text(encoding="utf-8")
        for name, words in _in_python(text) if path.suffix == ".py" else _in_template(text):
            words = [" ".join(own.split()) for own in words]
            if name == "counted" and words:
                for noun in [*words, words[0] + "s"][:2]:
                    found.setdefault("{count} " + noun, path.name)
            elif name in ("_", "LeftOut") and words:
                found.setdefault(words[0], path.name)
    return found


def _in_python(text: str) -> Iterator[tuple[str, list[str]]]:
    for call in ast.walk(ast.parse(text)):
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            texts = (own for own in call.args if isinstance(own, ast.Constant | ast.JoinedStr))
            parts = (getattr(own, "values", [own]) for own in texts)
            yield call.func.id, ["".join(map(_spelt, own)) for own in parts]


def _spelt(part: ast.expr) -> str:
    return str(part.value) if isinstance(part, ast.Constant) else "{count}"


def _in_template(text: str) -> Iterator[tuple[str, list[str]]]:
    for call in jinja2.Environment().parse(text).find_all((nodes.Call, nodes.Filter)):
        name = getattr(call if isinstance(call, nodes.Filter) else call.node, "name", "")
        yield name, [str(own.value) for own in call.args if isinstance(own, nodes.Const)]


def translations(language: str) -> dict[str, str]:
    with (TRANSLATIONS / f"{language}.po").open("rb") as file:
        return {own.id: own.string for own in read_po(file) if own.id}


def write(language: str, known: dict[str, str]) -> None:
    catalogue = Catalog(language)
    for message, file in messages().items():
        catalogue.add(message, known.get(message), locations=[(file, None)]).flags.clear()
    with (TRANSLATIONS / f"{language}.po").open("wb") as file:
        header = f"Language: {language}\\nContent-Type: text/plain; charset=utf-8\\n"
        file.write(f'{HEADER}\nmsgid ""\nmsgstr "{header}"\n\n'.encode())
        write_po(file, catalogue, width=0, omit_header=True)


if __name__ == "__main__":
    for code in LANGUAGES[1:]:
        write(code, translations(code))
