"""Distributions and keyed random numbers. Imports nothing else of flintpy."""
