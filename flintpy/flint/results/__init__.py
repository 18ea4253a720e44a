"""Write FLINT's own files."""
