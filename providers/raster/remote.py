"""A GeoTIFF at a URL, which GDAL reads through our own requests.

GDAL's own reader takes a failed request for a side file as its absence, keeps a file's old bytes
after it has changed, and puts the signed query in its messages.
"""

import atexit
import contextvars
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from flintpy.errors import InputError
from flintpy.provider import Context

from ..remote import Absent, RemoteFile, Stream, beside

_TIFF = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_SIDE_FILES = {".aux.xml": (b"<PAMDataset", b"<?xml"), ".msk": _TIFF}

_open_now: dict[str, tuple[RemoteFile, list[BaseException]]] = {}
_one_registration = threading.Lock()


@dataclass(frozen=True)
class RemoteTiff:
    files: dict[str, RemoteFile]
    """By what each adds to the map's name."""

    @classmethod
    def at(cls, url: str, context: Context) -> "RemoteTiff":
        own = RemoteFile.open(url, context)
        if not own.start.startswith(_TIFF):
            raise InputError(
                f"{url} is no GeoTIFF, and only those are read as a `raster` by URL; check that it "
                "is no login page, or download it. For a VRT, list its tiles' URLs"
            )
        files = {"": own}
        for ending, starts in _SIDE_FILES.items():
            with suppress(Absent):
                side = RemoteFile.open(beside(url, ending), context)
                if side.start.lstrip().startswith(starts) and side.start != own.start:
                    files[ending] = side
        for file in files.values():
            file.record(context)
        return cls(files)

    def __str__(self) -> str:
        return self.files[""].name

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Each read opens it anew, from bytes that are kept."""
        from rasterio.errors import NotGeoreferencedWarning, RasterioError
        from rasterio.io import DatasetReader

        with _one_registration:
            folder, variables = _registered()
        for variable, value in variables.items():  # where rasterio looks for its openers
            variable.set(value)
        name, failures = f"{uuid.uuid4().hex}.tif", list[BaseException]()
        _open_now.update({name + ending: (file, failures) for ending, file in self.files.items()})
        try:
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                dataset = DatasetReader(f"{folder}/{name}", driver=["GTiff"], sharing=False)
            with dataset:
                yield dataset
        except RasterioError as error:
            reason = str(error.__cause__ or error).replace(f"{folder}/", "").replace(name, "it")
            failures.append(
                InputError(f"{self} cannot be read ({reason}); it is damaged, so upload it again")
            )
        finally:
            for ending in self.files:
                del _open_now[name + ending]
            if failures:
                raise failures[0] from None


@cache
def _registered() -> tuple[str, dict[Any, Any]]:
    """One folder of GDAL's for the whole process, since adding one is not safe among threads."""
    from rasterio._vsiopener import _opener_registration
    from rasterio.abc import FileContainer

    def own(path: str) -> str:
        return path.rpartition("/")[2]

    class Folder(FileContainer):  # type: ignore[misc]
        def open(self, path: str, mode: str = "rb", **_: Any) -> Stream:
            if own(path) not in _open_now:
                raise FileNotFoundError(path)
            return Stream(*_open_now[own(path)])

        def isfile(self, path: str) -> bool:
            return own(path) in _open_now

        def isdir(self, path: str) -> bool:
            return own(path) == "remote"

        def ls(self, path: str) -> list[str]:
            return list(_open_now)

        def size(self, path: str) -> int:
            return _open_now[own(path)][0].size if self.isfile(path) else 0

        def mtime(self, path: str) -> int:
            return 0

        def rm(self, path: str) -> None:
            raise PermissionError(path)

    registration, context = _opener_registration("remote/any", Folder()), contextvars.Context()
    folder = context.run(registration.__enter__).rpartition("/")[0]
    atexit.register(context.run, registration.__exit__, None, None, None)
    return folder, dict(context)
