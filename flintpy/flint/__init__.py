"""FLINT's JSON into a model, and results into FLINT's files."""
