"""Bind a model's `uncertainty`."""
