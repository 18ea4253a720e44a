"""Fit a model's sources to observations, and test it on them."""
