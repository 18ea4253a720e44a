"""The science: one model a file, with no I/O and no randomness."""
