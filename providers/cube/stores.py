"""Where a cube is kept."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from flintpy.errors import InputError
from flintpy.provider import Location

from ..handles import one_thread


@dataclass(frozen=True)
class Store:
    file: Location
    kind: str
    """NetCDF or Zarr."""

    @property
    def name(self) -> str:
        return self.file.name

    @contextmanager
    def opened(self, part: str = "") -> Iterator[Any]:
        """The undecoded data. No file stays open, since HDF5 would bar others from writing it."""
        with one_thread:
            try:
                with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                    dataset = self._open()
            except (OSError, ValueError, KeyError, TypeError) as error:
                raise self._unreadable(part, error) from None
            with dataset:
                try:
                    yield dataset
                except (OSError, RuntimeError, ValueError) as error:
                    raise self._unreadable(part, error) from None

    def _open(self) -> Any:
        import xarray

        engine = "zarr" if self.kind == "Zarr" else "netcdf4"
        return xarray.open_dataset(self.file.path, engine=engine, decode_cf=False, cache=False)

    def check_length(self, dataset: Any) -> None:
        """The NetCDF library reads the missing end of a classic file as zeros."""
        if self.kind == "NetCDF":
            with self.file.path.open("rb") as file:
                classic = file.read(3) == b"CDF"
            if classic and (size := self.file.path.stat().st_size) < dataset.nbytes:
                raise ValueError(f"it has {size:,} bytes, and its data need {dataset.nbytes:,}")

    def _unreadable(self, part: str, error: Exception) -> InputError:
        return InputError(
            f"{self.file.path} cannot be read as {self.kind}{part} ({error}); it is damaged, "
            "incomplete or of another format, so copy or export it again"
        )
