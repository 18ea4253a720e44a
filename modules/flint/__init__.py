"""Variants that follow the arithmetic of FLINT's example modules, to give its numbers."""
