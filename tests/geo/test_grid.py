import numpy as np
import pytest
from pyproj import Transformer
from spatial_files import assemble, make_grid

from flintpy.geo.grid import Window


def cells(grid, other, size=512):
    return assemble(grid, lambda window: window.cells_in(other), size)


def test_windows_cover_the_grid_row_by_row():
    found = [(w.row, w.col, *w.shape) for w in make_grid(5, 3).windows(2)]
    assert found == [
        *[(0, 0, 2, 2), (0, 2, 2, 2), (0, 4, 2, 1)],
        *[(2, 0, 1, 2), (2, 2, 1, 2), (2, 4, 1, 1)],
    ]


def test_a_window_starts_at_its_own_corner():
    assert Window(make_grid(9, 9), 2, 3, 1, 1).transform == (100, 0, 500_300, 0, -100, 1_699_800)


def test_cell_size_is_in_true_metres():
    # On WGS 84 at 60 degrees, a degree spans 55,800 m of longitude and 111,412 m of latitude.
    grid = make_grid(2, 2, (1, 0, 0, 0, -1, 61), "EPSG:4326")
    assert grid.cell_size_m() == pytest.approx((55_800, 111_412), abs=1)
    # UTM's scale on its central meridian is 0.9996.
    assert make_grid(2, 2).cell_size_m() == pytest.approx((100 / 0.9996,) * 2, rel=1e-8)


def test_a_cell_is_described_by_its_centre():
    assert make_grid(9, 9).describe_cell(1, 2) == "row 1, column 2 (x 500250.00, y 1699850.00)"


@pytest.mark.parametrize("size", [7, 512])
def test_a_centre_on_an_edge_goes_east_and_south_in_every_window(size):
    grid = make_grid(60, 60, (0.00025, 0, -61.5, 0, -0.00025, 15.7), "EPSG:4326")
    shifted = make_grid(61, 61, (0.00025, 0, -61.500125, 0, -0.00025, 15.700125), "EPSG:4326")
    south_up = make_grid(61, 61, (0.00025, 0, -61.500125, 0, 0.00025, 15.684875), "EPSG:4326")
    rows, cols = np.indices((60, 60))
    np.testing.assert_array_equal(cells(grid, shifted, size), [rows + 1, cols + 1])
    np.testing.assert_array_equal(cells(grid, south_up, size), [59 - rows, cols + 1])


@pytest.mark.parametrize("size", [20, 100, 512])
@pytest.mark.parametrize("cell", [0.00025, 0.05])
def test_cells_in_another_crs_are_those_of_projecting_every_pixel(size, cell):
    grid = make_grid(300, 260, (30, 0, 700_000, 0, -30, 7_000_000))
    other = make_grid(10, 10, (cell, 0, -59, 0, -cell, 63.08), "EPSG:4326")
    rows, cols = np.indices((260, 300)) + 0.5
    to_degrees = Transformer.from_crs(32620, 4326, always_xy=True)
    lon, lat = to_degrees.transform(700_000 + 30 * cols, 7_000_000 - 30 * rows)
    expected = np.floor(np.array([63.08 - lat, lon + 59]) / cell + 1e-7)
    np.testing.assert_array_equal(cells(grid, other, size), expected)


def test_longitudes_wrap_to_the_other_grids_side():
    fiji = make_grid(4, 1, (1, 0, 178, 0, -1, -17), "EPSG:4326")
    world = make_grid(360, 180, (1, 0, -180, 0, -1, 90), "EPSG:4326")
    assert cells(fiji, world)[1].tolist() == [[358, 359, 0, 1]]


def test_a_rotated_grid_finds_its_cells():
    turned = make_grid(3, 2, (0, 100, 500_000, -100, 0, 1_700_000))
    np.testing.assert_array_equal(cells(turned, make_grid(2, 3)), np.indices((2, 3))[::-1])
    np.testing.assert_array_equal(cells(make_grid(2, 3), turned), np.indices((3, 2))[::-1])


def test_a_pixel_with_no_place_in_the_other_crs_lies_outside_it():
    far_side = make_grid(40, 40, (0.1, 0, 170, 0, -0.1, 2), "EPSG:4326")
    globe = make_grid(9, 9, (2e6, 0, -9e6, 0, -2e6, 9e6), "+proj=ortho +datum=WGS84")
    assert (cells(far_side, globe) < 0).all()
