import numpy as np
import pytest
import rasterio
from pyproj import Geod, Transformer
from spatial_files import assemble, make_grid

from flintpy.geo.area import cell_area_ha
from flintpy.geo.grid import Window

WGS84 = Geod(ellps="WGS84")
EARTH_HA = 5.10065621724e10  # the surface of WGS 84, from NIMA TR8350.2


def areas(grid, size=512):
    return assemble(grid, lambda window: [cell_area_ha(window)], size)[0]


def quadrangle_ha(south, north, width):
    """The closed form, from q in Snyder's Map Projections (1987), equation 3-12."""
    sine, e = np.sin(np.radians([south, north])), np.sqrt(WGS84.es)
    q = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return WGS84.a**2 / 2 * np.radians(width) * (q[1] - q[0]) / 1e4


def test_dominica_has_its_published_area(shared):
    with rasterio.open(shared / "data/dominica/DMA_AL4.tif") as file:
        grid = make_grid(file.width, file.height, tuple(file.transform)[:6], file.crs.to_wkt())
        land = file.read_masks(1) > 0
    found = areas(grid)
    north = 15.7 - 0.00025 * np.arange(grid.height)
    np.testing.assert_allclose(found[:, 0], quadrangle_ha(north - 0.00025, north, 0.00025), 1e-9)
    assert found[land].sum() == pytest.approx(75_130.89, abs=0.005)  # cases/README.md


@pytest.mark.parametrize(
    "grid",
    [
        make_grid(4, 2, (90, 0, -180, 0, -90, 90), "EPSG:4326"),
        make_grid(360, 181, (1, 0, -0.5, 0, -1, 90.5), "EPSG:4326"),
        make_grid(360, 180, (1, 0, 0, 0, 1, -90), "EPSG:4326"),
        make_grid(36, 18, (10, 0, 0, 0, -10, 90), "+proj=longlat +R=6371229"),
    ],
    ids=["octants", "centred on the poles", "south-up", "on a sphere"],
)
def test_a_global_grid_sums_to_the_earth(grid):
    assert areas(grid).sum() == pytest.approx(EARTH_HA, rel=1e-11)


def test_a_tiny_cell_at_the_pole_is_a_sector_of_a_circle():
    radius = WGS84.a**2 / WGS84.b * np.radians(1e-4)
    grid = make_grid(1, 1, (1e-4, 0, 0, 0, -1e-4, 90), "EPSG:4326")
    assert areas(grid)[0, 0] == pytest.approx(radius**2 * np.radians(1e-4) / 2e4, rel=1e-8, abs=0)


def test_a_mercator_cell_at_60_north_is_a_quarter_of_its_map_area():
    top = WGS84.a * np.arcsinh(np.tan(np.radians(60))) + 50
    found = areas(make_grid(2, 600, (100, 0, 0, 0, -100, top), "EPSG:3857"))[:, 0]
    edges = np.degrees(np.arctan(np.sinh((top - 100 * np.arange(601)) / WGS84.a)))
    assert found[0] == pytest.approx(0.2508, abs=5e-5)
    expected = quadrangle_ha(edges[1:], edges[:-1], np.degrees(100 / WGS84.a))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


CASES = {
    "UTM": ("EPSG:32620", (30, 0, 800_000, 0, -30, 1_700_000)),
    "US feet": ("EPSG:2263", (300, 0, 900_000, 0, -300, 250_000)),
    "over the pole": ("EPSG:3031", (500, 0, -50_000, 0, -500, 50_000)),
    "across 180 degrees": ("EPSG:32760", (1000, 0, 750_000, 0, -1000, 8_200_000)),
    "rotated": ("EPSG:32620", (80, 60, 600_000, 60, -80, 1_700_000)),
    "rotated degrees": ("EPSG:4326", (0.004, 0.003, 10, 0.003, -0.004, 50)),
    "coarse": ("EPSG:32620", (9000, 0, 100_000, 0, -9000, 4_000_000)),
    "MODIS": ("+proj=sinu +R=6371007.181", (463, 0, -6e6, 0, -463, 1e6)),
    "Mollweide": ("ESRI:54009", (1000, 0, 1e6, 0, -1000, 6e6)),
}


@pytest.mark.parametrize(("crs", "transform"), CASES.values(), ids=CASES)
def test_areas_sum_to_the_geodesic_area_of_the_outline_in_any_window(crs, transform):
    grid = make_grid(200, 200, transform, crs)
    side = np.linspace(0, 200, 20_000, endpoint=False)
    cols = np.concatenate([side, side * 0 + 200, 200 - side, side * 0])
    a, b, c, d, e, f = transform
    rows = np.roll(cols, len(side))
    outline = Transformer.from_crs(crs, 4326, always_xy=True).transform(
        a * cols + b * rows + c, d * cols + e * rows + f
    )
    expected = abs(WGS84.polygon_area_perimeter(*outline)[0]) / 1e4  # Karney's algorithm
    assert areas(grid).sum() == pytest.approx(expected, rel=1e-8)
    np.testing.assert_allclose(areas(grid, 67), areas(grid), rtol=1e-13)


def test_an_equal_area_projection_keeps_its_map_area():
    grid = make_grid(10**5, 10**5, (30, 0, -2e6, 0, -30, 3e6), "EPSG:5070")
    np.testing.assert_allclose(cell_area_ha(Window(grid, 70_000, 90_000, 99, 99)), 0.09, rtol=1e-8)


def test_cells_beside_the_edge_of_a_world_map_keep_their_area_and_those_beyond_have_none():
    # Mollweide's equator ends at 2 sqrt(2) a. It keeps areas on a sphere of radius a, and at
    # the equator the ellipsoid's are 1 - e^2 of those.
    edge = 2 * np.sqrt(2) * WGS84.a
    found = areas(make_grid(120, 1, (1000, 0, edge - 100_000, 0, -1000, 500), "ESRI:54009"))[0]
    np.testing.assert_allclose(found[:100], 100 * (1 - WGS84.es), rtol=1e-6)
    assert not found[100:].any()
