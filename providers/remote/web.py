"""One request over HTTP. No message repeats a library's, which may hold a signed query."""

import os
import re
import threading
import time
from email.utils import mktime_tz, parsedate_tz
from typing import Any

from flintpy.errors import InputError

from .replies import Absent, Denied, Passing, Reply, patience, too_slow

_MOST_WHOLE_BYTES = 100 * 2**20
"""Of a file whose server ignores ranges."""
_sessions = threading.local()


def get(url: str, wanted: range | None) -> Reply:
    import requests
    import urllib3

    if getattr(_sessions, "process", None) != os.getpid():
        _sessions.process, _sessions.own = os.getpid(), requests.Session()
    headers = {"Accept-Encoding": "identity"}
    if wanted:
        headers["Range"] = f"bytes={wanted.start}-{wanted.stop - 1}"
    try:
        with _sessions.own.get(url, headers=headers, stream=True, timeout=patience()) as response:
            _check_status(url, response.status_code)
            return _reply(url, response, wanted)
    except requests.exceptions.SSLError:
        raise InputError(
            f"{url} cannot be read, as no trusted connection could be made; if your network has "
            "its own certificate, name that file in REQUESTS_CA_BUNDLE"
        ) from None
    except (requests.Timeout, urllib3.exceptions.ReadTimeoutError):
        raise Passing("the server fell silent") from None
    except (requests.TooManyRedirects, ValueError):
        raise InputError(f"{url} is no valid address, or leads to none; correct it") from None
    except (OSError, urllib3.exceptions.HTTPError):
        raise Passing("the connection failed or broke off") from None


def _check_status(url: str, status: int) -> None:
    if status in (404, 410):
        raise Absent(f"there is no file {url} (HTTP {status}); correct the address")
    if status in (400, 401, 403):
        raise Denied(
            f"the server refuses {url} (HTTP {status}); check the address, renew its signature, "
            "or put your login in the file .netrc"
        )
    if status >= 500 or status in (408, 425, 429):
        raise Passing(f"the server answers HTTP {status}")
    if status not in (200, 206):
        fact = "is empty, or has changed" if status == 416 else "cannot be read"
        raise InputError(f"{url} {fact} (HTTP {status}); check it, and start again")


def _reply(url: str, response: Any, wanted: range | None) -> Reply:
    headers = response.headers
    if response.status_code == 200:
        most = _MOST_WHOLE_BYTES if wanted else 2**40
        if (
            int(headers.get("Content-Length", 0)) > most
            or len(data := _body(response, most)) > most
        ):
            raise InputError(
                f"the server of {url} ignores requests for a range of bytes, and the file is over "
                f"{_MOST_WHOLE_BYTES >> 20} MB; download it, and give its path"
            )
        size = len(data)
    else:
        said = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", headers.get("Content-Range", ""))
        if not (said and wanted and int(said[1]) == wanted.start):
            raise Passing("the server sends other bytes than were asked for")
        size = int(said[2])
        length = min(wanted.stop, size) - wanted.start
        if len(data := _body(response, length)[:length]) < length:
            raise Passing("the server's reply was cut short")
    version = headers.get("ETag") or headers.get("Last-Modified") or ""
    modified, now = (parsedate_tz(headers.get(key)) for key in ("Last-Modified", "Date"))
    return Reply(
        data,
        size,
        version,
        modified and mktime_tz(modified),
        mktime_tz(now) if now else time.time(),
    )


def _body(response: Any, most: int) -> bytes:
    """Up to a little more than `most` bytes."""
    data, began = bytearray(), time.monotonic()
    while len(data) <= most and (part := response.raw.read1(2**16, decode_content=True)):
        data += part
        if too_slow(len(data), time.monotonic() - began):
            raise Passing("the server's reply only trickles")
    return bytes(data)
