"""xarray objects, where a file would go."""

import hashlib
import math
import pickle
import sys
from typing import Any

import numpy as np

from flintpy.errors import InputError, warn
from flintpy.provider import Context, Grid, Window

from .handles import one_thread
from .placement import columns_round_the_globe, probes, rectangle_under

_BYTES_AT_ONCE = 2**26


def is_a(value: object, module: str, *kinds: str) -> bool:
    """Without importing a heavy library, which whoever has one of its objects has done."""
    return module in sys.modules and isinstance(
        value, tuple(getattr(sys.modules[module], kind) for kind in kinds)
    )


def as_dataset(given: Any, name: str) -> Any:
    if is_a(given, "xarray", "Dataset"):
        return given
    name = given.name if isinstance(given.name, str) else name
    return given.to_dataset(name=name if name not in {*given.coords, *given.dims} else "values")


def cells_near(land: Grid | None, grid: Grid) -> Window | None:
    """A rectangle of `grid` that is sure to hold all that the land will read, or None for all."""
    near = land and rectangle_under(land, grid)
    if (
        not (land and near)
        or not np.isfinite(sum(land.positions_in(grid, *probes(land, 33)))).all()
    ):
        return None
    top, left = max(near.row, 0), max(near.col, 0)
    bottom, right = min(near.row + near.height, grid.height), min(near.col + near.width, grid.width)
    if columns_round_the_globe(grid) and right - left < near.width:
        return None
    return Window(grid, top, left, bottom - top, right - left)


def _can_be_sent(data: Any) -> bool:
    """To a worker, which a lazy array cannot if it holds a lock or an open connection."""
    import cloudpickle

    try:
        cloudpickle.dumps(data)
    except (TypeError, pickle.PicklingError):
        return False
    return True


class Held:
    """A variable's cells near the land. Loaded ones are copied, and lazy ones read by window."""

    def __init__(
        self,
        dataset: Any,
        variable: str,
        axes: tuple[str, str],
        near: Window | None,
        name: str,
        context: Context,
    ) -> None:
        """`axes` are the dimensions of the rows and the columns."""
        data = dataset.variables[variable]
        self.name, self.firsts = (
            name,
            dict(zip(axes, (near.row, near.col) if near else (0, 0), strict=True)),
        )
        if near:
            spans = zip(self.firsts.items(), near.shape, strict=True)
            data = data.isel({key: slice(first, first + size) for (key, first), size in spans})
        self.data = data.copy(deep=True) if data._in_memory else data
        if not (data._in_memory or _can_be_sent(data)):
            self.data = self._loaded(data)
        if data.dtype.kind == "f" and {"scale_factor", "add_offset"} & data.attrs.keys():
            scale, offset = data.attrs.get("scale_factor", 1), data.attrs.get("add_offset", 0)
            if np.any(scale != 1) or np.any(offset != 0):
                warn(
                    f"{name} holds floats, and its scale_factor {scale} and add_offset {offset} "
                    "are applied; if its values are unpacked already, delete those attributes"
                )
        context.record(name, self._digest(dataset[variable], axes[0]))

    def read(self, chosen: dict[Any, Any]) -> Any:
        """A loaded `Variable`. A dimension that is not `chosen` gives its first entry."""
        chosen = {key: chosen.get(key, 0) for key in self.data.dims}
        for key, first in self.firsts.items():
            chosen[key] = slice(chosen[key].start - first, chosen[key].stop - first)
            if chosen[key].start < 0 or chosen[key].stop > self.data.sizes[key]:
                raise InputError(f"{self.name} is needed far from the land; save it as a file")
        return self._loaded(self.data.isel(chosen))

    def _loaded(self, part: Any) -> Any:
        if part._in_memory:
            return part
        # An array that was persisted has its chunks on a cluster, and any other is computed here.
        distributed = sys.modules.get("distributed")
        persisted = distributed and part.chunks and distributed.futures_of(part.data)
        try:
            if persisted:
                return part.compute()
            with one_thread:
                return part.compute(scheduler="synchronous")
        except MemoryError:
            raise
        except Exception as error:  # a lazy array runs the user's code
            raise InputError(
                f"{self.name} cannot be computed ({type(error).__name__}: {error}); mend what it "
                "is made from, or load it first. One that was persisted needs its `client`"
            ) from None

    def _digest(self, array: Any, rows: str) -> str:
        """Of its attributes, coordinates and cells, the same for any chunks."""
        whole = hashlib.sha256(repr((array.dims, array.shape, array.dtype.str)).encode())
        coordinates = [array.coords[key] for key in sorted(array.coords, key=str)]
        for each in array, *coordinates:
            attrs = sorted((str(key), np.asarray(own).tolist()) for key, own in each.attrs.items())
            whole.update(repr(attrs).encode())
        for each in coordinates:
            values = each.values
            whole.update((values.astype(str) if values.dtype == object else values).tobytes())
        data = self.data.transpose(rows, ...)
        step = math.ceil(_BYTES_AT_ONCE * data.shape[0] / max(data.size * data.dtype.itemsize, 1))
        for start in range(0, data.shape[0], step):
            whole.update(self._loaded(data[start : start + step]).values.tobytes())
        return whole.hexdigest()
