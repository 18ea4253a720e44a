"""Observations, and the posterior that a calibration left."""
