"""Dates as people write them, in English, French, Spanish, Portuguese, German or Indonesian."""

import datetime as dt
import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from flintpy.dates import day_number

_MONTHS = (
    "january janvier enero janeiro januar januari",
    "february fevrier febrero fevereiro februar februari",
    "march mars marzo marco marz maret mrz",
    "april avril abril",
    "may mai mayo maio mei",
    "june juin junio junho juni",
    "july juillet julio julho juli",
    "august aout agosto agustus",
    "september septembre septiembre setiembre setembro",
    "october octobre octubre outubro oktober",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dezember desember",
)
_CLOCK = (
    r"(?:(?:t|,? )(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?(?: ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?))?)?"
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|º|\.)?"
_YEAR = r"(?P<year>[12]\d{3})"
_ANY_YEAR = r"(?P<year>[12]\d{3}|\d\d)"
_GAP = r"(?:[-/ ]|, | del? )?"
_SPELLINGS = (
    rf"{_YEAR}(?P<gap>[-/.])(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?){_CLOCK}",
    rf"(?P<day>\d\d?)(?P<gap>[-/.]|\. )(?P<either>\d\d?)(?P=gap){_YEAR}{_CLOCK}",
    # 01.02.03 and 01-02-03 are as likely to be codes.
    rf"(?P<day>\d\d?)/(?P<either>\d\d?)/(?P<year>\d\d){_CLOCK}",
    rf"(?:[^\W\d]+day,? )?{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}{_CLOCK}",
    rf"(?:[^\W\d]+day,? )?{_NAME}[-/ ]{_DAY}(?:[-/ ]|, ){_ANY_YEAR}{_CLOCK}",
    rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ](?P<day>\d\d?))?",
    rf"{_YEAR}[-/m](?P<month>\d\d)",
    rf"(?P<month>\d\d?)[-/]{_YEAR}",
    rf"{_NAME}{_GAP}{_YEAR}",
)
_MAYBE = re.compile(r"(?=.{6,48}$)(\d+[^\d]|[^\W\d_]{3,10}\b|[^\W\d_]{3,10}\d{4}$)")


class Written(NamedTuple):
    """A date's day number under each order, NaN where it is then no date."""

    dmy: float
    mdy: float
    has_day: bool
    short_year: bool


@lru_cache(maxsize=1024)
def month_number(name: str) -> int | None:
    """The month, from 1, that a name or its first three or more letters stand for."""
    letters = unicodedata.normalize("NFD", name.casefold().rstrip("."))
    start = "".join(letter for letter in letters if not unicodedata.combining(letter))
    months = [
        month
        for month, names in enumerate(_MONTHS, 1)
        if any(known.startswith(start) for known in names.split())
    ]
    return months[0] if len(start) >= 3 and len(months) == 1 else None


@lru_cache(maxsize=1)
def _patterns() -> list[re.Pattern[str]]:
    return [re.compile(spelling) for spelling in _SPELLINGS]


def may_be_date(cell: str) -> bool:
    """A quick test that rules most text out, and does not depend on which the digits are."""
    maybe = _MAYBE.match(cell)
    if not maybe:
        return False
    start = maybe[1].rstrip("0123456789").lower()
    return cell[0].isdigit() or start.endswith("day") or bool(month_number(start))


def written_date(cell: str) -> Written | None:
    """The readings of a cell as a date. A time zone is ignored: the date is the one written."""
    for pattern in _patterns():
        if match := pattern.fullmatch(cell.lower()):
            date = _readings(match.groupdict())
            return None if math.isnan(date.dmy) and math.isnan(date.mdy) else date
    return None


def _readings(parts: dict[str, str | None]) -> Written:
    def part(name: str, default: int = 0) -> int:
        return int(parts.get(name) or default)

    year, day, hour = part("year"), part("day", 1), part("hour")
    short_year = year < 100
    if short_year:
        year += 1900 if year >= 69 else 2000  # as POSIX does
    if parts.get("half") and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "p")

    def number(month: int, day: int) -> float:
        try:
            return day_number(dt.datetime(year, month, day, hour, part("minute"), part("second")))
        except ValueError:
            return math.nan

    if parts.get("either"):
        return Written(number(part("either"), day), number(day, part("either")), True, short_year)
    name = parts.get("name")
    only = number((month_number(name) or 0) if name else part("month"), day)
    return Written(only, only, bool(parts.get("day")), short_year)
