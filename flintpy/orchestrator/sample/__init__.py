"""Iterations on a sample of the land. docs/methods/land-sample.md gives the method."""
