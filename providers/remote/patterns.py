"""The URLs that a pattern stands for."""

import re
from collections.abc import Callable

from flintpy.errors import InputError
from flintpy.provider import Context

from . import reach
from .transfers import Absent, fetch, is_bucket, listed

_MONTH = re.compile(r"\{month(:0?2d?)?\}")


def matching_urls(
    pattern: str, context: Context, fits: Callable[[str, str], object], all_dates: bool
) -> list[str]:
    """`fits` says whether a name fits one part of the pattern.

    A web server has no list of its files, so it is asked for the run's years and the one before.
    That will not do where `all_dates` matter.
    """
    reach(pattern, context)
    if is_bucket(pattern):
        scheme, _, bucket, *parts = pattern.rstrip("/").split("/")
        found = [f"{scheme}//{bucket}"]
        for at, part in enumerate(parts, 1):
            if at == len(parts) or re.search(r"[*{]", part):
                found = [f"{url}/{n}" for url in found for n in listed(url) if fits(part, n)]
            else:
                found = [f"{url}/{part}" for url in found]
        return found
    if "*" in pattern.partition("?")[0] or all_dates or not (context.start and context.end):
        raise InputError(
            f"{pattern} is a pattern, but a web server has no list of its files; list the URLs, "
            "or for a raster series give each year's, as in `raster: {2000: URL, 2005: URL}`"
        )
    found = []
    for year in range(context.start.year - 1, context.end.year + 1):
        dated = pattern.replace("{year}", f"{year:04}")
        for month in range(1, 13) if _MONTH.search(dated) else [1]:
            spellings = dict.fromkeys(_MONTH.sub(m, dated) for m in (f"{month:02}", str(month)))
            found += [url for url in spellings if _exists(url)][:1]
    return found


def _exists(url: str) -> bool:
    try:
        fetch(url, range(1))
    except Absent:
        return False
    return True
