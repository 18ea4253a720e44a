"""Rasters: one map, its tiles, or a series of maps."""

import datetime as dt
from dataclasses import replace

from flintpy.errors import InputError, listing, warn
from flintpy.provider import Context, Layer

from ..handles import Ticket
from ..memory import is_a
from ..names import array_name
from ..patterns import Stamp, tile_names
from ..placement import check_touches, warn_of_shift
from .array import dates_of, open_array
from .band import open_band
from .keys import RasterKeys, Source
from .layers import RasterLayer, open_series
from .mosaic import join_tiles
from .resampling import Map
from .snapshots import Snapshots


class RasterProvider(RasterKeys):
    """A raster that GDAL reads, aligned to the land grid."""

    def open(self, context: Context) -> Layer:
        lone_array = is_a(self.raster, "xarray", "DataArray")
        own_dates = dates_of(self.raster, array_name(self.raster, context)) if lone_array else {}
        ticket, sources = Ticket(), self.sources(context, own_dates)
        stamps = sorted(stamp for stamp in sources if stamp)
        in_order = sorted(sources, key=lambda stamp: stamp or ())
        maps = [self._map(sources[stamp], stamp, context, ticket) for stamp in in_order]
        if self.as_of:
            return Snapshots(maps, [year for year, _ in stamps], self, context)
        if stamps:
            return open_series(maps, stamps, self, context)
        layer = RasterLayer("raster", maps, self, context)
        layer.date = dt.date(self.date, 1, 1) if isinstance(self.date, int) else self.date
        return layer

    def _map(self, source: Source, stamp: Stamp | None, context: Context, ticket: Ticket) -> Map:
        names = tile_names(source[0], context)
        if not names:
            raise InputError("a year of `raster` has an empty list of files; name its map")
        date = "-".join(map(str, filter(None, stamp or ())))
        owner = replace(context, name=f"{context.name} {date}".strip())
        tiles = [
            open_band(each, source[1], self, context, ticket)
            if isinstance(each, str)
            else open_array(each, array_name(each, owner, n, len(names)), source[1], self, context)
            for n, each in enumerate(names, 1)
        ]
        mosaics = join_tiles(tiles)
        if len(mosaics) > 1:
            odd = listing(mosaic.tiles[0].decoding.name for mosaic in mosaics)
            fact = f"the tiles {odd} differ in their CRS or in how their cells lie"
            if context.grid is None:
                raise InputError(f"{fact}, so they make no land grid; warp them to one grid")
            warn(f"{fact}; each is aligned by itself, and the first counts where they overlap")
        if context.grid is not None:
            name = listing((tile.decoding.name for tile in tiles), 3)
            check_touches(name, [m.grid for m in mosaics], context.grid)
            if "resampling" not in self.model_fields_set:
                warn_of_shift(mosaics[0].tiles[0].decoding.name, mosaics[0].grid, context.grid)
        return Map(mosaics, self.resampling)
