"""Classes as numbers, so that every value in an expression is a float64.

A class that looks like a number is that number. Any other text is hashed to a float far above
real quantities. It is the same in every file and process, so codes can key draws.
"""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import warn
from flintpy.files.tables.sheet import canonical

Labels = Mapping[float, str]
"""How the codes that are not plain numbers were spelt."""

_TEXT_FROM = 2.0**900
_EXACT_UP_TO = 2.0**53


def encode(texts: Sequence[str], match_case: bool) -> tuple[Array, dict[float, str]]:
    """The code of each text (NaN if it is empty), and the first spelling of each code."""
    codes = {"": np.nan}
    labels: dict[float, str] = {}
    for text in dict.fromkeys(texts):
        if not text:
            continue
        key = canonical(text, match_case)
        if isinstance(key, str) or abs(key) >= _EXACT_UP_TO:
            codes[text] = _hashed(key if isinstance(key, str) else text.lstrip("0"))
            labels.setdefault(codes[text], text)
        else:
            codes[text] = key + 0.0
            if text[0] == "0" and text[1:2].isdigit():
                labels.setdefault(key, text)
    return np.fromiter((codes[text] for text in texts), np.float64, len(texts)), labels


def wanted_codes(texts: Sequence[str], numeric: bool, match_case: bool) -> Array:
    """The codes that a `where` lists. Among numbers, `true` and `false` are 1 and 0."""
    truths = {"true": "1", "false": "0"} if numeric else {}
    return encode([truths.get(text.lower(), text) for text in texts], match_case)[0]


def warn_of_merged_codes(texts: Sequence[str], name: str) -> None:
    """In a numbered legend, 3.10 is the tenth class under 3, but as a number it is 3.1."""
    tenths = {text[:-1] for text in texts if text.endswith(".10") and text[0] != "0"}
    if tenths and (both := tenths.intersection(texts)):
        code = min(both)
        warn(
            f"{name} has both {code} and {code}0, which are one number; if they are two classes, "
            f"write such codes as {code.replace('.', '_')}0"
        )


def _hashed(text: str) -> float:
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    bits = int.from_bytes(digest, "little")
    return _TEXT_FROM * 2.0 ** (bits >> 58) * (1 + bits % 2**52 / 2**52)


def is_text(code: float) -> bool:
    return code >= _TEXT_FROM


def label(code: float, labels: Labels) -> str:
    if code in labels:
        return labels[code]
    return str(int(code)) if float(code).is_integer() else repr(float(code))


def sort_key(code: float, labels: Labels) -> tuple[float, str]:
    """Numbers in their order, and then text."""
    return (np.inf, labels.get(code, "")) if is_text(code) else (code, "")


def as_column(codes: Sequence[float], labels: Labels) -> list[int] | list[float] | list[str]:
    """Codes as a table shows them: all text if one is, and else all whole numbers if all are."""
    if any(code in labels for code in codes):
        return [label(code, labels) for code in codes]
    if all(float(code).is_integer() and abs(code) < _EXACT_UP_TO for code in codes):
        return [int(code) for code in codes]
    return [float(code) for code in codes]
