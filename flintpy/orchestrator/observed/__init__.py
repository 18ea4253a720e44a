"""Simulate only the land that is observed, and predict each observation."""
