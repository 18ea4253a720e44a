"""What a run would do and need, for `flintpy check`."""
