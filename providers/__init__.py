"""Data in: tables, rasters, polygons, NetCDF and Zarr."""
