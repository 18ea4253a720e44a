"""The grid, true cell areas, chunks, and pixels grouped into land units."""
