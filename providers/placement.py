"""Where a layer lies: its CRS, whether it meets the land grid, and how it is aligned to it."""

import math

import numpy as np

from flintpy.errors import InputError, warn
from flintpy.geo import crs as systems
from flintpy.geo.grid import Grid, Window

Extent = tuple[float, float, float, float]
"""West, south, east, north."""

_PROBES = 65


def layer_crs(name: str, own: str | None, stated: str | int | None) -> str:
    """The CRS that a file has, or that the model file states for one that has none."""
    if own and systems.is_on_earth(own):
        if stated is not None and not systems.same_crs(own, systems.checked_crs(stated)):
            raise InputError(
                f"{name} says that its CRS is {systems.crs_name(own)}, but `crs` says {stated}; "
                "`crs` is for a file that has none, so remove it, or correct the file"
            )
        return own
    if stated is None:
        raise InputError(
            f"{name} has no CRS, so its place and its areas are unknown; state the one that it "
            "was made in, such as `crs: EPSG:4326`"
        )
    return systems.checked_crs(stated)


def check_degrees(name: str, crs: str, extent: Extent, slack: float = 0) -> None:
    """Refuse coordinates in metres under a CRS in degrees."""
    turn = systems.full_turn(crs)
    west, south, east, north = extent
    if turn and (max(-south, north) > turn / 4 + slack + 1e-6 or max(-west, east) > 2 * turn):
        raise InputError(
            f"{name} spans {describe_extent(crs, extent)}, which cannot be degrees of longitude "
            "and latitude; give the file its true CRS"
        )


def check_grid(name: str, grid: Grid) -> None:
    a, b, _, d, e, _ = grid.transform
    if not all(map(math.isfinite, grid.transform)) or a * e == b * d:
        raise InputError(f"{name} has cells of no size; export it again with its georeferencing")
    check_degrees(name, grid.crs, grid.extent(), slack=abs(e) / 2)
    if not systems.full_turn(grid.crs) and math.hypot(a, d) < 0.01:
        warn(
            f"{name} has cells {math.hypot(a, d):g} wide in {systems.crs_name(grid.crs)}; "
            "if those are degrees, give the file its true CRS"
        )


def describe_extent(crs: str, extent: Extent) -> str:
    west, south, east, north = (f"{edge:.9g}" for edge in extent)
    return f"x {west} to {east}, y {south} to {north} in {systems.crs_name(crs)}"


def apart(name: str, crs: str, extent: Extent, land: Grid) -> InputError:
    """The error for a layer that lies elsewhere."""
    return InputError(
        f"{name} does not touch the land grid; check that it is the right file, and its CRS\n"
        f"  {name}: {describe_extent(crs, extent)}\n"
        f"  the land grid: {describe_extent(land.crs, land.extent())}"
    )


def check_touches(name: str, grids: list[Grid], land: Grid) -> None:
    if not any(_reaches(land, grid) or _reaches(grid, land) for grid in grids):
        raise apart(name, grids[0].crs, grids[0].extent(), land)


def _reaches(grid: Grid, other: Grid) -> bool:
    """Whether the span of points spread over `grid` overlaps `other`."""
    rows = np.linspace(0.01, grid.height - 0.01, _PROBES)[:, None]
    cols = np.linspace(0.01, grid.width - 0.01, _PROBES)[None, :]
    rows, cols = np.broadcast_arrays(*other.locate(grid.crs, *grid.coordinates(rows, cols)))
    if ((rows > 0) & (rows < other.height) & (cols > 0) & (cols < other.width)).any():
        return True
    # Two thin strips can cross between the points.
    if not systems.same_crs(grid.crs, other.crs) or np.ptp(cols) > _half_turn_in_cells(other):
        return False
    return bool(
        rows.max() > 0 and rows.min() < other.height and cols.max() > 0 and cols.min() < other.width
    )


def _half_turn_in_cells(grid: Grid) -> float:
    a, _, _, d, _, _ = grid.transform
    return (systems.full_turn(grid.crs) or math.inf) / 2 / math.hypot(a, d)


def lattice_offset(grid: Grid, other: Grid) -> tuple[int, int] | None:
    """The row and column of `other` that is the first cell of `grid`, if their cells coincide."""
    if grid == other:
        return 0, 0
    if not systems.same_crs(grid.crs, other.crs):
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
    turn = systems.full_turn(grid.crs)
    closed = turn and math.isclose(grid.width * abs(grid.transform[0]), turn, rel_tol=1e-9)
    return grid.width if closed else None


def rectangle_under(window: Window, grid: Grid) -> Window | None:
    """The rectangle of `grid` that holds the window, with a margin. It may pass the grid's edge."""
    land = window.grid
    down = np.linspace(window.row, window.row + window.height, 33)[:, None]
    across = np.linspace(window.col, window.col + window.width, 33)[None, :]
    rows, cols = np.broadcast_arrays(*grid.locate(land.crs, *land.coordinates(down, across)))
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
        return f"{cells} in {systems.crs_name(grid.crs)}"
    if lattice_offset(land, grid):
        return f"{cells} that line up with the land grid"
    return f"{cells}, {' and '.join(_differences(grid, land))}; resampled by {resampling}"


def _differences(grid: Grid, land: Grid) -> list[str]:
    if not systems.same_crs(grid.crs, land.crs):
        return [f"reprojected from {systems.crs_name(grid.crs)}"]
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
