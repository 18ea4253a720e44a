"""Uncertainty maps: each selector in `maps` for every pixel, with its spread."""
