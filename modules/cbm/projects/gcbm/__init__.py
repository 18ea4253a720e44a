"""Projects of GCBM: JSON configs, a SQLite database and layers."""
