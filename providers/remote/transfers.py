"""Requests to any kind of server, with retries."""

import os
import time
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import urlsplit

from flintpy.errors import InputError

from . import buckets, web
from .replies import Absent, Passing, Reply, patience

__all__ = ["Absent", "Reply", "fetch", "host_of", "is_bucket", "listed"]

T = TypeVar("T")
_TRIES = 6


def is_bucket(url: str) -> bool:
    return url.partition(":")[0].lower() in buckets.SCHEMES


def host_of(url: str) -> str:
    try:
        parts = urlsplit(url)
        host = f"{parts.hostname}:{parts.port}" if parts.port else parts.hostname
    except ValueError:
        host = None
    if not host or not (is_bucket(url) or parts.scheme in ("http", "https")):
        raise InputError(
            f"{url} is no URL that can be read; start it with https://, http://, s3://, gs:// or "
            "az:// and a host or bucket, or give a local path"
        )
    if not is_bucket(url):
        return host
    endpoint = buckets.endpoint_of(parts.scheme, os.environ)
    return f"{parts.scheme}://{host}" + (f" at {host_of(endpoint)}" if endpoint else "")


def fetch(url: str, wanted: range | None = None) -> Reply:
    """A range of a file's bytes, or all of them. The range may pass the file's end."""
    get = buckets.get if is_bucket(url) else web.get
    return _retried(url, lambda: get(url, wanted))


def listed(url: str) -> list[str]:
    """The names of the files and folders in a folder of a bucket."""
    return _retried(url, lambda: buckets.names_in(url))


def _retried(url: str, request: Callable[[], T]) -> T:
    began, tries = time.monotonic(), 0
    while True:
        try:
            return request()
        except Passing as failure:
            tries += 1
            if tries == _TRIES or (tries > 2 and time.monotonic() - began > 3 * patience()):
                raise InputError(
                    f"{url} cannot be read: {failure}, in {tries} tries; check the address and the "
                    "network, or download the file. FLINTPY_TIMEOUT gives a slow server more "
                    f"than {patience():g} seconds"
                ) from None
        time.sleep(patience() / 50 * 2 ** (tries - 1))
