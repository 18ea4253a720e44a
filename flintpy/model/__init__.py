"""A model file as checked, typed keys."""
