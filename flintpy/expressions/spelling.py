"""How people type expressions: what is forgiven, and what would be misread."""

import re

from flintpy.errors import InputError, one_number_or_two

_SIGNS = {"−": "-", "–": "-", "×": "*"}
_QUOTED = r"""["“”][^"“”]*["“”]|'[^']*'|‘[^’]*’|`[^`]+`"""
_LIST = re.compile(r"\b(?:min|max|in) ?[(\[]([^()\[\]]*)")
_HINTS = {
    r"\^": "write a power as **",
    r"&": "write `and`",
    r"\|": "write `or`",
    r"(?<![<>=!])=(?!=)": "compare with ==",
    r"^[^(\[]*\d,\d": "write decimals with a point, and no thousands marks",
    r"%\s*($|[*/)])": "write a percentage as a fraction",
    r"\bif\b(?!.*\belse\b)": "write `a if condition else b`",
    r"\d \d|^[-\d .]+$": "write a number with no thousands marks",
}


def plainly_typed(text: str) -> str:
    """A word processor's quotes and signs as plain ones. What they quote keeps its spelling."""
    return re.sub(f"{_QUOTED}|[−–×]", _plain, " ".join(text.split()))


def _plain(found: re.Match[str]) -> str:
    text = found[0]
    if text in _SIGNS:
        return _SIGNS[text]
    return text if text[0] in "`'" else f'"{text[1:-1]}"'


def refuse_lookalikes(text: str) -> None:
    """Refuse valid arithmetic that was surely meant as a date, a percentage or a decimal."""
    bare = re.sub(_QUOTED, "_", text)
    if date := re.search(r"\b(\d{4})-(\d\d)-(\d\d)\b", bare):
        parts = ", ".join(str(int(part)) for part in date.groups())
        raise InputError(f"inside an expression, write {date[0]} as date({parts})")
    if re.search(r"\d% ?[-+]", bare):
        raise InputError(
            f"`%` gives a remainder in `{text[:200]}`; write a percentage as a fraction"
        )
    for items in _LIST.findall(bare):
        if ", " in items and (pair := re.search(r"(?<![\w.])\d+,\d+", items)):
            raise InputError(one_number_or_two(pair[0]))


def unreadable(text: str) -> InputError:
    fix = next(
        (hint for pattern, hint in _HINTS.items() if re.search(pattern, text[:500])),
        "check its brackets and operators, and put text in double quotes",
    )
    return InputError(f"cannot read the expression `{text[:200]}`; {fix}")
