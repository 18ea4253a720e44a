"""Classes that are probably one, typed in two ways."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

from flintpy.errors import warn

_MOST_CLASSES = 2000
"""More are names or notes, which may well be alike."""
_MOST_SHOWN = 3
# Between digits a mark counts, as in 3_1 and 31.
_STRAY = re.compile(r"(?<!\d)[ .,;:_'\"`´’*?!/-]|[ .,;:_'\"`´’*?!/-](?!\d)|[\u0300-\u036f]")


def warn_of_lookalikes(labels: Sequence[str], place: Callable[[int], str]) -> None:
    """Name a label that is a commoner one but for a stray mark, an accent or one letter.

    Each class must have one spelling. `place` says where the label at a position is.
    """
    counts = Counter(filter(None, labels))
    if len(counts) <= _MOST_CLASSES:
        for _, (odd, usual) in zip(range(_MOST_SHOWN), _pairs(counts), strict=False):
            warn(
                f"{place(labels.index(odd))} is `{odd[:60]}`, which counts as another class than "
                f"`{usual[:60]}`; if they are one, spell them alike"
            )


def _pairs(counts: Counter[str]) -> Iterator[tuple[str, str]]:
    commonest: dict[str, str] = {}
    for label, count in counts.most_common():
        bare = _STRAY.sub("", unicodedata.normalize("NFD", label)).casefold()
        if not any(sign.isalpha() for sign in bare):
            continue
        usual = commonest.setdefault(bare, label)
        if usual.casefold() != label.casefold():
            yield label, usual
        elif len(counts) <= 200:
            for other in commonest.values():
                if counts[other] >= 4 * count and _is_slip(label.casefold(), other.casefold()):
                    yield label, other


def _is_slip(odd: str, usual: str) -> bool:
    """Whether one letter of a long word is added, lost, changed, or swapped with the next."""
    words = [(a, b) for a, b in zip(odd.split(), usual.split(), strict=False) if a != b]
    if len(words) != 1 or odd.count(" ") != usual.count(" ") or len(words[0][1]) < 5:
        return False
    a, b = words[0]
    start = _letters_shared(a, b)
    end = _letters_shared(a[start:][::-1], b[start:][::-1])
    if not b[max(start - 1, 0)].isalpha():  # `forest_a` is not `forest_b`
        return False
    a, b = a[start : len(a) - end], b[start : len(b) - end]
    return (a + b).isalpha() and (max(len(a), len(b)) == 1 or (len(a) == 2 and a == b[::-1]))


def _letters_shared(a: str, b: str) -> int:
    return next((at for at, (x, y) in enumerate(zip_longest(a, b)) if x != y), len(a))
