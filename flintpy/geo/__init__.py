"""Grids, coordinate systems and true cell areas."""
