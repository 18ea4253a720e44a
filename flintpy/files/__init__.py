"""Locations and digests of inputs, input tables, and output folders."""
