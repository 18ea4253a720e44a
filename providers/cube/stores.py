"""Where a cube is kept: on disk, at a URL or in memory."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from flintpy.errors import InputError, warn
from flintpy.provider import Context, Window

from ..handles import Cache, Ticket, one_thread
from ..memory import Held, as_dataset
from ..remote import RemoteFile, Stream, digest_of, reach

_FAULTS = OSError, RuntimeError, ValueError, KeyError, TypeError, IndexError
_datasets = Cache(capacity=64)


class Store(ABC):
    name: str
    kind = "NetCDF"

    @abstractmethod
    def _open(self) -> AbstractContextManager[Any]: ...

    @contextmanager
    def opened(self, part: str = "") -> Iterator[Any]:
        """The undecoded data. `part` says what is being read, for a message."""
        try:
            with one_thread, self._open() as dataset:
                yield dataset
        except _FAULTS as error:
            raise InputError(
                f"{self.name} cannot be read as {self.kind}{part} ({error}); it is damaged, "
                "incomplete or of another format, so copy or export it again"
            ) from None

    def keep(self, dataset: Any, variable: str, axes: tuple[str, str], near: Window | None) -> None:
        """Called once, when it is known which variable and which cells the run will read."""
        return

    def read(self, variable: str, chosen: dict[Any, Any], part: str) -> Any:
        """A loaded xarray `Variable`. A dimension that is not `chosen` gives its first entry."""
        with self.opened(part) as dataset:
            data = dataset.variables[variable]
            return data.isel({key: chosen.get(key, 0) for key in data.dims}).compute()


def _undecoded(source: Any, engine: str) -> Any:
    import xarray

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return xarray.open_dataset(source, engine=engine, decode_cf=False, cache=False)


class OnDisk(Store):
    """No file stays open, since HDF5 would bar others from writing it."""

    def __init__(self, name: str, kind: str, context: Context) -> None:
        self.name, self.kind, self.path = name, kind, context.file(name)
        if kind == "NetCDF":
            self._check_length()

    def _open(self) -> Any:
        return _undecoded(self.path, "zarr" if self.kind == "Zarr" else "netcdf4")

    def _check_length(self) -> None:
        """The NetCDF library reads the missing end of a classic file as zeros."""
        with self.opened() as dataset, self.path.open("rb") as file:
            if file.read(3) == b"CDF" and (size := self.path.stat().st_size) < dataset.nbytes:
                raise ValueError(f"it has {size:,} bytes, and its data need {dataset.nbytes:,}")


class NetcdfAtUrl(Store):
    def __init__(self, url: str, context: Context) -> None:
        self.file = RemoteFile.open(url, context, block=2**14)
        self.file.record(context)
        self.name = self.file.name

    @contextmanager
    def _open(self) -> Iterator[Any]:
        if self.file.start.startswith(b"CDF"):
            from .classic import open_classic

            yield _datasets.get(self.file.ticket, None, lambda: open_classic(self.file))
            return
        failures: list[BaseException] = []
        try:
            with _undecoded(Stream(self.file, failures), "h5netcdf") as dataset:
                yield dataset
        finally:
            if failures:
                raise failures[0] from None


class ZarrAtUrl(Store):
    kind = "Zarr"

    def __init__(self, url: str, variable: str | None, context: Context) -> None:
        from .remote_zarr import UrlStore

        self.name, self.store, self.ticket = reach(url, context), UrlStore(url, variable), Ticket()
        try:
            with self.opened():
                found = sorted(each for each in self.store.descriptions.items() if each[1])
        except InputError:
            if self.store.failure or any(self.store.descriptions.values()):
                raise
            missing = InputError(f"there is no Zarr store at {url}; correct the address")
            raise self.store.refusal or missing from None
        context.record(self.name, digest_of(found, [self.store.versions[key] for key, _ in found]))

    def _open(self) -> Any:
        return nullcontext(_datasets.get(self.ticket, None, lambda: _undecoded(self.store, "zarr")))

    def read(self, variable: str, chosen: dict[Any, Any], part: str) -> Any:
        self.store.failure = None
        block = super().read(variable, chosen, part)
        own = f"{variable}/"
        absent = (key for key, version in list(self.store.versions.items()) if version is None)
        if any(key.startswith(own) and key not in self.store.descriptions for key in absent):
            warn(
                f"{self.name} lacks some chunks of `{variable}`, which so hold its fill value. "
                "Zarr leaves out such chunks, but an unfinished upload looks the same, so check it"
            )
        return block


class InMemory(Store):
    kind = "an array"

    def __init__(self, given: Any, name: str, context: Context) -> None:
        self.name, self._given, self._context = name, as_dataset(given, context.name), context

    def _open(self) -> Any:
        return nullcontext(self._given)

    def keep(self, dataset: Any, variable: str, axes: tuple[str, str], near: Window | None) -> None:
        self.held = Held(dataset, variable, axes, near, self.name, self._context)
        del self._given, self._context

    def read(self, variable: str, chosen: dict[Any, Any], part: str) -> Any:
        return self.held.read(chosen)
