"""FLINT's cells and the Hansen land cover, on small synthetic maps."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio

from flintpy.errors import InputError
from flintpy.flint.cells import FlintCells
from flintpy.provider import Context

SIZES = {"tile_size": (1, 1), "block_size": (0.5, 0.25), "cell_size": (0.125, 0.125)}


def cells(*entries, **sizes):
    return FlintCells(flint_cells=entries, **SIZES | sizes).open(Context("land", Path.cwd()))


def test_tiles_blocks_and_cells_count_row_by_row_from_the_north_west():
    # Tile 361 has its corner at 89 N, 179 W. It has 2 rows of 4 blocks, each 4 rows of 2 cells.
    layer = cells([361, 1], [361, 6, 3])
    assert layer.grid.extent() == (-178.75, 88.25, -178.25, 89)
    land = np.block(
        [[layer.read(window)[0] for window in layer.grid.windows(3)][at : at + 2] for at in (0, 2)]
    )
    expected = np.full((6, 4), np.nan)
    expected[:4, :2] = expected[5, 3] = 1
    np.testing.assert_array_equal(land, expected)


@pytest.mark.parametrize(
    ("entries", "sizes", "message"),
    [
        ([[64800]], {}, "no tile 64800"),
        ([[0, 8]], {}, "no block 8; they count from 0 to 7"),
        ([[0]], {"block_size": (0.3, 0.25)}, "blocks of this size do not fill a tile"),
        ([[0], [64799]], {"cell_size": (0.00025, 0.00025)}, "run distant parts apart"),
    ],
)
def test_impossible_cells_are_refused(entries, sizes, message):
    with pytest.raises(InputError, match=message):
        cells(*entries, **sizes)


def test_hansen_pixels_follow_flints_rules(run, example, configs):
    """Each row of the block is one case, and its own domain."""
    cases = {  # cover, loss year, gain
        1: (31, 0, 1),  # stays forest, and is not planted again
        2: (30, 0, 0),  # stays bare
        3: (30, 0, 1),  # is planted from 2000 to 2012
        4: (0, 5, 1),  # is cleared in 2005, and planted at least a year later
        5: (90, 12, 1),  # is cleared in 2012, too late to be planted
        6: (255, 255, 255),  # has no data, so is bare
        7: (90, 0, 0),  # has no forest type, so is left out
        255: (90, 3, 0),  # is not land
    }
    layers = dict(
        zip(("treecover2000", "lossyear", "gain"), np.array([*cases.values()]).T, strict=True)
    )
    layers |= {"dma_al4": [*cases], "gez": [255 if case == 7 else 13 for case in cases]}
    provider = json.loads((configs / "forest_provider.json").read_text())
    for layer in provider["Providers"]["FlintTiled"]["layers"]:
        layer["layer_path"] = f"{layer['name']}.tif"
        corner = rasterio.Affine(0.00025, 0, -61.5, 0, -0.00025, 15.7)
        with rasterio.open(
            layer["layer_path"], "w", "GTiff", 400, 8, 1, "EPSG:4326", corner, "uint8"
        ) as file:
            file.write(np.repeat(np.uint8(layers[layer["name"]])[:, None], 400, axis=1), 1)
    Path("provider.json").write_text(json.dumps(provider))
    config = example("manual_forest")
    del config["Uncertainty"]
    config["LocalDomain"]["end_date"] = "2014/12/31"
    config.set("owner", config.variable("tree_gain"))
    config.variable("reporting_classifiers")["transform"]["vars"].append("owner")
    ran = run(config.save(), "--config_provider", "provider.json")

    area = ran.table("area.csv").set_index("localdomain_id")
    assert area.pixels.to_dict() == dict.fromkeys(range(1, 7), 400) | {7: 0}
    assert area.excluded_ha[7] == pytest.approx(area.area_ha[6], rel=1e-4)
    assert "lack data in gez" in ran.said
    owners = ran.table("stock.csv").groupby("localdomain_id").owner.max()
    assert owners.to_dict() == {1: 1, 2: 0, 3: 1, 4: 1, 5: 1, 6: -1}
    flux = ran.table("flux.csv")
    growth = flux.query("sink_pool == 'aboveGroundCM'").set_index(["localdomain_id", "year"])[
        "mean"
    ]
    cleared = flux.query("src_pool == 'aboveGroundCM'")
    assert cleared[["localdomain_id", "year"]].values.tolist() == [[4, 2005], [5, 2012]]
    years = {domain: list(own.index.unique("year")) for domain, own in growth.groupby(level=0)}
    whole = [*range(2000, 2015)]
    assert years == {1: whole, 3: whole, 4: whole, 5: whole[:13]}

    def stock(age):
        return 0.49 * 52 * (1 - np.exp(-0.037 * age)) ** 2

    assert growth[1].sum() / area.area_ha[1] == pytest.approx(stock(315) - stock(300), rel=1e-6)
    # Planting days are uniform, so the mean stand at the end is an integral over its ages. The
    # bound is four standard errors of 400 pixels. FLINT adds about half a month to an age.
    rng = np.random.default_rng(0)
    earliest = {3: np.zeros(100_000), 4: rng.uniform(6, 7, 100_000)}
    for domain, first in earliest.items():
        stands = stock(15 + 1 / 24 - rng.uniform(first, 13))
        grown = growth[domain].loc[2000 if domain == 3 else 2006 :].sum() / area.area_ha[domain]
        assert grown == pytest.approx(stands.mean(), abs=4 * stands.std() / 20)
