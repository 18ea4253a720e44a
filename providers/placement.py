"""Where a layer lies: its CRS, whether it meets the land grid, and how it is aligned to it."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, warn
from flintpy.provider import Crs, Grid, Window

Extent = tuple[float, float, float, float]
"""West, south, east, north."""


def layer_crs(name: str, own: str | None, stated: str | int | None) -> Crs:
    """The CRS that a file has, or that the model file states for one that has none."""
    if own and (crs := Crs(own)).is_on_earth:
        if stated is not None and not crs.matches(Crs.checked(stated)):
            raise InputError(
                f"{name} says that its CRS is {crs.name}, but `crs` says {stated}; "
                "`crs` is for a file that has none, so remove it, or correct the file"
            )
        return crs
    if stated is None:
        raise InputError(
            f"{name} has no CRS, so its place and its areas are unknown; state the one that it "
            "was made in, such as `crs: EPSG:4326`"
        )
    return Crs.checked(stated)


def check_degrees(name: str, crs: Crs, extent: Extent, slack: float = 0) -> None:
    """Refuse coordinates in metres under a CRS in degrees."""
    turn = crs.full_turn
    west, south, east, north = extent
    if turn and (max(-south, north) > turn / 4 + slack + 1e-6 or max(-west, east) > 2 * turn):
        raise InputError(
            f"{name} spans {describe_extent(crs, extent)}, which cannot be degrees of longitude "
            "and latitude; give the file its true CRS"
        )


def checked_grid(name: str, crs: Crs, transform: Sequence[float], width: int, height: int) -> Grid:
    a, b, c, d, e, f = map(float, transform)
    # Interned, so that a thousand tiles pickle their CRS once.
    grid = Grid(sys.intern(crs.text), (a, b, c, d, e, f), width, height)
    if not all(map(math.isfinite, grid.transform)) or a * e == b * d:
        raise InputError(f"{name} has cells of no size; export it again with its georeferencing")
    check_degrees(name, crs, grid.extent(), slack=abs(e) / 2)
    if not crs.full_turn and math.hypot(a, d) < 0.01:
        warn(
            f"{name} has cells {math.hypot(a, d):g} wide in {crs.name}; "
            "if those are degrees, give the file its true CRS"
        )
    return grid


def describe_extent(crs: Crs, extent: Extent) -> str:
    west, south, east, north = (f"{edge:.9g}" for edge in extent)
    return f"x {west} to {east}, y {south} to {north} in {crs.name}"


def apart(name: str, crs: Crs, extent: Extent, land: Grid) -> InputError:
    """The error for a layer that lies elsewhere."""
    return InputError(
        f"{name} does not touch the land grid; check that it is the right file, and its CRS\n"
        f"  {name}: {describe_extent(crs, extent)}\n"
        f"  the land grid: {describe_extent(land.system, land.extent())}"
    )


def check_touches(name: str, grids: list[Grid], land: Grid) -> None:
    if not any(_reaches(land, grid) or _reaches(grid, land) for grid in grids):
        raise apart(name, grids[0].system, grids[0].extent(), land)


def probes(grid: Grid, count: int, inset: float = 0) -> tuple[Array, Array]:
    """Positions spread evenly over a grid: (row, 1) and (1, column)."""
    rows, cols = (np.linspace(inset, size - inset, count) for size in (grid.height, grid.width))
    return rows[:, None], cols[None, :]


def _reaches(grid: Grid, other: Grid) -> bool:
    """Whether the span of points spread over `grid` overlaps `other`."""
    rows, cols = np.broadcast_arrays(*grid.positions_in(other, *probes(grid, 65, inset=0.01)))
    if ((rows > 0) & (rows < other.height) & (cols > 0) & (cols < other.width)).any():
        return True
    # Two thin strips can cross between the points.
    a, _, _, d, _, _ = other.transform
    half_turn = (other.system.full_turn or math.inf) / 2 / math.hypot(a, d)
    if not grid.system.matches(other.system) or np.ptp(cols) > half_turn:
        return False
    return bool(
        rows.max() > 0 and rows.min() < other.height and cols.max() > 0 and cols.min() < other.width
    )


def lattice_offset(grid: Grid, other: Grid) -> tuple[int, int] | None:
    """The row and column of `other` that is the first cell of `grid`, if their cells coincide."""
    if grid == other:
        return 0, 0
    if not grid.system.matches(other.system):
        return None
    rows, cols = np.array([0.0, 0, grid.height]), np.array([0.0, grid.width, 0])
    found = other.positions(*grid.coordinates(rows, cols))
    shifts = np.array([found[0] - rows, found[1] - cols])
    whole = np.rint(shifts[:, :1])
    # World files and ASCII grids round their corners.
    if np.abs(shifts - whole).max() > 1e-3:
        return None
    return int(whole[0, 0]), int(whole[1, 0])


def columns_round_the_globe(grid: Grid) -> int | None:
    turn = grid.system.full_turn
    closed = turn and math.isclose(grid.width * abs(grid.transform[0]), turn, rel_tol=1e-9)
    return grid.width if closed else None


def rectangle_under(land: Grid, grid: Grid) -> Window | None:
    """The rectangle of `grid` that holds the land, with a margin. It may pass the grid's edge."""
    rows, cols = np.broadcast_arrays(*land.positions_in(grid, *probes(land, 33)))
    placed = np.isfinite(rows + cols)
    if not placed.any():
        return None
    rows, cols = rows[placed], cols[placed]
    around = columns_round_the_globe(grid)
    if around:
        cols = np.unwrap(cols, period=around)
    margin = 2 + math.ceil(max(np.ptp(rows), np.ptp(cols)) / 100)
    top, bottom = math.floor(rows.min()) - margin, math.ceil(rows.max()) + margin
    left, right = math.floor(cols.min()) - margin, math.ceil(cols.max()) + margin
    if top >= grid.height or bottom <= 0 or (not around and (left >= grid.width or right <= 0)):
        return None
    return Window(grid, top, left, bottom - top, right - left)


def describe_alignment(grid: Grid, land: Grid | None, resampling: str = "nearest") -> str:
    width, height = grid.cell_size_m()
    cells = f"{grid.width:,} x {grid.height:,} cells"
    if math.isfinite(width * height):
        cells += f" of {width:,.1f} x {height:,.1f} m"
    if land is None:
        return f"{cells} in {grid.system.name}"
    if lattice_offset(land, grid):
        return f"{cells} that line up with the land grid"
    return f"{cells}, {' and '.join(_differences(grid, land))}; resampled by {resampling}"


def warn_of_shift(name: str, grid: Grid, land: Grid) -> None:
    """Cells of the land's size that do not line up with it often come of a slip in an export."""
    if not lattice_offset(land, grid) and (how := _differences(grid, land)[-1]).startswith("shift"):
        warn(
            f"{name} has cells of the land grid's size, but {how}, so each pixel takes the cell "
            "under its centre; check its corner, or set `resampling` if that is what you mean"
        )


def _differences(grid: Grid, land: Grid) -> list[str]:
    if not grid.system.matches(land.system):
        return [f"reprojected from {grid.system.name}"]
    if grid.rotated or land.rotated:
        return ["turned against the land grid"]
    a, _, c, _, e, f = grid.transform
    land_a, _, land_c, _, land_e, land_f = land.transform
    found = []
    if e * land_e < 0:
        found.append("south-up" if e > 0 else "north-up")
    if a * land_a < 0:
        found.append("mirrored")
    if not np.allclose(np.abs([a, e]), np.abs([land_a, land_e]), rtol=1e-6, atol=0):
        return [*found, "at another resolution"]
    across, down = (abs(math.remainder(x, 1)) for x in ((c - land_c) / a, (f - land_f) / e))
    if max(across, down) > 1e-3 or not found:
        found.append(f"shifted by {across:.2g} of a cell across and {down:.2g} down")
    return found
