"""One request to an object store.

Credentials come from environment variables alone. With none the request is unsigned, where the
library would ask a cloud's metadata address for some.
"""

import datetime as dt
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from flintpy.errors import InputError

from .replies import Absent, Denied, Passing, Reply, patience

SCHEMES = {"s3": "AWS_", "gs": "GOOGLE_", "az": "AZURE_"}
"""And how their variables start."""
_CREDENTIALS = {
    "s3": ("AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE"),
    "gs": (
        "GOOGLE_SERVICE_ACCOUNT",
        "GOOGLE_SERVICE_ACCOUNT_KEY",
        "GOOGLE_APPLICATION_CREDENTIALS",
    ),
    "az": ("AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_SAS_KEY", "AZURE_STORAGE_TOKEN"),
}
_ENDPOINTS = {
    "s3": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT", "AWS_S3_ENDPOINT"),
    "gs": ("GOOGLE_BASE_URL",),
    "az": ("AZURE_STORAGE_ENDPOINT",),
}


def endpoint_of(scheme: str, variables: Mapping[str, str]) -> str | None:
    """Another server than the cloud's own. GDAL's variable has no scheme."""
    found = next(filter(None, map(variables.get, _ENDPOINTS[scheme])), None)
    plain = variables.get("AWS_HTTPS", "").lower() in ("no", "false")
    return found if not found or "://" in found else f"http{'s' * (not plain)}://{found}"


def get(url: str, wanted: range | None) -> Reply:
    with _opened(url) as (store, key):
        found = store.get(key, options={"range": (wanted.start, wanted.stop)} if wanted else None)
        meta, data = found.meta, bytes(found.bytes())
    if len(data) != len(range(meta["size"])[wanted.start : wanted.stop] if wanted else data):
        raise Passing("the store's reply was cut short")
    modified = meta["last_modified"].timestamp()
    return Reply(data, meta["size"], meta["e_tag"] or str(modified), modified, time.time())


def names_in(url: str) -> list[str]:
    with _opened(url) as (store, key):
        found = store.list_with_delimiter(key or None)
    paths = [*found["common_prefixes"], *(each["path"] for each in found["objects"])]
    return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)


@contextmanager
def _opened(url: str) -> Iterator[tuple[Any, str]]:
    from obstore import exceptions

    scheme, _, rest = url.partition("://")
    scheme, (bucket, _, key) = scheme.lower(), rest.partition("/")
    variables = {k: v for k, v in os.environ.items() if k.startswith(SCHEMES[scheme])}
    try:
        store = _store(scheme, bucket, tuple(variables.items()), patience())
    except (exceptions.BaseError, ValueError, OSError):
        raise InputError(
            f"{url} cannot be read with the variables that start with {SCHEMES[scheme]}; check "
            "them" + ", and set AZURE_STORAGE_ACCOUNT_NAME" * (scheme == "az")
        ) from None
    try:
        yield store, key.strip("/")
    except (FileNotFoundError, exceptions.NotFoundError):
        raise Absent(f"there is no file {url}; correct the address") from None
    except (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError):
        raise Denied(
            f"the store refuses {url}; check the address, and the credentials in variables such "
            f"as {_CREDENTIALS[scheme][0]}"
        ) from None
    except (exceptions.BaseError, OSError, ValueError) as error:
        # Its text may hold the request's signature.
        if "incorrectly configured region" in str(error):
            raise InputError(f"{url} is in another region; name that in AWS_REGION") from None
        status = re.search(r"status code: (\d{3})", str(error))
        raise Passing(
            f"the store answers HTTP {status[1]}" if status else "the store gives no whole reply"
        ) from None


@lru_cache(maxsize=16)
def _store(scheme: str, bucket: str, variables: tuple[tuple[str, str], ...], seconds: float) -> Any:
    from obstore.store import from_url

    given, wait = dict(variables), dt.timedelta(seconds=seconds)
    signed = any(map(given.get, _CREDENTIALS[scheme]))
    if scheme == "s3":
        signed &= given.get("AWS_NO_SIGN_REQUEST", "").lower() not in ("yes", "true", "1")
        if "AWS_WEB_IDENTITY_TOKEN_FILE" in given and "AWS_ACCESS_KEY_ID" not in given:
            signed &= "AWS_ROLE_ARN" in given
    config: Any = {"skip_signature": not signed}
    if endpoint := endpoint_of(scheme, given):
        config["base_url" if scheme == "gs" else "endpoint"] = endpoint
    options: Any = {"connect_timeout": wait, "read_timeout": wait, "timeout": 30 * wait}
    options["allow_http"] = bool(endpoint and endpoint.startswith("http:"))
    url = f"{scheme}://{bucket}"
    return from_url(url, config=config, client_options=options, retry_config={"max_retries": 0})
