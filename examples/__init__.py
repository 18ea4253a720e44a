"""Example models on synthetic data, one a folder."""
